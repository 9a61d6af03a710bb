"""Where the blocks of one stream lie in a frame."""

import functools
import hashlib
import math

import numpy as np

from streamproc.kernels.framing import deal_bits, gather_labels, gather_llrs
from streamproc.values import Array

GOLDEN = (math.sqrt(5) - 1) / 2
RUN = 8  # symbols that stay together, as their LLRs share a cache line


class Placement:
    """Interleaves `blocks` blocks of `n` bits over symbols of `bits` bits each, and scrambles them.

    As in TS 38.212 section 5.4.2.2, a block's first bits take the strongest bits of the symbols. Every
    part of it is spread over the frame, so that it meets all carriers and fades alike.
    """

    def __init__(self, bits: Array, blocks: int, n: int, *, qam: bool, width: int, stream: int) -> None:
        self._blocks, self._n = blocks, n
        self._blank = _scrambling(stream, len(bits)) & ((np.uint16(1) << bits) - np.uint16(1))
        self._origins = np.full((width, len(bits)), blocks * n, np.uint32)
        self._sources = np.empty((blocks, n), np.uint32)
        deal_bits()(bits, self._blank, _order(len(bits)), qam, self._origins, self._sources)

    def write(self, coded: Array, labels: Array) -> None:
        """Fill labels (frames, symbols) from coded bits (frames · blocks, n)."""
        labels[:] = self._blank
        gather_labels()(coded.reshape(len(labels), self._blocks * self._n), self._origins, labels)

    def read(self, llrs: Array) -> Array:
        """From float32 LLRs (frames, symbols · width) to (frames · blocks, n)."""
        picked = np.empty((len(llrs), self._blocks * self._n), np.uint32)
        gather_llrs()(llrs.view(np.uint32), self._sources.ravel(), picked)
        return picked.view(np.float32).reshape(-1, self._n)


@functools.lru_cache(64)
def _scrambling(stream: int, symbols: int) -> Array:
    """From a hash, which no library's next version will change."""
    return np.frombuffer(hashlib.shake_128(f"stream {stream}".encode()).digest(2 * symbols), "<u2")


@functools.lru_cache(16)
def _order(symbols: int) -> Array:
    """Every symbol once, such that any part of the list is spread evenly over the frame."""
    runs = -(-symbols // RUN)
    stride = next(step for step in range(int(GOLDEN * runs), runs + 1) if math.gcd(step, runs) == 1)
    order = np.add.outer(np.arange(runs) * stride % runs * RUN, np.arange(RUN))
    return np.asarray(order[order < symbols], np.uint32)
