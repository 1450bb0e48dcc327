"""Arrays that NumPy saved or printed, as the text of a table."""

import io
import math
import re
import warnings

import numpy as np

from jaxgap.errors import InputError
from jaxgap.formats.containers.decoding import MAX_LINES

NPY_MAGIC = b"\x93NUMPY"
MAX_ENTRIES = 4_000_000
NESTED_LISTS = re.compile(r"\s*(?:(?:np\.|numpy\.)?(?:array|matrix)\()?\[\s*(\[[-+\d\s.,eE\[\]]*\])\s*\]\)?\s*")
INNER_LIST = re.compile(r"\[([^\[\]]*)\]")


def npy_text(data: bytes) -> str:
    array = _load(data)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "biuf" or array.ndim != 2:
        raise InputError(
            "the array must be a matrix or rows (i, j, value) of real numbers, "
            f"not {array.dtype!s:.40} of shape {array.shape}"
        )
    if array.size > MAX_ENTRIES or len(array) > MAX_LINES:
        raise InputError(f"the array has more than the limit of {MAX_ENTRIES:,} entries or {MAX_LINES:,} rows")
    with np.errstate(all="ignore"):
        rows = array.astype(np.float64)
    return "\n".join(" ".join(repr(value).removesuffix(".0") for value in row.tolist()) for row in rows)


def _load(data: bytes) -> np.ndarray:
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            is_old = np.lib.format.read_magic(file) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0)(
                file
            )
            if dtype.hasobject:
                raise ValueError("it holds pickled objects, which are never loaded; save an array of numbers")
            if math.prod(shape) * max(dtype.itemsize, 1) > len(data):
                raise ValueError("it is shorter than its header says")
            return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # the header is Python source, and fails in as many ways
        raise InputError(f"cannot read the .npy file: {error!s:.100}") from None


def nested_lists_text(text: str) -> str | None:
    """A row a line, if the text is a list of lists of numbers."""
    match = NESTED_LISTS.fullmatch(text)
    if not match or INNER_LIST.sub("", match[1]).strip(", \t\n"):
        return None
    return "\n".join(" ".join(row.replace(",", " ").split()) for row in INNER_LIST.findall(match[1]))
