"""Problem files: one reader a format, chosen by content."""

from jaxgap.formats.reading import FORMATS, MODELS, Reader, read
from jaxgap.formats.write import write_ensemble

__all__ = ["FORMATS", "MODELS", "Reader", "read", "write_ensemble"]
