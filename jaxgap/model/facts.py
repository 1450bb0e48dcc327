"""What can be said of a problem at once, without solving it."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.kinds import hamiltonian_of
from jaxgap.model.local.forms import as_local, joined_terms
from jaxgap.model.local.hamiltonian import X, Z
from jaxgap.model.origin import counted, summary, summary_rows
from jaxgap.model.path import Path
from jaxgap.model.problem import Problem
from jaxgap.model.scales import SINGLE_PRECISION_RANGE
from jaxgap.model.terms import NO_SPIN, Terms

FLIP = "a flip of all spins"


def facts(given: Any) -> dict[str, Any]:
    """What `jaxgap info --json` prints. A path is described at its middle."""
    solved = given.at(sum(given.span) / 2) if isinstance(given, Path) else given
    if isinstance(solved, Problem):
        solved = replace(solved, whole=True)
    solved = hamiltonian_of(solved)
    model = as_local(solved)
    members = joined_terms([model.terms, Terms(model.pairs, model.pairs < 0, *np.zeros((2, len(model.pairs))))]).spins
    strengths = np.abs(
        np.concatenate([model.terms.weights, model.couplings.ravel(), model.fields[:, Z], model.squares])
    )
    fields = np.abs(model.fields[:, X]) / 2 if isinstance(solved, Hamiltonian) else np.abs(model.fields[:, X])
    fields = fields if fields.any() or isinstance(solved, Hamiltonian) else np.zeros(0)
    holds = {
        "the number of particles" if model.bosons else "total Sᶻ": model.keeps_number and len(model.pairs),
        "the parity of total Sᶻ": model.keeps_parity and not model.keeps_number,
        FLIP: model.is_flip_symmetric,
        "total spin": model.is_isotropic and len(model.pairs),
        "translations": model.translations,
    }
    symmetries = [name for name, does in holds.items() if does]
    degrees = np.bincount(members[members != NO_SPIN], minlength=model.spins)
    scales = np.concatenate([strengths.ravel(), fields])
    smallest, largest = _span(scales[scales > 0]) or (1.0, 1.0)
    warnings = list(model.notes)
    if largest > SINGLE_PRECISION_RANGE * max(fields.max(initial=0), strengths[strengths > 0].min(initial=largest)):
        warnings.append("the range of scales is beyond the sampler's single precision")
    return summary(given) | {
        "model": solved.origin.model,
        "takes_s": not given.whole,
        "largest_term": int((members != NO_SPIN).sum(axis=1).max(initial=0)),
        "largest_degree": int(degrees.max()),
        "idle_spins": int((degrees == 0).sum()),
        "connected_parts": _connected_parts(members, model.spins),
        "term_range": _span(strengths[strengths > 0]),
        "field_range": _span(fields),
        "scale_ratio": largest / smallest,
        "symmetries": symmetries,
        "warnings": warnings,
    }


def _span(values: np.ndarray) -> list[float] | None:
    return [float(values.min()), float(values.max())] if values.size else None


def _connected_parts(members: np.ndarray, spins: int) -> int:
    term, place = np.nonzero(members != NO_SPIN)
    links = scipy.sparse.coo_array((np.ones(len(term)), (members[term, 0], members[term, place])), (spins, spins))
    return int(scipy.sparse.csgraph.connected_components(links, directed=False)[0])


def fact_rows(found: dict[str, Any]) -> list[tuple[str, ...]]:
    spans = [
        f"{name} {span[0]:.4g}" + f" to {span[1]:.4g}" * (span[1] > span[0])
        for name, span in (("terms", found["term_range"]), ("transverse fields", found["field_range"]))
        if span
    ]
    structure = (
        f"up to {counted(found['largest_term'], 'spin')} a term and {counted(found['largest_degree'], 'term')} a spin; "
        f"{counted(found['connected_parts'], 'connected part')}; {counted(found['idle_spins'], 'idle spin')}"
    )
    usual = "H = s·H_p + (1 − s)·H_d" if found["takes_s"] else "none: a whole Hamiltonian takes no s"
    return [
        *summary_rows(found | {"schedule": found["schedule"] or usual}),
        ("structure", structure),
        ("scales", "; ".join([*spans, f"a range of {found['scale_ratio']:.3g}"])),
        ("symmetries", "; ".join(found["symmetries"]) or f"not {FLIP}; no others are looked for"),
    ]
