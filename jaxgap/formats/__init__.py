"""Problem files: one reader a format, chosen by content."""

from jaxgap.formats.reading import FORMATS, read

__all__ = ["FORMATS", "read"]
