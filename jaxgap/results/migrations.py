"""Bringing earlier formats up to date. Missing fields take their defaults, and spare ones are ignored."""

import json
import math
from typing import Any

import numpy as np

from jaxgap.stats.binning import RESOLUTIONS
from jaxgap.stats.rounding import Rounded

Tree = dict[str, Any]

# Format 1 had no codes, but each doubt had its own words.
WORDS = {
    "frozen": "Chains are frozen", "slow_burn_in": "starts still disagree", "chains_disagree": "Chains disagree",
    "degenerate": "is degenerate or nearly", "flat": "C(τ) is flat", "low_beta": "β·gap is", "odd_level": "odd level",
    "no_field": "has no transverse field", "no_signal": "lost in noise", "few_samples": "independent samples cannot",
    "poor_fit": "No window fits", "above_bound": "is not the lowest", "above_basin": "may not be the lowest",
    "hidden_level": "level may hide", "out_of_time": "time ran out", "minimum_at_end": "end of the range",
    "minimum_beyond": "gap still falls", "minimum_narrow": "too narrow",
}  # fmt: skip
PHASES = {"anneal": "Searching", "burn": "BurnIn", "extend": "Scouting", "choose": "Choosing", "measure": "Measurement"}
# Format 2's names for keys and stages, and format 3's.
NAMES = {
    "scout": "pilot", "scouted": "piloted", "surveyed": "pilot_samples", "stretches": "bins", "tilts": "trials",
    "basin_gap": "lingering_gap", "strays": "contamination",
    "bridges": "ensembles", "urgent": "in_trouble",
    "Scouting": "PilotRun", "Weighing": "Screening", "Bridging": "WindowSampling",
}  # fmt: skip


def _renamed(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {NAMES.get(name, name): _renamed(value) for name, value in tree.items()}
    return list(map(_renamed, tree)) if isinstance(tree, list) else tree


def _migrate_result(tree: Tree, version: int) -> None:
    instances = [instance["result"] for instance in tree.get("instances", [])]
    if version == 1:
        texts = [] if tree["reliable"] else tree["warnings"]
        codes = [code for text in texts for code, words in WORDS.items() if words in text]
        tree["doubts"] = list(dict.fromkeys(codes + ["bad_input"] * (None in instances)))
    if samples := tree.get("samples"):
        cubes, *_ = map(samples.pop, ("cubes", "score", "score_mean", "score_correlation"))
        samples["observables"] = {} if "pairs" in tree["hamiltonian"] else {"cubes": cubes}
    for part in filter(None, [*tree.get("points", []), *instances]):
        _migrate_result(part, version)


def _run_from_1(job: Tree) -> Tree:
    status = job["status"]
    rungs = [{"found": point, "pilot": point["pilot"], "search": point["survey"], "far": {}} for point in job["points"]]
    for bins in filter(None, (point["bins"] for point in job["points"])):
        for name, resolution in RESOLUTIONS.items():
            sums = bins["sums"].pop(name, [])[: np.count_nonzero(bins["counts"])]
            bins[name] = [vars(Rounded.of(own, resolution)) for own in sums]
    stage = {"stage": PHASES[status["phase"]], "state": status, "closed_at": status["closed_at"]}
    if status["phase"] == "anneal":  # nothing was measured yet, and the search is now made on the host
        stage |= {"state": {}, "packing": None}
    return job | stage | {"conditions": status, "rungs": rungs}


def _correlator_from_2(run: Tree) -> Tree:
    first, chains = run["rungs"][0]["far"], run["packing"] and {"packing": run["packing"], "strings": run["strings"]}
    homes = None if first.get("homes") is None else first["weights"]["basins"]["trials"][first["homes"]] > 0
    for bins in filter(None, (rung["found"]["bins"] for rung in run["rungs"])):
        if bins["sums"] and "vertices" in run["strings"]:  # the loop sampler filled another sampler's keys
            score, *_ = map(bins["sums"].pop, ("score", "score_mean", "cubes"))
            bins["sums"]["sz_squared"], bins["score_correlation"] = score[..., 0], []
    replicas = [rung | {"found": rung["far"] | rung["found"]} for rung in run["rungs"]]
    conditions = run["conditions"] | {"waits": first.get("waits", False), "homes": homes}
    return {"conditions": conditions, "exchange": run["exchange"], "chains": chains, "replicas": replicas}


def _projector_from_2(run: Tree, estimates: list[Tree]) -> Tree:
    """Paths between basins had a flat histogram, and their sums count through the estimate that they gave."""
    points, estimate = {}, estimates[0] if len(estimates) == 1 else {}
    is_sound = estimate.get("reliable") and estimate["route"] != "correlator"
    for number, rung in enumerate(run["rungs"]):
        far, blank = rung["far"], {"sweeps": 0, "chains": {}}
        windows = {"sweeps": far.get("sweeps", 0), "reopens": bool(far.get("ensembles")) and not is_sound}
        windows |= {"inherited": estimate, "closed_at": run["closed_at"]} if is_sound else {}
        points[str(number)] = {
            "search": far | blank,
            "screen": blank | {"screened": far.get("weights")},
            "windows": blank | windows,
        }
    return {"index": run["state"].get("rung", 0), "points": points}


def _job_from_2(run: Tree, is_search: bool) -> Tree:
    """One stage was under way. If it was the projector method's, the correlator method's was paused."""
    done, stage = run["closed_at"] < math.inf, str(NAMES.get(run["stage"], run["stage"]))
    known = {name: run["conditions"][name] for name in ("beta", "sweeps")} | {"stage": stage, "finished": done}
    estimates = run.get("estimates") or json.dumps(
        [known | {"warnings": ["An earlier version saved it, without estimates."]}]
    )
    turn = "projector" if stage in ("Searching", "Screening", "WindowSampling") else "correlator"
    idle = {"stage": "Searching", "state": {}, "done": True}
    job: Tree = {
        "turn": turn,
        "closed_at": run["closed_at"],
        "blocks": run["conditions"]["blocks"],
        "estimates": estimates,
    }
    job["correlator"] = _correlator_from_2(run) | idle | (run.get("paused") or {})
    job["projector"] = _projector_from_2(run, json.loads(estimates)) | idle
    state = {"Screening": run["state"] | {"kept": {}}, "WindowSampling": {"interval": 1, "planned": 1}}
    job[turn] |= {"stage": stage, "state": state.get(stage, run["state"]), "done": done}
    if done and any(point["windows"]["reopens"] for point in job["projector"]["points"].values()):
        job["closed_at"] = 1.0  # its verdict rested on those paths, so it is judged again
    name = run["name"].replace(" ladder ", " tempering ")
    if is_search and " tempering " not in name:
        name = name.replace(" ", " earlier ", 1)
        job["closed_at"] = 0.0 if " basins " in name else job["closed_at"]
    return job | {"name": name}


def migrated(tree: Tree, kind: str, version: int) -> Tree:
    if version > 2:
        return tree
    tree = _renamed(tree)
    if kind == "checkpoint":
        runs = map(_run_from_1, tree["jobs"]) if version == 1 else tree["runs"]
        identity = tree["identity"]
        is_search = identity.get("min-gap") or (identity["command"] == "scan" and identity["s"] is None)
        return {"identity": identity, "jobs": [_job_from_2(run, is_search) for run in runs]}
    _migrate_result(tree, version)
    return tree
