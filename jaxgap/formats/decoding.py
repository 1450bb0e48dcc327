"""From a file's bytes to its text, however it was saved."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from jaxgap.errors import InputError

MAX_BYTES = 32_000_000
MAX_LINES = 500_000

GZIP_MAGIC = b"\x1f\x8b"
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
STRAY_BYTES_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
DOS_END_OF_FILE = "\x1a"
TYPOGRAPHY = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\u2212": "-", "\u2013": "-"}


def load_text(path: Path) -> str:
    """The file's text, unzipped and decoded, with plain line ends and minus signs."""
    text = _decode(_load_bytes(path)).rstrip(DOS_END_OF_FILE)
    if CONTROL_CHARACTER.search(text):
        raise InputError("this is not a text file; problem files are plain or gzipped text")
    for fancy, plain in TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"the file has more than the limit of {MAX_LINES:,} lines")
    return text


def _load_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except (OSError, ValueError) as error:
        cause = "it is a directory" if isinstance(error, IsADirectoryError) else str(error)
        raise InputError(f"cannot read the file: {cause}") from None
    if data.startswith(GZIP_MAGIC) and len(data) <= MAX_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"the gzip file is damaged: {error}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"the file holds more than the limit of {MAX_BYTES // 10**6} MB of text")
    return data


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"this is not a text file, or it is damaged {encoding.upper()}") from None
    # Numbers and keywords are ASCII in every legacy code page, so which one it is does not matter.
    return data.decode("utf-8", "surrogateescape").translate(STRAY_BYTES_AS_LATIN_1)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if 4 * data[start::2].count(0) > len(data):
            return encoding
    return None
