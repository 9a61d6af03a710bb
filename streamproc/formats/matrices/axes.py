"""What each axis of an array is, and the order ([count,] [carrier or tap,] receive, transmit)."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamproc.errors import InputError
from streamproc.limits import check_size
from streamproc.values import Array, Complex

Axes = str | Sequence[str] | None
Names = tuple[str, ...]
Shape = tuple[int, ...]

ORDER = ("count", "carrier", "tap", "receive", "transmit", "iq")
MATRIX = ("receive", "transmit")
COUNT_FIRST, COUNT_LAST = ("count", *MATRIX), (*MATRIX, "count")
_PAIRS = [("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")]


def as_axes(axes: Axes) -> Names | None:
    """Check the names of axes, given as a list or as text such as "count,receive,transmit"."""
    if axes is None:
        return None
    words = re.findall(r"[^\s,]+", axes) if isinstance(axes, str) else axes
    if not isinstance(words, Sequence) or not words:
        raise InputError(f"axes must be a list of names, such as {','.join(COUNT_FIRST)}, not {axes!r:.60}")
    names = tuple(str(word).strip().lower() for word in words)
    for name in names:
        if name not in ORDER:
            raise InputError(f"axes has {name[:40]!r}, but an axis is one of {', '.join(ORDER)}")
        if name != "count" and names.count(name) > 1:
            raise InputError(f"axes has {name} twice, but only count may be repeated")
    if "carrier" in names and "tap" in names:
        raise InputError("axes has both carrier and tap, but a channel is given by one or the other")
    # One antenna needs no axis, but beside a repeated count a missing name is more likely a slip.
    if names.count("count") > 1 and (missing := [name for name in MATRIX if name not in names]):
        raise InputError(f"axes has count more than once, but no {missing[0]}")
    return names


def name_axes(label: str, shape: Shape, axes: Names | None, usual: Names = COUNT_FIRST) -> Names:
    """The name of each axis, checked against the shape and the limits. `usual` is a stack's order."""
    if min(shape, default=1) < 1:
        raise InputError(f"{label} is empty")
    shaped = f"{label} is shaped {shown(shape)}"
    if axes is None and len(shape) > 3:
        example = ",".join(_guess(shape, usual))
        raise InputError(f"{shaped}: say what its {len(shape)} axes are, for example with --axes {example}")
    names = axes or (usual if len(shape) == 3 else MATRIX[2 - len(shape) :])
    if len(names) != len(shape):
        raise InputError(f"{shaped}, with {len(shape)} axes, but --axes names {len(names)}")
    if "iq" in names and (parts := shape[names.index("iq")]) != 2:
        raise InputError(f"{shaped}, so its iq axis has {parts} entries, not 2")
    try:
        check_size(label, _arranged_shape(shape, names))
    except InputError as error:
        if axes or not (advice := other_order(shape, names)):
            raise
        raise InputError(f"{error}. It is shaped {shown(shape)}: {advice}") from None
    return names


def other_order(shape: Shape, names: Names) -> str | None:
    """Advice, if a stack's count is more likely at its other end: it is far longer than the rest."""
    if len(shape) != 3:
        return None
    other = COUNT_LAST if names == COUNT_FIRST else COUNT_FIRST
    count, rows, columns = _arranged_shape(shape, other)
    side = max(rows, columns)
    if count <= max(8, side if rows == columns else side**2):
        return None
    return f"for {count:,} matrices of {rows}×{columns}, give --axes {','.join(other)}"


def in_order(array: Array, names: Names) -> Complex:
    """Several count axes become one, on which the last of them runs fastest."""
    shape = _arranged_shape(array.shape, names)
    array = array.transpose(sorted(range(array.ndim), key=lambda axis: ORDER.index(names[axis])))
    if "iq" in names:
        if array.imag.any():
            raise InputError("it is complex already, so it has no iq axis")
        array = _complex(array.real[..., 0], array.real[..., 1])
    return np.ascontiguousarray(array, np.complex128).reshape(shape)


def pair_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of a record type that holds I and Q."""
    names = dtype.names or ()
    fields = {name.lower(): name for name in names if dtype[name].kind in "iuf"}
    pairs = (pair for pair in _PAIRS if set(pair) == set(fields) and len(names) == 2)
    return next(((fields[real], fields[imag]) for real, imag in pairs), None)


def join_pairs(array: Array) -> Array:
    """Records of I and Q as complex numbers. Any other array stays as it is."""
    fields = pair_fields(array.dtype)
    return _complex(array[fields[0]], array[fields[1]]) if fields else array


def shown(shape: Shape) -> str:
    return "×".join(map(str, shape)) or "1×1"


def _complex(real: Array, imag: Array) -> Array:
    values = np.empty(real.shape, np.complex128)
    values.real, values.imag = real, imag
    return values


def _arranged_shape(shape: Shape, names: Names) -> Shape:
    kept = [name for name in ORDER if name in MATRIX or (name in names and name != "iq")]
    return tuple(math.prod(n for n, name in zip(shape, names, strict=True) if name == axis) for axis in kept)


def _guess(shape: Shape, usual: Names) -> Names:
    counts = ("count",) * (len(shape) - 2)
    return (*counts, *MATRIX) if usual == COUNT_FIRST else (*MATRIX, *counts)
