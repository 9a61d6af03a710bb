"""Between code blocks and a frame's symbols, and the bits that go in and come out."""

import numpy as np
from numpy import uint8, uint16, uint32, uint64

from streamproc.kernels.compile import kernel, reads, writes
from streamproc.kernels.philox import COUNTERS, philox
from streamproc.kernels.simd import bit_count, convert, full, interleave, load, store, total, view
from streamproc.kernels.vector import BYTES, LANES, PARTS
from streamproc.values import Array

SIGN = uint32(1 << 31)
COUNTER_BYTES = 16
WORDS = BYTES // 8


@kernel(
    reads("uint8", 1), reads("uint16", 1), reads("uint32", 1), "boolean", writes("uint32"), writes("uint32")
)
def deal_bits(
    bits: Array, scrambling: Array, order: Array, qam: bool, origins: Array, sources: Array
) -> None:
    """Find a place for each coded bit among symbols of `bits` bits each.

    The strongest bits of all symbols, taken in `order`, are dealt to the blocks in turn, then the next
    strongest. `origins` (width, symbols) gets the number of the coded bit that has each power of two in each
    label. `sources` (blocks, n) gets the index of each coded bit's LLR, with SIGN set if it is scrambled.
    """
    (blocks, n), width, block, bit = sources.shape, len(origins), 0, 0
    for level in range(width):
        for symbol in order:
            if level < bits[symbol] and bit < n:
                index = level // 2 + level % 2 * ((bits[symbol] + 1) // 2) if qam else level
                power = bits[symbol] - 1 - index
                origins[power, symbol] = block * n + bit
                sources[block, bit] = symbol * width + index + (scrambling[symbol] >> power & 1) * SIGN
                block, bit = (block + 1, bit) if block + 1 < blocks else (0, bit + 1)


@kernel(reads("uint8"), reads("uint32"), writes("uint16"))
def gather_labels(coded: Array, origins: Array, labels: Array) -> None:
    """Add coded bits (frames, bits) to labels (frames, symbols), modulo 2. The bit past the last is 0."""
    bits, plane = np.zeros(coded.shape[1] + 1, uint8), np.empty(labels.shape[1], uint8)
    for frame in range(len(coded)):
        given, row = coded[frame], labels[frame]
        for i in range(len(given)):
            bits[i] = given[i]
        for power in range(len(origins)):
            origin = origins[power]
            for i in range(len(row)):
                plane[i] = bits[origin[i]]
            for i in range(0, len(row), PARTS):
                store(row, i, load(row, i, PARTS) ^ (convert(load(plane, i, PARTS), uint16) << power))


@kernel(reads("uint32"), reads("uint32", 1), writes("uint32"))
def gather_llrs(llrs: Array, sources: Array, out: Array) -> None:
    """Pick and unscramble the coded bits' LLRs, frame by frame. Floats are passed as their bits."""
    for frame in range(len(llrs)):
        row, picked = llrs[frame], out[frame]
        for i in range(len(sources)):
            picked[i] = row[uint32(sources[i] & ~SIGN)]
        for i in range(0, len(sources), LANES):
            store(picked, i, load(picked, i, LANES) ^ (load(sources, i, LANES) & SIGN))


@kernel("uint64", "int64", writes("uint8"))
def draw_bytes(key: int, counter: int, out: Array) -> None:
    """Fill (streams, n) with random bytes, COUNTER_BYTES from each counter."""
    for stream in range(len(out)):
        row = out[stream]
        for i in range(0, len(row), COUNTER_BYTES * COUNTERS):
            low, high = philox(key, counter + i // COUNTER_BYTES, uint64(stream))
            store(row, i, view(interleave(view(low, uint64), view(high, uint64)), uint8))


@kernel(reads("uint8"), reads("uint8"), "int64", writes("int64"))
def count_errors(decoded: Array, sent: Array, k: int, errors: Array) -> None:
    """The wrong bits in each block (frames, blocks), where a frame's row starts with its blocks of k bits."""
    for frame in range(len(errors)):
        for block in range(errors.shape[1]):
            a, b = decoded[frame, block * k : (block + 1) * k], sent[frame, block * k : (block + 1) * k]
            wrong = full(uint64(0), WORDS)
            for i in range(0, k, BYTES):
                wrong = wrong + bit_count(view(load(a, i, BYTES) ^ load(b, i, BYTES), uint64))
            errors[frame, block] = total(wrong)
