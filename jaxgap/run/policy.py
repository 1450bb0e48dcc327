"""How long each stage of a run lasts. Every rule is a function of the data and the options alone."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxgap.run.conclusion import MAX_RELATIVE_ERROR, Conclusion
from jaxgap.run.machine import Packing, power_of_two
from jaxgap.run.options import PAPER_OPERATORS, Options
from jaxgap.run.point import Point
from jaxgap.run.target import Target

if TYPE_CHECKING:
    from jaxgap.run.job import Status

# β. The pilot sees an upper bound on the gap, so it aims a little above 10.
AIMED_BETA_GAP, LEAST_BETA_GAP, LEAST_FITTED_BETA_GAP = 11.0, 9.0, 7.0
MAX_BETA_STEP = 5.0
FLAT_BETA_GAP = 3.0
MAX_FLAT_BETA_FIELD, MAX_BETA_FIELD = 500.0, 5000.0  # β·Γ at which to stop: with no gap in sight, and at all

# Burn-in, in sweeps of half a round.
FIRST_HALF, LEAST_HALF, METASTABLE_HALF = 12, 24, 150
FROZEN_HALF, PATIENT_HALF = 1500, 20_000
PATIENT_EFFORT = 10.0  # seconds of one core on one chain, by `Target.sweep_effort`
FAILURES = ("frozen", "slow")

SURVEY_GRID, MAX_GRID = 64, 4096
FIRST_CHOICE = 64
TIME_SHARES = {"extend": 0.25, "choose": 0.5}  # of --max-time, at which these phases end
BLOCK_EFFORT = 0.01
DOUBTFUL_EFFORT, DOUBTFUL_LOOKS = 2.0, 3  # before giving up on a lost signal, and on other doubts
LEAKAGE_SHARE = 0.25  # of rtol


def first_beta(targets: list[Target]) -> float:
    return 8 / max(target.spin_flip_energy for target in targets)


def higher_beta(target: Target, beta: float, gap: float) -> float | None:
    """The next β to try for a gap of at most `gap`, or None if it would cost too much."""
    flat = beta * gap < FLAT_BETA_GAP
    limit = (MAX_FLAT_BETA_FIELD if flat else MAX_BETA_FIELD) / target.fields.max()
    if beta >= 0.8 * limit:
        return None
    return float(f"{min(beta * AIMED_BETA_GAP / max(beta * gap, AIMED_BETA_GAP / MAX_BETA_STEP), limit):.3g}")


def gap_needing_higher_beta(conclusion: Conclusion, options: Options) -> float:
    """A gap to raise β for, if the fit shows that the pilot's bound was too high; otherwise inf."""
    if options.beta or conclusion.circumstances.failure or conclusion.relative_error > MAX_RELATIVE_ERROR:
        return math.inf
    beta = conclusion.circumstances.beta
    if beta * conclusion.gap < LEAST_FITTED_BETA_GAP:
        return conclusion.gap
    return min(conclusion.gap, AIMED_BETA_GAP / (1.4 * beta)) if conclusion.thermal > options.rtol / 2 else math.inf


def interval(target: Target, time: float) -> int:
    """Sweeps between measurements. One costs about a sweep, and several in a correlation time all help."""
    return int(np.clip(round(time / 6), 1, 8 if target.shape.couplings else 32))


def measuring_interval(target: Target, time: float) -> int:
    """Counts of bond operators have a noise of their own, which is new at every sweep."""
    return min(interval(target, time), 2 if target.options.operators_name in PAPER_OPERATORS else 32)


def block_length(effort: float, interval: int) -> int:
    """Measurements in a block, which is the unit of progress, checkpoints and redoing."""
    return int(np.clip(BLOCK_EFFORT / (effort * (interval + 1)), 1, 128))


def survey_grid(beta_gap: float) -> int:
    return (
        int(np.clip(power_of_two(min(beta_gap, MAX_GRID)), SURVEY_GRID, MAX_GRID))
        if beta_gap < math.inf
        else SURVEY_GRID
    )


def measuring_grid(target: Target, beta_gap: float) -> int:
    """Times on which C(τ) is measured: several in each 1/Δ."""
    least = 64 if target.options.operators_name in PAPER_OPERATORS else 128
    return int(np.clip(power_of_two(least / 20 * min(beta_gap, MAX_GRID)), least, MAX_GRID))


def bond_room(target: Target, beta: float, packing: Packing) -> int:
    """Slots for a slice's candidate diagonal operators. They grow when the strings do."""
    hamiltonian = target.hamiltonian
    mean = hamiltonian.terms.weights.sum() * hamiltonian.problem_scale * beta / packing.slices
    return 64 * math.ceil((mean + 4 * math.sqrt(mean) + packing.slots) / 64)


def judge_round(point: Point, status: "Status", half: float, disagreement: float, patient: bool) -> str:
    """One of "mixed"; "rough", which is enough to see that β is too low; "early"; or the FAILURES."""
    target = point.target
    if status.rounds < 2:  # the first watches no slow mode yet
        return "early"
    if half >= max(3 * status.time, LEAST_HALF) and disagreement < 3.5:
        return "rough" if point.scout.is_narrowing else "mixed"
    if half >= FROZEN_HALF:
        if status.time > 10 * half:
            return "frozen"
        tired = half >= PATIENT_HALF or target.sweep_effort(status.beta) * status.sweeps > PATIENT_EFFORT
        if not patient or (tired and not target.options.max_time):
            return "slow"
    return "rough" if half >= status.time else "early"


def may_replace(status: "Status", half: float, stuck: NDArray[np.bool_], excess: float) -> bool:
    """In a large instance a few starts end in deep local minima. Many stuck chains mean a real barrier."""
    few = 0 < stuck.sum() <= len(stuck) / 8 and status.replaced + stuck.sum() <= len(stuck) / 4
    return bool(few and half >= FROZEN_HALF / 2 and status.beta * excess > 15 and status.time > half)


def next_half(half: float, status: "Status", time_before: float) -> float:
    # The first round at a β mostly sees chains leave their starts, so the last β's time is the better guide.
    time = min(status.time, 2 * time_before) if status.rounds == 1 else status.time
    # A long round mostly waits for a few chains in local minima, and the next may be clean at once.
    most = 1.5 if half > FROZEN_HALF / 2 else 2.5
    return max(half * float(np.clip(3.6 * time / half, 1.25, most)), LEAST_HALF)


def _step(factor: float, most: float = 4) -> float:
    """Growth by `factor` with a margin, in steps small enough to correct a poor forecast; 1 if none is needed."""
    return float(np.clip(1.1 * factor, 1.15, most)) if not factor <= 1 else 1.0


def survey_factor(point: Point, status: "Status", samples: float, chains: int) -> float:
    """By how much to lengthen phase one."""
    assert point.choice is not None
    target, options = point.target, point.target.options
    if point.survey is not point.scout and status.phase == "extend":
        return _step(1000 / samples)  # the scout's bound must be sharp enough to check the other operators
    tightness = 0.02 / options.rtol
    if options.operators_name in PAPER_OPERATORS:
        needed = len(point.choice.eta) * (1000 * min(max(tightness, 1), 4) if options.operators == "bond" else 100)
        return _step(max(needed / (status.made * chains), 200 / samples))
    effort = target.sweep_effort(status.beta) * (status.made_sweeps + status.made)
    affordable = max(0.5 * tightness**2 / effort, 3 * status.first_planned / status.made)
    return _step(max(100 / samples, min(point.choice.leakage / (LEAKAGE_SHARE * options.rtol), affordable)))


def first_look(status: "Status", interval: int, chains: int) -> int:
    """Measurements before the first fit: enough for an error bar, whatever rtol is."""
    sweeps = 0 if status.failure else 2 * status.time * max(4, 300 / chains)
    return max(math.ceil(sweeps / interval), 24, math.ceil(400 / chains))


def measuring_factor(
    conclusion: Conclusion, options: Options, status: "Status", effort: float, error_before: float
) -> float:
    """By how much to lengthen phase two; 1 to stop.

    Each stretch is planned from the error before it, and is finished whatever it shows. So there
    are only a few looks, and no chance to stop on a lucky error.
    """
    if status.failure or conclusion.hopeless:
        return 1.0
    if conclusion.lasting_doubts and status.made > 8 * status.first_planned:
        return 1.0  # no precision would make it reliable
    if conclusion.relative_error > MAX_RELATIVE_ERROR:
        spent = effort > DOUBTFUL_EFFORT and status.made > 4 * status.first_planned
        return 1.0 if spent and not options.max_time else 2.0
    if conclusion.relative_error <= options.rtol:
        retry = conclusion.passing_doubts and not conclusion.lasting_doubts
        return 2.0 if retry and status.precise_looks <= DOUBTFUL_LOOKS else 1.0
    room = max(options.rtol**2 - conclusion.floor**2, conclusion.floor**2 / 4)
    # An error that rose is more often a passing flaw of the fit than a reason to run twice as long.
    error = error_before if options.rtol < error_before < conclusion.relative_error else conclusion.relative_error
    return _step((error**2 - conclusion.floor**2) / room, most=2)
