"""The search for a basis with no positive element off the diagonal, among the orders and signs of each site's axes.

In such a basis no term has one Sʸ, each bond has Jˣˣ ≤ −|Jʸʸ|, and each field along x is negative enough to cover the
couplings SˣSᶻ of its site. The first two are conditions on pairs of sites, so a SAT solver decides them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.local.hamiltonian import LocalHamiltonian, X, Y, Z
from jaxgap.model.local.signs import colour
from jaxgap.model.terms import NO_SPIN

# The old axis that becomes x, y and z. The first two keep z.
ORDERS = np.array(sorted(permutations(range(3)), key=lambda order: order[::-1], reverse=True))
HANDS = np.round(np.linalg.det(np.eye(3)[ORDERS]))
ROUNDING = 1e-9  # coefficients that a program printed or added up may differ by this share
MOST_BONDS, CONFLICTS = 20_000, 200_000  # for the solver
LONGEST_CYCLE_SHOWN = 40


def _forms(model: LocalHamiltonian) -> Iterator[tuple[Any, Any]]:
    """The orders that are allowed, [site, order] and [bond, order, order], for ever more general forms.

    A basis in which a conserved quantity is diagonal comes first: only there can its sectors be told apart.
    """
    fields = np.abs(model.fields[:, ORDERS])
    free = (model.squares == 0) & ~np.isin(np.arange(model.spins), model.terms.spins[model.terms.spins != NO_SPIN])
    sites = (fields[..., Y] == 0) & ((ORDERS[:, Z] == Z) | (free & (not model.bosons))[:, None])

    def size(first: int, second: int) -> Any:
        return np.abs(model.couplings[:, ORDERS[:, None, first], ORDERS[None, :, second]])

    xx, yy, covers = size(X, X), size(Y, Y), fields[model.pairs.T, :, X] * (1 + ROUNDING)
    halves = model.tops[model.pairs.T, None, None] / 2
    bonds = (size(X, Y) + size(Y, X) + size(Y, Z) + size(Z, Y) == 0) & (yy <= xx * (1 + ROUNDING))
    bonds &= (size(X, Z) * halves[1] <= covers[0][:, :, None]) & (size(Z, X) * halves[0] <= covers[1][:, None])
    plain, planar = bonds & (size(X, Z) + size(Z, X) == 0), xx <= yy * (1 + ROUNDING)
    if model.states == 2 and not model.bosons:
        yield sites, plain & (xx == 0)
    for allowed in (plain & planar, plain):
        yield sites & (fields[..., X] == 0), allowed
    for allowed in (plain & planar, plain, bonds):
        yield sites, allowed


def _turned(model: LocalHamiltonian, frames: Any) -> LocalHamiltonian:
    """`frames` are rotations, [site, new axis, old axis]."""
    first, second = frames[model.pairs.T]
    slope = model.slope and _turned(model.slope, frames)
    fields = np.einsum("iab,ib->ia", frames, model.fields)
    return replace(model, fields=fields + 0, couplings=first @ model.couplings @ second.mT + 0, slope=slope)


def _ordered(model: LocalHamiltonian, orders: Any) -> LocalHamiltonian:
    frames = np.eye(3)[ORDERS[orders]]
    frames[:, Y] *= HANDS[orders, None]
    return _turned(model, frames)


def _uncovered(model: LocalHamiltonian) -> Any:
    """[site]: whether its couplings SˣSᶻ can outweigh its field."""
    most = np.abs(model.assisted) * model.tops[model.pairs[:, ::-1]] / 2
    return np.bincount(model.pairs.ravel(), most.ravel(), model.spins) > np.abs(model.fields[:, X]) * (1 + ROUNDING)


def _solved(model: LocalHamiltonian, sites: Any, bonds: Any) -> Any:
    """[site]: orders for which signs exist too, or None."""
    from pysat.solvers import Glucose4

    chosen, signs = np.split(1 + np.arange(7 * model.spins).reshape(-1, 7), [6], axis=1)
    first, second = model.pairs.T
    xx = model.couplings[:, ORDERS[:, None, X], ORDERS[None, :, X]]
    with Glucose4() as solver:
        solver.append_formula([row[allowed].tolist() for row, allowed in zip(chosen, sites, strict=True)])
        bond, p, q = np.nonzero(~bonds)
        solver.append_formula(np.column_stack([-chosen[first[bond], p], -chosen[second[bond], q]]).tolist())
        bond, p, q = np.nonzero(bonds & (xx != 0))
        ends = np.column_stack([signs[first[bond]], signs[second[bond]] * np.sign(xx[bond, p, q, None]).astype(int)])
        unless = np.column_stack([-chosen[first[bond], p], -chosen[second[bond], q]])
        solver.append_formula([row for sign in (1, -1) for row in np.hstack([unless, sign * ends]).tolist()])
        site, p = np.nonzero(along := model.fields[:, ORDERS[:, X]])
        wanted = signs[site, 0] * np.sign(along[site, p]).astype(int)
        solver.append_formula(np.column_stack([-chosen[site, p], wanted]).tolist())
        solver.conf_budget(CONFLICTS)
        if not solver.solve_limited():
            return None
        return (np.isin(chosen, solver.get_model()) & sites).argmax(axis=1)


def _candidates(model: LocalHamiltonian) -> Iterator[Any]:
    for sites, bonds in _forms(model):
        if not (sites.any(axis=1).all() and bonds.any(axis=(1, 2)).all()):
            continue
        for order in np.flatnonzero(sites.all(axis=0) & np.diagonal(bonds, axis1=1, axis2=2).all(axis=0)):
            yield np.full(model.spins, order)
        if len(bonds) <= MOST_BONDS and (orders := _solved(model, sites, bonds)) is not None:
            yield orders


def _conserving(model: LocalHamiltonian) -> LocalHamiltonian:
    """With half turns about x that make every pair flip an exchange, if there are any; and rounding undone."""
    xx, yy = model.couplings[:, X, X], model.couplings[:, Y, Y]
    couplings = model.couplings.copy()
    couplings[:, Y, Y] = np.where(np.abs(xx) <= np.abs(yy) * (1 + ROUNDING), np.copysign(xx, yy), yy)
    model, turns = replace(model, couplings=couplings), colour(model.spins, model.pairs, -xx * yy)
    if (model.exchange * model.pairing).any() or turns.violated.any() or model.bosons or len(model.terms.weights):
        return model
    return _turned(model, np.eye(3) * np.column_stack([np.ones(model.spins), turns.signs, turns.signs])[:, None])


def sign_free(model: LocalHamiltonian) -> LocalHamiltonian:
    """The model with its axes permuted so that its `gauge` removes every sign. Its origin says how."""
    for orders in _candidates(model):
        turned = _ordered(model, orders)
        if not (turned.colouring.violated.any() or _uncovered(turned).any()):
            axes = ", ".join("xyz"[axis] for axis in ORDERS[orders[0]])
            words = "the axes of each site permuted" if np.ptp(orders) else f"its axes {axes} as x, y, z"
            origin = model.origin.amended(f"solved with {words}") if orders.any() else model.origin
            return replace(_conserving(turned), origin=origin)
    raise InputError(_cause(model))


def _named(model: LocalHamiltonian, sites: Any) -> str:
    """The terms on one or two sites."""
    names = [model.labels[site] for site in sites]
    found = [f"{'XYZ'[a]}({model.labels[i]})" for i in sites for a in np.flatnonzero(model.fields[i])]
    for coupling in model.couplings[(model.pairs == sites).all(axis=1)] if len(sites) == 2 else ():
        found = [f"{'XYZ'[a]}({names[0]}) {'XYZ'[b]}({names[1]})" for a, b in np.argwhere(coupling)] + found
    return ", ".join(found)


def _cause(model: LocalHamiltonian) -> str:
    """Told in the basis that fails on the fewest sites and bonds, among those that are the same on every site."""
    sites, bonds = [*_forms(model)][-1]
    alike = np.diagonal(bonds, axis1=1, axis2=2)
    order = int((sites.sum(axis=0) + alike.sum(axis=0)).argmax())
    turned, opening = _ordered(model, np.full(model.spins, order)), "no swaps of axes or changes of sign on the sites"
    faults = [
        *np.flatnonzero(~sites.any(axis=1))[:1, None],
        *model.pairs[~bonds.any(axis=(1, 2))][:1],
        *np.flatnonzero(~sites[:, order])[:1, None],
        *model.pairs[~alike[:, order]][:1],
        *(model.pairs[(model.pairs == site).any(axis=1) & turned.assisted.any(axis=1)][0]
          for site in np.flatnonzero(_uncovered(turned))[:1]),
    ]  # fmt: skip
    if faults:
        terms = _named(model, faults[0])
        return (
            f"the model has a sign problem: {opening} make {terms:.200} real and not positive, beside the other terms"
        )
    ends = np.vstack([model.pairs, np.stack([np.arange(model.spins), np.full(model.spins, model.spins)], axis=1)])
    names, axis = [*map(str, model.labels), "the field"], "xyz"[ORDERS[order, X]]
    cycle = [names[i] for i in turned.colouring.cycle(*ends[turned.colouring.violated][0].tolist())]
    shown = cycle if len(cycle) <= LONGEST_CYCLE_SHOWN else [*cycle[:10], "…", *cycle[-10:]]
    kind = "negative hoppings (t < 0)" if model.bosons else f"antiferromagnetic couplings (J > 0) along {axis}"
    kind = f"positive couplings and fields along {axis}" if "the field" in cycle else kind
    return (
        f"the model is frustrated, and so has a sign problem: the cycle {' – '.join([*shown, cycle[0]])} "
        f"of {len(cycle) - ('the field' in cycle)} sites has an odd number of {kind}, and {opening} cure it"
    )
