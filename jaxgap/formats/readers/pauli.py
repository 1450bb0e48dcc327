"""A sum of Pauli products: in rows `J q σ q σ …`, as an expression, or as Python prints a list."""

import ast
import re
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from itertools import takewhile
from typing import Any

from jaxgap.errors import InputError
from jaxgap.formats.readers.pauli_expression import Expression, matrices_in
from jaxgap.formats.text.source import MAX_TITLE_LINES, Line, LineError, Source, blame, is_number, number, position
from jaxgap.formats.text.table import separator, split_row
from jaxgap.model.checks import MAX_SPINS
from jaxgap.model.local.hamiltonian import LocalHamiltonian
from jaxgap.model.pauli import Blame, Factor, PauliSum, as_pauli_sum, label_width

MATRICES = {"x": "X", "y": "Y", "z": "Z", "i": "I", "1": "X", "2": "Y", "3": "Z"}
MAX_LITERAL = 8_000_000  # characters; Python's parser takes a hundred times that in memory
QISKIT_CALL = re.compile(r"(?:\w+\s*=\s*)?SparsePauliOp(?:\.from_list)?\s*(?=\()", re.IGNORECASE)
QUOTED_TERM = re.compile(
    r"""[\[{(]\s*[(\[]?\s*["']([IXYZ]+|([XYZ]_?\d+\s*)*)["']\s*[,:]|\{\s*(\(\)\s*:[^:]{1,60})?\(\(\d+,\s*['"][XYZ]"""
)
OBSERVABLE = re.compile(r"<SparseObservable with [^:]*:(.*)>", re.DOTALL)


def _literal_lines(source: Source) -> list[Line]:
    """The lines of a Python list, dict or call, below any title."""
    lines = source.filled_lines
    for start, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        if QISKIT_CALL.match(line.text) or QUOTED_TERM.match(
            " ".join(text[:500] for _, text in lines[start : start + 3])
        ):
            return lines[start:]
    return []


def _is_in_rows(lines: Sequence[Line]) -> bool:
    terms = [words for line in lines if len(words := line.words) > 1 and line.is_data]
    if any(len(words) > 2 and words[2] in ("x", "y", "z") and words[1].isdigit() for words in terms):
        return True
    is_numbered = all(len(words) % 2 and set(words[2::2]) <= {"1", "2", "3"} for words in terms)
    return is_numbered and any(len(words) > 3 for words in terms) and not any(map(separator, lines))


def _is_expression(source: Source) -> bool:
    lines = source.uncommented_lines[:50]
    letters = [found for found in map(matrices_in, lines) if found]
    if not letters or 2 * len(letters) + 2 < len(lines):
        return False
    rows = [split_row(line).cells for line in lines if len(line.text) < 200 and matrices_in(line)]
    # Vertices may be called x1 and z2, and a clause may start with x1.
    if len(rows) == len(letters) and all(_is_edge(cells) for cells in rows):
        return "Z" in "".join(letters) and all(line.text.isupper() and not separator(line) for line in lines[-2:])
    return "Z" in "".join(letters) or not any(line.text[0] in "xX" for line in lines)


def _is_edge(cells: Sequence[str]) -> bool:
    are_names = all(cell.isalnum() and not is_number(cell) for cell in cells[:2])
    return len(cells) in (2, 3) and are_names and all(map(is_number, cells[2:]))


def is_pauli_literal(source: Source) -> bool:
    return bool(_literal_lines(source))


def is_pauli(source: Source) -> bool:
    is_printed = is_pauli_literal(source) or OBSERVABLE.match(source.filled_lines[0].text) is not None
    return is_printed or _is_in_rows(source.body) or _is_expression(source)


def _terms(source: Source) -> tuple[PauliSum, Blame]:
    if lines := _literal_lines(source):
        for line in source.filled_lines[: -len(lines)]:
            source.note_title(line)
        return _from_literal(lines), nullcontext
    is_in_rows = _is_in_rows(source.body) or not any(map(matrices_in, source.uncommented_lines[:50]))
    if source.filled_lines and (printed := OBSERVABLE.match(source.filled_lines[0].text)):
        terms, lines = _from_expression([Line(source.filled_lines[0].number, printed[1])])
    else:
        terms, lines = _from_rows(source.take_body()) if is_in_rows else _from_expression(_below_title(source))
    return terms, lambda index: blame(lines[index])


def read_pauli(source: Source) -> Any:
    return PauliSum.model(*_terms(source))


def read_driver(source: Source) -> LocalHamiltonian:
    """Its signs are judged later, beside the problem."""
    return PauliSum.local(*_terms(source))


def _below_title(source: Source) -> list[Line]:
    """A damaged first term must not pass for a title, so a title has no Pauli matrix and starts with no number."""

    def is_title(line: Line) -> bool:
        return (
            matrices_in(line) is None
            and not line.is_data
            and not re.search(r"\b[XYZ][_(\[]?\d|\b[IXYZ]{2,}\b", line.text)
        )

    title = list(takewhile(is_title, source.uncommented_lines[:-1][:MAX_TITLE_LINES]))
    for line in title:
        source.note_title(line)
    return source.uncommented_lines[len(title) :]


def _from_expression(lines: Sequence[Line]) -> tuple[PauliSum, list[Line]]:
    expression = Expression(lines)
    total = expression.sum()
    terms = [(value, factors) for factors, (value, _) in total.items()]
    return PauliSum.of(terms, label_width(expression.label_lengths)), [line for _, line in total.values()]


def _from_literal(lines: Sequence[Line]) -> PauliSum:
    text = "\n".join(line.text for line in lines)
    if "..." in text:
        cause = "NumPy left terms out (...) when it printed this: print operator.to_list() instead"
        raise LineError(next(line.number for line in lines if "..." in line.text), cause)
    if len(text) > MAX_LITERAL:
        raise InputError(f"a Python list can have at most {MAX_LITERAL:,} characters: write a term a line instead")
    if text.startswith(("('", '("')):  # a pair a line
        text = "[" + ",\n".join(line.text.rstrip(",") for line in lines) + "]"
    call = QISKIT_CALL.match(text)
    text = re.sub(r"np\.(?:complex|float)\d+|coeffs\s*=", "", text[call.end() if call else 0 :], flags=re.IGNORECASE)
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError, OverflowError) as error:
        line = lines[min(getattr(error, "lineno", None) or 1, len(lines)) - 1]
        raise LineError(line.number, "this is not a whole list of Pauli strings with plain numbers") from None
    if call and isinstance(value, tuple) and len(value) == 2 and all(isinstance(part, list) for part in value):
        if len(value[0]) != len(value[1]):
            raise InputError(f"the operator has {len(value[0]):,} Pauli strings, but {len(value[1]):,} coefficients")
        value = [(str(label).upper(), coefficient) for label, coefficient in zip(*value, strict=True)]
    return as_pauli_sum(value)


def _from_rows(lines: list[Line]) -> tuple[PauliSum, list[Line]]:
    terms, last = [], 0
    first = 0 if any("0" in line.words[1::2] for line in lines) else 1
    for line in lines:
        with blame(line):
            coefficient, words = number(line.words[0], "the coefficient"), line.words[1:]
            if len(words) % 2 or any(word not in MATRICES for word in words[1::2]):
                raise InputError("a term is a coefficient, then pairs of a spin and X, Y or Z (or 1, 2 or 3)")
            labels = [position(word, first, MAX_SPINS, "spin") + first for word in words[::2]]
        last = max([last, *labels])
        factors: list[Factor] = [(label, MATRICES[word]) for label, word in zip(labels, words[1::2], strict=True)]
        terms.append((coefficient, tuple(factor for factor in factors if factor[1] != "I")))
    return PauliSum(terms, list(range(first, last + 1))), lines
