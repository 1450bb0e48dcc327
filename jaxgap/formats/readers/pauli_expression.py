"""Sums of Pauli products as people type them, and as OpenFermion and PennyLane print them."""

import re
from collections.abc import Hashable, Sequence

from jaxgap.errors import InputError
from jaxgap.formats.text.source import Line, LineError, blame
from jaxgap.model.checks import MAX_TERMS
from jaxgap.model.pauli import Factor, label_factors

MAX_DEPTH = 20
WIRE = r"""-?\d{1,9}|'[^']{0,80}'|"[^"]{0,80}"|[a-z]\w{0,80}"""
OPERATOR = (
    r"(?:(?:qml|qp)\.)?(?:pauli|sigma_?|σ[_^]?)?(?P<matrix>[xyz]|i(?:dentity)?)"
    rf"(?:_?(?P<index>\d{{1,9}})(?![\d.])|_\{{(?P<braced>\d{{1,9}})\}}|\[(?P<item>\d{{1,9}})\]"
    rf"|\((?:wires=)?\[?(?P<wire>{WIRE})\]?\)|\(q\((?P<qubit>\d{{1,9}})\)\))"
)
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?j?"
TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<identity>i(?:dentity)?\((?:\[[^\]]*\])?\))|(?P<operator>{OPERATOR})"
    r"|(?P<label>[ixyz]+\b)|(?P<mark>[-+*@/()\[\]·×⊗,;:])|(?P<other>\w+|\S)",
    re.IGNORECASE | re.ASCII,
)
ASSIGNMENT = re.compile(r"\w+\s*=(?!=)\s*|(?:qubit|ising)operator:\s*", re.IGNORECASE)
# In `Z0 Z1 -0.5` the sign is the coefficient's, and no subtraction.
COEFFICIENT_LAST = re.compile(rf"([ixyz][^-+]*?(?<=[\w)\]}}]))[\s,;:]+([-+]{NUMBER})", re.IGNORECASE)
SPINS_APART = re.compile(r"\b([xyz]+)((?:\s+\d+(?!\S))+)", re.IGNORECASE | re.ASCII)  # `0.5 ZZ 0 1`
TIMES = ("*", "@", "·", "×", "⊗")
CLOSING = {"(": ")", "[": "]"}

Sum = dict[tuple[Factor, ...], tuple[complex, Line]]


def _tokens(line: Line) -> list[re.Match[str]]:
    text = line.text.rstrip("\\,; ")
    if assignment := ASSIGNMENT.match(text):
        text = text[assignment.end() :]
    if len(text) < 1000 and (last := COEFFICIENT_LAST.fullmatch(text := re.sub(r'(?<![(\[])"(?![)\]])', "", text))):
        text = f"{last[2]} {last[1]}"
    elif line.is_data:
        text = SPINS_APART.sub(_numbered, text)
    return list(TOKEN.finditer(text))


def _numbered(match: re.Match[str]) -> str:
    spins = match[2].split()
    return " ".join(map(str.__add__, match[1], spins)) if len(spins) == len(match[1]) else match[0]


def matrices_in(line: Line) -> str | None:
    """The letters of the line's Pauli matrices, or None if it holds anything but an expression."""
    tokens = _tokens(Line(line.number, line.text[:2000].rpartition(" ")[0] if len(line.text) > 2000 else line.text))
    if any(token["other"] for token in tokens):
        return None
    return "".join(token["matrix"] or token["label"] or "" for token in tokens).upper()


def _wire(token: re.Match[str]) -> Hashable:
    text = token["index"] or token["braced"] or token["item"] or token["wire"] or token["qubit"]
    return int(text) if text.removeprefix("-").isdigit() else text.strip("'\"")


class Expression:
    """A line's end starts a new term, unless an operator on either side of it joins the lines."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self._tokens = [(line, token) for line in lines for token in _tokens(line)][::-1]
        self._line = lines[0]
        self._work = 0
        self.label_lengths: set[int] = set()

    @property
    def _next(self) -> str:
        return self._tokens[-1][1][0] if self._tokens else ""

    def _take(self) -> re.Match[str]:
        if not self._tokens:
            raise LineError(self._line.number, "the sum ends in the middle of a term; is the file cut short?")
        self._line, token = self._tokens.pop()
        return token

    def sum(self, closing: str = "", depth: int = 0) -> Sum:
        if depth > MAX_DEPTH:
            raise LineError(self._line.number, "the brackets are nested too deeply")
        total: Sum = {}
        while self._next != closing:
            for factors, (value, line) in self._product(depth).items():
                before, line = total.get(factors, (0, line))
                total[factors] = (before + value, line)
        return total

    def _is_identity_next(self) -> bool:
        """It has no factors, like a number, but is no coefficient."""
        words = [token[0] for _, token in reversed(self._tokens[-2:])]
        return words == ["(", ")"] or "".join(words).lstrip("+-")[:1] in ("I", "i", "[")

    def _product(self, depth: int) -> Sum:
        is_identity, product = self._is_identity_next(), self._factor(depth)
        has_coefficient = list(product) == [()] and not is_identity
        while self._next not in ("", "+", "-", ")", "]"):
            mark = self._take()[0] if self._next in (*TIMES, "/", ",", ";", ":") else ""
            if not mark and self._tokens[-1][0] is not self._line:
                break
            is_identity = self._is_identity_next()
            factor = self._factor(depth)
            is_number = list(factor) == [()] and not is_identity
            if mark == "/":
                if not is_number or not factor[()][0]:
                    raise LineError(self._line.number, "only a number other than 0 can divide")
                factor = {(): (1 / factor[()][0], self._line)}
            elif mark not in TIMES and ((is_number and has_coefficient) or (mark and not is_number and any(product))):
                cause = "a term has one coefficient, written with a decimal point; put + or a new line between terms"
                raise LineError(self._line.number, cause)
            has_coefficient |= is_number
            product = self._times(product, factor)
        return product

    def _times(self, left: Sum, right: Sum) -> Sum:
        self._work += len(left) * sum(map(len, right)) + len(right) * sum(map(len, left)) + len(left) * len(right)
        if self._work > 20 * MAX_TERMS or len(left) * len(right) > MAX_TERMS:
            raise LineError(self._line.number, f"the sum expands to more than the limit of {MAX_TERMS:,} terms")
        product: Sum = {}
        for first, (a, _) in left.items():
            for second, (b, line) in right.items():
                product[first + second] = (product.get(first + second, (0, line))[0] + a * b, line)
        return product

    def _factor(self, depth: int) -> Sum:
        sign, token = 1, self._take()
        while token[0] in ("+", "-"):
            sign, token = -sign if token[0] == "-" else sign, self._take()
        line = self._line
        if token[0] in CLOSING:
            inner = self.sum(CLOSING[token[0]], depth + 1) or {(): (1, line)}  # OpenFermion's identity is []
            self._take()
            return {factors: (sign * value, where) for factors, (value, where) in inner.items()}
        if token["number"]:
            return {(): (sign * complex(token[0]), line)}
        with blame(line):
            return {self._factors(token): (sign, line)}

    def _factors(self, token: re.Match[str]) -> tuple[Factor, ...]:
        if token["identity"] or token[0] in ("I", "i") or (token["matrix"] or "")[:1] in ("I", "i"):
            return ()
        if token["operator"]:
            return ((_wire(token), token["matrix"].upper()),)
        if not token["label"]:
            raise InputError(
                f"a term is a real coefficient and Pauli matrices, such as -0.5 Z0 Z1, with no {token[0][:40]!r}"
            )
        if self._tokens and self._tokens[-1][0] is self._line and self._tokens[-1][1]["label"]:
            raise InputError("write a string of Pauli matrices as one word, such as ZZI, or number them, as in Z0 Z1")
        self.label_lengths.add(len(token[0]))
        return label_factors(token[0].upper())
