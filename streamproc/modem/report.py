"""What a run of the modem reports."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from streamproc.blocks.report import StreamReport, stream_table
from streamproc.modem.design import ModemDesign
from streamproc.modem.meter import Counts
from streamproc.modem.ofdm import BINS, FFT_SIZE
from streamproc.modulation.intervals import ber_interval
from streamproc.modulation.qam import Qam
from streamproc.tables import Table, Tabular, cell
from streamproc.values import Array, Real, decibels

SIDES = ("left", "right")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The link over frequency. Arrays are (eigen-channel, carrier) unless they say otherwise."""

    frequencies: Real  # Hz, (carrier,)
    channel: Array  # H, (carrier, input, output)
    noise: Array  # S_z, (carrier, input, input), scaled so that its mean is the power in the band
    bits: Array
    snr: Real  # linear, as predicted
    measured_snr: Real  # NaN where there is none
    estimates: Array  # recent soft symbols, (eigen-channel, carrier, symbols)

    @classmethod
    def of(cls, design: ModemDesign, counts: Counts, rate: float) -> "Spectrum":
        if not (counts.last and counts.last.design is design):
            counts = Counts()
        measured = counts.symbols / np.where(design.bits * counts.error_energy, counts.error_energy, np.nan)
        channel, noise = design.sounding.channel, design.sounding.noise
        return cls(
            BINS * rate / FFT_SIZE, channel, noise, design.bits, design.snr, measured, counts.estimates
        )

    def commonest(self, stream: int) -> Qam:
        """The constellation that most of an eigen-channel's loaded carriers have."""
        bits = self.bits[stream]
        return Qam(1 << int(np.bincount(bits[bits > 0], minlength=1).argmax()))

    @property
    def gain_db(self) -> list[list[float | None]]:
        """The median of |H|² over the carriers in use, with a row for each input."""
        gains = np.abs(self.channel[self.bits.any(axis=0)]) ** 2
        return [list(map(decibels, row)) for row in np.median(gains, axis=0)]

    @property
    def noise_dbfs(self) -> list[float | None]:
        return list(map(decibels, self.noise.mean(axis=0).diagonal().real))


@dataclass(frozen=True, eq=False)
class AudioReport(Tabular):
    """Times are those of the sound, and rates are in bit/s. What is not known yet is `None`."""

    seconds: float  # since the first data was heard
    startup_seconds: float | None  # from the start of the sound until then
    bit_rate: float  # payload that passed its checksum, a file's only once, over `seconds`
    capacity: float | None  # of the measured channel
    dropouts: int
    lost_symbols: int  # OFDM symbols that dropouts hit, which the BER leaves out
    clock_ppm: float | None  # how much faster the recording clock runs
    packets: int
    bad_packets: int
    delivered_bytes: int
    trainings: int
    clipped_samples: int
    sample_rate: float
    level_dbfs: float
    streams: list[StreamReport]  # the eigen-channels that carry bits, strongest first
    spectrum: Spectrum | None = field(repr=False)
    data: bytes | None = field(repr=False)  # the file, once it is whole and verified

    @property
    def headline(self) -> str:
        rates = f"{self.bit_rate / 1e3:.1f} kbit/s of capacity {(self.capacity or 0) / 1e3:.1f} kbit/s"
        return f"{rates}, for {self.seconds:.1f} s after {cell(self.startup_seconds, '.1f')} s of start-up"

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name not in ("spectrum", "data")}
        return {"format": 1, **figures} | {
            "streams": [asdict(stream) for stream in self.streams],
            "gain_db": self.spectrum and self.spectrum.gain_db,
            "noise_dbfs": self.spectrum and self.spectrum.noise_dbfs,
        }

    def tables(self) -> list[Table]:
        if self.spectrum is None:
            return [Table("The channel is not measured yet.", [], [])]
        rows = [
            [side, *(cell(value, ".1f") for value in (*gains, noise))]
            for side, gains, noise in zip(
                SIDES, self.spectrum.gain_db, self.spectrum.noise_dbfs, strict=False
            )
        ]
        channel = Table(
            f"Channel at {self.sample_rate / 1e3:g} kHz, clock offset {cell(self.clock_ppm, '+.1f')} ppm",
            ["input", "from left dB", "from right dB", "noise dBFS"],
            rows,
        )
        notes = [
            f"Packets: {self.packets:,}, of which {self.bad_packets:,} bad. "
            f"Dropouts: {self.dropouts:,}, which cost {self.lost_symbols:,} OFDM symbols."
        ]
        if self.data is not None:
            notes.append(f"The file's {len(self.data):,} bytes arrived, and its SHA-256 matches.")
        streams = stream_table(self.headline, self.streams)
        return [channel, Table(streams.title, streams.headers, streams.rows, notes)]


def stream_reports(spectrum: Spectrum, counts: Counts) -> list[StreamReport]:
    """One for each eigen-channel in use. An SNR is the mean in dB over the carriers that have bits."""
    reports = []
    for k, loading in enumerate(spectrum.bits):
        bits, errors, loaded = int(counts.bits[k]), int(counts.errors[k]), loading > 0
        if bits or loaded.any():
            report = StreamReport(
                modulation=spectrum.commonest(k).name,
                snr_db=_mean_db(spectrum.snr[k, loaded]),
                measured_snr_db=_mean_db(spectrum.measured_snr[k, loaded]),
                bits=bits,
                errors=errors,
                ber=errors / bits if bits else None,
                ber_interval=ber_interval(errors, bits),
                ber_theory=float(counts.predicted_errors[k]) / bits if bits else None,
                theory_exact=False,  # it rests on the measured H and S_z
            )
            reports.append(report)
    return reports


def _mean_db(ratios: Real) -> float | None:
    return decibels(float(np.exp(np.log(ratios).mean()))) if len(ratios) else None
