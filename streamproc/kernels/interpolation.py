"""Reading a signal between its samples."""

import numpy as np
from numpy import float32

from streamproc.kernels.compile import kernel, reads, writes
from streamproc.values import Array

GROUP = 8  # running sums, so that no addition waits for the one before


@kernel(reads("float32"), reads("float64", 1), reads("float32"), writes("float32"))
def interpolate(x: Array, times: Array, filters: Array, out: Array) -> None:
    """out[:, i] = Σ_k filters[p, k] · x[:, n + k], where times[i] ≈ n + p / len(filters). Zero off the ends.

    The filters' length is a multiple of GROUP.
    """
    phases, taps = filters.shape
    sums = np.empty(GROUP, float32)
    for stream in range(len(x)):
        for i in range(len(times)):
            first, phase = divmod(np.int64(np.rint(times[i] * phases)), phases)
            sums[:] = 0
            if 0 <= first <= x.shape[1] - taps:
                weights, samples = filters[phase], x[stream, first:]
                for k in range(0, taps, GROUP):
                    for j in range(GROUP):
                        sums[j] += weights[np.uint64(k + j)] * samples[np.uint64(k + j)]
            out[stream, i] = sums.sum()
