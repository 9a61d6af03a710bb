"""Gray QAM without tables: labels to points and back, LANES symbols at a time.

`grids` has a row per stream: the bits on I, the bits on Q, and half the distance between levels.
A label is the Gray code of the I level followed by that of the Q level, lowest level first.
On the way, the two codes lie in neighbouring bytes, as a sample's two parts lie in neighbouring floats.
"""

import numpy as np
from numpy import float32, int8, int32, uint8, uint16, uint64

from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.kernels.philox import COUNTERS, philox
from streamproc.kernels.simd import convert, full, interleave, load, load_whole, rint, store, view, where
from streamproc.kernels.vector import LANES, PARTS, Vector
from streamproc.values import Array

Grid = tuple[int, int, float32]
ROW = 256


@helper
def grid_of(grids: Array, stream: int) -> Grid:
    return int(grids[stream, 0]), int(grids[stream, 1]), float32(grids[stream, 2])


@helper
def _levels(grid: Grid) -> Vector:
    """The number of levels on the axis of each part."""
    return interleave(full(float32(1 << grid[0]), LANES), full(float32(1 << grid[1]), LANES))


@helper
def points_of(labels: Vector, grid: Grid) -> Vector:
    i_bits, q_bits, half_step = grid
    level = view((labels >> q_bits) | ((labels & ((1 << q_bits) - 1)) << 8), uint8)
    for shift in (1, 2, 4):
        level = level ^ (level >> shift)
    middle = view(full(uint16((1 << i_bits >> 1) + (1 << q_bits >> 1 << 8)), LANES), uint8)
    shift = where(_levels(grid) > 1, full(half_step, PARTS), 0)
    return convert(view(level - middle, int8), float32) * (half_step + half_step) + shift


@helper
def labels_of(parts: Vector, grid: Grid) -> Vector:
    levels = _levels(grid)
    place = parts * (float32(0.5) / grid[2]) + levels * 0.5
    place = where(place > 0, place, 0)  # NaN takes the lowest level
    level = convert(convert(where(place < levels - 1, place, levels - 1), int32), uint8)
    codes = view(level ^ (level >> 1), uint16)
    return ((codes & 0xFF) << grid[1]) | (codes >> 8)


@helper
def wrapped(parts: Vector, grid: Grid) -> Vector:
    """Values moved by whole widths of the constellation into the rectangle around it."""
    width = _levels(grid) * (2 * grid[2])
    return where(width > 0, parts - width * rint(parts / width), 0)


@kernel(reads("uint16"), reads("float32"), writes("complex64"))
def map_labels(labels: Array, grids: Array, out: Array) -> None:
    """The constellation point of each label."""
    all_parts = out.view(float32)
    for stream in range(len(labels)):
        row, parts, grid = labels[stream], all_parts[stream], grid_of(grids, stream)
        for i in range(0, len(row), LANES):
            store(parts, 2 * i, points_of(load(row, i, LANES), grid))


@kernel(reads("complex64"), reads("float32"), writes("uint16"))
def slice_symbols(symbols: Array, grids: Array, out: Array) -> None:
    """The label of the point nearest to each symbol."""
    all_parts = symbols.view(float32)
    for stream in range(len(symbols)):
        row, parts, grid = out[stream], all_parts[stream], grid_of(grids, stream)
        for i in range(0, len(row), LANES):
            store(row, i, labels_of(load(parts, 2 * i, PARTS), grid))


@kernel("uint64", "int64", reads("float32"), writes("complex64"), writes("uint16"))
def draw_symbols(key: int, position: int, grids: Array, symbols: Array, labels: Array) -> None:
    """Uniform labels from `position` on, and their points.

    ROW random 16-bit words are cut into as many labels as fit. Their lowest fields give ROW labels in
    a row, their next fields the following ROW, and so on.
    """
    words, all_parts = np.zeros(ROW + LANES, uint16), symbols.view(float32)
    for stream in range(len(labels)):
        grid, start = grid_of(grids, stream), 0
        bits = grid[0] + grid[1]
        draw, field = divmod(position // ROW, 16 // max(bits, 1))
        while start < labels.shape[1]:
            if field == 0 or start == 0:
                for i in range(0, ROW, 8 * COUNTERS):
                    low, high = philox(key, (draw * ROW + i) // 8, uint64(stream))
                    store(words, i, view(interleave(view(low, uint64), view(high, uint64)), uint16))
            skip = (position + start) % ROW
            stop = min(start + ROW - skip, labels.shape[1])
            row, parts = labels[stream, start:stop], all_parts[stream, 2 * start : 2 * stop]
            for i in range(0, len(row), LANES):
                drawn = (load_whole(words, skip + i, LANES) >> field * bits) & ((1 << bits) - 1)
                store(row, i, drawn)
                store(parts, 2 * i, points_of(drawn, grid))
            start, field = stop, field + 1
            if field == 16 // max(bits, 1):
                draw, field = draw + 1, 0
