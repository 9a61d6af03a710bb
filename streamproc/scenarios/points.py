"""A constellation from a file of points."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.errors import InputError
from streamproc.formats.matrices.cells import Line
from streamproc.formats.matrices.tables import parse_table
from streamproc.formats.text import read_text
from streamproc.modulation.constellation import Constellation
from streamproc.scenarios.matrix_values import matrix_value

IQ_HEADER = re.compile(r"\W*(?:i\W+q|re(?:al)?\W+im(?:ag(?:inary)?)?)\W*", re.IGNORECASE)


def names_points(value: object) -> bool:
    """Whether a modulation is a file of points. A constellation's name has no dot."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and "." in value)


def read_points(name: str, source: Any, folder: Path | None) -> Constellation:
    """From one row or column of complex numbers, or two real columns of I and Q."""
    try:
        table = _below_iq_header(source, folder)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    table = matrix_value(name, source, folder) if table is None else table
    if table.shape[1:] == (2,) and len(table) > 1 and not table.imag.any():
        table = table.real.copy().view(np.complex128)
    try:
        return Constellation(np.squeeze(table))
    except InputError as error:
        raise InputError(f"{name}: {source}: {error}") from None


def _below_iq_header(source: Any, folder: Path | None) -> Any:
    """The table of a text file whose columns are headed I and Q, which would be refused as a matrix."""
    path = (folder or Path()) / os.path.expanduser(source)  # noqa: PTH111
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return None
    header, *rows = read_text(path).split("\n")
    if not IQ_HEADER.fullmatch(header):
        return None
    return parse_table([Line(number, row) for number, row in enumerate(rows, 2) if row.strip()])
