"""The modem's receiving half, as one block."""

from streamproc.modem.delivery import PacketSink
from streamproc.modem.demodulator import OfdmDemodulator
from streamproc.modem.meter import ModemMeter
from streamproc.modem.ofdm import FFT_SIZE
from streamproc.modem.packets import Inbox
from streamproc.modem.report import AudioReport, Spectrum, stream_reports
from streamproc.modem.synchronizer import OfdmSynchronizer
from streamproc.modem.transmitter import ModemTransmitter
from streamproc.runtime.wiring import HierBlock
from streamproc.values import as_positive


class ModemReceiver(HierBlock):
    """The sink of an OFDM modem: it takes one or two channels of float32 sound at `sample_rate` Hz.

    It measures H and S_z on each carrier, and hands the design back to `transmitter` inside the
    process, as it does its acknowledgements. It ends the run when the transmitter's data has all
    arrived, or `seconds` after the first data. If it hears no modem, it raises an error.
    """

    def __init__(
        self, transmitter: ModemTransmitter, sample_rate: float = 48_000, *, seconds: float | None = None
    ) -> None:
        self._rate, self._level = as_positive("sample_rate", sample_rate), transmitter.level
        limit = None if seconds is None else as_positive("seconds", seconds)
        self._inbox = None if transmitter._size is None else Inbox()
        feedback = transmitter._feedback
        self._synchronizer = synchronizer = OfdmSynchronizer(self._rate)
        self._demodulator = demodulator = OfdmDemodulator(feedback)
        self._meter, self._sink = ModemMeter(feedback), PacketSink(feedback, self._rate, self._inbox, limit)
        self.connect(synchronizer, demodulator, self._meter, self._sink)
        self.connect(synchronizer.backward, demodulator.backward)
        self.connect(demodulator.estimate, self._meter.estimate)
        self.input = synchronizer.input
        self.expose(self.input)

    def report(self) -> AudioReport:
        """The results so far. It may be called while the graph runs."""
        design, counts, sink = self._demodulator.design, self._meter.counts, self._sink
        spectrum = Spectrum.of(design, counts, self._rate) if design else None
        return AudioReport(
            seconds=sink.seconds,
            startup_seconds=sink.startup_seconds,
            bit_rate=8 * sink.delivered_bytes / sink.seconds if sink.seconds else 0.0,
            capacity=design.capacity * self._rate / FFT_SIZE if design else None,
            dropouts=counts.dropouts,
            lost_symbols=counts.lost_symbols,
            clock_ppm=self._synchronizer.clock_ppm,
            packets=sink.packets,
            bad_packets=sink.bad_packets,
            delivered_bytes=sink.delivered_bytes,
            trainings=self._demodulator.trainings,
            clipped_samples=self._synchronizer.clipped,
            sample_rate=self._rate,
            level_dbfs=self._level,
            streams=stream_reports(spectrum, counts) if spectrum else [],
            spectrum=spectrum,
            data=self._inbox.data if self._inbox else None,
        )
