"""Figures that use no pyplot state, and so work the same with and without a display. Matplotlib loads on first use."""

import io
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from jaxgap.errors import InputError
from jaxgap.files import is_first_host, write_atomically
from jaxgap.plots.panels import DOUBT


def image_format(path: str | os.PathLike[str]) -> str:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    suffix = Path(path).suffix.lower().lstrip(".") or "png"
    if suffix not in FigureCanvasAgg.get_supported_filetypes():
        raise InputError(f"cannot draw {path}: end its name with .png, .pdf or .svg")
    return suffix


def _image(figure: Any, kind: str = "png", dpi: int = 80) -> bytes:
    figure.savefig(content := io.BytesIO(), format=kind, dpi=dpi)
    return content.getvalue()


def written(figure: Any, path: str | os.PathLike[str] | None) -> Any:
    if path is not None and is_first_host():
        write_atomically(path, _image(figure, image_format(path), 120))
    return figure


def draw(fill: Callable[[Any], str], reliable: bool, path: str | os.PathLike[str] | None) -> Any:
    from matplotlib.figure import Figure

    figure: Any = Figure(figsize=(6, 4), layout="constrained")
    figure._repr_png_ = partial(_image, figure)  # a notebook then shows it even if pyplot was never imported
    figure.suptitle(fill(figure) + " (not reliable)" * (not reliable), color="black" if reliable else DOUBT)
    return written(figure, path)
