"""A file as numbered lines of words, with the checks and remarks that every reader needs."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.model.checks import finite, spin_count

NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)([ed][-+]?\d+)?|inf|infinity|nan)", re.ASCII | re.IGNORECASE)
STARTS_AS_NUMBER = re.compile(r"""["']?[-+]?(\.?\d|(inf|infinity|nan)\b)""", re.IGNORECASE)
STARTS_WITH_KEYWORD = re.compile(r"p\s+(\S+\s+){0,2}[-+]?\d|[eh]\s+[-+]?\d|x\s*[-+]?\d+\s+[-+]?\d", re.IGNORECASE)
# A spreadsheet's #DIV/0! or #N/A is a damaged cell, and no comment.
TRAILING_COMMENT = re.compile(r"(^|\s)(#(?![A-Z/0]{3,6}[!?]|N/A)|//|%.).*")
WORD = re.compile(r"[^\W\d]{3}")
VARTYPE = re.compile(r"vartype\s*[:=]\s*(?:vartype\.)?(\w*)", re.IGNORECASE)
MAX_TITLE_LINES = 5


class Line(NamedTuple):
    number: int
    text: str

    @property
    def words(self) -> list[str]:
        return self.text.lower().split()

    @property
    def is_c_comment(self) -> bool:
        return self.text[0] in "cC"

    @property
    def is_data(self) -> bool:
        return bool(STARTS_AS_NUMBER.match(self.text) or STARTS_WITH_KEYWORD.match(self.text))


class LineError(InputError):
    """A cause and its line, to which `read` adds the file."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@contextmanager
def blame(line: Line) -> Iterator[None]:
    """Attribute any bad input inside the block to this line."""
    try:
        yield
    except LineError:
        raise
    except InputError as error:
        raise LineError(line.number, str(error)) from None


@contextmanager
def naming(file: str) -> Iterator[None]:
    """Attribute any bad input inside the block to this file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}{', ' if isinstance(error, LineError) else ': '}{error}") from None


class Source:
    """The text of a problem file, and the remarks that reading it gives rise to."""

    def __init__(self, text: str, holder: str = "text") -> None:
        self.text = text
        self.holder = holder  # or "workbook" or "array", whose cells were turned into text
        self.notes: list[str] = []

    def note(self, remark: str) -> None:
        if remark not in self.notes:
            self.notes.append(remark)

    def note_lines(self, lines: Sequence[Line], remark: str) -> None:
        """One remark for all the lines that it concerns, if there are any."""
        if lines:
            others = f" and {len(lines) - 1:,} more" if len(lines) > 1 else ""
            self.note(f"line {lines[0].number}{others}: {remark}")

    def note_count(self, promised: int, found: int, what: str) -> None:
        if promised != found:
            self.note(f"the header promises {promised:,} {what}, but the file has {found:,}")

    def note_title(self, line: Line) -> None:
        self.note_lines([line], f"skipped as a title: {line.text[:60]!r}")

    @cached_property
    def _raw_lines(self) -> list[str]:
        return self.text.split("\n")

    def raw_line(self, number: int) -> str:
        """As it was written; empty outside the file."""
        return self._raw_lines[number - 1] if 0 < number <= len(self._raw_lines) else ""

    def uncommented(self, number: int) -> Line | None:
        """A short line without any mark of a comment in front, since a header may stand behind one."""
        text = self.raw_line(number).strip().lstrip("#%").strip()
        return Line(number, text) if 0 < len(text) <= 500 else None

    @cached_property
    def vartype(self) -> str | None:
        """SPIN or BINARY, if a comment says so as dimod does."""
        stated = None
        for number, text in enumerate(self._raw_lines if VARTYPE.search(self.text) else [], start=1):
            if match := VARTYPE.search(text):
                if match[1].upper() not in ("SPIN", "BINARY"):
                    raise LineError(number, f"the vartype must be SPIN or BINARY, not {match[1][:40]!r}")
                if stated not in (None, match[1].upper()):
                    raise LineError(number, f"the vartype was {stated} earlier in the file")
                stated = match[1].upper()
        return stated

    @cached_property
    def filled_lines(self) -> list[Line]:
        """Every line but the blank ones and the comments that start with #, // or %."""
        lines = []
        for number, text in enumerate(self._raw_lines, start=1):
            text = TRAILING_COMMENT.sub("", text.strip()).strip()
            # Spreadsheets write an empty row as its separators, and quote a comment that holds one.
            if text.strip(',;" \t') and not text.startswith('"#'):
                lines.append(Line(number, text))
        return lines

    @cached_property
    def uncommented_lines(self) -> list[Line]:
        """`filled_lines` without DIMACS comments."""
        return [line for line in self.filled_lines if not line.is_c_comment]

    @cached_property
    def title(self) -> list[Line]:
        """The few lines of prose above the first data, if data follow."""
        lines = self.uncommented_lines[: MAX_TITLE_LINES + 1]
        # Above a `p` line there can be no data, so a title there may start with a number.
        has_header = any(line.words[0] == "p" for line in lines)

        def is_prose(line: Line) -> bool:
            first, *rest = line.words
            if has_header:
                return first != "p" and (WORD.search(line.text) is not None or not line.is_data)
            is_damaged_data = len(rest) > 1 and all(is_number(w) or w in ("x", "y", "z") for w in rest)
            return not (line.is_data or is_damaged_data)

        prose = list(takewhile(is_prose, lines))
        return prose if len(prose) < len(lines) else []

    @cached_property
    def body(self) -> list[Line]:
        """The lines below the title that are not comments."""
        return self.uncommented_lines[len(self.title) :]

    def take_body(self) -> list[Line]:
        """`body`, which is not empty, with a remark on each line of the title."""
        if not self.body:
            raise InputError("the file is empty, or holds only comments")
        for line in self.title:
            self.note_title(line)
        return self.body


def is_number(word: str) -> bool:
    return NUMBER.fullmatch(word) is not None


def number(word: str, what: str) -> float:
    """A finite number, with an exponent as C or Fortran writes it."""
    if not is_number(word):
        hint = "; write decimals with a point" if "," in word else ""
        raise InputError(f"{what} must be a real number, not {word[:40]!r}{hint}")
    return finite(float(word.lower().replace("d", "e")), what)


def whole_number(word: str, what: str) -> int:
    """An integer, which `numpy.savetxt` and spreadsheets may have written as 3.0."""
    if word.isascii() and word.removeprefix("-").isdigit() and len(word) < 100:
        return int(word)
    if not is_number(word) or not number(word, what).is_integer():
        raise InputError(f"{what} must be a whole number, not {word[:40]!r}")
    return int(number(word, what))


def as_index(word: str) -> int | None:
    """The whole number from 0 up that the word spells, if any."""
    if word.isascii() and word.isdigit():
        return int(word) if len(word) < 100 else None
    value = float(word.lower().replace("d", "e")) if is_number(word) else -1.0
    return int(value) if 0 <= value < 1e99 and value.is_integer() else None


def count(word: str, what: str) -> int:
    value = whole_number(word, f"the number of {what}")
    if value < 0:
        raise InputError(f"the number of {what} cannot be negative")
    return value


def declared_spins(word: str) -> int:
    return spin_count(whole_number(word, "the number of spins"))


def position(word: str, first: int, spins: int, what: str) -> int:
    """The position of an index that the file counts from `first`."""
    index = whole_number(word, f"a {what}")
    if not first <= index < first + spins:
        raise InputError(f"{what} {index} is out of range: they run from {first} to {first + spins - 1:,}")
    return index - first
