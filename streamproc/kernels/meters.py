"""Counting errors and summing powers, for each stream in each channel draw of a frame.

`draws` is shaped (ROWS, streams, draws), and a frame starts `offset` samples into the first draw.
With e = ŝ − s, its rows hold wrong bits, wrong symbols, Σ|s|², Σ|e|² and the two parts of Σ e s*.
The last two rows are given, not measured: the predicted SNR and the bits per symbol.
"""

import numpy as np
from numpy import float32, int16, uint16, uint64

from streamproc.kernels.alphabet import span_of
from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.kernels.qam import Grid, grid_of, points_of, wrapped
from streamproc.kernels.simd import bit_count, full, interleave, least, load, ramp, swap_pairs, total, where
from streamproc.kernels.vector import LANES, PARTS, Vector
from streamproc.values import Array

ERRORS, SYMBOL_ERRORS, SIGNAL_POWER, ERROR_POWER, CROSS_REAL, CROSS_IMAG, SNR, BITS, ROWS = range(9)
RUN = 2048  # samples summed in 16 bits or single precision before the sums move to double
FEW = 5  # draws of fewer samples are quicker without vectors
WRONG_BITS = np.bitwise_count(np.arange(256, dtype=np.uint8))
Powers = tuple[Vector, Vector, Vector, Vector]


@helper
def kind_of(kinds: Array, draws: Array, stream: int, draw: int) -> int:
    """A stream's constellation. Under loading it is listed as −1, and follows the bits."""
    return int(kinds[stream]) if kinds[stream] >= 0 else int(draws[BITS, stream, draw])


@helper
def _added(powers: Powers, points: Vector, miss: Vector, left: int) -> Powers:
    """With the first `left` samples added. The rest belong to the next draw."""
    if left < LANES:
        inside = ramp(float32, PARTS) < 2 * left
        points, miss = where(inside, points, 0), where(inside, miss, 0)
    signal, error, real, imag = powers
    return (
        signal + points * points,
        error + miss * miss,
        real + miss * points,
        imag + swap_pairs(miss) * points,
    )


@helper
def _keep(powers: Powers, draws: Array, stream: int, draw: int) -> None:
    signs = interleave(full(float32(1), LANES), full(float32(-1), LANES))
    draws[SIGNAL_POWER, stream, draw] += total(powers[0])
    draws[ERROR_POWER, stream, draw] += total(powers[1])
    draws[CROSS_REAL, stream, draw] += total(powers[2])
    draws[CROSS_IMAG, stream, draw] += total(powers[3] * signs)


@helper
def _count(decided: Array, sent: Array, start: int, stop: int) -> tuple[int, int]:
    bits = symbols = full(uint16(0), LANES)
    for i in range(start, stop, LANES):
        wrong = load(decided, i, LANES) ^ load(sent, i, LANES)
        if stop - i < LANES:
            wrong = where(ramp(int16, LANES) < stop - i, wrong, 0)
        bits, symbols = bits + bit_count(wrong), symbols + least(wrong, 1)
    return int(total(bits)), int(total(symbols))


@helper
def _grid_powers(parts: Array, sent: Array, grid: Grid, modulo: bool, start: int, stop: int) -> Powers:
    zero = full(float32(0), PARTS)
    powers = zero, zero, zero, zero
    for i in range(start, stop, LANES):
        points = points_of(load(sent, i, LANES), grid)
        miss = load(parts, 2 * i, PARTS) - points
        powers = _added(powers, points, wrapped(miss, grid) if modulo else miss, stop - i)
    return powers


@helper
def _short_way(miss: float, bits: int, half_step: float) -> float:
    width = (2 << bits) * half_step
    return float(miss - width * np.rint(miss / width)) if width > 0 else 0.0


@kernel(
    *(reads("uint16"), reads("uint16"), reads("complex64")),
    *(reads("int64", 1), reads("float32"), reads("complex64"), "boolean"),
    *("int64", "int64", writes("float64", 3)),
)
def compare_labels(
    decided: Array,
    sent: Array,
    estimate: Array,
    kinds: Array,
    grids: Array,
    points: Array,
    modulo: bool,
    offset: int,
    coherence: int,
    draws: Array,
) -> None:
    """Fill the measured rows. Powers are 0 if `estimate` has no streams. `modulo` takes e the short way."""
    parts, samples = estimate.view(float32), sent.shape[1]
    for stream in range(len(sent)):
        for draw in range(draws.shape[2]):
            kind = kind_of(kinds, draws, stream, draw)
            grid, (first, last) = grid_of(grids, kind), span_of(draw, samples, offset, coherence)
            if coherence < FEW or grid[2] < 0:
                bits = symbols = 0
                signal = error = real = imag = 0.0
                for i in range(uint64(first), uint64(last)):
                    wrong = decided[stream, i] ^ sent[stream, i]
                    bits += WRONG_BITS[wrong & 255] + WRONG_BITS[wrong >> 8]
                    symbols += wrong != 0
                    if len(estimate):
                        s = points[kind, uint64(sent[stream, i] & (points.shape[1] - 1))]
                        x, y = (
                            float(estimate[stream, i].real - s.real),
                            float(estimate[stream, i].imag - s.imag),
                        )
                        if modulo:
                            x, y = _short_way(x, grid[0], grid[2]), _short_way(y, grid[1], grid[2])
                        signal, error = signal + (s.real * s.real + s.imag * s.imag), error + (x * x + y * y)
                        real, imag = real + (x * s.real + y * s.imag), imag + (y * s.real - x * s.imag)
                draws[ERRORS, stream, draw], draws[SYMBOL_ERRORS, stream, draw] = bits, symbols
                draws[SIGNAL_POWER, stream, draw], draws[ERROR_POWER, stream, draw] = signal, error
                draws[CROSS_REAL, stream, draw], draws[CROSS_IMAG, stream, draw] = real, imag
                continue
            for row in range(SNR):
                draws[row, stream, draw] = 0
            for start in range(first, last, RUN):
                stop = min(start + RUN, last)
                bits, symbols = _count(decided[stream], sent[stream], start, stop)
                draws[ERRORS, stream, draw] += bits
                draws[SYMBOL_ERRORS, stream, draw] += symbols
                if len(estimate):
                    powers = _grid_powers(parts[stream], sent[stream], grid, modulo, start, stop)
                    _keep(powers, draws, stream, draw)


@kernel(reads("complex64"), reads("complex64"), "int64", "int64", writes("float64", 3))
def compare_signals(estimate: Array, sent: Array, offset: int, coherence: int, draws: Array) -> None:
    """As `compare_labels`, for the powers alone and against any reference signal."""
    parts, sent_parts, zero = estimate.view(float32), sent.view(float32), full(float32(0), PARTS)
    draws[:SNR] = 0
    for stream in range(len(sent)):
        for draw in range(draws.shape[2]):
            first, last = span_of(draw, sent.shape[1], offset, coherence)
            for start in range(first, last, RUN):
                stop, powers = min(start + RUN, last), (zero, zero, zero, zero)
                for i in range(start, stop, LANES):
                    points = load(sent_parts[stream], 2 * i, PARTS)
                    powers = _added(powers, points, load(parts[stream], 2 * i, PARTS) - points, stop - i)
                _keep(powers, draws, stream, draw)
