"""NumPy's .npy and .npz files."""

import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import IO

from numpy.lib import format as npy

from streamproc.errors import InputError
from streamproc.formats.matrices.axes import join_pairs, pair_fields
from streamproc.formats.matrices.variables import NUMBERS, TEXT, Variable
from streamproc.values import Array

_KINDS = dict.fromkeys("biufc", NUMBERS) | {
    "S": TEXT,
    "U": TEXT,
    "O": "pickled Python objects",
    "V": "records other than (real, imag) or (i, q)",
    "M": "dates",
    "m": "durations",
}


def npy_variables(file: IO[bytes]) -> dict[str, Variable]:
    """The one unnamed array of a .npy file."""
    return {"": _variable(lambda: nullcontext(file))}


def npz_variables(file: IO[bytes]) -> dict[str, Variable]:
    """The arrays of a .npz file. Spreadsheets are zip archives too, and are refused here."""
    archive = zipfile.ZipFile(file)
    members = archive.namelist()
    if "content.xml" in members or any(member.startswith("xl/") for member in members):
        raise InputError("it is a spreadsheet workbook: save the sheet as CSV")
    if {"format.npy", "shape.npy", "data.npy"} <= set(members):
        raise InputError("it is a SciPy sparse matrix: save its .toarray() with numpy.save")
    arrays = [member for member in members if member.endswith(".npy")]
    if members and not arrays:
        raise InputError("it is a zip archive with no NumPy arrays: unpack it first")
    return {member.removesuffix(".npy"): _variable(partial(archive.open, member)) for member in arrays}


def _variable(open_array: Callable[[], AbstractContextManager[IO[bytes]]]) -> Variable:
    def load() -> Array:
        with open_array() as file:
            file.seek(0)
            array = npy.read_array(file, allow_pickle=False)
            if file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
                raise InputError("it holds several arrays in a row: save them with numpy.savez, or stacked")
            return join_pairs(array)

    with open_array() as file:
        first_version = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(file)
    return Variable(load, shape, NUMBERS if pair_fields(dtype) else _KINDS[dtype.kind])
