"""A file's bytes, from a path or standard input, out of any compression and within the limit of size."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from jaxgap.errors import InputError

MAX_BYTES = 32_000_000
MAX_LAYERS = 3
STANDARD_INPUT = "-"
ZIP_MAGIC = b"PK\x03\x04"
COMPRESSIONS: dict[str, tuple[tuple[bytes, ...], Callable[[io.BytesIO], Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\x00",), lzma.open),
}
DAMAGE = (OSError, EOFError, ValueError, RuntimeError, MemoryError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def load_bytes(path: str) -> bytes:
    """The content. A workbook stays the archive that it is, once its parts are known to be within the limit."""
    data = _stored_bytes(path)
    for _ in range(MAX_LAYERS + 1):
        check_size(len(data))
        if (inner := _unpacked(data)) is None:
            return data
        data = inner
    raise InputError(f"the file is compressed more than {MAX_LAYERS} times over")


def _stored_bytes(path: str) -> bytes:
    try:
        if path == STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.isatty():
                raise OSError("nothing is piped to standard input")
            return sys.stdin.buffer.read(MAX_BYTES + 1)
        with open(path, "rb") as file:
            return file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except (OSError, ValueError) as error:
        cause = "it is a directory" if isinstance(error, IsADirectoryError) else str(error)
        raise InputError(f"cannot read the file: {cause}") from None


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the file holds more than the limit of {MAX_BYTES // 10**6} MB, once unpacked")


@contextmanager
def _opening(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"the {kind} file is damaged: {error!s:.100}") from None


def _unpacked(data: bytes) -> bytes | None:
    for kind, (magic, opened) in COMPRESSIONS.items():
        if data.startswith(magic):
            with _opening(kind), opened(io.BytesIO(data)) as file:
                return file.read(MAX_BYTES + 1)
    if not data.startswith(ZIP_MAGIC):
        return None
    with _opening("zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [part for part in archive.infolist() if part.file_size and not part.filename.startswith("__MACOSX")]
        check_size(sum(part.file_size for part in archive.infolist()))
        # zipfile stops deflated data at the declared size, but expands the other methods without a bound.
        if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in archive.infolist()):
            raise InputError("the zip file uses an unusual compression: unpack it first")
        if any(part.filename.startswith("xl/") for part in parts):
            for part in archive.infolist():  # or the workbook's reader would expand a part that lies about its size
                archive.open(part).read(part.file_size + 1)
            return None
        if len(parts) != 1:
            raise InputError(
                f"the archive holds {len(parts):,} files, and is no .xlsx workbook: unpack the one to read"
            )
        return archive.open(parts[0]).read(MAX_BYTES + 1)
