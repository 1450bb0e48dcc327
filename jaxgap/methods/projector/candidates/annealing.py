"""Classical simulated annealing of many states at once."""

from collections.abc import Sequence

import numpy as np
import scipy

from jaxgap.methods.projector.candidates.landscape import Floats, Landscape
from jaxgap.model.terms import NO_SPIN


def annealed(
    landscape: Landscape, classes: Sequence[Sequence[int]], states: int, sweeps: int, generator: np.random.Generator
) -> Floats:
    """[spin, state]: where annealing ends. Spins of one of the `classes` share no term, and flip together.

    The temperature passes through every scale of the weights, so that each kind of barrier is crossed for a while.
    """
    terms = landscape.terms
    bits = generator.integers(2, size=(landscape.spins, states), dtype=np.int8)
    if not len(terms.weights):
        return bits.astype(float)
    present = terms.spins != NO_SPIN
    counts = ((bits[terms.spins] ^ terms.negated[..., None]) * present[..., None]).sum(axis=1, dtype=np.int8)
    colours = []
    for spins in map(np.asarray, classes):
        term, member = np.nonzero(np.isin(terms.spins, spins))
        owner = np.argsort(spins)[np.searchsorted(np.sort(spins), terms.spins[term, member])]
        weights = (terms.weights[term].astype(np.float32), (owner, np.arange(len(term))))
        summing = scipy.sparse.csr_array(weights, (len(spins), len(term)))
        penalised = terms.penalised[term, None].astype(np.int64)
        colours.append((spins, term, owner, terms.negated[term, member, None], penalised, summing))
    hot = np.sqrt(landscape.incidence @ terms.weights**2).max() / 2
    cold = max(np.quantile(terms.weights, 0.1) / 10, hot / 1000)
    for temperature in (*np.geomspace(hot, cold, sweeps), cold / 100, cold / 100):
        for spins, term, owner, negated, penalised, summing in colours:
            before = counts[term]
            step = 1 - 2 * (bits[spins][owner] ^ negated)
            rise = summing @ ((penalised >> before + step & 1) - (penalised >> before & 1)).astype(np.float32)
            # The offset keeps a spin that nothing holds from flipping at every sweep.
            flips = rise < temperature * (generator.standard_exponential(rise.shape, np.float32) - 0.2)
            bits[spins] ^= flips
            counts[term] = before + step * flips[owner]
    return bits.astype(float)
