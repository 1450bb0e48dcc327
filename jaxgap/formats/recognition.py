"""Which files are problems: those of a folder to study, and those that no output may replace."""

import os
import re
from os import PathLike
from pathlib import Path

from jaxgap.errors import InputError
from jaxgap.formats.containers.decoding import NotText
from jaxgap.formats.containers.opening import open_source
from jaxgap.formats.detection import UnknownFormat, detect
from jaxgap.formats.tabular import read_tabular

# HDF5, figures, and the tables of a study and a scan.
OUTPUT = re.compile(rb"\x89HDF|\x89PNG|%PDF|%!PS|<\?xml|\xff\xd8\xff|(\xef\xbb\xbf)?(file,spins,s,|s,gap,)")
DOCUMENT = re.compile(r"\..*|~\$.*|(readme|licen[cs]e)(\..*)?|.*\.(md|rst|py|sh|ipynb|log)|.*~", re.IGNORECASE)


def _is_output(path: str | PathLike[str]) -> bool:
    try:
        with open(path, "rb") as file:
            return OUTPUT.match(file.read(32)) is not None
    except OSError:
        return False


def may_be_problem(path: str | PathLike[str]) -> bool:
    """Whether an existing file holds a problem, be it damaged or ambiguous."""
    if not os.path.isfile(path) or not os.path.getsize(path) or _is_output(path):
        return False
    try:
        source = open_source(os.path.abspath(path))
        if detect(source, ()) is None:
            read_tabular(source, None, None)
    except (NotText, UnknownFormat):
        return False
    except InputError:
        pass
    return True


def problem_files(folder: str | PathLike[str]) -> list[str]:
    """A folder's own files, with numbers in their names in order. Hidden files, documents and results are left out."""
    try:
        paths = [path for path in Path(folder).iterdir() if path.is_file() and not DOCUMENT.fullmatch(path.name)]
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from None
    paths = [path for path in paths if not _is_output(path)]
    if not paths:
        raise InputError(f"the folder {folder} holds no problem files")
    return sorted(map(str, paths), key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(30), name), name))
