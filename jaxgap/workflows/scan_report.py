"""The result of a scan, from the gaps at its points."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgap.results.doubts import LONGER, Code, Doubt
from jaxgap.results.gap import GapResult
from jaxgap.results.scan import ScanResult
from jaxgap.stats.elements import element_at_minimum
from jaxgap.stats.minimum import Curve, Minimum, bare_side, bracket
from jaxgap.workflows.points import Points

LEAST_SWAP_RATE = 0.05
NOT_SURVEYED = Doubt(Code.OUT_OF_TIME, "The time ran out before every dip of the gap had been looked at", LONGER)


def _is_seen(curve: Curve, minimum: Minimum, is_searched: bool) -> bool:
    """Whether points lie within a half-width of it: on both sides, if a search is to vouch for it."""
    if is_searched:
        return not bare_side(curve, minimum.s, minimum.half_width)
    return bool(np.abs(curve.s - minimum.s).min() <= minimum.half_width)


def _lowest(scanned: Points, among: set[float] | None, ends: list[float]) -> tuple[list[float], list[Doubt]]:
    """The minimum's s and gap, each with its error; and why it is not resolved, if so."""
    curve, minimum = scanned.curve(among), scanned.minimum(among)
    if minimum and math.isfinite(minimum.gap_error) and _is_seen(curve, minimum, is_searched=among is not None):
        return [minimum.s, minimum.s_error, minimum.gap, minimum.gap_error], []
    if not len(curve.s):
        return [math.nan] * 4, []
    lowest, (left, right) = int(np.argmin(curve.gaps)), bracket(curve)
    s, spacing = curve.s[left], curve.s[right] - curve.s[left] if left != right else math.nan
    if left == right and s in ends:
        message = f"The gap is lowest at the end of the range, {scanned.name} = {s:g}: the minimum lies there or beyond"
        doubt = Doubt(Code.MINIMUM_AT_END, message, "Scan a wider range, if there is one")
    elif left == right:
        message = f"The gap still falls at {scanned.name} = {s:g}, and no run beyond it is reliable"
        doubt = Doubt(Code.MINIMUM_BEYOND, message, "Give a large --max-time")
    else:
        message = (
            f"The minimum between {scanned.name} = {s:g} and {curve.s[right]:g} is too narrow for these points "
            "to resolve, so the lowest of them is only an upper bound"
        )
        doubt = Doubt(Code.MINIMUM_NARROW, message, "Scan that range more finely")
    return [curve.s[lowest], spacing, curve.gaps[lowest], curve.errors[lowest]], [doubt]


def scan_result(scanned: Points, among: set[float] | None = None) -> ScanResult:
    """A search gives the places `among` which its minimum lies."""
    points, searched = [scanned.results[s] for s in sorted(scanned.results)], among is not None
    curve, minimum = scanned.curve(among), scanned.minimum(among)
    values, unresolved = _lowest(scanned, among, [point.s or 0.0 for point in points[:1] + points[-1:]])
    failed = [point for point in points if not point.reliable]
    doubts = [f"At {scanned.name} = {point.s:g}: {point.warnings[0]}" for point in failed]
    remarks = [
        f"At {scanned.name} = {p.s:g}: {w}"
        for p in points
        if p.reliable and not searched
        for w in p.warnings
        if w not in p.hamiltonian.notes
    ]
    if searched and minimum and not unresolved and not scanned.is_precise(minimum):
        reason = "Ctrl-C or --max-time stopped the search" if scanned.out_of_time else "more points did not sharpen it"
        remarks.append(f"The minimum is known less well than rtol asks: {reason}.")
    for tempering in scanned.temperings:
        if tempering["rates"].min() < LEAST_SWAP_RATE:
            worst = tempering["s"][np.argmin(tempering["rates"])]
            remarks.append(f"Replicas seldom pass {scanned.name} = {worst:g}: give more points there, or a lower β.")
    # A search answers for its minimum alone, and a scan of given points for each of them.
    reliable = bool(len(curve.s)) and not (unresolved if searched else failed)
    codes = [*(doubt.code.value for doubt in unresolved), *(code for point in failed for code in point.doubts)]
    codes = [] if reliable else list(dict.fromkeys(codes))
    limits = [p.gap + 3 * p.error if p.reliable else p.upper_limit for p in points]
    limit = math.nan if reliable else min(filter(math.isfinite, limits), default=math.nan)
    warnings = [*map(str, unresolved), *doubts, *remarks, *scanned.problem.notes]
    found: Any = [points, *map(float, values), reliable, codes, warnings, scanned.temperings, limit]
    return ScanResult(*found, *(_element(points, minimum) if minimum and not unresolved else ()))


def doubted(result: ScanResult, doubt: Doubt) -> ScanResult:
    """A minimum that stood by itself becomes an upper limit."""
    limit = result.gap_min + 3 * result.gap_min_error if result.reliable else result.upper_limit
    doubts, warnings = list(dict.fromkeys([*result.doubts, doubt.code.value])), [str(doubt), *result.warnings]
    return replace(result, reliable=False, doubts=doubts, warnings=warnings, upper_limit=limit)


def _element(points: list[GapResult], minimum: Minimum) -> tuple[float, float]:
    rows = [(own.s, own.gap, own.matrix_element, own.matrix_element_error) for own in points if own.reliable]
    s, gaps, elements, errors = np.array(rows).T
    value, error = element_at_minimum((s - minimum.s) / minimum.half_width, gaps / minimum.gap, elements, errors)
    return value, math.hypot(error, value * minimum.gap_error / minimum.gap)
