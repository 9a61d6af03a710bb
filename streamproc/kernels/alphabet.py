"""Labels to points and back where the constellation is not QAM, or changes from draw to draw.

`kinds`, shaped (draws, streams), picks a row of `grids` and of `points`, the table of each label's point.
Points that form no grid have a negative half step. A frame starts `offset` samples into the first draw.
"""

from numpy import float32, int32, uint16, uint64

from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.kernels.qam import Grid, grid_of, labels_of, points_of
from streamproc.kernels.simd import convert, full, interleave, load, store, swap_pairs, total, view, where
from streamproc.kernels.vector import LANES, PARTS, Vector
from streamproc.values import Array

ALPHABET = reads("uint8"), reads("float32"), reads("complex64")  # kinds, grids, points


@helper
def span_of(draw: int, samples: int, offset: int, coherence: int) -> tuple[int, int]:
    """Where a draw starts and stops in a frame."""
    return max(draw * coherence - offset, 0), min((draw + 1) * coherence - offset, samples)


@helper
def _search(parts: Vector, grid: Grid, points: Array, kind: int) -> tuple[Vector, Vector]:
    least = full(float32(1e38), PARTS)
    labels = nearest = full(float32(0), PARTS)
    for label in range(1 << grid[0]):
        point = interleave(full(points[kind, label].real, LANES), full(points[kind, label].imag, LANES))
        term = point * (point - parts - parts)  # |x − p|² less |x|², which would swamp a distant x
        distance = term + swap_pairs(term)
        closer = distance < least
        least, nearest = where(closer, distance, least), where(closer, point, nearest)
        labels = where(closer, full(float32(label), PARTS), labels)
    return convert(view(convert(labels, int32), uint64), uint16), nearest


@helper
def decide(parts: Vector, grid: Grid, points: Array, kind: int) -> tuple[Vector, Vector]:
    """The labels of the nearest points, and those points."""
    if grid[2] < 0:
        return _search(parts, grid, points, kind)
    labels = labels_of(parts, grid)
    return labels, points_of(labels, grid)


@kernel(reads("complex64"), *ALPHABET, "int64", "int64", writes("uint16"))
def slice_by_kind(
    symbols: Array, kinds: Array, grids: Array, points: Array, offset: int, coherence: int, out: Array
) -> int:
    """The label of the point nearest to each symbol. It returns a stream that holds NaN, or else −1."""
    all_parts = symbols.view(float32)
    for stream in range(len(symbols)):
        row, parts, faults = out[stream], all_parts[stream], full(float32(0), PARTS)
        for draw in range(len(kinds)):
            kind = int(kinds[draw, stream])
            grid, (start, stop) = grid_of(grids, kind), span_of(draw, len(row), offset, coherence)
            for i in range(start, stop, LANES):  # what runs over, the next draw writes again
                values = load(parts, 2 * i, PARTS)
                store(row, i, decide(values, grid, points, kind)[0])
                faults = faults + values * values  # squares cannot cancel, so only NaN gives NaN
        if not total(faults) >= 0:
            return stream
    return -1


@kernel(reads("uint16"), *ALPHABET, "int64", "int64", writes("complex64"))
def map_by_kind(
    labels: Array, kinds: Array, grids: Array, points: Array, offset: int, coherence: int, out: Array
) -> bool:
    """The point of each label. It returns whether all labels were within their constellations."""
    excess = 0
    for stream in range(len(labels)):
        for draw in range(len(kinds)):
            kind = kinds[draw, stream]
            mask = (1 << int(grids[kind, 0] + grids[kind, 1])) - 1
            start, stop = span_of(draw, labels.shape[1], offset, coherence)
            for i in range(uint64(start), uint64(stop)):
                excess |= labels[stream, i] & ~mask
                out[stream, i] = points[kind, uint64(labels[stream, i] & mask)]
    return excess == 0


@kernel(reads("uint8"), "int64", "int64", writes("uint16"))
def trim_labels(bits: Array, offset: int, coherence: int, labels: Array) -> None:
    """Keep so many low bits of each label, with `bits` shaped (draws, streams)."""
    for stream in range(len(labels)):
        for draw in range(len(bits)):
            start, stop = span_of(draw, labels.shape[1], offset, coherence)
            for i in range(uint64(start), uint64(stop)):
                labels[stream, i] &= (1 << bits[draw, stream]) - 1
