"""The figure that every plot is drawn on. Importing this loads matplotlib."""

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure


class PaperFigure(Figure):
    """A figure that a notebook shows without pyplot, and whose PDF has the fonts that journals ask for."""

    def savefig(self, *arguments: Any, **settings: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):  # TrueType, not Type 3
            super().savefig(*arguments, **settings)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
