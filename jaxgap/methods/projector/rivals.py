"""Which basins could hold a level below the one that the correlators see."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.correlator.conclusion import Conclusion
from jaxgap.methods.correlator.sampling import Rung, Sampling
from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.candidates.search import RARE, WORK, folded
from jaxgap.methods.projector.overlap.channels import OUT_OF_REACH
from jaxgap.methods.projector.screening.screened import MARGIN
from jaxgap.stats.overlaps import memberships, with_images

QUICK_TIME = 250.0  # sweeps of autocorrelation, up to which the correlators are the quicker route
FROZEN_OUT = 25.0  # β·gap
FEW_FLIPS = 3
LEAST_BETA_GAP = 3.0  # at which χ/η says much about the gap


def ceiling(sampling: Sampling, rung: Rung) -> float:
    """The most that the gap can be, for all that is known."""
    conditions, scouted, weights = sampling.conditions, rung.found.scouted, rung.far.weights
    if rung.found.stretches and (conclusion := Conclusion(rung, conditions)).relative_error < 0.3:
        return conclusion.gap + conclusion.error
    bound = scouted.gap_bound if scouted and not conditions.failure else math.inf
    if not sampling.options.beta and conditions.beta * bound < LEAST_BETA_GAP:
        bound = math.inf
    return min(bound, weights.relaxation[1] if weights else math.inf)


def sees_well(sampling: Sampling, rung: Rung) -> bool:
    """Whether the correlators can be left the basins that their chains visit."""
    conditions = sampling.conditions
    quick = conditions.time <= QUICK_TIME or len(sampling.rungs) > 1 or rung.far.waits
    return rung.found.scouted is not None and quick and not conditions.failure and not rung.far.urgent


def breaks_symmetry(rung: Rung) -> bool:
    candidates = rung.far.candidates
    return bool(rung.system.symmetric and candidates and np.abs(candidates.chances[0] - 0.5).max() > 0.15)


def has_basins(rung: Rung) -> bool:
    return bool(rung.far.candidates and len(rung.far.candidates.energies) > 1) or breaks_symmetry(rung)


def _shares(rung: Rung, states: Any, tilts: Any) -> Any:
    images = with_images(tilts, rung.system.symmetric)
    return memberships(states, images).mean(axis=0).reshape(-1, len(tilts)).sum(axis=0)


def note_visits(sampling: Sampling, rung: Rung, states: Any) -> None:
    """Chains that have not mixed may be in a basin only because they are stuck there."""
    assert rung.far.weights
    basins, own = rung.far.weights.basins, ~rung.far.weights.basins.absorbed
    own[: rung.far.weights.coupled] = True
    basins.visits = np.zeros(len(own))
    basins.visits[own] = _shares(rung, states, basins.tilts[own]) * (not sampling.conditions.failure)


def needs_weighing(sampling: Sampling, rung: Rung, states: Any) -> bool:
    """`states` are samples of the chains, [sample, spin].

    Where chains mix quickly, those started in a basin have left it. So it is high or well connected, and a part of
    mean field's slack is enough.
    """
    candidates, most = rung.far.candidates, ceiling(sampling, rung)
    assert candidates
    if rung.found.basin_gap < 1.5 * most:
        return True
    floors = candidates.floors + _corrections(rung, states)
    if not sees_well(sampling, rung):
        return breaks_symmetry(rung) or bool((floors[1:] < MARGIN * most).any())
    unseen = _shares(rung, states, candidates.tilts) < RARE
    # β rose for a slow mode that has since frozen out: some level was low enough to be populated.
    if not sampling.options.beta and rung.far.warmed and sampling.conditions.beta * most > FROZEN_OUT:
        return bool(unseen.any())
    return bool(((floors + 2 / 3 * candidates.slack < 1.5 * most) & unseen).any())


def _corrections(rung: Rung, states: Any) -> Any:
    """[candidate]: how much less a few flips cost in the sampled states than in mean field."""
    assert rung.far.candidates
    landscape, chances = Landscape(rung.system.hamiltonian), rung.far.candidates.chances
    states = states[:: math.ceil(len(states) * landscape.entries / (8 * WORK))].astype(float)
    states = folded(states.T, chances[0], rung.system.symmetric).T
    sampled, assumed = (landscape.cost_and_slopes(x.T)[1].mean(axis=1) for x in (states, chances[:1]))
    changes = chances - chances[0]
    hard = ((np.abs(changes) > 0.5).sum(axis=1) <= FEW_FLIPS) & (np.abs(changes).max(axis=1) > 1 - 2 * RARE)
    return np.minimum(changes @ (sampled - assumed), 0) * hard


def needs_bridging(sampling: Sampling, rung: Rung) -> bool:
    weights = rung.far.weights
    assert weights
    basins, left = weights.basins, sees_well(sampling, rung)
    low = (basins.levels - 3 * basins.errors < MARGIN * ceiling(sampling, rung)) & ~(left & (basins.visits > RARE))
    split = basins.is_split(rung.system) and not left and (np.tanh(basins.tilts[0]) ** 2).sum() <= OUT_OF_REACH
    return bool(split or low[1 : weights.coupled].any())
