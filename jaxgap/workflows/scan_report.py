"""The result of a scan, from the gaps at its points."""

import math

import numpy as np

from jaxgap.results.doubts import Code, Doubt
from jaxgap.results.scan import ScanResult
from jaxgap.stats.minimum import bracket
from jaxgap.workflows.points import Points

LEAST_SWAP_RATE = 0.05


def _lowest(scanned: Points, among: set[float] | None, ends: list[float]) -> tuple[list[float], list[Doubt]]:
    """The minimum's s and gap, each with its error; and why it is not resolved, if so."""
    curve, minimum = scanned.curve(among), scanned.minimum(among)
    if minimum and math.isfinite(minimum.gap_error) and np.abs(curve.s - minimum.s).min() <= minimum.half_width:
        return [minimum.s, minimum.s_error, minimum.gap, minimum.gap_error], []
    if not len(curve.s):
        return [math.nan] * 4, []
    lowest, (left, right) = int(np.argmin(curve.gaps)), bracket(curve)
    s, spacing = curve.s[left], curve.s[right] - curve.s[left] if left != right else math.nan
    if left == right and s in ends:
        message = f"The gap is lowest at the end of the range, s = {s:g}: the minimum lies there or beyond"
        doubt = Doubt(Code.MINIMUM_AT_END, message, "Scan a wider range, if there is one")
    elif left == right:
        message = f"The gap still falls at s = {s:g}, and no run beyond it is reliable"
        doubt = Doubt(Code.MINIMUM_BEYOND, message, "Give a large --max-time")
    else:
        message = (
            f"The minimum between s = {s:g} and {curve.s[right]:g} is too narrow for these points "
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
    doubts = [f"At s = {point.s:g}: {point.warnings[0]}" for point in failed]
    remarks = [
        f"At s = {p.s:g}: {w}"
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
            remarks.append(f"Replicas seldom pass s = {worst:g}: give more points there, or a lower β.")
    # A search answers for its minimum alone, and a scan of given points for each of them.
    reliable = bool(len(curve.s)) and not (unresolved if searched else failed)
    codes = [*(doubt.code.value for doubt in unresolved), *(code for point in failed for code in point.doubts)]
    codes = [] if reliable else list(dict.fromkeys(codes))
    limits = [p.gap + 3 * p.error if p.reliable else p.upper_limit for p in points]
    limit = math.nan if reliable else min(filter(math.isfinite, limits), default=math.nan)
    warnings = [*map(str, unresolved), *doubts, *remarks, *scanned.problem.notes]
    return ScanResult(points, *map(float, values), reliable, codes, warnings, scanned.temperings, limit)  # type: ignore[call-arg,arg-type]
