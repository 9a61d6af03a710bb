"""A meter's bookkeeping, which as NumPy calls would cost more for each frame than its counting does.

A draw is a column: its vectors, then the rows of `kernels.meters` stream by stream, then its capacity.
"""

import numpy as np
from numba import types

from streamproc.kernels.compile import kernel, reads, writes
from streamproc.kernels.meters import BITS, ROWS, SNR
from streamproc.values import Array


def _strided(dimensions: int) -> types.Array:
    return types.Array(types.float64, dimensions, "A", readonly=True)


@kernel("int64", "int64", "int64", _strided(2), reads("uint8"), _strided(1))
def lay_out(
    offset: int, samples: int, coherence: int, snr: Array, bits: Array, capacity: Array
) -> tuple[Array, Array, int]:
    """A frame's columns with what is given filled in, the view of them to measure into, and their count.

    `snr`, `bits` and `capacity` have an entry for each draw, or one for all. Zeros follow the last draw,
    so that rows do not lie a power of two apart and fight over the cache.
    """
    streams, count = bits.shape[1], (offset + samples - 1) // coherence + 1
    columns = np.empty((2 + ROWS * streams, count if count == 1 else count + (8 - count) % 16))
    draws = columns[1:-1].reshape(ROWS, streams, columns.shape[1])
    columns[0], columns[:, count:] = coherence, 0
    columns[0, count - 1] = (offset + samples - 1) % coherence + 1
    columns[0, 0] = min(samples, coherence - offset)
    for stream in range(streams):
        for draw in range(count):
            draws[SNR, stream, draw] = snr[draw if len(snr) > 1 else 0, stream]
        for draw in range(count):
            draws[BITS, stream, draw] = bits[draw if len(bits) > 1 else 0, stream]
    for draw in range(count):
        columns[-1, draw] = capacity[draw if len(capacity) > 1 else 0]
    return columns, draws, count


@kernel(writes("float64"), "int64", writes("float64", 1), "int64", "int64")
def complete(columns: Array, k: int, earlier: Array, additive: int, size: int) -> Array:
    """Add the first entries of `earlier`, which may be empty, to column k if it lacks `size` vectors.

    If it still does, it is taken out and returned, and leaves zeros. What is returned has to wait.
    """
    if not 0 < columns[0, k] < size:
        return earlier
    for row in range(min(len(earlier), additive)):
        columns[row, k] += earlier[row]
    waiting = np.empty(len(columns) if columns[0, k] < size else 0)
    for row in range(len(waiting)):
        waiting[row], columns[row, k] = columns[row, k], 0 if row < additive else columns[row, k]
    return waiting
