"""A transceiver for each matrix of a changing channel."""

import threading
from collections.abc import Callable

from streamproc.channels.sequence import MatrixSequence, batch_size
from streamproc.mimo.transceiver import Transceiver
from streamproc.values import Array


class DesignSequence:
    """What `MatrixSequence.design` gives. Blocks and meters take it as they take a `Transceiver`.

    `precoder`, `equalizer`, `feedback`, `snr` and `capacity` are sequences that change with the channel.
    A stream with no power in a draw has zeros there.
    """

    def __init__(self, channel: MatrixSequence, design: Callable[[Array], Transceiver]) -> None:
        self.channel, self._design, self._held = channel, design, threading.local()
        first = self._designs(0, 1)
        self.scheme, self.streams = first.scheme, first.streams
        self._batch = min(channel.batch, batch_size(channel.coherence, 16 * self.streams**2))
        # Whether zf leaks depends on each matrix's rank, which in a stack may vary.
        starts = range(0, channel.length or 0, self._batch) if self.scheme == "zf" else ()
        self.crosstalk = first.crosstalk or any(self._designs(k, self._batch).crosstalk for k in starts)
        self.noise, self.whitener = first.noise, first.whitener
        self.precoder, self.equalizer = self._part("precoder"), self._part("equalizer")
        self.snr, self.capacity = self._part("snr"), self._part("capacity")
        self.feedback = None if first.feedback is None else self._part("feedback")

    def _part(self, name: str) -> MatrixSequence:
        part = MatrixSequence(
            lambda first, count: getattr(self._designs(first, count), name),
            self.channel.coherence,
            batch=self._batch,
        )
        part.length = self.channel.length
        return part

    def _designs(self, first: int, count: int) -> Transceiver:
        """Every block asks for the same draws in turn, so each thread keeps its latest."""
        if getattr(self._held, "range", None) != (first, count):
            self._held.designs = self._design(self.channel.window(first, count))
            self._held.range = first, count
        designs: Transceiver = self._held.designs
        return designs


Design = Transceiver | DesignSequence
