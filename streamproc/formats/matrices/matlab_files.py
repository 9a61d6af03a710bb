"""MATLAB's binary .mat files. SciPy is imported on use, because it is slow to load."""

import os
import struct
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np

from streamproc.formats.matrices.axes import COUNT_LAST
from streamproc.formats.matrices.matlab_hdf5 import CONTAINERS, KINDS, OTHER, dense, hdf5_variables
from streamproc.formats.matrices.variables import TEXT, Members, Variable, subscripts
from streamproc.values import Array

_MATRIX_TAG, _COMPRESSED_TAG, _COMPLEX_FLAG = 14, 15, 0x800
_DATA_TAGS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# Dimensions, name and values; class 4 is text, and 5 is sparse, which adds two lists of indices.
_PARTS_BY_CLASS = dict.fromkeys(range(4, 16), 3) | {5: 5}


def is_mat(head: bytes) -> bool:
    """Whether a file's first 128 bytes are those of a .mat file of any version."""
    return _is_v4(head) or head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def mat_variables(file: IO[bytes]) -> dict[str, Variable]:
    """The variables of a .mat file."""
    matlab = _scipy_matlab()
    version, _ = matlab.matfile_version(file)  # 0 is v4, 1 is v5 to v7, and 2 is v7.3
    if version == 2:
        return hdf5_variables(file)
    if version == 1:
        _check_tags(file)
    return {
        name: _variable(partial(_load, file, name), shape, kind)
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

    def check(first: int, last: int) -> None:
        for tag, start, stop in elements(first, last):
            if tag != _MATRIX_TAG or start == stop:
                continue
            file.seek(start + 8)
            flags, _ = words.unpack(file.read(8))
            if parts := _PARTS_BY_CLASS.get(flags & 0xFF):
                parts += bool(flags & _COMPLEX_FLAG)
                tags = [tag for tag, _, _ in islice(elements(start + 16, stop), parts)]
                if len(tags) < parts or not _DATA_TAGS.issuperset(tags):
                    raise ValueError("a variable has a wrong tag")
            else:
                check(start + 16, stop)  # the members of a struct or cell array

    check(128, file.seek(0, os.SEEK_END))


def _load(file: IO[bytes], name: str) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Unreadable variable|We do not support")  # SciPy would carry on
        return _scipy_matlab().loadmat(file, variable_names=[name])[name]


def _variable(load: Callable[[], Any], shape: tuple[int, ...], matlab_class: str) -> Variable:
    members = (lambda: _members(load())) if matlab_class in CONTAINERS else None
    return Variable(lambda: _full(load()), shape, KINDS.get(matlab_class, OTHER), COUNT_LAST, members)


def _members(container: Array) -> Members:
    """SciPy gives a struct as records, and a cell array as objects."""
    fields = container.dtype.names
    indices = subscripts(container.shape, "()" if fields else "{}")
    for index, element in zip(indices, container.ravel("F"), strict=True):
        if fields:
            yield from ((f"{index}.{name}", _member(element[name])) for name in fields)
        elif element is not None:  # a struct with no fields
            yield index, _member(element)


def _member(value: Any) -> Variable:
    if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
        return Variable(kind=OTHER)
    if value.dtype.kind in "SU":
        return Variable(kind=TEXT)
    return _variable(lambda: value, value.shape, {"V": "struct", "O": "cell"}.get(value.dtype.kind, "double"))


def _full(value: Any) -> Array:
    if isinstance(value, np.ndarray):
        return value
    if value.format == "csc":
        return dense(value.shape, value.data, value.indices, value.indptr)
    return np.asarray(value.toarray())
