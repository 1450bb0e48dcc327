"""A level above the first, and whether those below it are all accounted for."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxgap.results.doubts import LONGER, Code, Doubt
from jaxgap.samplers.operator_search import Choice
from jaxgap.samplers.system import System
from jaxgap.stats.levels import Level, Spectrum

# A combination that is less pure is made of several levels, of which the lower may be missing from the count.
LEAST_WEIGHT, ROUGHEST = 0.85, 0.1
SPARE = 4
SAME_LEVEL = 4.0  # errors


class Outside(NamedTuple):
    """A level that was measured by other means, in a region that holds at most `share` of the ground state."""

    value: float
    error: float
    share: float


def _distance(system: System, choice: Choice, level: Level, outside: Outside) -> float:
    """In errors; infinite if the level cannot be that one, since ⟨level|σᶻ…|0⟩² is over 4 × share."""
    alpha = level.vector @ choice.leading
    if system.options.operators_name in ("auto", "pairs") and len(alpha) == len(choice.eta):
        moments = choice.eta @ alpha
        if (moments**2).max() > 4 * outside.share * (alpha @ moments):
            return math.inf
    return abs(level.gap - outside.value) / math.hypot(level.error, outside.error)


def ladder(
    system: System, spectrum: Spectrum, choice: Choice, wanted: int, besides: Outside | None = None
) -> list[tuple[int, Level]]:
    """The lowest levels with their multiplicity, each with its index; none if one of them has no fit."""
    found, spare = list[tuple[int, Level]](), 0
    for index, vector in enumerate(spectrum.vectors):
        # An impure operator decays faster than its level at first, and so comes too late in the order.
        if (spare := spare + (len(found) >= wanted)) > SPARE:
            break
        level = spectrum.higher_level(index)
        if not (level or spare):
            return []
        if level and (not spare or level.error < 2 * ROUGHEST * level.gap):
            found += [(index, level)] * system.multiplicity(vector @ choice.leading)
    if besides and found:
        distances = [_distance(system, choice, level, besides) for _, level in found]
        if min(distances) < SAME_LEVEL:
            del found[int(np.argmin(distances))]
    return sorted(found, key=lambda own: own[1].gap)[:wanted] if len(found) >= wanted else []


def _is_clean(level: Level) -> bool:
    return level.error < ROUGHEST * level.gap and level.fit.amplitudes[0] > LEAST_WEIGHT


def ladder_doubts(system: System, levels: list[Level]) -> Iterator[Doubt]:
    if len(levels) < 2:
        return
    if not all(map(_is_clean, levels)):
        message = f"Some level up to number {len(levels)} is poorly reached, so others may hide among them"
        yield Doubt(Code.LEVELS_MISSING, message, LONGER)
    # Operators make up to `quanta` excitations at once. One more, of the lowest, is the first that they would miss.
    gaps, quanta, top = [level.gap for level in levels], system.quanta_reached, levels[-1]
    unreached = 2 * gaps[0] if quanta == 1 else sum(gaps[: quanta + 1]) if len(gaps) > quanta else math.inf
    if top.gap - top.error > unreached:
        message = f"A level of {quanta + 1} excitations may lie near {unreached:.3g}, and no operator would reach it"
        yield Doubt(Code.LEVELS_MISSING, message, "Take the result as an upper limit")
