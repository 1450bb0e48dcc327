"""What can be said of a problem at once, without solving it."""

from typing import Any

import numpy as np
import scipy

from jaxgap.model.magnets.model import XXZ
from jaxgap.model.origin import counted, summary, summary_rows
from jaxgap.model.problem import Problem
from jaxgap.model.scales import SINGLE_PRECISION_RANGE
from jaxgap.model.symmetry import is_flip_symmetric
from jaxgap.model.terms import NO_SPIN

FLIP = "a flip of all spins"


def facts(model: Problem | XXZ) -> dict[str, Any]:
    """What `jaxgap info --json` prints."""
    if isinstance(model, XXZ):
        members, strengths, fields = model.pairs, np.abs([model.xy, model.zz]), np.zeros(0)
        symmetries = [
            "total Sᶻ",
            FLIP,
            *["total spin"] * model.is_isotropic,
            *["translations"] * bool(model.translations),
        ]
    else:
        members, strengths, fields = model.terms.spins, model.terms.weights, np.abs(model.fields)
        symmetries = [FLIP] * is_flip_symmetric(model.terms)
    degrees = np.bincount(members[members != NO_SPIN], minlength=model.spins)
    scales = np.concatenate([strengths.ravel(), fields])
    smallest, largest = _span(scales[scales > 0]) or (1.0, 1.0)
    warnings = list(model.notes)
    if largest > SINGLE_PRECISION_RANGE * max(fields.max(initial=0), strengths[strengths > 0].min(initial=largest)):
        warnings.append("the range of scales is beyond the sampler's single precision")
    return summary(model) | {
        "takes_s": not model.whole,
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
