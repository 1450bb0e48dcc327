"""The translations and the linear size of any kind of Hamiltonian."""

from dataclasses import replace

import numpy as np

from jaxgap.model.kinds import AnyHamiltonian
from jaxgap.model.local.forms import as_local
from jaxgap.model.local.hamiltonian import NO_TERMS, Z
from jaxgap.model.local.translations import Translations
from jaxgap.model.terms import NO_SPIN


def translations_of(hamiltonian: AnyHamiltonian) -> Translations | None:
    """Terms on one or two sites are first written as fields and couplings. With wider ones, none are sought."""
    model = as_local(hamiltonian)
    terms = model.terms
    if not len(terms.weights) or terms.sizes.max() > 2:
        return model.translations
    ends, negated = (
        np.pad(x, [(0, 0), (0, 2)], constant_values=b)[:, :2] for x, b in ((terms.spins, NO_SPIN), (terms.negated, 0))
    )
    bits = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    counts = ((bits[:, None] ^ negated) * (ends != NO_SPIN)).sum(axis=-1)
    costs, signs = terms.weights * (terms.penalised >> counts & 1), 1 - 2 * bits
    fields, is_bond = model.fields.copy(), ends[:, 1] != NO_SPIN
    np.add.at(fields[:, Z], ends[ends != NO_SPIN], (costs.T @ signs / 2)[ends != NO_SPIN])
    pairs, bond = np.unique(np.vstack([model.pairs, np.sort(ends[is_bond])]), axis=0, return_inverse=True)
    couplings = np.zeros((len(pairs), 3, 3))
    np.add.at(couplings, bond.ravel()[: len(model.pairs)], model.couplings)
    np.add.at(couplings[:, Z, Z], bond.ravel()[len(model.pairs) :], (signs.prod(axis=1) @ costs)[is_bond])
    return replace(model, fields=fields.round(12), pairs=pairs, couplings=couplings, terms=NO_TERMS).translations


def linear_size(hamiltonian: AnyHamiltonian) -> int:
    """The longest side, if labels are coordinates or the lattice is periodic; otherwise the number of sites."""
    labels = hamiltonian.labels
    if labels and all(isinstance(label, tuple) and len(label) > 1 for label in labels):
        return max(len(set(axis)) for axis in zip(*labels, strict=False))  # type: ignore[call-overload]
    translations = translations_of(hamiltonian)
    return max(translations.periods) if translations and len(translations.periods) > 1 else hamiltonian.spins
