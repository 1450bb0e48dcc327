"""Problem files: one reader a format, chosen by content."""

from jaxgap.formats.reading import FORMATS, read
from jaxgap.formats.write import write_ensemble

__all__ = ["FORMATS", "read", "write_ensemble"]
