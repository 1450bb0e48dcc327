"""From a file's bytes to its text, however it was saved."""

import codecs
import re

from jaxgap.errors import InputError

MAX_LINES = 500_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
STRAY_BYTES_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
DOS_END_OF_FILE = "\x1a"
TYPOGRAPHY = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\u2212": "-", "\u2013": "-"}


class NotText(InputError):
    """The bytes are neither text nor a kind of file that holds a table."""


def decoded(data: bytes) -> str:
    text = _decode(data).rstrip(DOS_END_OF_FILE)
    if CONTROL_CHARACTER.search(text):
        raise NotText(
            "this is not a text file, an .xlsx workbook or a .npy array, plain or under gzip, bzip2, xz or zip"
        )
    return tidied(text)


def tidied(text: str) -> str:
    """With plain line ends and minus signs, and without the fences of pasted Markdown."""
    for fancy, plain in TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    if text.count("\n") > MAX_LINES:
        raise InputError(f"the file has more than the limit of {MAX_LINES:,} lines")
    return CODE_FENCE.sub("", text) if "```" in text else text


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise NotText(f"this is not a text file, or it is damaged {encoding.upper()}") from None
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
