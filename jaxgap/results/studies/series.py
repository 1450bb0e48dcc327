"""The statistics of instances that are alike but for their size and their randomness."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from jaxgap.model.periodicity import linear_size
from jaxgap.results.report import with_error
from jaxgap.results.scan import ScanResult
from jaxgap.results.studies.instance import Instance
from jaxgap.stats.host import Floats
from jaxgap.stats.sizes.extrapolation import critical_point, limit
from jaxgap.stats.sizes.quantiles import decay_fit, quartiles

QUARTILES = ("lower_quartile", "median", "upper_quartile")
LEAST_PROBABILITY, MOST_AT_END = 1e-3, 0.1


def summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    gaps, errors, known = (np.array([row[name] for row in rows]) for name in ("gap", "error", "reliable"))
    found = quartiles(gaps, errors, known, np.array([row["upper_limit"] for row in rows]))
    own: dict[str, Any] = {"count": len(rows), "unreliable": sum(not row["reliable"] for row in rows)}
    for name, value, error in zip(QUARTILES, found.values, found.errors, strict=True):
        own |= {name: float(value), f"{name}_error": float(error)}
    return own | {"median_range": list(found.median_range)}


def alike(instances: list[Instance]) -> dict[str, list[Instance]]:
    """By kind. One that never ran counts with the first; a file that is no problem at all does not count."""
    kinds, groups = [instance.kind for instance in instances], defaultdict(list)
    for instance, kind in zip(instances, kinds, strict=True):
        if instance.spins:
            groups[next(filter(None, [kind, *kinds]), "")].append(instance)
    return dict(groups)


def _curves(instances: list[Instance]) -> Floats:
    """Rows of L, the parameter, the median gap and its error."""
    rows = defaultdict(list)
    for instance in instances:
        length = linear_size(instance.hamiltonian) if instance.hamiltonian else 0
        for point in instance.result.points if isinstance(instance.result, ScanResult) else ():
            rows[length, point.s].append(
                {name: getattr(point, name) for name in ("gap", "error", "reliable", "upper_limit")}
            )
    found = np.array(
        [(*key, own["median"], own["median_error"]) for key in sorted(rows) if (own := summary(rows[key]))]
    )
    return found[found[:, 2] > 0] if len(found) else np.zeros((0, 4))


def series_of(kind: str, instances: list[Instance], is_varied: bool) -> dict[str, Any]:
    sizes = []
    for spins in sorted({instance.spins or 0 for instance in instances}):
        own = [instance for instance in instances if instance.spins == spins]
        length = next((linear_size(instance.hamiltonian) for instance in own if instance.hamiltonian), spins)
        sizes.append({"spins": spins, "length": length} | summary([instance.row() for instance in own]))
    names, found = ("spins", "length", "median", "median_error"), dict[str, Any](model=kind, sizes=sizes, fits={})
    found |= {"limit": None, "critical": None, "curves": _curves(instances if is_varied else [])}
    spins, lengths, *medians = np.reshape([[size[n] for n in names] for size in sizes if size["median"] > 0], (-1, 4)).T
    if is_varied:
        is_enough = len(set(found["curves"][:, 0])) > 2 and len(set(found["curves"][:, 1])) > 1
        return found | {"critical": critical_point(*found["curves"].T) or None} if is_enough else found
    if len(spins) > 1:
        found["fits"] = {"exponential": decay_fit(spins, *medians), "power_law": decay_fit(np.log(spins), *medians)}
    return found | {"limit": limit(lengths, *medians)} if len(spins) > 2 and (np.diff(lengths) > 0).all() else found


def series_doubts(series: dict[str, Any]) -> Iterator[str]:
    if not (fit := series["critical"]):
        return
    if len(set(series["curves"][:, 0])) < 4:
        yield "Three sizes fix a critical point and z, but cannot test them. Add a fourth."
    elif fit["at_end"] > MOST_AT_END or fit["z"] < 3 * fit["z_error"]:
        yield "The curves of L^z·gap do not clearly cross within the range. Vary the parameter over a wider one."
    elif scipy.special.chdtrc(fit["dof"], fit["chi2"]) < LEAST_PROBABILITY:
        yield f"No scaling form fits the gaps (χ²/dof = {fit['chi2']:.0f}/{fit['dof']}). Use a narrower range."


def series_tables(series: dict[str, Any], parameter: str) -> list[list[tuple[str, ...]]]:
    sizes: list[tuple[str, ...]] = [("spins", "instances", *(name.replace("_", " ") for name in QUARTILES))]
    for size in series["sizes"]:
        sizes.append(
            (str(size["spins"]), str(size["count"]), *(with_error(size[n], size[f"{n}_error"]) for n in QUARTILES))
        )
    forms = {"exponential": "exp(−rate·N)", "power_law": "N^(−rate)"}
    rows = [(f"median ∝ {forms[name]}", "rate ", "rate", fit) for name, fit in sorted(series["fits"].items())]
    if fit := series["limit"]:
        rows.append(("limit in size", "", "gap", fit | {"gap_error": fit["error"]}))
    if fit := series["critical"]:
        rows += [(f"critical {parameter}", "", "point", fit), ("z", "", "z", fit), ("ν", "", "nu", fit)]
    fits: list[tuple[str, ...]] = [
        (name, word + with_error(fit[key], fit[f"{key}_error"]), f"χ²/dof = {fit['chi2']:.1f}/{fit['dof']}")
        for name, word, key, fit in rows
    ]
    curves: list[tuple[str, ...]] = [
        (f"{n:g}", f"{x:g}", with_error(gap, error)) for n, x, gap, error in series["curves"]
    ]
    return [table for table in ([("L", parameter, "gap"), *curves] if curves else sizes, fits) if table]
