"""Small complex matrices, one draw to a lane, so that every lane does the same work and none is shuffled.

A kernel reads a group of DRAWS matrices from a stack into a work array, (rows, columns, 2 · DRAWS), in which
an entry is its real parts and then its imaginary parts. It writes to (rows, columns, draws), whose last axis
has room for whole groups. Seen as a stack, that is also the layout that is quickest to read.
"""

from typing import Any

import numpy as np
from numba import types
from numpy import float64, uint64

from streamproc.kernels.compile import helper
from streamproc.kernels.simd import Site, full, gives, interleave, load_whole
from streamproc.kernels.vector import LANES, Vector, VectorType, shuffle
from streamproc.values import Array

DRAWS = min(LANES // 2, 16)  # the doubles in two registers
STACK = types.Array(types.complex128, 3, "A", readonly=True)  # (draws, rows, columns), in any memory order
Entry = tuple[Vector, Vector]


@gives(lambda array, start, vector: types.none)
def store_at(site: Site, array: Any, start: Any, vector: Any) -> Any:
    """Write real numbers, or the parts of complex ones, from an entry of a flat array. All must exist."""
    site.builder.store(vector, site.locate(array, start, vector.type)[0], align=1)
    return site.context.get_dummy_value()


@gives(lambda array, start: types.UniTuple(VectorType(types.float64, DRAWS), 2))
def _load_parts(site: Site, array: Any, start: Any) -> Any:
    """The real and the imaginary parts of DRAWS neighbouring complex numbers."""
    kind = site.context.get_value_type(VectorType(types.float64, 2 * DRAWS))
    both = site.builder.load(site.locate(array, start, kind)[0], align=1)
    parts = [shuffle(site.builder, both, both, [*range(part, 2 * DRAWS, 2)]) for part in (0, 1)]
    return site.context.make_tuple(site.builder, site.result, parts)


@helper
def work_array(rows: int, columns: int) -> Array:
    return np.empty((rows, columns, 2 * DRAWS))


@helper
def zeros() -> Vector:
    return full(float64(0), DRAWS)


@helper
def get(work: Array, row: int, column: int) -> Entry:
    start = (row * work.shape[1] + column) * 2 * DRAWS
    return load_whole(work, start, DRAWS), load_whole(work, start + DRAWS, DRAWS)


@helper
def put(work: Array, row: int, column: int, entry: Entry) -> None:
    start = (row * work.shape[1] + column) * 2 * DRAWS
    store_at(work, start, entry[0])
    store_at(work, start + DRAWS, entry[1])


@helper
def read(stack: Array, first: int, work: Array) -> None:
    """Lanes past the stack's end repeat its last matrix, so a stack of one fills them all."""
    count, rows, columns = stack.shape
    neighbours = stack.strides[0] == 16 and first + DRAWS <= count
    for row in range(rows):
        for column in range(columns):
            if neighbours:
                start = first + (row * stack.strides[1] + column * stack.strides[2] >> 4)
                put(work, row, column, _load_parts(stack, start))
            else:
                for lane in range(DRAWS):
                    value = stack[uint64(min(first + lane, count - 1)), row, column]
                    work[row, column, lane], work[row, column, DRAWS + lane] = value.real, value.imag


@helper
def write(out: Array, first: int, row: int, column: int, entry: Entry) -> None:
    store_at(out, (row * out.shape[1] + column) * out.shape[2] + first, interleave(entry[0], entry[1]))


@helper
def times(a: Entry, factor: Vector) -> Entry:
    return a[0] * factor, a[1] * factor


@helper
def plus(total: Entry, a: Entry, b: Entry) -> Entry:
    """total + a b"""
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@helper
def minus(total: Entry, a: Entry, b: Entry) -> Entry:
    """total − a b"""
    return total[0] - a[0] * b[0] + a[1] * b[1], total[1] - a[0] * b[1] - a[1] * b[0]


@helper
def plus_conjugate(total: Entry, a: Entry, b: Entry) -> Entry:
    """total + a* b"""
    return total[0] + a[0] * b[0] + a[1] * b[1], total[1] + a[0] * b[1] - a[1] * b[0]


@helper
def plus_power(total: Vector, a: Entry) -> Vector:
    """total + |a|²"""
    return total + a[0] * a[0] + a[1] * a[1]
