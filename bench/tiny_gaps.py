"""Tunnelling gaps from 10⁻² to 10⁻⁸ against exact values: python bench/tiny_gaps.py FIRST_SEED COUNT OUT.jsonl

Each seed draws couplings of either sign on a ring of ten with five chords, and fields. Their common scale is then set
for a gap drawn evenly in its logarithm.
"""

import numpy as np
from hunt import hunt
from reference import exact_gap
from scipy.optimize import brentq

import jaxgap as jg

SPINS = 10


def drawn(seed):
    generator = np.random.default_rng(seed)
    pairs = [(i, (i + 1) % SPINS) for i in range(SPINS)] + [(i, i + SPINS // 2) for i in range(SPINS // 2)]
    couplings = generator.uniform(0.3, 1, len(pairs)) * generator.choice([-1, 1], len(pairs))
    problem, fields = jg.model.pauli_z(dict(zip(pairs, couplings, strict=True))), generator.uniform(0.5, 1, SPINS)
    wanted = generator.uniform(np.log(1e-8), np.log(1e-2))

    def at(log_scale):
        return problem.with_fields(np.exp(log_scale) * fields).at(0.5)

    return "ladder", at(brentq(lambda x: np.log(exact_gap(at(x)) + 1e-300) - wanted, -4, 1.5, xtol=0.02))


if __name__ == "__main__":
    hunt(drawn, __doc__)
