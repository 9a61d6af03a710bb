"""Octave's own text format, which its `save` writes by default. A stack is (rows, columns, count)."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from streamproc.errors import InputError
from streamproc.formats.matrices.variables import NUMBERS, TEXT, Variable, stack_first, stack_shape
from streamproc.values import Array, Complex

_START = re.compile(r"^[#%] name: (\S+) *\n[#%] type: (?:global )?(.+?) *$", re.MULTILINE)
_FIELD = re.compile(r"^[#%] (\w+): *(\S+) *$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*", re.MULTILINE)
_DIMENSIONS = re.compile(r"^[#%] ndims: .*\n(.*)", re.MULTILINE)
_NUMERIC = re.compile(r"(.* )?(matrix|scalar)|bool|(double_)?range")


def is_octave_text(text: str) -> bool:
    """Whether the text declares a variable as Octave does."""
    return _START.search(text) is not None


def octave_variables(text: str) -> dict[str, Variable]:
    """The top-level variables, without the members of cells and structs."""
    variables = {}
    records = _records(text)
    for record in records:
        _skip_members(record, records)
        if record.kind == NUMBERS:
            variables[record.name] = Variable(partial(_load, record), stack_shape(record.shape()))
        else:
            variables[record.name] = Variable(partial(_load, record), kind=record.kind)
    return variables


@dataclass(frozen=True)
class _Record:
    name: str
    type: str
    body: str

    @property
    def kind(self) -> str:
        if _NUMERIC.fullmatch(self.type):
            return NUMBERS
        if self.type.endswith("string"):
            return TEXT
        return "a cell array" if self.type == "cell" else f"an Octave {self.type.removeprefix('scalar ')}"

    def fields(self) -> dict[str, str]:
        return dict(_FIELD.findall(self.body))

    def shape(self) -> tuple[int, ...]:
        """In Octave's order: (rows, columns, count)."""
        if dimensions := _DIMENSIONS.search(self.body):
            return tuple(map(int, dimensions[1].split()))
        if self.type.endswith("range"):
            first, last, step = self.values().real
            return 1, math.floor((last - first) / step + 1e-10) + 1 if step else 0
        fields = self.fields()
        if self.type == "permutation matrix":
            return int(fields["size"]), int(fields["size"])
        if self.type.endswith(("matrix", "cell")):
            return int(fields["rows"]), int(fields["columns"])
        return 1, 1

    def values(self) -> Complex:
        """Every number in the order written. A complex one is written (real,imaginary)."""
        words = _COMMENT.sub("", _DIMENSIONS.sub("", self.body)).replace("NA", "NaN").split()
        return np.fromiter(map(self._number, words), np.complex128, len(words))

    def _number(self, word: str) -> complex:
        try:
            if word.startswith("(") and word.endswith(")"):
                real, imaginary = word[1:-1].split(",")
                return complex(float(real), float(imaginary))
            return float(word)
        except ValueError:
            raise InputError(f"{self.name} has {word[:40]!r}, which is not a number") from None


def _records(text: str) -> Iterator[_Record]:
    parts = _START.split(text)
    return map(_Record, parts[1::3], parts[2::3], parts[3::3])


def _skip_members(record: _Record, records: Iterator[_Record]) -> None:
    count = 0
    if record.type == "cell":
        count = math.prod(record.shape())
    elif record.kind not in (NUMBERS, TEXT):
        count = int(record.fields().get("length", 0))
    for _, member in zip(range(count), records, strict=False):
        _skip_members(member, records)


def _load(record: _Record) -> Array:
    shape, fields, values = record.shape(), record.fields(), record.values()

    def exactly(count: int) -> Complex:
        if len(values) != count:
            raise InputError(f"{record.name} has {len(values):,} numbers, but its header says {count:,}")
        return values

    if record.type.endswith("range"):
        return np.asarray(values[0] + values[2] * np.arange(shape[1]))
    if record.type == "permutation matrix":
        matrix = np.eye(shape[0])[_indices(exactly(shape[0]))]
        return matrix.T if fields["orient"] == "c" else matrix
    if "diagonal" in record.type:
        matrix = np.zeros(shape, np.complex128)
        np.fill_diagonal(matrix, exactly(min(shape)))
        return matrix
    if "sparse" in record.type:
        rows, columns, entries = exactly(3 * int(fields["nnz"])).reshape(-1, 3).T
        matrix = np.zeros(shape, np.complex128)
        matrix[_indices(rows), _indices(columns)] = entries
        return matrix
    return stack_first(exactly(math.prod(shape)).reshape(shape, order="F" if "ndims" in fields else "C"))


def _indices(values: Complex) -> Array:
    """Octave counts from 1."""
    if (values.real < 1).any():
        raise ValueError("an index is below 1")
    return values.real.astype(np.intp) - 1
