"""Bringing the trees of earlier formats up to date. Fields that a tree lacks take their defaults."""

from typing import Any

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
STAGES = {"anneal": "Searching", "burn": "BurnIn", "extend": "Scouting", "choose": "Choosing", "measure": "Measurement"}
CONDITIONS = ("beta", "blocks", "time", "sweeps", "grid", "rhat", "surveyed", "failure")


def _result_from_1(tree: Tree) -> Tree:
    warnings = [] if tree["reliable"] else tree["warnings"]
    tree["doubts"] = list(dict.fromkeys(code for text in warnings for code, words in WORDS.items() if words in text))
    for point in tree.get("points", []):
        _result_from_1(point)
    for instance in tree.get("instances", []):
        if instance["result"]:
            _result_from_1(instance["result"])
        elif "bad_input" not in tree["doubts"]:
            tree["doubts"].append("bad_input")
    return tree


def _run_from_1(job: Tree) -> Tree:
    status = job["status"]
    rungs = [{"found": point, "scout": point["scout"], "search": point["survey"]} for point in job["points"]]
    stage = {"stage": STAGES[status["phase"]], "state": status, "closed_at": status["closed_at"]}
    if status["phase"] == "anneal":  # nothing was measured yet, and the search is now made on the host
        stage |= {"state": {}, "packing": None}
    return job | stage | {"conditions": {name: status[name] for name in CONDITIONS if name in status}, "rungs": rungs}


def migrated(tree: Tree, kind: str, version: int) -> Tree:
    if version == 1 and kind == "checkpoint":
        return {"identity": tree["identity"], "runs": list(map(_run_from_1, tree["jobs"]))}
    return _result_from_1(tree) if version == 1 else tree
