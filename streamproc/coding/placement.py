"""Where the blocks of one stream lie in a frame."""

import functools
import hashlib
import math

import numpy as np

from streamproc.kernels.framing import deal_bits, gather_llrs, scatter_bits
from streamproc.values import Array

GOLDEN = (math.sqrt(5) - 1) / 2


class Placement:
    """Interleaves `blocks` blocks of `n` bits over symbols of `bits` bits each, and scrambles them.

    As in TS 38.212 section 5.4.2.2, a block's first bits take the strongest bits of the symbols. Its
    neighbouring bits lie far apart in the frame, so that it meets every carrier and every fade alike.
    """

    def __init__(self, bits: Array, blocks: int, n: int, *, qam: bool, width: int, stream: int) -> None:
        self._blocks, self._n = blocks, n
        self._blank = _scrambling(stream, len(bits)) & ((np.uint16(1) << bits) - np.uint16(1))
        targets, sources = np.empty((2, blocks, n), np.uint32)
        if blocks:
            deal_bits()(bits, self._blank, _stride(len(bits)), qam, width, targets, sources)
        self._targets, self._sources = targets.ravel(), sources.ravel()

    def write(self, coded: Array, labels: Array) -> None:
        """Fill labels (frames, symbols) from coded bits (frames · blocks, n)."""
        labels[:] = self._blank
        scatter_bits()(coded.reshape(len(labels), self._blocks * self._n), self._targets, labels)

    def read(self, llrs: Array) -> Array:
        """From float32 LLRs (frames, symbols · width) to (frames · blocks, n)."""
        picked = np.empty((len(llrs), self._blocks * self._n), np.uint32)
        gather_llrs()(llrs.view(np.uint32), self._sources, picked)
        return picked.view(np.float32).reshape(-1, self._n)


@functools.lru_cache(64)
def _scrambling(stream: int, symbols: int) -> Array:
    """From a hash, which no library's next version will change."""
    return np.frombuffer(hashlib.shake_128(f"stream {stream}".encode()).digest(2 * symbols), "<u2")


def _stride(symbols: int) -> int:
    """A step that visits every symbol, and spreads any run of steps evenly."""
    return next(step for step in range(int(GOLDEN * symbols), symbols + 1) if math.gcd(step, symbols) == 1)
