"""The matrix kernel: y = A x + B w, with w drawn on the way. It serves every linear block."""

from typing import Any

import numpy as np
from numba import types
from numpy import float32, uint64

from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.kernels.gaussian import fill_noise
from streamproc.kernels.lanes import prefetch
from streamproc.kernels.simd import (
    Site,
    full,
    gives,
    interleave,
    load,
    load_whole,
    store,
    store_whole,
    swap_pairs,
)
from streamproc.kernels.vector import LANES, PARTS, Vector, VectorType, shuffle
from streamproc.values import Array

TILE_SAMPLES = 2048  # of all columns together: they are held in the first-level cache
SHORTEST_TILE, LONGEST_TILE = 128, 512  # a shorter run from each row of a frame is not prefetched
SMALL = 1024  # entries, up to which a stack is packed with the draw as its fastest axis
PACKED = types.Array(types.complex64, 3, "A", readonly=True)


def pack(matrix: Array, noise_root: Array | None = None) -> Array:
    """Lay [A B] out for `multiply`: (matrices, rows, columns)."""
    parts = [matrix] if noise_root is None else [matrix, noise_root]
    count = max(len(part) if part.ndim == 3 else 1 for part in parts)
    shape = matrix.shape[-2], sum(part.shape[-1] for part in parts)
    if count > 1 and shape[0] * shape[1] <= SMALL:
        pitch = 8 * (-(-count // 8) | 1)  # an odd number of cache lines, so that entries do not collide
        packed = np.empty((*shape, pitch), np.complex64).transpose(2, 0, 1)[:count]
    else:
        packed = np.empty((count, *shape), np.complex64)
    packed[..., : matrix.shape[-1]] = matrix
    if noise_root is not None:
        packed[..., matrix.shape[-1] :] = noise_root
    return packed


@helper
def times_j(samples: Vector) -> Vector:
    return swap_pairs(samples) * interleave(full(float32(-1), LANES), full(float32(1), LANES))


@gives(lambda array, start: types.UniTuple(VectorType(types.float32, PARTS), 2))
def _load_weights(site: Site, array: Any, start: Any) -> Any:
    """The real and the imaginary parts of LANES neighbouring complex numbers, each part twice over."""
    kind = site.context.get_value_type(site.result.dtype)
    address = site.locate(array, start, kind)[0]
    for line in range(0, 8 * LANES, 64):
        prefetch(site.builder, address, 16 * LANES + line)
    both = site.builder.load(address, align=1)
    parts = [shuffle(site.builder, both, both, [k & ~1 | part for k in range(PARTS)]) for part in (0, 1)]
    return site.context.make_tuple(site.builder, site.result, parts)


@helper
def _find_spans(matrices: Array, draw: int, inputs: int, spans: Array) -> None:
    """For each row, the columns of A between its leading and its trailing zeros."""
    for row in range(len(spans)):
        low, high = 0, inputs
        while low < high and matrices[uint64(draw), row, uint64(low)] == 0:
            low += 1
        while low < high and matrices[uint64(draw), row, uint64(high - 1)] == 0:
            high -= 1
        spans[row, 0], spans[row, 1] = low, high


@helper
def _add_columns(
    sums: tuple[Vector, Vector],
    matrices: Array,
    draw: int,
    row: int,
    low: int,
    high: int,
    tile: Array,
    at: int,
) -> tuple[Vector, Vector]:
    """Add Re(weight) · column to the first sum, and Im(weight) · column to the second."""
    a, b = sums
    for column in range(low, high):
        x = load_whole(tile, column * tile.shape[1] + at, PARTS)
        weight = matrices[uint64(draw), uint64(row), uint64(column)]
        a, b = a + x * weight.real, b + x * weight.imag
    return a, b


@helper
def _sum_over_draws(matrices: Array, draw: int, row: int, tile: Array, at: int) -> Vector:
    """A row's product where each sample has the next draw. The arithmetic is that of `_add_columns`."""
    a = b = full(float32(0), PARTS)
    for column in range(len(tile)):
        x = load_whole(tile, column * tile.shape[1] + at, PARTS)
        start = draw + (row * matrices.strides[1] + column * matrices.strides[2] >> 3)
        real, imaginary = _load_weights(matrices, start)
        a, b = a + x * real, b + x * imaginary
    return a + times_j(b)


@helper
def _store_row(out: Array, row: int, sample: int, vector: Vector) -> None:
    """Lanes past a draw's end are written over by the next draw. Only the frame's end needs care."""
    if 2 * sample + PARTS <= out.shape[1]:
        store_whole(out, row * out.shape[1] + 2 * sample, vector)
    else:
        store(out[row], 2 * sample, vector)


@kernel(reads("complex64"), PACKED, "int64", "uint64", "int64", writes("complex64"))
def multiply(x: Array, matrices: Array, coherence: int, key: int, position: int, out: Array) -> None:
    """out = [A B] [x; w] for frames that start at `position`, with w ~ CN(0, I) drawn under `key`.

    `matrices` comes from `pack`. The next one takes over at each multiple of `coherence`.
    """
    (inputs, samples), (draws, rows, columns) = x.shape, matrices.shape
    length = min(max(TILE_SAMPLES // max(columns, 1) // LANES * LANES, SHORTEST_TILE), LONGEST_TILE)
    pitch = 2 * length + 16  # not a power of two, so that the columns do not evict one another
    memory = np.zeros(columns * pitch + PARTS + 16, float32)
    tile = memory[-np.int64(memory.ctypes.data) % 64 // 4 :][: columns * pitch].reshape(columns, pitch)
    x_parts, out_parts, spans = x.view(float32), out.view(float32), np.empty((rows, 2), np.int64)
    draw, change, spanned = 0, coherence - position % coherence, -1
    for first in range(-(position % 2), samples, length):
        start, end = max(first, 0), min(first + length, samples)
        for column in range(inputs):
            parts = x_parts[column]
            for part in range(2 * start, 2 * end, PARTS):
                store_whole(tile, column * pitch + part - 2 * first, load(parts, part, PARTS))
        for column in range(inputs, columns):
            fill_noise(key, position + first, column - inputs, tile[column, : 2 * (end - first)])
        while start < end:
            stop = min(end, start + LANES)
            at = 2 * (start - first)
            if coherence == 1 and matrices.strides[0] == 8 and draw + LANES <= draws:
                for row in range(rows):
                    _store_row(out_parts, row, start, _sum_over_draws(matrices, draw, row, tile, at))
                draw, change, start = draw + stop - start, stop + 1, stop
                continue
            if spanned != draw:
                _find_spans(matrices, draw, inputs, spans)
                spanned = draw
            for row in range(rows):
                sums = full(float32(0), PARTS), full(float32(0), PARTS)
                sums = _add_columns(sums, matrices, draw, row, spans[row, 0], spans[row, 1], tile, at)
                a, b = _add_columns(sums, matrices, draw, row, inputs, columns, tile, at)
                _store_row(out_parts, row, start, a + times_j(b))
            start = min(stop, change)
            if start == change:
                draw, change = draw + 1, change + coherence
