"""MATLAB's binary .mat files, v4 to v7.3. A stack is stored (rows, columns, count).

SciPy and h5py are imported on use, because they are slow to load.
"""

import os
import struct
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np

from streamproc.formats.matrices.variables import NUMBERS, TEXT, Variable, stack_first, stack_shape
from streamproc.values import Array

_NUMERIC = ["double", "single", "logical", "sparse"] + [
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
]
_KINDS = dict.fromkeys(_NUMERIC, NUMBERS) | {
    "char": TEXT,
    "string": TEXT,
    "cell": "a cell array",
    "struct": "a struct",
}
_OTHER = "a MATLAB object"

_MATRIX_TAG, _COMPRESSED_TAG, _COMPLEX_FLAG = 14, 15, 0x800
_DATA_TAGS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
# Dimensions, name and values; class 5 is sparse, and adds two lists of indices.
_PARTS_BY_CLASS = {5: 5} | dict.fromkeys(range(6, 16), 3)


def is_mat(head: bytes) -> bool:
    """Whether a file's first 128 bytes are those of a .mat file of any version."""
    return _is_v4(head) or head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def mat_variables(file: IO[bytes]) -> dict[str, Variable]:
    """The variables of a .mat file."""
    matlab = _scipy_matlab()
    version, _ = matlab.matfile_version(file)  # 0 is v4, 1 is v5 to v7, and 2 is v7.3
    if version == 2:
        return _hdf5_variables(file)
    if version == 1:
        _check_tags(file)
    return {
        name: Variable(partial(_load, file, name), stack_shape(shape), _KINDS.get(kind, _OTHER))
        for name, shape, kind in matlab.whosmat(file)
        if not name.startswith("__")
    }


def _is_v4(head: bytes) -> bool:
    """Version 4 has no signature, so look for a plausible first header."""
    if len(head) < 20:
        return False
    headers = (struct.unpack_from(f"{order}5I", head) for order in "<>")
    return any(code < 1053 and imaginary < 2 and 0 < name < 256 for code, _, _, imaginary, name in headers)


def _scipy_matlab() -> Any:
    """Untyped, because SciPy's stubs do not know that it takes open files."""
    from scipy.io import matlab

    return matlab


def _check_tags(file: IO[bytes]) -> None:
    """Check the parts of each uncompressed matrix: given a wrong tag, SciPy crashes the interpreter."""
    file.seek(126)
    words = struct.Struct("<2I" if file.read(2) == b"IM" else ">2I")

    def elements(start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        while start + 8 <= stop:
            file.seek(start)
            tag, size = words.unpack(file.read(8))
            size = 0 if tag >> 16 else size  # a small element lies within its tag
            yield tag & 0xFFFF, start + 8, start + 8 + size
            start += 8 + size + (0 if tag == _COMPRESSED_TAG else -size % 8)

    for tag, start, stop in elements(128, file.seek(0, os.SEEK_END)):
        if tag != _MATRIX_TAG or start == stop:
            continue
        file.seek(start + 8)
        flags, _ = words.unpack(file.read(8))
        if parts := _PARTS_BY_CLASS.get(flags & 0xFF):
            parts += bool(flags & _COMPLEX_FLAG)
            tags = [tag for tag, _, _ in islice(elements(start + 16, stop), parts)]
            if len(tags) < parts or not _DATA_TAGS.issuperset(tags):
                raise ValueError("a variable has a wrong tag")


def _load(file: IO[bytes], name: str) -> Array:
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unreadable variable|We do not support")  # SciPy would carry on
        value = _scipy_matlab().loadmat(file, variable_names=[name])[name]
    if isinstance(value, np.ndarray):
        return stack_first(value)
    if value.format == "csc":
        return _dense(value.shape, value.data, value.indices, value.indptr)
    return np.asarray(value.toarray())


def _hdf5_variables(file: IO[bytes]) -> dict[str, Variable]:
    import h5py

    root = h5py.File(file)
    return {name: _hdf5_variable(root[name]) for name in root if not name.startswith("#")}


def _hdf5_variable(node: Any) -> Variable:
    """HDF5 lists MATLAB's dimensions backwards: (count, columns, rows)."""
    kind = _KINDS.get(np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item(), _OTHER)
    if kind != NUMBERS or node.attrs.get("MATLAB_empty"):
        return Variable(lambda: np.empty(0), (0, 0), kind)
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return Variable(partial(_load_hdf5_sparse, node, shape), shape)
    return Variable(lambda: stack_first(_hdf5_values(node).T), stack_shape(node.shape[::-1]))


def _load_hdf5_sparse(node: Any, shape: tuple[int, int]) -> Array:
    if "data" not in node:  # MATLAB leaves it out when every entry is zero
        return np.zeros(shape)
    return _dense(shape, _hdf5_values(node["data"]), node["ir"][()], node["jc"][()])


def _hdf5_values(dataset: Any) -> Array:
    stored = np.asarray(dataset)
    if stored.dtype.names is None:
        return stored
    values = np.empty(stored.shape, np.complex128)
    values.real, values.imag = stored["real"], stored["imag"]
    return values


def _dense(shape: tuple[int, int], values: Array, rows: Array, starts: Array) -> Array:
    """Expand compressed columns. Unlike SciPy's `toarray`, this checks the indices."""
    count = int(starts[-1])
    columns = np.searchsorted(starts, np.arange(len(values[:count])), side="right") - 1
    matrix = np.zeros(shape, np.complex128)
    matrix[rows[:count], columns] = values[:count]
    return matrix
