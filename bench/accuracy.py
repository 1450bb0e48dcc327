"""Default runs on many kinds of model, against exact values: python bench/accuracy.py [CASE ...]"""

import argparse
import time

import numpy as np

import jaxgap as jg


def disordered_chain(length=100):
    """An open chain is free fermions: its levels are twice the singular values of this matrix."""
    generator = np.random.default_rng(0)
    couplings, fields = generator.uniform(0.7, 1.1, length - 1), generator.uniform(0.8, 1.2, length)
    values = np.linalg.svd(np.diag(fields) + np.diag(couplings, 1), compute_uv=False)
    return jg.model.chain(length, couplings=couplings, fields=fields).at(), {}, (2 * values[-1], -values.sum())


def glass():
    generator = np.random.default_rng(0)
    couplings = np.triu(generator.normal(size=(12, 12)), 1) / np.sqrt(12)
    return jg.model.ising(couplings, z_fields=generator.normal(size=12)).at(0.5), {}, None


def weighted_maxcut(sector):
    generator, graph = np.random.default_rng(0), jg.generate("maxcut", 12).terms.spins.tolist()
    return jg.model.maxcut({(i, j): generator.uniform(0.5, 1.5) for i, j in graph}).at(0.35), {"sector": sector}, None


def xorsat():
    problem = jg.generate("3xorsat", 12)
    return min((problem.at(s) for s in np.arange(0.46, 0.54, 0.005)), key=lambda h: jg.exact(h).gap), {}, None


def disjoint_pair():
    """Two copies of the example, the second scaled by 1.03."""
    one = jg.example()
    clauses = (one.terms.spins + 1).tolist()
    both = jg.model.one_in_three(clauses + [[i + 16 for i in c] for c in clauses], weights=np.repeat([1, 1.03], 13))
    exact = jg.exact(one.at(0.5))
    return both.with_fields(np.repeat([0.5, 0.515], 16)).at(0.5), {"rtol": 0.004}, (exact.gap, 2.03 * exact.energy)


def two_solutions():
    """The example with a 17th spin, which a new clause leaves free to swap with an 18th."""
    one = jg.example()
    solution = (np.argmin(one.energy(np.arange(2**16)[:, None] >> np.arange(16) & 1)) >> np.arange(16)) & 1
    return (
        jg.model.one_in_three([*(one.terms.spins + 1).tolist(), [int(np.argmin(solution)) + 1, 17, 18]]).at(0.9),
        {},
        None,
    )


CASES = {
    "3sat": lambda: (jg.generate("3sat", 12).at(0.5), {}, None),
    "xorsat": xorsat,
    "glass": glass,
    "maxcut": lambda: weighted_maxcut("any"),
    "maxcut-even": lambda: weighted_maxcut("even"),
    "square4": lambda: (jg.model.square(4, fields=3.04438, periodic=True).at(), {}, None),
    "square6": lambda: (jg.model.square(6, fields=3, periodic=True).at(), {}, (np.nan, -115.2327)),  # VarBench
    "chain100": disordered_chain,
    # These must be right or say that they are not reliable.
    "low-beta": lambda: (jg.example().at(0.5), {"beta": 6}, None),
    "random-operator": lambda: (jg.example().at(0.5), {"operators": "random"}, None),
    "two-solutions": two_solutions,
    "disjoint-pair": disjoint_pair,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--max-time", type=float, help="for each case; by default there is no limit")
    arguments = parser.parse_args()
    for name in arguments.cases:
        hamiltonian, options, known = CASES[name]()
        exact = None if known else jg.exact(hamiltonian, options.get("sector", "any"))
        gap, energy = known or (exact.gap, exact.energy)
        began = time.monotonic()
        result = jg.gap(hamiltonian, **options, max_time=arguments.max_time, progress=False)
        print(
            f"{name}: {time.monotonic() - began:.0f} s, β {result.beta:g}, τ {result.autocorrelation_time:.1f}; "
            f"gap {result.gap:.5f} ± {result.error:.5f}, exact {gap:.5f} ({(result.gap - gap) / result.error:+.1f}σ); "
            f"energy {result.energy:.4f} ± {result.energy_error:.4f} "
            f"({(result.energy - energy) / result.energy_error:+.1f}σ); "
            f"{'reliable' if result.reliable else 'not reliable'} {result.warnings}",
            flush=True,
        )


if __name__ == "__main__":
    main()
