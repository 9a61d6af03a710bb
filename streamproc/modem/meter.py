"""Counting bit errors on each eigen-channel, and dropouts apart from them."""

from dataclasses import dataclass, field, replace

import numpy as np

from streamproc.kernels.qam import map_labels
from streamproc.modem.bursts import Decoded, Feedback, bursts_of
from streamproc.modem.ofdm import CARRIERS, CHANNELS, SUBCHANNELS, SYMBOLS
from streamproc.runtime.block import Block
from streamproc.runtime.ports import LABEL, SIGNAL
from streamproc.values import Array


@dataclass(frozen=True, eq=False)
class Counts:
    """Totals so far. They are replaced whole, so another thread may read them."""

    bits: Array = field(default_factory=lambda: np.zeros(CHANNELS, np.int64))  # on each eigen-channel
    errors: Array = field(default_factory=lambda: np.zeros(CHANNELS, np.int64))
    predicted_errors: Array = field(default_factory=lambda: np.zeros(CHANNELS))
    dropouts: int = 0
    lost_symbols: int = 0
    # The rest is for the newest design alone.
    last: Decoded | None = None
    symbols: int = 0
    error_energy: Array = field(default_factory=lambda: np.zeros((CHANNELS, CARRIERS)))  # Σ |ŝ − s|²
    estimates: Array = field(default_factory=lambda: np.zeros((CHANNELS, CARRIERS, 0), SIGNAL))  # recent ŝ


class ModemMeter(Block):
    """Passes labels on, and compares them with those that were sent.

    Symbols that a dropout hit are counted as lost, and are no part of the BER.
    """

    KEPT_SYMBOLS = 4 * SYMBOLS

    def __init__(self, feedback: Feedback) -> None:
        self._reference = feedback.reference
        self._map = map_labels()
        self._in_dropout = False
        self.counts = Counts()
        self.labels = self.add_input("labels", LABEL, SUBCHANNELS, SYMBOLS)
        self.estimate = self.add_input("estimate", SIGNAL, SUBCHANNELS, SYMBOLS)
        self.output = self.add_output(dtype=LABEL, streams=SUBCHANNELS, rate=SYMBOLS)

    def process(self, labels: Array, estimate: Array, out: Array) -> None:
        out[:] = labels
        for burst, columns in bursts_of(self, Decoded):
            counts = self._with_losses(self.counts, burst)
            if (sent := self._reference.pop(burst.heard.number, None)) is not None:
                intact = (part[:, ~burst.lost] for part in (sent, labels[:, columns], estimate[:, columns]))
                counts = self._with_errors(counts, burst, *intact)
            self.counts = counts

    def _with_losses(self, counts: Counts, burst: Decoded) -> Counts:
        missed = 0
        if counts.last and counts.last.design is burst.design:
            missed = burst.heard.number - counts.last.heard.number - 1
        else:
            counts = Counts(
                counts.bits, counts.errors, counts.predicted_errors, counts.dropouts, counts.lost_symbols
            )
        # A slip that fell between two symbols lost none, but it is a dropout still.
        hit = burst.lost if burst.lost.any() else np.full(SYMBOLS, not burst.heard.steady)
        begun = int(np.count_nonzero(hit & ~np.append(self._in_dropout, hit[:-1])))
        self._in_dropout = hit[-1]
        lost = counts.lost_symbols + missed * SYMBOLS + int(burst.lost.sum())
        return replace(counts, last=burst, dropouts=counts.dropouts + begun, lost_symbols=lost)

    def _with_errors(self, counts: Counts, burst: Decoded, sent: Array, labels: Array, soft: Array) -> Counts:
        design, symbols = burst.design, sent.shape[1]
        shape, points = (CHANNELS, CARRIERS, symbols), np.empty(sent.shape, SIGNAL)
        self._map(np.ascontiguousarray(sent), design.grids, points)
        return replace(
            counts,
            bits=counts.bits + symbols * design.bits.sum(axis=1),
            errors=counts.errors + np.bitwise_count(sent ^ labels).reshape(shape).sum((1, 2), np.int64),
            predicted_errors=counts.predicted_errors + symbols * (design.bits * design.ber).sum(axis=1),
            symbols=counts.symbols + symbols,
            error_energy=counts.error_energy + (np.abs(soft - points) ** 2).reshape(shape).sum(axis=2),
            estimates=np.dstack([counts.estimates, soft.reshape(shape)])[..., -self.KEPT_SYMBOLS :],
        )
