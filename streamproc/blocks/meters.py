"""Meters: bit errors and SNR per stream, beside what theory predicts."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamproc.blocks.report import MeterReport, StreamReport
from streamproc.blocks.tally import Sums, Tally
from streamproc.channels.sequence import FOREVER, Changing, MatrixSequence, coherence_of, draws_in, during
from streamproc.errors import InputError
from streamproc.kernels.meters import ERROR_POWER, ERRORS, SIGNAL_POWER, compare_labels, compare_signals
from streamproc.modulation.intervals import ber_interval, clustered_interval
from streamproc.modulation.qam import Modulation, Qam, as_qams, grids_of, per_stream
from streamproc.runtime.block import Block
from streamproc.runtime.ports import LABEL, SIGNAL
from streamproc.values import Array, Real, as_count, decibels

UNKNOWN = -1.0  # the predicted SNR of a meter that was given none
NO_ESTIMATE = np.empty((0, 0), SIGNAL)


class Meter(Block):
    """What the meters share: a tally over channel draws, and the report made from it."""

    stateless = True

    def __init__(
        self,
        streams: int | None,
        snr: ArrayLike | MatrixSequence | None,
        coherence: int | None,
        theory_exact: bool,
    ) -> None:
        self._streams, self._theory_exact = streams, theory_exact
        self._coherence = coherence_of(snr) if coherence is None else as_count("coherence", coherence)
        self._snr: Changing | None = None
        self.reset(snr)

    def reset(self, snr: ArrayLike | MatrixSequence | None = None) -> None:
        """Forget the counts so far, and from now on compare with `snr`, if it is given."""
        if snr is not None:
            predicted = snr if isinstance(snr, MatrixSequence) else np.array(snr, float).reshape(1, -1)
            if isinstance(predicted, np.ndarray) and not (np.isfinite(predicted) & (predicted >= 0)).all():
                raise InputError("snr must be linear power ratios: finite, and not negative")
            if coherence_of(predicted) not in (FOREVER, self._coherence):
                raise InputError("snr must change with the meter's own coherence")
            if self._streams not in (None, predicted.shape[-1]):
                raise InputError(f"snr has {predicted.shape[-1]} values for {self._streams} streams")
            self._snr, self._streams = predicted, predicted.shape[-1]
        self._tally = Tally(self._coherence, self._summarise)

    def start(self) -> None:
        self._streams = self.inputs[0].format.streams
        if self._snr is None:
            self._snr = np.full((1, self._streams), UNKNOWN)

    def report(self) -> MeterReport:
        """The results so far. It may be called while the graph runs."""
        sums = self._sums()
        vectors, streams = int(sums["vectors"].sum()), range(self._streams or 0)

        def mean_rate(name: str) -> float | None:
            return float(sums[name].sum() / vectors) if vectors and 0 < sums[name].sum() < np.inf else None

        reports = [
            self._stream_report(k, vectors, {name: float(sums[name][k]) for name in SUMS}) for k in streams
        ]
        return MeterReport(vectors, mean_rate("rate"), mean_rate("measured_rate"), reports)

    def save(self) -> dict[str, Any]:
        """The counts as plain lists and numbers, fit for JSON."""
        return self._tally.save()

    def load(self, saved: dict[str, Any]) -> None:
        """Add the counts that a like meter saved from other positions, in another process, say."""
        self._tally.load(saved)

    def _sums(self) -> Sums:
        return defaultdict(lambda: np.zeros(self._streams or 0), self._tally.sums())

    def _blank(self, samples: int) -> tuple[int, Array]:
        """How far into a draw this frame starts, and zeros for what is measured in each of its draws."""
        position = self.position
        draws = draws_in(position, samples, self._coherence)
        return position % self._coherence, np.zeros((draws, 3, self._streams or 0))

    def _record(self, samples: int, measured: Array) -> None:
        assert self._snr is not None
        position = self.position
        predicted = during(self._snr, position, samples)
        if len(predicted) < len(measured):
            predicted = predicted.repeat(len(measured), axis=0)
        self._tally.add(position, samples, measured, predicted)

    def _summarise(self, vectors: Array, measured: Array, predicted: Array) -> Sums:
        """A stream that has no power in a draw sends nothing, so that draw does not count for it."""
        lengths = np.broadcast_to(vectors[:, None].astype(float), predicted.shape)
        used, snr = lengths * (predicted != 0), predicted.clip(0)
        errors, signal, error = (measured[:, k] * (used > 0) for k in (ERRORS, SIGNAL_POWER, ERROR_POWER))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where((signal > 0) & (used > 1), signal / error, 0)
        # The factors (n − 1)/n and (n − ½)/n take the bias out of a short draw's ratio and its logarithm.
        terms = {
            "vectors": vectors[:, None],
            "used": used,
            "draws": used > 0,
            "errors": errors,
            "errors_squared": errors**2,
            "errors_by_used": errors * used,
            "used_squared": used**2,
            "theory": used * self._theory(snr),
            "snr": used * snr,
            "rate": used * np.log1p(snr) / np.log(2),
            "measured_snr": (used - 1) * ratio,
            "measured_rate": used * np.log1p(ratio * (1 - 0.5 / lengths)) / np.log(2),
            "signal_power": signal,
            "error_power": error,
        }
        return {name: values.sum(axis=0, dtype=float) for name, values in terms.items()}

    def _stream_report(self, stream: int, vectors: int, sums: dict[str, float]) -> StreamReport:
        name, symbol_bits = self._modulation_of(stream)
        bits, errors = int(sums["used"]) * symbol_bits, int(sums["errors"])
        interval = ber_interval(min(errors, bits), bits)
        if bits and self._coherence < FOREVER:
            mean = errors / sums["used"]
            scatter = (
                sums["errors_squared"] - 2 * mean * sums["errors_by_used"] + mean**2 * sums["used_squared"]
            )
            draw_bits = self._coherence * symbol_bits
            interval = clustered_interval(min(errors, bits), bits, int(sums["draws"]), scatter, draw_bits)
        return StreamReport(
            modulation=name,
            snr_db=decibels(sums["snr"] / (vectors or 1)),
            measured_snr_db=decibels(sums["measured_snr"] / (vectors or 1)),
            bits=bits,
            errors=errors,
            ber=errors / bits if bits else None,
            ber_interval=interval,
            ber_theory=sums["theory"] / sums["used"] if bits and sums["snr"] else None,
            theory_exact=self._theory_exact,
        )

    def _theory(self, snr: Real) -> Real:
        return np.zeros_like(snr)

    def _modulation_of(self, stream: int) -> tuple[str, int]:
        return "gaussian", 0


SUMS = (
    *("used", "draws", "errors", "errors_squared", "errors_by_used", "used_squared"),
    *("theory", "snr", "measured_snr"),
)


class BerMeter(Meter):
    """Counts the bits in which the labels at `input` differ from those at `reference`, per stream.

    Connect the decoder to `estimate` to measure each stream's SNR too, as Σ|s|² / Σ|ŝ − s|².

    Args:
        snr: each stream's predicted linear SNR, or a sequence of them. It adds theory to the report.
        coherence: the vectors per channel draw, if the channel changes and `snr` does not say so.
            The interval then takes draws, not bits, as its trials.
        theory_exact: false if the prediction rests on an assumption.
        modulo: true behind a `Modulo` block.
    """

    def __init__(
        self,
        modulation: Modulation,
        snr: ArrayLike | MatrixSequence | None = None,
        *,
        coherence: int | None = None,
        theory_exact: bool = True,
        modulo: bool = False,
    ) -> None:
        self._qams, self._modulo = as_qams(modulation), modulo
        super().__init__(
            len(self._qams) if isinstance(self._qams, tuple) else None, snr, coherence, theory_exact
        )
        self.input = self.add_input(dtype=LABEL, streams=self._streams)
        self.reference = self.add_input("reference", LABEL, self._streams)
        self.estimate = self.add_input("estimate", streams=self._streams, optional=True)
        self._compare = compare_labels()

    def start(self) -> None:
        super().start()
        self._grids = grids_of(self._per_stream())

    def process(self, decided: Array, sent: Array, estimate: Array | None) -> None:
        offset, measured = self._blank(sent.shape[1])
        estimate = NO_ESTIMATE if estimate is None else estimate
        self._compare(decided, sent, estimate, self._grids, self._modulo, offset, self._coherence, measured)
        self._record(sent.shape[1], measured)

    def _per_stream(self) -> tuple[Qam, ...]:
        return per_stream(self._qams, self._streams or 0)

    def _theory(self, snr: Real) -> Real:
        qams, theory = self._per_stream(), np.zeros_like(snr)
        for qam in set(qams):
            same = [other == qam for other in qams]
            theory[:, same] = qam.ber(snr[:, same], modulo=self._modulo)
        return theory

    def _modulation_of(self, stream: int) -> tuple[str, int]:
        qam = self._qams[stream] if isinstance(self._qams, tuple) else self._qams
        return qam.name, qam.bits


class EvmProbe(Meter):
    """Compares the signal at `input` with the one at `reference`: EVM, and SNR = 1 / EVM², per stream.

    It measures rate with Gaussian symbols, which have no bits. The arguments are those of `BerMeter`.
    """

    def __init__(
        self,
        snr: ArrayLike | MatrixSequence | None = None,
        *,
        coherence: int | None = None,
        theory_exact: bool = True,
    ) -> None:
        super().__init__(None, snr, coherence, theory_exact)
        self.input = self.add_input(streams=self._streams)
        self.reference = self.add_input("reference", streams=self._streams)
        self._compare = compare_signals()

    def process(self, estimate: Array, sent: Array) -> None:
        offset, measured = self._blank(sent.shape[1])
        self._compare(estimate, sent, offset, self._coherence, measured)
        self._record(sent.shape[1], measured)

    @property
    def evm(self) -> Real:
        """√(Σ|ŝ − s|² / Σ|s|²), shaped (streams,). NaN where there has been no signal."""
        sums = self._sums()
        with np.errstate(divide="ignore", invalid="ignore"):
            evm: Real = np.sqrt(sums["error_power"] / sums["signal_power"])
        return evm
