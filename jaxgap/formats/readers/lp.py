"""The LP format of CPLEX and Gurobi, for an objective on binary variables with no constraints."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from jaxgap.errors import InputError
from jaxgap.formats.text.source import Line, LineError, Source, blame, is_number, number
from jaxgap.model.builder import Builder
from jaxgap.model.checks import finite
from jaxgap.model.origin import QUBO
from jaxgap.model.problem import Problem
from jaxgap.model.quadratic import add_bias

SECTION = re.compile(
    r"(?:(?P<min>min(?:imi[sz]e|imum)?)|(?P<max>max(?:imi[sz]e|imum)?)"
    r"|(?P<constraints>subject\s+to|such\s+that|s\.t\.|st\.?|sos|(?:lazy|general)\s+constraints)|(?P<bounds>bounds?)"
    r"|(?P<binary>bin(?:ary|aries)?)|(?P<integer>gen(?:erals?)?|integers?)|(?P<semi>semi(?:s|-continuous)?)|(?P<end>end))"
    r"(?:\s*:|\s|$)",
    re.IGNORECASE,
)
NAME = r"[^\s\d.+\-*^<>=:\[\]/](?:[^\s+\-*^<>=:\[\]]|\[[^\s\[\]]*\])*"
TOKEN = re.compile(rf"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|{NAME}|\S")
PINNING = re.compile(rf"(?:{NAME}\s*:\s*)?\+?\s*(\d+\.?\d*)?\s*({NAME})\s*=\s*\+?([01](?:\.0*)?)(?:\s+|$)")
RELATION = re.compile(r"([<>]=?|=[<>]?)")

Term = tuple[Line, list[str], float]


def _lines(source: Source) -> list[Line]:
    return [Line(n, text) for n, whole in source.filled_lines if (text := whole.partition("\\")[0].strip())]


def is_lp(source: Source) -> bool:
    lines = _lines(source)
    if not any((match := SECTION.match(text)) and match.lastgroup in ("min", "max") for _, text in lines[:6]):
        return False
    return any((match := SECTION.fullmatch(text)) and match.lastgroup not in ("min", "max") for _, text in lines)


def _is_variable(match: re.Match[str], sections: dict[str, list[Line]]) -> bool:
    """A section may come twice, unless the objective has a variable of its name, such as `bin`."""
    objective = sections.get("min") or sections.get("max") or []
    return match.lastgroup in sections and any(match[0].strip() in TOKEN.findall(line.text) for line in objective)


def _pinned(lines: Sequence[Line]) -> dict[str, list[float]]:
    """The only constraints that can be read each fix one variable, as Pyomo does to write a constant."""
    text, found = "\n".join(line.text for line in lines), {}
    while text:
        if not (match := PINNING.match(text)) or float(match[1] or 1) != 1:
            line = lines[len(lines) - 1 - text.count("\n")]
            raise LineError(line.number, "constraints cannot be read: add each to the objective as a penalty")
        found[match[2]], text = [float(match[3])] * 2, text[match.end() :]
    return found


def _sections(source: Source) -> dict[str, list[Line]]:
    sections: dict[str, list[Line]] = {}
    current = None
    for line in _lines(source):
        match = SECTION.match(line.text)
        if match and (match.lastgroup in ("min", "max")) == (current is None) and not _is_variable(match, sections):
            current = sections.setdefault(str(match.lastgroup), [])
            line = Line(line.number, line.text[match.end() :].strip())
        if current is None:
            source.note_title(line)
        elif line.text:
            current.append(line)
    if current is None:
        raise InputError("an LP file starts with Minimize or Maximize")
    for name, cause in (
        ("semi", "semi-continuous variables are not bits"),
        ("end", "nothing may follow End"),
    ):
        if sections.get(name):
            raise LineError(sections[name][0].number, cause)
    if "end" not in sections:
        source.note("the file has no line End; is it cut short?")
    return sections


class _Objective:
    """Terms in a row, of which those in square brackets share a divisor."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self.tokens = [(line, token) for line in lines for token in TOKEN.findall(line.text)][::-1]
        self.line = lines[0] if lines else Line(1, "")
        if len(self.tokens) > 1 and self.tokens[-2][1] == ":":  # the objective's name
            del self.tokens[-2:]

    @property
    def next(self) -> str:
        return self.tokens[-1][1] if self.tokens else ""

    def take(self) -> str:
        self.line, token = self.tokens.pop() if self.tokens else (self.line, "")
        return token

    def skip(self, token: str) -> bool:
        return self.next == token and bool(self.take())

    def fault(self, expected: str) -> LineError:
        found = repr(token[:40]) if (token := self.take()) else "the end of the objective"
        return LineError(self.line.number, f"expected {expected}, not {found}")

    def number(self) -> float:
        if not self.next[:1].isdigit() and self.next[:1] != ".":
            raise self.fault("a number")
        word = self.take()
        with blame(self.line):
            return number(word, "a coefficient")

    def name(self) -> str:
        if not re.fullmatch(NAME, self.next):
            raise self.fault("a variable")
        return self.take()

    def terms(self, closing: str = "") -> Iterator[Term]:
        is_first = True
        while self.next != closing:
            if not is_first and self.next not in ("+", "-"):
                raise self.fault("+, - or ]" if closing else "+ or -")
            is_first, sign = False, 1.0
            while self.next in ("+", "-"):
                sign *= -1 if self.take() == "-" else 1
            if not closing and self.skip("["):
                inner = list(self.terms("]"))
                self.take()
                if not (divisor := self.number() if self.skip("/") else 1.0):
                    raise LineError(self.line.number, "the divisor cannot be 0")
                yield from ((line, names, sign * value / divisor) for line, names, value in inner)
            else:
                yield self._product(sign)

    def _product(self, value: float) -> Term:
        if self.next[:1].isdigit() or self.next[:1] == ".":
            value *= self.number()
            if not self.skip("*") and not re.fullmatch(NAME, self.next):
                return self.line, [], value
        names = [self.name()]
        if self.skip("*"):
            names.append(self.name())
        elif self.skip("^") and self.number() != 2:
            raise LineError(self.line.number, "the only power is 2")
        return self.line, names, value


def _bounds(lines: Sequence[Line]) -> dict[str, list[float]]:
    """Each variable's least and greatest value."""
    bounds: dict[str, list[float]] = defaultdict(lambda: [0.0, math.inf])
    for line in lines:
        if len(line.words) == 2 and line.words[1] == "free":
            bounds[line.text.split()[0]][0] = -math.inf
            continue
        parts = [part.strip() for part in RELATION.split(line.text)]
        relations = list(zip(parts[::2], parts[1::2], parts[2::2], strict=False))
        if not relations or any(is_number(left) == is_number(right) for left, _, right in relations):
            raise LineError(line.number, "a bound is written as 0 <= x <= 1")
        for left, relation, right in relations:
            name, limit = (right, left) if is_number(left) else (left, right)
            for side in (0, 1) if relation == "=" else (int(("<" in relation) == (name == left)),):
                bounds[name][side] = float(limit.lower().replace("d", "e"))
    return bounds


def read_lp(source: Source) -> Problem:
    sections = _sections(source)
    terms = list(_Objective(sections.get("min") or sections.get("max") or []).terms())
    bounds = _bounds(sections.get("bounds", []))
    bounds.update(_pinned(sections.get("constraints", [])))
    binary, integer = (
        [n for line in sections.get(kind, []) for n in line.text.split()] for kind in ("binary", "integer")
    )
    fixed = {name: low for name, (low, high) in bounds.items() if low == high}
    bits = [name for name in binary if bounds[name][0] <= 0 and bounds[name][1] >= 1]
    fixed |= {name: 1.0 for name in binary if bounds[name][0] == 1 <= bounds[name][1]}
    bits += [name for name in integer if bounds[name] == [0, 1]]
    place = {name: i for i, name in enumerate(dict.fromkeys(bits))}
    builder = Builder(QUBO)
    for line, names, value in terms:
        with blame(line):
            if other := [name for name in names if name not in place and name not in fixed]:
                raise InputError(f"the variable {other[0]:.40} is not binary: list it in the section Binary")
            if any(fixed.get(name, 0) not in (0, 1) for name in names):
                raise InputError("a variable can be fixed at 0 or 1 only")
            value = finite(value * math.prod(fixed.get(name, 1) for name in names), "a coefficient")
            add_bias(builder, [place[name] for name in names if name in place], value, binary=True)
    problem = builder.build(place)
    return problem.maximised() if "max" in sections else problem
