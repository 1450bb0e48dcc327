"""Choosing a Hamiltonian's moves and padded shape, and writing it out as a `Model`. Runs on the host."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.symmetry import IsingForm, ising_form
from jaxgap.model.terms import NO_SPIN, Terms
from jaxgap.samplers.ising.colouring import colour_classes
from jaxgap.samplers.ising.model import Couplings, Model, Neighbourhoods, SiteTerms

MOVES = ("auto", "segments", "clusters", "both")

DENSE, FEW_COUPLINGS = 16, 8192  # couplings for each spin, and in all


class Shape(NamedTuple):
    """The padded sizes of a `Model`; a size of zero leaves its part out."""

    spins: int
    colours: int
    width: int
    neighbours: int
    terms_of_site: int
    terms: int
    members: int
    couplings: int
    z_fields: int


def common_shape(shapes: Iterable[Shape]) -> Shape:
    return Shape(*map(max, zip(*shapes, strict=True)))


def rounded_up(size: int, multiple: int) -> int:
    return max(-(-size // multiple), 1) * multiple


def is_unfrustrated(form: IsingForm) -> bool:
    """Whether some state satisfies every coupling: then no spin is joined to its own opposite."""
    spins = len(form.z_fields)
    first, second = 2 * form.pairs[:, 0], 2 * form.pairs[:, 1] + (form.couplings > 0)
    ends = np.concatenate([first, first ^ 1]), np.concatenate([second, second ^ 1])
    links = scipy.sparse.coo_array((np.ones(len(ends[0])), ends), (2 * spins,) * 2)
    _, part = scipy.sparse.csgraph.connected_components(links, directed=False)
    return bool((part[::2] != part[1::2]).all())


def _chosen_moves(form: IsingForm | None) -> str:
    """Clusters help where they follow real order: without frustration, or without fields to pin them.

    On a dense graph their memory, which goes by the couplings, would be out of all proportion.
    """
    if form is None or not 0 < len(form.couplings) <= max(DENSE * len(form.z_fields), FEW_COUPLINGS):
        return "segments"
    if is_unfrustrated(form):
        return "both" if form.z_fields.any() else "clusters"
    return "segments" if form.z_fields.any() else "both"


def site_terms(terms: Terms, site_of_spin: NDArray[np.int32], count: int, members: int) -> SiteTerms:
    """`terms` on sites, padded to `count` terms of `members` spins."""
    sites = np.where(terms.spins == NO_SPIN, -1, site_of_spin[terms.spins]).T.astype(np.int32)
    negated = ((terms.negated & (terms.spins != NO_SPIN)) << np.arange(len(sites))[None]).sum(axis=1)
    spare = (0, count - len(terms.weights))
    return SiteTerms(
        np.pad(sites, [(0, members - len(sites)), spare], constant_values=-1),
        np.pad(negated, spare).astype(np.uint32),
        np.pad(terms.penalised, spare).astype(np.uint32),
        np.pad(terms.weights, spare).astype(np.float32),
    )


def _neighbourhoods(terms: SiteTerms, shape: Shape) -> Neighbourhoods:
    sites = terms.sites.T.ravel()
    order = np.argsort(np.where(sites < 0, np.iinfo(np.int32).max, sites), kind="stable")
    term, member = np.divmod(order, shape.members)
    counts = np.bincount(sites[sites >= 0], minlength=shape.colours * shape.width).astype(np.int32)
    places = np.arange(max(shape.members - 1, 1))
    others = np.pad(terms.sites.T, [(0, 0), (0, 1)], constant_values=-1)[
        term[:, None], places + (places >= member[:, None])
    ]
    negated, penalised = terms.negated[term].astype(np.int64), terms.penalised[term]
    # The cost, by the number of other true literals, with the site's bit at 0 and at 1.
    own = (negated >> member & 1).astype(np.uint32)
    low, high = penalised >> own, penalised >> (1 - own)
    return Neighbourhoods(
        firsts=(np.cumsum(counts, dtype=np.int32) - counts).reshape(shape.colours, -1),
        counts=counts.reshape(shape.colours, -1),
        others=others,
        negated=(negated & (1 << member) - 1 | negated >> member + 1 << member).astype(np.uint32),
        rises=high & ~low,
        falls=low & ~high,
        weights=terms.weights[term],
    )


class Layout:
    """The part of a `Model` that depends on the terms alone, and so serves every s and β."""

    def __init__(self, terms: Terms, spins: int, moves: str = "auto") -> None:
        self.terms = terms = terms.on_host()
        self.form = form = ising_form(terms, spins)
        if moves not in MOVES:
            raise InputError(f"moves must be one of {', '.join(MOVES)}, not {moves!r}")
        self.moves = _chosen_moves(form) if moves == "auto" else moves
        if form is None and self.moves != "segments":
            raise InputError("the cluster move needs a model whose terms have at most two spins")
        self.terms_of_spin: list[list[int]] = [[] for _ in range(spins)]
        self.neighbours: list[set[int]] = [set() for _ in range(spins)]
        for term, members in enumerate(terms.spins.tolist()):
            for spin in set(members) - {NO_SPIN}:
                self.terms_of_spin[spin].append(term)
                self.neighbours[spin] |= set(members) - {NO_SPIN, spin}
        segments, clusters = self.moves != "clusters", self.moves != "segments"
        self.classes = colour_classes(self.neighbours) if segments else [list(range(spins))]
        degree = max(map(len, self.neighbours))
        self.shape = Shape(
            spins=spins,
            colours=len(self.classes),
            width=max(map(len, self.classes)),
            neighbours=segments * rounded_up(degree, 2),
            terms_of_site=segments * max(1, *map(len, self.terms_of_spin)),
            terms=rounded_up(len(terms.weights), 4),
            members=terms.spins.shape[1],
            couplings=rounded_up(len(form.couplings), 4) if form and clusters else 0,
            z_fields=int(form.z_fields.any()) if form and clusters else 0,
        )

    @cached_property
    def for_segments(self) -> "Layout":
        """With the colours and the neighbourhoods that moves of single world lines need, and no more."""
        return self if self.moves == "segments" else Layout(self.terms, self.shape.spins, "segments")

    def site_of_spin(self, shape: Shape) -> NDArray[np.int32]:
        sites = np.zeros(self.shape.spins, np.int32)
        for colour, members in enumerate(self.classes):
            sites[members] = colour * shape.width + np.arange(len(members))
        return sites

    def model(self, hamiltonian: Hamiltonian, beta: float, shape: Shape | None = None) -> Model:
        shape = shape or self.shape
        site_of_spin = self.site_of_spin(shape)

        def on_sites(values: NDArray[np.float64]) -> NDArray[np.float32]:
            spread = np.zeros(shape.colours * shape.width, np.float32)
            spread[site_of_spin] = values
            return spread

        terms, couplings = site_terms(self.terms, site_of_spin, shape.terms, shape.members), None
        if shape.couplings and self.form:
            spare = (0, shape.couplings - len(self.form.couplings))
            couplings = Couplings(
                np.pad(site_of_spin[self.form.pairs.T], [(0, 0), spare]),
                np.pad(self.form.couplings, spare).astype(np.float32),
                on_sites(self.form.z_fields) if shape.z_fields else None,
            )
        return Model(
            beta=np.float32(beta),
            problem_scale=np.float32(hamiltonian.problem_scale),
            driver_scale=np.float32(hamiltonian.driver_scale),
            offset=np.float32(hamiltonian.offset),
            fields=on_sites(np.abs(hamiltonian.fields)),
            site_of_spin=site_of_spin,
            terms=terms,
            neighbourhoods=_neighbourhoods(terms, shape) if shape.neighbours else None,
            couplings=couplings,
        )
