"""Between code blocks and a frame's symbols, and the bits that go in and come out."""

from numpy import uint8, uint32, uint64

from streamproc.kernels.compile import kernel, reads, writes
from streamproc.kernels.philox import COUNTERS, philox
from streamproc.kernels.simd import interleave, store, view
from streamproc.values import Array

SIGN = uint32(1 << 31)
COUNTER_BYTES = 16


@kernel(
    reads("uint8", 1), reads("uint16", 1), "int64", "boolean", "int64", writes("uint32"), writes("uint32")
)
def deal_bits(
    bits: Array, scrambling: Array, stride: int, qam: bool, width: int, targets: Array, sources: Array
) -> None:
    """Find a place for each coded bit, (blocks, n), among symbols of `bits` bits each.

    The strongest bits of all symbols, taken `stride` apart, are dealt to the blocks in turn, then the next
    strongest. A target is 16 · symbol + the bit's power of two. A source is the index of the bit's LLR,
    with SIGN set if the bit is scrambled.
    """
    (blocks, n), block, bit, symbol = targets.shape, 0, 0, 0
    for level in range(width):
        for _ in range(len(bits)):
            if level < bits[symbol] and bit < n:
                index = level // 2 + level % 2 * ((bits[symbol] + 1) // 2) if qam else level
                power = bits[symbol] - 1 - index
                targets[block, bit] = 16 * symbol + power
                sources[block, bit] = symbol * width + index + (scrambling[symbol] >> power & 1) * SIGN
                block, bit = (block + 1, bit) if block + 1 < blocks else (0, bit + 1)
            symbol += stride if symbol + stride < len(bits) else stride - len(bits)


@kernel(reads("uint8"), reads("uint32", 1), writes("uint16"))
def scatter_bits(coded: Array, targets: Array, labels: Array) -> None:
    """Add coded bits (frames, bits) to labels (frames, symbols), modulo 2."""
    for frame in range(len(coded)):
        bits, row = coded[frame], labels[frame]
        for i in range(len(targets)):
            row[uint64(targets[i] >> 4)] ^= bits[i] << (targets[i] & 15)


@kernel(reads("uint32"), reads("uint32", 1), writes("uint32"))
def gather_llrs(llrs: Array, sources: Array, out: Array) -> None:
    """Pick and unscramble the coded bits' LLRs, frame by frame. Floats are passed as their bits."""
    for frame in range(len(llrs)):
        row, picked = llrs[frame], out[frame]
        for i in range(len(sources)):
            picked[i] = row[uint64(sources[i] & ~SIGN)] ^ (sources[i] & SIGN)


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
            wrong = uint32(0)
            for i in range(len(a)):
                wrong = uint32(wrong + uint32(a[i] != b[i]))
            errors[frame, block] = wrong
