"""What fixed and changing frames share: the layout of bits and LLRs on ports, and coding whole frames."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from streamproc.channels.sequence import MatrixSequence
from streamproc.coding.code import as_bits, decoded, encoded
from streamproc.errors import InputError
from streamproc.modulation.constellation import Constellation
from streamproc.values import Array

if TYPE_CHECKING:
    from streamproc.coding.frame import CodeFrame

MOST_EMPTY_FRAMES = 1000


class Framing(ABC):
    """Frames of `vectors` vectors on `streams` streams.

    A frame takes `message_size` samples on a port of bits: each stream's messages, one block after
    another, and then zeros. On a port of LLRs, a vector takes `width` samples.
    """

    vectors: int
    streams: int
    message_size: int
    width: int

    @property
    @abstractmethod
    def modulation(self) -> tuple[Constellation, ...] | MatrixSequence:
        """For `Mapper`, `Slicer` and `BerMeter`."""

    @abstractmethod
    def at(self, index: int) -> "CodeFrame":
        """The frame that starts at vector index · vectors."""

    @abstractmethod
    def stream(self, stream: int) -> "Framing":
        """One stream alone, counted from 0, with the same samples on every port as it has here."""

    @abstractmethod
    def spans(self, first: int, count: int) -> Iterator[tuple["CodeFrame", slice]]:
        """The runs of equal frames among `count` frames, counted from `first`."""

    def encode(self, bits: ArrayLike, first: int = 0, out: Array | None = None) -> Array:
        """From bits (streams, frames · message_size) to labels (streams, frames · vectors)."""
        messages = self._by_frame("bits", as_bits("bits", bits), self.message_size)
        labels = _filled(out, (*messages.shape[:2], self.vectors), np.uint16)
        for frame, span in self.spans(first, messages.shape[1]):
            for s, (code, placement) in enumerate(zip(frame.codes, frame._placements, strict=True)):
                message = messages[s, span, : frame.info_bits[s]]
                placement.write(encoded(code, message) if code else message, labels[s, span])
        return labels.reshape(self.streams, labels.shape[1] * self.vectors)

    def decode(self, llr: ArrayLike, first: int = 0, out: Array | None = None) -> tuple[Array, Array]:
        """From LLRs (streams, frames · vectors · width) to bits, and iterations (streams, frames) in all."""
        llrs = self._by_frame("llr", np.ascontiguousarray(llr, np.float32), self.vectors * self.width)
        bits = _filled(out, (*llrs.shape[:2], self.message_size), np.uint8)
        iterations = np.zeros(llrs.shape[:2], np.int32)
        for frame, span in self.spans(first, llrs.shape[1]):
            for s, (code, placement) in enumerate(zip(frame.codes, frame._placements, strict=True)):
                bits[s, span, frame.info_bits[s] :] = 0
                if code:
                    messages, counts = decoded(code, placement.read(llrs[s, span]))
                    bits[s, span, : frame.info_bits[s]] = messages.reshape(-1, frame.info_bits[s])
                    iterations[s, span] = counts.reshape(-1, frame.blocks[s]).sum(axis=1)
        return bits.reshape(self.streams, bits.shape[1] * self.message_size), iterations

    def pack(self, bits: ArrayLike, first: int = 0) -> Array:
        """Fill frames with a run of bits, by frame, then stream, then block. Zeros fill the last frame."""
        rest, empty = as_bits("bits", bits).ravel(), 0
        frames: list[Array] = [np.zeros((self.streams, 0), np.uint8)]
        while len(rest):
            used = self._used(first + len(frames) - 1)
            if (empty := 0 if used.any() else empty + 1) > MOST_EMPTY_FRAMES:
                raise InputError("these frames carry no bits, because every stream is off")
            taken, rest = np.split(rest, [used.sum()])
            frames.append(np.zeros(used.shape, np.uint8))
            frames[-1][used] = np.pad(taken, (0, used.sum() - len(taken)))
        return np.hstack(frames)

    def unpack(self, bits: ArrayLike, first: int = 0) -> Array:
        """The run of bits that whole frames (streams, frames · message_size) hold."""
        frames = self._by_frame("bits", as_bits("bits", bits), self.message_size).swapaxes(0, 1)
        runs = [frame[self._used(index)] for index, frame in enumerate(frames, first)]
        return np.concatenate([np.zeros(0, np.uint8), *runs])

    def _used(self, index: int) -> Array:
        return np.arange(self.message_size) < np.reshape(self.at(index).info_bits, (-1, 1))

    def _by_frame(self, name: str, values: Array, size: int) -> Array:
        if values.ndim != 2 or len(values) != self.streams or values.shape[1] % size:
            raise InputError(f"{name} must be shaped ({self.streams}, frames · {size}), not {values.shape}")
        return values.reshape(self.streams, values.shape[1] // size, size)


def _filled(out: Array | None, shape: tuple[int, ...], dtype: type) -> Array:
    """The array to fill, by frame."""
    return np.empty(shape, dtype) if out is None else out.reshape(shape)
