"""Classical states that a user knows: rows of bits, or the output of a SAT solver."""

import re
from collections.abc import Hashable, Mapping, Sequence
from os import PathLike, fspath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.formats.containers.opening import open_source
from jaxgap.formats.text.source import Line, LineError, blame, naming
from jaxgap.model.checks import is_integer
from jaxgap.model.labels import as_list

SEPARATORS = re.compile(r"""[\s,;|\[\]()"']+""")
NUMBER = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?")
SOLVER_REMARKS = {"c", "s", "o", "sat", "satisfiable"}

States = NDArray[np.uint8]


def known_states(known: Any, labels: Sequence[Hashable]) -> States | None:
    """[state, spin], from a file; or from one state or several, each a row of bits or a dict of them by label."""
    if known is None:
        return None
    if isinstance(known, str | PathLike):
        with naming(fspath(known)):
            return _read(open_source(fspath(known)).filled_lines, labels)
    states = [known] if isinstance(known, Mapping) else as_list(known, "the known states")
    states = [states] if states and not isinstance(states[0], Mapping | str) and np.ndim(states[0]) == 0 else states
    if not states:
        raise InputError("known holds no state")
    return np.array([_bits(state, labels) for state in states], np.uint8)


def _bits(state: Any, labels: Sequence[Hashable]) -> list[Any]:
    if isinstance(state, Mapping):
        if missing := [label for label in labels if label not in state]:
            raise InputError(f"a known state has no value for the spin {missing[0]!r}")
        state = [state[label] for label in labels]
    values = (
        [int(bit) if bit in "01" else bit for bit in state] if isinstance(state, str) else as_list(state, "a state")
    )
    if len(values) != len(labels):
        raise InputError(f"a state needs a bit for each of the {len(labels)} spins, not {len(values)}")
    if wrong := [value for value in values if value not in (0, 1)]:
        hint = ": bit 1 is σᶻ = −1, and bit 0 is σᶻ = +1" if wrong[0] == -1 else ""
        raise InputError(f"a state is made of the bits 0 and 1, not {wrong[0]!r:.20}{hint}")
    return values


def _read(lines: list[Line], labels: Sequence[Hashable]) -> States:
    rows = [(line, cells) for line in lines if (cells := SEPARATORS.sub(" ", line.text).split())]
    if any({word.lower() for word in cells[:2]} & {"unsat", "unsatisfiable"} for _, cells in rows):
        raise InputError("the solver found no solution, so this holds no state")
    names, order = [str(label) for label in labels], list(range(len(labels)))
    spelt = str.lower if len({name.lower() for name in names}) == len(names) else str
    for index, (_, cells) in enumerate(rows):
        # A header that could also be a state, as 0 1 for two spins, is a state.
        if sorted(header := [*map(spelt, cells)]) == sorted(map(spelt, names)) and not {*cells} <= {"0", "1"}:
            rows, order = rows[index + 1 :], [header.index(spelt(name)) for name in names]
            break
    rows = [(line, cells) for line, cells in rows if cells[0].lower() not in SOLVER_REMARKS]
    if any(cells[0].lower() == "v" for _, cells in rows):
        rows = [(line, cells[1:]) for line, cells in rows if cells[0].lower() == "v" and cells[1:]]
    while rows and 2 * len([*filter(NUMBER.fullmatch, rows[0][1])]) < len(rows[0][1]):  # titles
        if len(rows[0][1]) >= len(labels) > 3:
            raise LineError(rows[0][0].number, f"a header must name the problem's spins, such as {names[0]}")
        rows = rows[1:]
    if not rows:
        raise InputError("there is no state here: give rows of bits, or a SAT solver's output")
    numbers = [(line, _numbers(line, cells)) for line, cells in rows]
    if any(abs(value) > 1 for _, values in numbers for value in values):
        return _assignments(numbers, labels)
    states = []
    for line, values in numbers:
        with blame(line):
            states.append(_bits(values, labels))
    return np.array(states, np.uint8)[:, order]


def _numbers(line: Line, cells: list[str]) -> list[int]:
    if len(cells) == 1 and re.fullmatch("[01]+", cells[0]):
        cells = list(cells[0])
    if wrong := [cell for cell in cells if not NUMBER.fullmatch(cell) or not float(cell).is_integer()]:
        raise LineError(line.number, f"expected bits or literals, not {wrong[0]!r:.40}")
    return [int(float(cell)) for cell in cells]


def _assignments(rows: list[tuple[Line, list[int]]], labels: Sequence[Any]) -> States:
    """Literals, over any number of lines. A 0 ends each state. They count from 1, even if the spins' names do not."""
    variables = labels if all(is_integer(label) and label > 0 for label in labels) else range(1, len(labels) + 1)
    states: list[list[int]] = []
    values: dict[int, int] = {}
    for line, literals in [*rows, (rows[-1][0], [0])]:
        with blame(line):
            for literal in literals:
                if abs(literal) in values:
                    raise InputError(f"{abs(literal)} comes twice, so this is neither a row of bits nor an assignment")
                if literal:
                    values[abs(literal)] = int(literal > 0)
                elif values:
                    states, values = [*states, _bits(values, variables)], {}
    return np.array(states, np.uint8)
