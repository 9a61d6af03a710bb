"""Making and saving a figure."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from streamproc.errors import InputError
from streamproc.formats.atomic import check_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ".png", ".pdf", ".svg"


def new_figure(width: float, height: float) -> "Figure":
    """An empty figure of this size in inches, which opens no window."""
    from streamproc.display.paper import PaperFigure

    return PaperFigure((width, height), layout="constrained")


def literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics."""
    return text.replace("$", r"\$")


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .pdf or .svg")
    check_writable(path)


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    target, image = Path(path), io.BytesIO()
    check_plot_path(target)
    figure.savefig(image, format=target.suffix[1:].lower(), dpi=130)
    write_atomically(target, image.getvalue())
