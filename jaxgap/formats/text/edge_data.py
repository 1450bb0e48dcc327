"""What NetworkX writes beside plain cells: a dict of each edge's attributes, and sites that are tuples."""

import ast
import re
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

from jaxgap.formats.text.column_names import KINDS, OTHER_PHYSICS, VAGUE_VALUES, VALUES, plain_name
from jaxgap.formats.text.source import Line, LineError

ATTRIBUTES = re.compile(r"""(?<=[\s,;])("?)(\{\s*(?:['"].{0,2000})?\})\1[\s,;]*$""")
WRAPPED = re.compile(r"np\.\w+\(([^()]*)\)")
TUPLE = re.compile(r"\(\s*-?\d{1,9}(?:\s*,\s*-?\d{1,9}){1,5}\s*\)")
JOINT = "·"  # stands for a tuple's comma while a row is split
ANISOTROPIES = ("anisotropy", "delta", "δ")
IGNORED = re.compile(r"id|index|key|label|name|style|pos")


class EdgeData(NamedTuple):
    name: str | None  # of the value
    value: object = 1
    anisotropy: object = None


def edge_data(line: Line) -> EdgeData | None:
    """None for a line with no dict."""
    if "}" not in line.text or not (match := ATTRIBUTES.search(line.text)):
        return None
    try:
        given = ast.literal_eval(WRAPPED.sub(r"\1", match[2]))
        named = {plain_name(key): value for key, value in given.items()}
    except (SyntaxError, ValueError, TypeError, AttributeError, RecursionError):
        raise LineError(line.number, "the edge's attributes are not a whole dict of plain values") from None
    values = [key for key in named if key in VALUES - VAGUE_VALUES] or [key for key in named if key in VALUES]
    others = [key for key in named if key not in (*values, *ANISOTROPIES)]
    if len(values) > 1:
        raise LineError(
            line.number, f"the attributes {values[0]} and {values[1]} may each be the edge's value: keep one"
        )
    for key in others:
        if OTHER_PHYSICS.fullmatch(key):
            raise LineError(line.number, f"the attribute {key} has no place in the model: an edge has J and anisotropy")
        if not (values or isinstance(named[key], str | bool) or KINDS.fullmatch(key) or IGNORED.fullmatch(key)):
            raise LineError(
                line.number, f"the attribute {key:.40} may be the edge's value: call it weight or J, or drop it"
            )
    anisotropy = next((named[key] for key in ANISOTROPIES if key in named), None)
    return EdgeData(values[0], named[values[0]], anisotropy) if values else EdgeData(None, 1, anisotropy)


@lru_cache(maxsize=64)
def _unpacked(line: Line) -> str:
    text = ATTRIBUTES.sub(lambda _: str(data.value), line.text) if (data := edge_data(line)) else line.text
    return TUPLE.sub(lambda site: "".join(site[0].split()).replace(",", JOINT), WRAPPED.sub(r"\1", text))


def plain_text(line: Line) -> str:
    """With its value for a dict, and each tuple as one word."""
    return _unpacked(line) if "}" in line.text or ")" in line.text else line.text


def site_label(cell: str) -> Hashable:
    restored = cell.replace(JOINT, ",")
    return tuple(map(int, restored[1:-1].split(","))) if TUPLE.fullmatch(restored) else cell
