"""The polyphase kernel, which serves the FIR filter and the resampler."""

import numpy as np
from numpy import float32, uint64

from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.values import Array

GROUP = 8  # taps per pass: enough multiply-adds per store to keep the vector units full
TILE = 512  # steps per pass, so that the sums stay in the nearest cache


def branch_length(taps: int, up: int) -> int:
    """The inputs that each output is made of, in whole groups."""
    return -(-taps // (up * GROUP)) * GROUP


def branches(taps: Array, up: int, down: int, outputs: int) -> tuple[Array, Array]:
    """Lay real taps out for `polyphase`: the weights and the first input of each output of a step."""
    length = branch_length(len(taps), up)
    phases = np.pad(taps, (0, length * up - len(taps))).reshape(length, up).T
    first, phase = np.divmod(np.arange(outputs, dtype=np.int64) * down, up)
    return np.ascontiguousarray(phases[phase, ::-1], float32), first


@helper
def _deal(samples: Array, planes: Array, down: int, width: int) -> None:
    """Sample i·down + p goes to place i of plane p, so that a tap reads neighbours in memory."""
    for plane in range(down):
        for i in range((len(samples) - plane + down - 1) // down):
            planes[uint64(plane * width + i)] = samples[uint64(i * down + plane)]


@helper
def _add_group(w: Array, at: Array, parts: Array, total: Array) -> None:
    """total[i] += Σ w[k] · parts[at[k] + i], over one GROUP of taps."""
    weights = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
    starts = at[0], at[1], at[2], at[3], at[4], at[5], at[6], at[7]
    for i in range(len(total)):
        value = total[i]
        for k in range(GROUP):
            value = value + weights[k] * parts[uint64(starts[k] + i)]
        total[i] = value


@kernel(reads("complex64"), reads("float32"), reads("int64", 1), "int64", writes("complex64"))
def polyphase(x: Array, weights: Array, first: Array, down: int, out: Array) -> None:
    """out[s·up + j] = Σ_k weights[j, k] · x[s·down + first[j] + k], for weights shaped (up, length).

    `x` begins with the length − 1 samples before the frame. I and Q are filtered alike, as floats.
    """
    up, length = weights.shape
    steps = out.shape[1] // up
    width = min(steps, TILE) + length // down + 1
    planes, total = np.empty(down * width, np.complex64), np.empty(TILE, np.complex64)
    parts, total_parts = planes.view(float32), total.view(float32)
    starts = np.empty(down + length, np.int64)
    for k in range(len(starts)):
        starts[k] = 2 * (k % down * width + k // down)
    for stream in range(len(x)):
        for tile in range(0, steps, TILE):
            count = min(TILE, steps - tile)
            _deal(x[stream, tile * down : (tile + count) * down + length - 1], planes, down, width)
            for j in range(up):
                total[:count] = 0
                for k in range(0, length, GROUP):
                    _add_group(weights[j, k:], starts[first[j] + k :], parts, total_parts[: 2 * count])
                for i in range(count):
                    out[stream, uint64((tile + i) * up + j)] = total[i]
