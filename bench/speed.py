"""jaxgap beside its peers, in one run: python bench/speed.py [ROW ...]

Run it with nothing else on the machine. On a GPU the same command times the GPU, and "a core" is then the device.
The ALPS row needs `pip install pyalps`. The row `side_by_side` times an earlier release too: `--release` is a
folder that holds one, or a commit of this repository. `minima` is compared with the scalar code that `--instanton`
names, if it is given: `FILE S BETA SECONDS SEED` must make that print its gap, error and seconds as JSON.
"""

import argparse
import importlib.util
import io
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import jax
import numpy as np
import psutil
from peers import HERE, SCRATCH, alps_loop, scalar_c

LOCKED16 = HERE.parent / "jaxgap" / "examples" / "locked16.1in3"
REFERENCE = ("gap", LOCKED16, "--s", 0.5, "--beta", 128)
EXACT = 0.07461565
SEEDS = range(3)
RELEASE = "0b580dc"
RING_GAP, LOCKED48_GAP = 2 * math.tan(math.pi / 512), 0.0655  # the second is from DMRG, to ±0.0006
CRITICAL_FIELD = 3.04438  # of the square lattice


def python(*arguments, cores=slice(None), folder=HERE.parent, **environment):
    """With `-m`, Python takes jaxgap from `folder`."""

    def pin():
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[cores])

    command = [sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, **pipes, cwd=folder, env=os.environ | environment, preexec_fn=pin)


def printed(process):
    output, errors = process.communicate()
    if process.returncode not in (0, 3):
        raise RuntimeError(errors)
    return json.loads(output)


def command(*arguments, **where):
    """A command's result, with its "seconds", its "cpu" and its "memory" each second. Nothing is compiled before."""
    with tempfile.TemporaryDirectory() as empty, ThreadPoolExecutor(1) as pool:
        began, used, memory = time.monotonic(), sum(os.times()[2:4]), []
        process = python("-m", "jaxgap", *arguments, "--json", **where, JAX_COMPILATION_CACHE_DIR=empty)
        result = pool.submit(printed, process)
        while wait([result], timeout=1).not_done:
            with suppress(psutil.Error):
                memory.append(psutil.Process(process.pid).memory_info().rss)
        costs = {"seconds": time.monotonic() - began, "cpu": sum(os.times()[2:4]) - used, "memory": memory}
        return result.result() | costs


def sampling(*arguments, cores=slice(1)):
    return printed(python(HERE / "sampling.py", *arguments, cores=cores))


def in_c_sweeps(seconds):
    return f"{seconds:.0f} s, the time of {seconds / scalar_c(LOCKED16, 128, 40_000)[0]:,.0f} sweeps of sse.c"


def verdict(result, exact):
    if exact is None:
        return "reliable" if result["reliable"] else "not reliable"
    if result["gap"] is None:
        return "no gap"
    pull = (result["gap"] - exact) / result["error"]
    return f"error {result['error'] / result['gap']:.2%}, {pull:+.1f}σ" + ", not reliable" * (not result["reliable"])


@cache
def reference_runs(rtol):
    """The runs and their median time. A run's length varies with its seed."""
    results = [command(*REFERENCE, "--rtol", rtol, "--seed", seed) for seed in SEEDS]
    return results, np.median([result["seconds"] for result in results])


def time_to_error():
    for rtol in (0.01, 0.005):
        results, seconds = reference_runs(rtol)
        yield f"locked16 to {rtol:.1%}: {in_c_sweeps(seconds)}"
        for seed, result in zip(SEEDS, results, strict=True):
            yield f"    seed {seed}: {result['seconds']:.0f} s, {verdict(result, EXACT)}"


def samples():
    cases = (
        (LOCKED16, 16, 128, 250_000, (128, 3000, 10)),
        (HERE / "instances" / "locked48.1in3", 48, 256, 80_000, (32, 3000, 20)),
    )
    for path, spins, beta, c_sweeps, ours in cases:
        seconds, sweeps = scalar_c(path, beta, c_sweeps, spins)
        found = sampling(path.stem, beta, *ours)
        yield (
            f"{path.stem}: {seconds * sweeps / (found['seconds'] * found['time']):.1f} times the samples of sse.c "
            f"(τ {found['time']:.0f} × {found['seconds'] * 1e6:.0f} µs against {sweeps:.0f} × {seconds * 1e6:.0f} µs); "
            f"{found['seconds'] / found['slots'] * 1e9:.0f} ns a slot"
        )


def against_the_paper():
    seconds = 10 * reference_runs(0.01)[1]
    result = command(*REFERENCE, "--rtol", 0.01, "--operators", "bond", "--max-time", seconds)
    yield f"bond in {result['seconds']:.0f} s, given ten times auto's time to 1%: {verdict(result, EXACT)}"
    early, late = (max(part) / 2**20 for part in np.array_split(result["memory"], 4)[2:])
    yield f"    its memory: {early:.0f} MB in the third quarter of the run, and {late:.0f} MB in the last"


def against_alps():
    found = sampling("ring64", 64, 16, 450, 1)
    ours = f"τ {found['time']:.1f} × {found['seconds'] * 1e3:.2f} ms"
    if not importlib.util.find_spec("pyalps"):
        yield f"ring of 64: {ours}; pyalps is not installed"
        return
    seconds, sweeps = alps_loop(64, 64, 8192)
    ratio = seconds * sweeps / (found["seconds"] * found["time"])
    yield f"ring of 64: {ratio:.1f} times the samples of ALPS ({ours} against {sweeps:.1f} × {seconds * 1e3:.2f} ms)"


def ising_file(name, sites, bonds, field):
    path = SCRATCH / f"{name}.txt"
    terms = [f"-1 {i + 1} Z {j + 1} Z" for i, j in bonds] + [f"-{field} {i + 1} X" for i in range(sites)]
    path.write_text("\n".join(terms) + "\n")
    return path


def ring_file():
    return ising_file("ring128", 128, [(i, (i + 1) % 128) for i in range(128)], 1)


def critical_ring():
    result = command("gap", ring_file())
    yield f"ring of 128 to 2%: {in_c_sweeps(result['seconds'])}; {verdict(result, RING_GAP)}"


def critical_lattice(side=16):
    """No exact gap is known, but side × gap hardly depends on the side: it is 4.39 for 4×4."""
    sites = np.arange(side**2).reshape(side, side)
    bonds = [bond for axis in (0, 1) for bond in zip(sites.ravel(), np.roll(sites, 1, axis).ravel(), strict=True)]
    result = command("gap", ising_file("lattice", side**2, bonds, CRITICAL_FIELD))
    found = (
        "no gap" if result["gap"] is None else f"side × gap = {side * result['gap']:.2f}({side * result['error']:.2f})"
    )
    yield f"{side}×{side} lattice to 2%: {in_c_sweeps(result['seconds'])}; {found}" + ", not reliable" * (
        not result["reliable"]
    )


def checked_out(release):
    if (Path(release) / "jaxgap").is_dir():
        return Path(release).resolve()
    archive = subprocess.run(["git", "archive", release, "jaxgap"], cwd=HERE.parent, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"{release} is neither a folder that holds jaxgap nor a commit")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(SCRATCH / "release")
    return SCRATCH / "release"


@cache
def locked_instances():
    arguments = "generate", "locked-1in3", "--spins", 16, "--count", 32, "--seed", 1, "--out", SCRATCH / "locked"
    python("-m", "jaxgap", *arguments).communicate()
    return SCRATCH / "locked"


def works():
    """Each one's arguments, its gap, and by how much it should be sooner."""
    return {
        "readme": (("gap", "example:locked16", "--s", 0.5), EXACT, 1.5),
        "locked48": (("gap", HERE / "instances" / "locked48.1in3", "--s", 0.5, "--rtol", 0.01), LOCKED48_GAP, 2),
        "ring128": (("gap", ring_file()), RING_GAP, 2),
        "study": (("study", locked_instances(), "--s", 0.5, "--rtol", 0.03), None, 2),
    }


def side_by_side(release=RELEASE, names=None, seeds=SEEDS):
    """The two take turns, so that a slow spell of the machine falls on both."""
    folders = {"release": checked_out(release), "now": HERE.parent}
    for name in names or works():
        (arguments, exact, aim), seconds = works()[name], {label: [] for label in folders}
        for seed in seeds:
            for label, folder in folders.items():
                result = command(*arguments, "--seed", seed, folder=folder)
                seconds[label].append(result["seconds"])
                cost = f"{result['seconds']:.1f} s ({result['cpu']:.1f} of CPU)"
                yield f"    {name}, seed {seed}, {label}: {cost}, {verdict(result, exact)}"
        before, now = map(np.mean, seconds.values())
        yield f"{name}: {before:.1f} s then, {now:.1f} s now; {before / now:.2f} times sooner (aim {aim})"


def minima(instanton=None, files=HERE / "instances", seeds=SEEDS):
    """The cost is seconds × (relative error)², which does not depend on how far a run went.

    The scalar code knows only its statistical error, so ours is given with that alone too.
    """

    def cost(seconds, gap, error):
        return seconds * (error / gap) ** 2

    for name, rtol, seconds in (("xor64", 0.05, 40), ("xor256", 0.1, 120)):
        path, costs = Path(files) / f"{name}.cnf", defaultdict(list)
        for seed in seeds:
            for label, cores in (("one core", slice(1)), ("two cores", slice(2))):
                found = command("scan", path, "--rtol", rtol, "--seed", seed, cores=cores)
                costs[label].append(cost(*(values := [found[key] for key in ("seconds", "gap_min", "gap_min_error")])))
                point = min(found["points"], key=lambda own: abs(own["s"] - found["s_min"]))
                costs[f"{label}, statistics alone"].append(cost(*values[:2], point["statistical_error"]))
                parts = f" ({point['statistical_error']:.2g} statistical), {verdict(found, None)}"
                yield "    {}, seed {}, {}: {:.0f} s, {:.3g} ± {:.2g}".format(name, seed, label, *values) + parts
            if instanton:
                found = printed(python(instanton, path, 0.5, 24, seconds, seed, cores=slice(1)))
                costs["scalar"].append(cost(*(values := [found[key] for key in ("seconds", "gap", "error")])))
                yield "    {}, seed {}, scalar: {:.0f} s, {:.3g} ± {:.2g}".format(name, seed, *values)
        yield f"{name}, cost: " + "; ".join(f"{label} {np.mean(own):.3g}" for label, own in costs.items())


def two_cores():
    """Two separate copies, on a core each, show how much a second core can give on this machine."""

    def seconds(cores):
        return sampling("locked16", 128, 64, 600, 100, cores=cores)["seconds"]

    times = []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(3):
            times.append([seconds(slice(1)), seconds(slice(2)), np.mean([*pool.map(seconds, [slice(1), slice(1, 2)])])])
    one, two, copies = np.median(times, axis=0)
    yield f"two cores: {one / two:.2f} times the sweeps of one; two separate copies give {2 * one / copies:.2f}"


def first_progress():
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            began = time.monotonic()
            process = python("-m", "jaxgap", *REFERENCE, JAX_COMPILATION_CACHE_DIR=folder)
            times = {
                "burn-in" if "burn-in" in line else "starting": time.monotonic() - began
                for line in _until_burn_in(process)
            }
    yield f"second run: first progress after {times['starting']:.1f} s, first sweeps after {times['burn-in']:.1f} s"


def _until_burn_in(process):
    for line in process.stderr:
        yield line
        if "burn-in" in line:
            process.kill()
    process.wait()


def scaling():
    def cost(spins, beta, chains):
        found = sampling(f"random{spins}", beta, chains, 12, 0, cores=slice(None))
        return found["seconds"] * chains, found["memory"]

    base = cost(64, 128, 400)
    for label, case in (
        ("640 spins", (640, 128, 400)),
        ("β = 1,280", (64, 1280, 400)),
        ("4,000 chains", (64, 128, 4000)),
    ):
        seconds, memory = cost(*case)
        yield f"{label}: {seconds / base[0]:.1f} times the time of a sweep, {memory / base[1]:.1f} times the memory"


ROWS = (
    time_to_error,
    samples,
    against_the_paper,
    against_alps,
    critical_ring,
    critical_lattice,
    two_cores,
    first_progress,
    scaling,
    side_by_side,
    minima,
)


def main():
    rows = {row.__name__: row for row in ROWS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(rows), metavar="ROW", help=", ".join(rows))
    parser.add_argument("--release", default=RELEASE, help="for side_by_side")
    parser.add_argument("--work", action="append", choices=works(), help="of side_by_side, if not all")
    parser.add_argument("--seeds", type=int, default=len(SEEDS), help="of side_by_side and minima")
    parser.add_argument("--instanton", type=Path, help="for minima")
    parser.add_argument(
        "--files", type=Path, default=HERE / "instances", help="where it needs xor64.cnf and xor256.cnf"
    )
    given = parser.parse_args()
    if unknown := set(given.rows) - set(rows):
        parser.error(f"no row is named {', '.join(unknown)}")
    rows["side_by_side"] = partial(side_by_side, given.release, given.work, range(given.seeds))
    rows["minima"] = partial(
        minima, given.instanton and given.instanton.resolve(), given.files.resolve(), range(given.seeds)
    )
    print(f"JAX {jax.__version__}, Python {sys.version.split()[0]}")
    for name in given.rows:
        psutil.cpu_times_percent()
        for line in rows[name]():
            print(line, flush=True)
        if (stolen := getattr(psutil.cpu_times_percent(), "steal", 0)) > 2:
            print(f"    other virtual machines took {stolen:.0f}% of the cores meanwhile", flush=True)


if __name__ == "__main__":
    main()
