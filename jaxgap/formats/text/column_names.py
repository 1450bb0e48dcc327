"""What people call the columns of a list of edges or couplings."""

import re
from collections.abc import Sequence
from itertools import permutations

from jaxgap.formats.text.source import is_number

MAX_NAMED_COLUMNS = 40
WEIGHTS = {"w", "wt", "wij", "weight", "weights", "edgeweight", "capacity"}
COUPLINGS = {"j", "jij", "jz", "jzz", "jvalue", "coupling", "couplings", "couplingj", "couplingstrength", "coupler"}
COUPLINGS |= {"couplingconstant", "jcoupling", "j1", "j12", "exchange", "interaction"}
QUBO_ENTRIES = {"q", "qij", "qubo"}
BIASES = {"bias", "biases", "coefficient", "coeff", "coef"}  # of spins or of bits, but not of a cut
VAGUE_VALUES = {"value", "val", "data", "cost", "strength"}
VALUES = WEIGHTS | COUPLINGS | QUBO_ENTRIES | BIASES | VAGUE_VALUES
ROW_NUMBERS = re.compile(r"|(edge|row|bond|line)?(id|index|idx|ind|no|nr|num|number)?|unnamed\d*|level0|key|label|name")
OTHER_PHYSICS = re.compile(r"h[ijxz12]?|[xz]?field|delta|δ|anisotropy|j[xy]{1,2}")
KINDS = re.compile(
    r"(bond|edge|link)?(type|kind|colou?r|class|group|category|tag|flavou?r|sublattice|dir|direction|axis|layer|shell)(id)?"
)
ENDS = re.compile(
    r"u v|i j|row col(umn)?|(id)?tail (id)?head"
    r"|(from|source|src|start|origin)(\w*) (to|target|dst|dest|destination|end)\5"
    r"|(node|vertex|spin|site|qubit|var|variable)([01aiu]) \7(?!\8)[12bjv]"
)
FURTHER_ENDS = re.compile(r"[klm]|(node|vertex|spin|site|qubit|var|variable)[2-9ckl]")


def plain_name(cell: str) -> str:
    """In lower case, without punctuation or a unit in brackets."""
    return re.sub(r"\s[(\[].*|[\W_]", "", cell.lower())


def end_columns(cells: Sequence[str]) -> list[int]:
    """The two columns that name an edge's ends, if there are such. In `J,i,j` only the small j is one."""
    names = [plain_name(cell) for cell in cells[:MAX_NAMED_COLUMNS]]
    pairs = [[a, b] for a, b in permutations(range(len(names)), 2) if ENDS.fullmatch(f"{names[a]} {names[b]}")]
    return min(pairs, key=lambda p: (cells[p[0]].islower() != cells[p[1]].islower(), p[1] != p[0] + 1), default=[])


def are_known_names(cells: Sequence[str], may_be_prose: bool, needs_ends: bool = False) -> bool:
    """Whether the cells are a header. Between spaces they may be the words of a title, and need more to show it."""
    if not 2 <= len(cells) <= MAX_NAMED_COLUMNS or any(map(is_number, cells)):
        return False
    names = [plain_name(cell) for cell in cells]
    ends = end_columns(cells)
    others = [name for k, name in enumerate(names) if k not in ends and name not in VALUES]
    if ends:
        is_familiar = all(ROW_NUMBERS.fullmatch(name) or FURTHER_ENDS.fullmatch(name) for name in others)
        return not may_be_prose or len(names) <= 3 or is_familiar
    if needs_ends or len(names) == 2:
        return not needs_ends and "weight" in names
    if may_be_prose and (len(names) > 3 or not (names[-1] in VALUES or all(len(name) <= 2 for name in others))):
        return False
    return len(others) < len(names)
