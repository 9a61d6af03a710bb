"""Reading a matrix from a file of any usual kind, or from the text of an option."""

import os
import re
from collections.abc import Callable
from io import BufferedReader
from pathlib import Path

import numpy as np

from streamproc.errors import InputError
from streamproc.formats.matrices.brackets import OPENING, parse_literal
from streamproc.formats.matrices.cells import is_number
from streamproc.formats.matrices.matlab_files import is_mat, mat_variables
from streamproc.formats.matrices.matrix_text import plain, text_variables
from streamproc.formats.matrices.numpy_files import npy_variables, npz_variables
from streamproc.formats.matrices.octave_text import is_octave_text, octave_variables
from streamproc.formats.matrices.variables import Variable, damage_reported, load_one
from streamproc.formats.text import decode, opened
from streamproc.values import Array, Complex

_NAMED = re.compile(r"(.{2,}):([^:/\\]+)")  # one character before the colon is a Windows drive
_EXTENSION = re.compile(r"\.(?![eE][+-]?\d)[A-Za-z]\w+(?::[^:/\\]+)?$")
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "it is a spreadsheet workbook: save the sheet as CSV",
    b"Octave-1-": "it is in Octave's binary format: save it with -v7 or -text",
    b"\x89HDF": "it is HDF5 but not a v7.3 .mat file, so its axes are unknown: save it as .npy or with -v7",
    b"\x1f\x8b": "it is compressed with gzip: unpack it first",
    b"\x80\x04\x95": "it is a Python pickle, which is never loaded: save it with numpy.save",
    b"\x80\x05\x95": "it is a Python pickle, which is never loaded: save it with numpy.save",
}


def read_matrix(source: str | os.PathLike[str], *, folder: Path | None = None) -> Complex:
    """Return a (receive, transmit) matrix, or a (count, receive, transmit) stack.

    `source` is a file, with `:name` after it to choose a variable, or the matrix itself.
    A relative path starts from `folder`. NaN and infinity are returned as they are.

    >>> read_matrix("1 0.5j; 0 1").shape
    (2, 2)
    """
    text = os.fspath(source)
    if isinstance(source, str) and _is_inline(text, folder):
        array = _read_inline(text)
    else:
        array = _read_file(*_locate(text, folder))
    return np.ascontiguousarray(np.atleast_2d(array), dtype=np.complex128)


def _is_inline(source: str, folder: Path | None) -> bool:
    text = plain(source).strip()
    if not text or is_number(text):
        return True
    if _EXTENSION.search(text) or _exists(_locate(source, folder)[0]):
        return False
    starts_as_number = re.match(r"[+(-]*\.?\d", text) and not re.search(r"[/\\_][A-Za-z]", text)
    return bool(starts_as_number or re.match(OPENING, text) or ";" in text or is_number(_first_cell(text)))


def _first_cell(text: str) -> str:
    return re.split(r"[\s,]", text, maxsplit=1)[0]


def _read_inline(source: str) -> Array:
    text = re.sub(r"^\w+\s*=", "", plain(source).strip())
    try:
        return load_one({"": Variable(lambda: parse_literal(text))}, None)
    except InputError as error:
        shown = source if len(source) <= 60 else source[:57] + "..."
        raise InputError(f"the matrix {shown!r}: {error}") from None


def _locate(source: str, folder: Path | None) -> tuple[Path, str | None]:
    """Split `H.mat:name` into the file and the variable, unless a file has that whole name."""

    def resolve(text: str) -> Path:
        # Unlike Path.expanduser, this leaves an unknown ~user as it is.
        return (folder or Path()) / os.path.expanduser(text)  # noqa: PTH111

    if (named := _NAMED.fullmatch(source)) and not _exists(resolve(source)):
        return resolve(named[1]), named[2]
    return resolve(source), None


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises on a name that is too long)


def _read_file(path: Path, name: str | None) -> Array:
    with opened(path) as file:
        form, list_variables = _recognise(file.peek(128)[:128])
        with damage_reported(form):
            return load_one(list_variables(file), name)


def _recognise(head: bytes) -> tuple[str, Callable[[BufferedReader], dict[str, Variable]]]:
    """The name of the format and its reader, from a file's first bytes. Extensions are often wrong."""
    if not head:
        raise InputError("it is empty")
    if head.startswith(b"\x93NUMPY"):
        return ".npy", npy_variables
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return ".npz", npz_variables
    if is_mat(head) or re.match(rb"MATLAB \d\.\d MAT-file", head):
        return ".mat", mat_variables
    for signature, reason in _REFUSED.items():
        if head.startswith(signature):
            raise InputError(reason)
    return "text", _text_variables


def _text_variables(file: BufferedReader) -> dict[str, Variable]:
    text = decode(file)
    return octave_variables(text) if is_octave_text(text) else text_variables(text)
