"""Eight FFTs at once, one in each lane, for OFDM and for fast convolution. Sizes are powers of two.

SciPy's transform takes several times as long on such batches. A `work` array holds sample n of all eight
transforms side by side. Only the forward transform is needed: the inverse is that of the bins reversed.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.kernels.simd import full, interleave, load, load_whole, store, store_whole, swap_pairs
from streamproc.kernels.vector import Vector
from streamproc.values import Array

BATCH = 8
WIDTH = 2 * BATCH  # in floats: one cache line


class Tables(NamedTuple):
    twiddles: Array  # e^(−j2πn / size)
    order: Array  # where the transform leaves bin k: at k with its bits reversed


@functools.lru_cache(maxsize=16)
def tables(size: int) -> Tables:
    order = np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()
    return Tables(np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64), order.astype(uint64))


@helper
def _work(arrays: int, size: int) -> Array:
    memory = np.zeros(arrays * size * WIDTH + WIDTH, float32)
    return memory[-np.int64(memory.ctypes.data) % 64 // 4 :][: arrays * size * WIDTH].reshape(arrays, -1)


@helper
def _get(work: Array, n: int) -> Vector:
    return load_whole(work, np.int64(n) * WIDTH, WIDTH)


@helper
def _put(work: Array, n: int, value: Vector) -> None:
    store_whole(work, np.int64(n) * WIDTH, value)


@helper
def _times_j(x: Vector) -> Vector:
    return swap_pairs(x) * interleave(full(float32(-1), BATCH), full(float32(1), BATCH))


@helper
def _times(x: Vector, factor: complex) -> Vector:
    return x * factor.real + swap_pairs(x) * interleave(full(-factor.imag, BATCH), full(factor.imag, BATCH))


@helper
def _transform(work: Array, twiddles: Array) -> None:
    """In place, by decimation in frequency, two halvings at a time."""
    size = length = len(twiddles)
    while length >= 4:
        quarter, step = length // 4, size // length
        for first in range(0, size, length):
            for k in range(quarter):
                n, turn = first + k, k * step
                a, b = _get(work, n), _get(work, n + quarter)
                c, d = _get(work, n + 2 * quarter), _get(work, n + 3 * quarter)
                a, b, c, d = a + c, b + d, a - c, _times_j(b - d)
                _put(work, n, a + b)
                _put(work, n + quarter, _times(a - b, twiddles[uint64(2 * turn)]))
                _put(work, n + 2 * quarter, _times(c - d, twiddles[uint64(turn)]))
                _put(work, n + 3 * quarter, _times(c + d, twiddles[uint64(3 * turn)]))
        length = quarter
    for n in range(0, size if length == 2 else 0, 2):
        a, b = _get(work, n), _get(work, n + 1)
        _put(work, n, a + b)
        _put(work, n + 1, a - b)


@helper
def _gather(row: Array, hop: int, count: int, work: Array) -> None:
    """Lane l takes `count` samples from l · hop on, with zeros past their end and past the lane's."""
    lanes, samples = work.view(uint64), row.view(uint64)
    if (BATCH - 1) * hop + count <= len(samples):
        for n in range(count):
            for lane in range(BATCH):
                lanes[uint64(n * BATCH + lane)] = samples[uint64(lane * hop + n)]
    else:
        for n in range(count):
            for lane in range(BATCH):
                at = lane * hop + n
                lanes[uint64(n * BATCH + lane)] = samples[uint64(at)] if at < len(samples) else uint64(0)
    work[count * WIDTH :] = 0


@helper
def _scatter(work: Array, order: Array, out: Array) -> None:
    """The lanes one after another, each in the given order, for as long as there is room."""
    lanes, samples, hop = work.view(uint64), out.view(uint64), len(order)  # a sample moves as one word
    filled, rest = divmod(min(len(samples), BATCH * hop), hop)
    for n in range(hop):
        source = order[n] * uint64(BATCH)
        for lane in range(filled + (n < rest)):
            samples[uint64(lane * hop + n)] = lanes[source + uint64(lane)]


@kernel(
    reads("complex64", 3), reads("uint64", 1), reads("complex64", 1), reads("uint64", 1), writes("complex64")
)
def modulate(spectra: Array, places: Array, twiddles: Array, order: Array, out: Array) -> None:
    """From (rows, carriers, symbols) to (rows, samples). `order` lists a symbol's samples, prefix first."""
    size, symbols = len(twiddles), spectra.shape[2]
    work, scale = _work(1, size)[0], float32(size**-0.5)
    for row in range(len(spectra)):
        parts = spectra[row].ravel().view(float32)
        for first in range(0, symbols, BATCH):
            if len(places) < size:
                work[:] = 0
            for k in range(len(places)):  # lanes past the last symbol hold the next carrier's, unused
                _put(work, places[k], load(parts, 2 * (k * symbols + first), WIDTH) * scale)
            _transform(work, twiddles)
            _scatter(work, order, out[row, first * len(order) :])


@kernel(reads("complex64"), "int64", reads("complex64", 1), reads("uint64", 1), writes("complex64", 3))
def demodulate(samples: Array, prefix: int, twiddles: Array, places: Array, out: Array) -> None:
    """From (rows, samples) to (rows, carriers, symbols). `places` says where each carrier's bin is left."""
    size, symbols = len(twiddles), out.shape[2]
    work, scale = _work(1, size)[0], float32(size**-0.5)
    for row in range(len(out)):
        parts = out[row].ravel().view(float32)
        # Last symbols first: their spare lanes spill into the next carrier, which is then written over.
        for first in range((symbols - 1) // BATCH * BATCH, -1, -BATCH):
            _gather(samples[row, first * (prefix + size) + prefix :], prefix + size, size, work)
            _transform(work, twiddles)
            for k in range(len(places)):
                store(parts, 2 * (k * symbols + first), _get(work, places[k]) * scale)


@kernel(
    reads("complex64"),
    reads("complex64", 5),
    reads("float32"),
    "int64",
    reads("complex64", 1),
    reads("uint64", 1),
    writes("complex64"),
)
def convolve(
    x: Array, responses: Array, weights: Array, hop: int, twiddles: Array, order: Array, out: Array
) -> None:
    """Overlap-save: out = Σ_q weights[q] · (h[q] ∗ x), in spans of equal length. `x` begins with its history.

    `responses` is the FFT of h over its size, (spans, terms, receive, transmit, size). `weights` has a
    row for each term, in which the lanes of a batch lie side by side as they do in `work`.
    """
    spans, terms, receive, transmit, size = responses.shape
    span, past = out.shape[1] // spans, x.shape[1] - out.shape[1]
    works, in_turn = _work(transmit + 2, size), np.arange(hop).astype(uint64)
    mixed, total = works[-2], works[-1]
    for index in range(spans):
        end = (index + 1) * span
        for first in range(end - span, end, BATCH * hop):
            for column in range(transmit):
                _gather(x[column, first : past + end], hop, past + hop, works[column])
                _transform(works[column], twiddles)
            spectra = works.ravel()
            for row in range(receive):
                total[:] = 0
                for term in range(terms):
                    response = responses[index, term, row].ravel()
                    for k in range(size):
                        a = b = full(float32(0), WIDTH)
                        for column in range(transmit):
                            bins = _get(spectra, column * size + np.int64(order[k]))
                            gain = response[uint64(column * size + k)]
                            a, b = a + bins * gain.real, b + bins * gain.imag
                        _put(mixed, -k & size - 1, a + _times_j(b))
                    _transform(mixed, twiddles)
                    shares, kept = weights[term, 2 * (first + span - end) :], order[past:]
                    for n in range(hop):
                        _put(total, n, _get(total, n) + _get(mixed, kept[n]) * _get(shares, n))
                _scatter(total, in_turn, out[row, first:end])
