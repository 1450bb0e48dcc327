"""A Hamiltonian at a temperature, as the padded arrays that the sampler reads."""

from typing import Any, NamedTuple

Table = Any  # a NumPy array on the host, a JAX array under a transformation


class SiteTerms(NamedTuple):
    """Terms, as in `jaxgap.model.terms.Terms`, on sites."""

    sites: Table  # [member, term]; −1 pads
    negated: Table  # [term] uint32, a bit for each member
    penalised: Table  # [term] uint32
    weights: Table  # [term]; 0 pads


class Neighbourhoods(NamedTuple):
    """The terms that each site is in, written on the packed bits of its neighbours."""

    neighbours: Table  # [colour, neighbour, site in colour]; −1 pads
    members: Table  # [colour, term, word, site in colour] uint32: the term's other spins
    negated: Table  # like members: those that are negated
    rises: Table  # [colour, term, site in colour] uint32: counts at which bit 1 adds the weight
    falls: Table  # like rises: counts at which it removes the weight
    weights: Table  # [colour, term, site in colour]


class Couplings(NamedTuple):
    """The diagonal energy as Σ strengths · σᶻσᶻ + Σ z_fields · σᶻ."""

    pairs: Table  # [2, coupling] sites
    strengths: Table  # [coupling]; 0 pads
    z_fields: Table | None  # [site]


class Model(NamedTuple):
    """All leaves are traced: another instance, s or β of the same shape compiles nothing."""

    beta: Table
    problem_scale: Table
    driver_scale: Table
    offset: Table
    fields: Table  # [site]: magnitudes, since a rotation about z removes a field's sign
    site_of_spin: Table  # [spin]
    terms: SiteTerms
    neighbourhoods: Neighbourhoods | None  # present if the segment move is used
    couplings: Couplings | None  # present if the cluster move is used
