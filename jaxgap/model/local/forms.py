"""Between the general type and the two special ones, which have faster samplers."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.builder import EVEN_COUNTS, ODD_COUNTS
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.local.bases import ROUNDING, sign_free
from jaxgap.model.local.hamiltonian import LocalHamiltonian, X, Y, Z
from jaxgap.model.local.xxz import XXZ
from jaxgap.model.terms import NO_SPIN, Terms

FAINT = 1e-7  # of its slope: the weight of a term that passes through zero


def as_local(model: Hamiltonian | XXZ | LocalHamiltonian) -> LocalHamiltonian:
    if isinstance(model, LocalHamiltonian):
        return model
    none, labels = np.zeros(model.spins), model.labels or tuple(range(model.spins))
    known: dict[str, Any] = {"labels": labels, "notes": model.notes, "origin": model.origin}
    if isinstance(model, XXZ):
        couplings = np.stack([model.xy, model.xy, model.zz], axis=1)[:, None] * np.eye(3)
        tops = np.full(model.spins, round(2 * model.spin))
        return LocalHamiltonian(
            tops, np.outer(none, [0, 0, 0]), none, model.pairs, couplings, offset=model.offset, **known
        )
    terms, scale = model.terms.on_host(), float(model.problem_scale)
    fields = np.outer(model.fields, [-2 * float(model.driver_scale), 0, 0])
    known |= {"terms": terms._replace(weights=scale * terms.weights), "offset": scale * float(model.offset)}
    return LocalHamiltonian(
        none.astype(int) + 1, fields, none, np.zeros((0, 2), np.int32), np.zeros((0, 3, 3)), **known
    )


def joined_terms(parts: Sequence[Terms]) -> Terms:
    width = max(part.spins.shape[1] for part in parts)

    def widened(rows: Any, blank: Any) -> Any:
        return np.pad(rows, [(0, 0), (0, width - rows.shape[1])], constant_values=blank)

    rows = [(widened(part.spins, NO_SPIN), widened(part.negated, False), *part[2:]) for part in parts]
    return Terms._make(map(np.concatenate, zip(*rows, strict=True)))


def aligned(parts: Sequence[LocalHamiltonian]) -> list[LocalHamiltonian]:
    """Each on the sites, bonds and terms of them all, so that their arrays add. Sites are matched by label."""
    tops: dict[Hashable, int] = {}
    for label, top, part in ((*site, own) for own in parts for site in zip(own.labels, own.tops, strict=True)):
        if part.bosons != parts[0].bosons or (tops.setdefault(label, top) != top and not part.is_cut_by_default):
            raise InputError(f"site {label!r} is not of the same kind and size in every part")
        tops[label] = max(tops[label], top)
    position = {label: i for i, label in enumerate(tops)}
    places = [np.array([*(position[label] for label in part.labels), NO_SPIN], np.int32) for part in parts]
    ends = [place[part.pairs] for place, part in zip(places, parts, strict=True)]
    pairs, bond = np.unique(np.sort(np.vstack(ends), axis=1), axis=0, return_inverse=True)
    every = joined_terms([p.terms._replace(spins=place[p.terms.spins]) for place, p in zip(places, parts, strict=True)])
    _, first, term = np.unique(np.column_stack(every[:3]), axis=0, return_index=True, return_inverse=True)
    bonds = np.split(bond.ravel(), np.cumsum([len(part.pairs) for part in parts]))
    terms = np.split(term.ravel(), np.cumsum([len(part.terms.weights) for part in parts]))
    found = []
    for part, place, own, own_bonds, own_terms in zip(parts, places, ends, bonds, terms, strict=False):
        fields, squares, couplings = np.zeros((len(tops), 3)), np.zeros(len(tops)), np.zeros((len(pairs), 3, 3))
        fields[place[:-1]], squares[place[:-1]] = part.fields, part.squares
        couplings[own_bonds] = np.where((own[:, 0] < own[:, 1])[:, None, None], part.couplings, part.couplings.mT)
        weights = np.bincount(own_terms, part.terms.weights, len(first)).astype(float)
        shared = Terms(every.spins[first], every.negated[first], every.penalised[first], weights)
        arrays: dict[str, Any] = {
            "fields": fields,
            "squares": squares,
            "pairs": pairs,
            "couplings": couplings,
            "terms": shared,
        }
        found.append(replace(part, tops=np.array([*tops.values()]), labels=tuple(tops), s=None, slope=None, **arrays))
    return found


def combined(parts: Sequence[LocalHamiltonian], factors: Any) -> LocalHamiltonian:
    """Σ factors · parts, which are `aligned`."""

    def total(values: list[Any]) -> Any:
        added, gross = np.tensordot(factors, values, 1), np.tensordot(np.abs(factors), np.abs(values), 1)
        return np.where(np.abs(added) > 1e-13 * gross, added, 0.0)  # what cancels must not break a symmetry

    arrays = {name: total([getattr(part, name) for part in parts]) for name in ("fields", "squares", "couplings")}
    terms = parts[0].terms._replace(weights=total([part.terms.weights for part in parts]))
    return replace(parts[0], terms=terms, offset=float(total([part.offset for part in parts])), **arrays)


def as_xxz(model: LocalHamiltonian) -> XXZ | None:
    """If it is one in the user's own axes."""
    xx, yy, zz = (model.couplings[:, axis, axis] for axis in (X, Y, Z))
    is_plain = not (model.bosons or model.fields.any() or model.squares.any() or len(model.terms.weights))
    is_planar = np.allclose(xx, yy, ROUNDING, 0) and not (model.couplings * (1 - np.eye(3))).any()
    if not (is_plain and is_planar and len(xx) and model.s is None and not np.ptp(model.tops)):
        return None
    if model.colouring.violated.any():
        return None
    xy = (xx + yy) / 2
    zz = np.where(np.isclose(np.abs(zz), np.abs(xy), rtol=ROUNDING, atol=0), np.copysign(xy, zz), zz)
    spin = (model.states - 1) / 2
    return XXZ(model.pairs, xy, zz, spin, model.labels, model.offset, model.notes, model.origin)


def _diagonal(model: LocalHamiltonian) -> tuple[Terms, float]:
    """For spins ½: the whole diagonal as terms with signed weights, and a constant."""
    products = np.concatenate([model.couplings[:, Z, Z] / 4, model.fields[:, Z] / 2])
    members = np.vstack([model.pairs, np.column_stack([np.arange(model.spins), np.full(model.spins, NO_SPIN)])])
    penalised = np.where(members[:, 1] == NO_SPIN, EVEN_COUNTS & 3, EVEN_COUNTS & 7).astype(np.uint32)
    parities = Terms(members.astype(np.int32), np.zeros(members.shape, bool), penalised, 2 * products)
    return joined_terms([model.terms, parities]), model.offset + model.squares.sum() / 4 - products.sum()


def _proportion(slopes: Any, values: Any) -> float | None:
    ratio = float(slopes @ values / max(values @ values, 1e-300))
    return ratio if np.allclose(slopes, ratio * values, 1e-6, 0) else None


def as_transverse_field(model: LocalHamiltonian) -> Hamiltonian | None:
    """If its only hops are single flips of spins ½."""
    if model.bosons or model.states > 2 or model.couplings[:, X, X].any() or model.assisted.any():
        return None
    (terms, offset), fields = _diagonal(model), -model.fields[:, X] / 2
    slopes = _diagonal(model.slope)[0].weights if model.slope else 0 * terms.weights
    signs, kept = np.where(terms.weights < 0, -1, 1), (terms.weights != 0) | (slopes != 0)
    every = (EVEN_COUNTS | ODD_COUNTS) & (2 << terms.sizes) - 1
    penalised = np.where(signs < 0, terms.penalised ^ every, terms.penalised).astype(np.uint32)
    weights = np.where(terms.weights == 0, FAINT * np.abs(slopes), np.abs(terms.weights))
    offset += terms.weights[signs < 0].sum()
    width = max(terms.sizes[kept].max(initial=1), 1)
    terms = Terms(terms.spins[kept, :width], terms.negated[kept, :width], penalised[kept], weights[kept])
    found = Hamiltonian(terms, offset, fields, s=model.s, labels=model.labels, notes=model.notes, origin=model.origin)
    if not model.slope:
        return found
    own = -model.slope.fields[:, X] / 2, (signs * slopes)[kept]
    driver, problem = _proportion(own[0], fields), _proportion(own[1], terms.weights)
    if driver is None or problem is None:
        return replace(found, slopes=np.concatenate(own))
    return replace(found, driver_slope=driver, problem_slope=problem)


def simplest(model: LocalHamiltonian) -> Hamiltonian | XXZ | LocalHamiltonian:
    """In a basis with no sign problem, and as a special type if one fits."""
    if xxz := as_xxz(model):
        return xxz
    model = sign_free(model)
    return as_transverse_field(model) or as_xxz(model) or model


def checked(model: LocalHamiltonian) -> XXZ | LocalHamiltonian:
    """What a constructor gives: the model in the user's own axes, unless it has a sign problem."""
    if xxz := as_xxz(model):
        return xxz
    sign_free(model)
    return model
