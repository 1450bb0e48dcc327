"""Lattices that need no file, such as `square:16,periodic`."""

import os
import re
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.text.entries import Entry, Listing
from jaxgap.formats.text.source import Line, number
from jaxgap.model.lattices import ising_lattice, triangular_bonds
from jaxgap.model.local.lattices import XXZ_LATTICES, lattice_bonds
from jaxgap.model.problem import Problem

LATTICES = (*XXZ_LATTICES, "triangular", "ring")
SIZES = re.compile(r"(\d{1,9})(?:[x×](\d{1,9}))?(?:[x×](\d{1,9}))?", re.ASCII)
USAGE = "a lattice is NAME:SIZE or NAME:ROWSxCOLUMNS, then any of ,periodic ,J=NUMBER and ,h=NUMBER"


class Lattice(NamedTuple):
    listing: Listing  # each bond with its J
    field: float | None

    def as_ising(self) -> Problem:
        """The ferromagnet in a transverse field."""
        sites, entries = self.listing.labels, self.listing.entries
        bonds, couplings = [(i, j) for _, (i, j), _ in entries], [entry.value for entry in entries]
        return ising_lattice(sites, bonds, couplings, 1.0 if self.field is None else self.field)


def is_lattice_name(path: str) -> bool:
    name, colon, _ = path.partition(":")
    return bool(colon) and name.lower() in LATTICES and not os.path.exists(path)


def named_lattice(text: str) -> Lattice:
    name, _, rest = "".join(text.lower().split()).partition(":")
    size, *options = rest.split(",")
    if not (match := SIZES.fullmatch(size)):
        raise InputError(USAGE)
    sizes, periodic, values = [int(side) for side in match.groups() if side], name == "ring", {}
    for option in options:
        key, equals, value = option.partition("=")
        if option in ("periodic", "pbc", "open", "obc"):
            periodic = option.startswith("p")
        elif equals and key in ("j", "h"):
            values[key] = number(value, "J" if key == "j" else "h")
        else:
            raise InputError(f"{option[:40]!r} is no option: {USAGE}")
    if name == "triangular" and len(sizes) > 2:
        raise InputError("a triangular lattice takes one or two sizes, not 3")
    if name == "triangular":
        sites, bonds = triangular_bonds(sizes[0], sizes[-1], periodic)
    else:
        sites, pairs = lattice_bonds("chain" if name == "ring" else name, sizes, periodic)
        place = {site: i for i, site in enumerate(sites)}
        bonds = [(place[u], place[v]) for u, v in pairs]
    entries = [Entry(Line(1, text), bond, values.get("j", 1.0)) for bond in bonds]
    return Lattice(Listing(sites, entries), values.get("h"))
