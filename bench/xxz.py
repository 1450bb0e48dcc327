"""XXZ magnets: time to a gap and sampling against ALPS `loop` and `dirloop_sse`.

    python bench/xxz.py [haldane] [xx] [crowded] [plane] [small] [alps] [directed]

Times are CPU seconds of all threads, with compilation. The ALPS rows need `pip install pyalps`.
"""

import importlib.util
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from autocorrelation import integrated_time
from peers import alps_run

import jaxgap as jg
from jaxgap.methods.correlator.sampling import Conditions, Replica, Sampling
from jaxgap.methods.method import Streams
from jaxgap.model.local.lattices import lattice_bonds
from jaxgap.options import Options
from jaxgap.runtime.blocks import run_blocks
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.operator_search import LEADING
from jaxgap.samplers.registry import system_for
from jaxgap.stats.binning import lags_for


def lattice(name, size, spin=0.5, anisotropy=1.0, periodic=True):
    labels, bonds = lattice_bonds(name, [size], periodic)
    return jg.model.xxz(bonds, spin, anisotropy, labels=labels)


def timed(name, model, expected, **options):
    began = time.process_time()
    result = jg.gap(model, progress=False, **options)
    print(
        f"{name}: gap {result.gap:.5f} ± {result.error:.5f} ({expected}), energy a site "
        f"{result.energy / model.spins:.6f} ± {result.energy_error / model.spins:.6f}, β = {result.beta:g}, "
        f"{result.sector}, {result.doubts or 'reliable'}, {time.process_time() - began:.0f} core-seconds",
        flush=True,
    )
    return result


def haldane():
    timed("spin-1 ring of 64", lattice("chain", 64, spin=1), 0.41048, rtol=0.005)


def xx():
    timed("open XX chain of 128", lattice("chain", 128, anisotropy=0, periodic=False), f"{np.sin(np.pi / 258):.5f}")


def crowded():
    """A dimerised chain with disorder has many levels close to its first. Free fermions give them."""
    for seed in range(2):
        couplings = np.resize([1, 0.75], 127) * np.random.default_rng(seed).uniform(0.9, 1.1, 127)
        exact = np.abs(np.linalg.eigvalsh(np.diag(couplings / 2, -1))).min()
        model = jg.model.xxz([(i, i + 1, coupling) for i, coupling in enumerate(couplings)], anisotropy=0)
        timed("dimerised XX chain of 128", model, f"{exact:.5f}", max_time=300, seed=seed)


def plane():
    timed("16×16", lattice("square", 16), "energy -0.669977", rtol=0.01)


def small():
    timed("ring of 16", lattice("chain", 16), 0.27019)
    timed("ring of 16, Δ = 0.5", lattice("chain", 16, anisotropy=0.5), 0.16995)
    for size, gap in ((6, 0.7206), (8, 0.5936), (10, 0.5248)):
        timed(f"spin-1 ring of {size}", lattice("chain", size, spin=1), gap)
    timed("4×4", lattice("square", 4), "0.57860, energy -0.701780")
    timed("8×8", lattice("square", 8), "energy -0.673490")


def totals(_key, _model, pack, _probe):
    """The quanta and the string's length, which are what ALPS measures: total Sᶻ and the energy."""
    return {"watched": jnp.column_stack([pack.strings.quanta.sum(axis=1), pack.strings.length])}


def length_alone(_key, _model, pack, _probe):
    return {"watched": pack.strings.length[:, None]}


def watched_trace(model, beta, sweeps, chains, estimator=None):
    """Core-seconds for a sweep and a measurement; and what that watches, [sweep, chain, quantity].

    The default is phase two's, with the staggered moment for its first operator.
    """
    system, trace = system_for(model, Options(beta=beta, chains=chains)), []
    sampling = Sampling([Replica(system)], Machine.detect(), Streams((0,)), False, Conditions(beta))
    search = sampling.replicas[0].search
    leading = np.zeros_like(search.state.leading)
    leading[0, : model.spins] = model.gauge
    probes = [search.probe(beta, lags_for(128), replace(search.state, leading=leading))]
    estimator = (estimator,) if estimator else (system.estimators.correlate, 128, system.features)
    with ThreadPoolExecutor(1) as pool:
        for interval in [60] + [1] * sweeps:
            block = sampling.block(estimator, probes, interval, 1)
            run_blocks(sampling.machine, pool, [block])
            sampling.streams.blocks += 1
            trace.append(block.sums["watched"][0])
            if interval > 1:
                began = time.process_time()
    return (time.process_time() - began) / (sweeps * chains), np.array(trace[1:], float)


def alps():
    """Independent samples of the staggered susceptibility a core-second, and the time to measure it to 1%."""
    for name, size, spin, beta, sweeps in (("chain", 64, 1, 27, 16384), ("square", 16, 0.5, 200, 2048)):
        seconds, trace = watched_trace(model := lattice(name, size, spin), beta, sweeps // 16, 16)
        tau = integrated_time(trace := trace[..., LEADING] * beta / model.spins)
        print(f"{name} {size}: {watched_trace(model, beta, 64, 16, length_alone)[0] * 1e3:.2f} ms with no measurement")
        rows = [("jaxgap", seconds, tau, trace.mean(), trace.std() * np.sqrt(2 * tau / sweeps))]
        if importlib.util.find_spec("pyalps"):
            parameters = {"LATTICE": f"{name} lattice", "L": size, "local_S": spin, "J": 1, "T": 1 / beta}
            seconds, chi = alps_run(parameters | {"SWEEPS": sweeps, "THERMALIZATION": 100}, "Staggered Susceptibility")
            rows.append(("ALPS", seconds, 0.5 + float(chi.tau), chi.mean, chi.error))
        for program, seconds, tau, mean, error in rows:
            print(
                f"{name} {size}, {program}: {seconds * 1e3:.2f} ms a sweep, τ = {tau:.2f}, "
                f"{1 / (2 * tau * seconds):.0f} samples a core-second; χ = {mean:.2f} ± {error:.2f}, "
                f"1% in {seconds * sweeps * (100 * error / mean) ** 2:.1f} core-seconds",
                flush=True,
            )


def directed(length=32, field=0.8, beta=32, sweeps=16384):
    """Independent samples a core-second on a ladder in a field, of the slower of total Sᶻ and the energy."""
    model = jg.read(f"ladder:{length},periodic", model="xxz", z_field=field)
    seconds, trace = watched_trace(model, beta, sweeps // 32, 32, totals)
    found = [integrated_time(trace[..., n]) for n in range(2)], trace[..., 0].mean() - length
    rows = [("jaxgap", seconds, *found), ("jaxgap with C(τ)", watched_trace(model, beta, 32, 32)[0], *found)]
    if importlib.util.find_spec("pyalps"):
        parameters = {"LATTICE": "ladder", "L": length, "local_S": 0.5, "J0": 1, "J1": 1, "h": field, "T": 1 / beta}
        seconds, *found = alps_run(parameters | {"SWEEPS": sweeps}, "Magnetization", "Energy", program="dirloop_sse")
        rows.append(("ALPS", seconds, [0.5 + float(own.tau) for own in found], found[0].mean))
    for program, seconds, times, moment in rows:
        print(
            f"ladder of {length}, {program}: {seconds * 1e3:.2f} ms a sweep, τ = {times[0]:.2f} and {times[1]:.2f}, "
            f"{1 / (2 * max(times) * seconds):.0f} samples a core-second; total Sᶻ = {abs(moment):.3f}"
        )


if __name__ == "__main__":
    for row in (haldane, xx, crowded, plane, small, alps, directed):
        if row.__name__ in sys.argv or not sys.argv[1:]:
            row()
