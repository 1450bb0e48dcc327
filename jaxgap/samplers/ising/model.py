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
    """The terms that each site is in, as one list of memberships in the order of the sites."""

    firsts: Table  # [colour, site in colour]: its first membership
    counts: Table  # like firsts: how many it has
    others: Table  # [membership, member]: the term's other sites; −1 pads
    negated: Table  # [membership] uint32, a bit for each of those
    rises: Table  # [membership] uint32: numbers of their true literals at which bit 1 adds the weight
    falls: Table  # like rises: those at which it removes the weight
    weights: Table  # [membership]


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
