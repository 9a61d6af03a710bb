"""What a meter reports."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamproc.tables import Table, Tabular, cell

INEXACT_NOTE = "~ theory assumes Gaussian interference or correct past decisions, so it is not exact."


@dataclass(frozen=True)
class CodeReport:
    """One stream behind its decoder. `info_bits` and `coded_bits` are those of one block."""

    info_bits: int
    coded_bits: int
    blocks: int
    block_errors: int
    bler: float | None
    bler_interval: tuple[float, float]  # 95%
    info_errors: int
    info_ber: float | None
    mean_iterations: float | None


@dataclass(frozen=True)
class StreamReport:
    """One sub-channel. A figure that does not exist, such as the BER of no bits, is `None`."""

    modulation: str
    snr_db: float | None
    measured_snr_db: float | None
    bits: int
    errors: int
    ber: float | None
    ber_interval: tuple[float, float]  # 95%
    ber_theory: float | None
    theory_exact: bool
    code: CodeReport | None = None


@dataclass(frozen=True)
class MeterReport(Tabular):
    """All streams. Rates are Σ log2(1 + SNR) in bit/s/Hz, from predicted and from measured SNRs."""

    vectors: int
    rate: float | None
    measured_rate: float | None
    streams: list[StreamReport]

    def tables(self) -> list[Table]:
        return [stream_table(f"{self.vectors:,} vectors", self.streams)]


def stream_table(title: str, streams: Sequence[StreamReport], notes: Sequence[str] = ()) -> Table:
    """A row per stream, without the columns that are empty throughout."""
    columns = {
        "stream": [str(k + 1) for k in range(len(streams))],
        "modulation": [stream.modulation for stream in streams],
        "SNR dB": [cell(stream.snr_db, ".2f") for stream in streams],
        "measured": [cell(stream.measured_snr_db, ".2f") for stream in streams],
        "bits": [cell(stream.bits or None, ",") for stream in streams],
        "errors": [cell(stream.errors if stream.bits else None, ",") for stream in streams],
        "BER": [ber_cell(stream) for stream in streams],
        "95% interval": [interval_cell(stream) for stream in streams],
        "theory": [theory_cell(stream) for stream in streams],
    }
    columns = {header: cells for header, cells in columns.items() if set(cells) != {"-"}}
    if any(not stream.theory_exact and stream.ber_theory is not None for stream in streams):
        notes = [INEXACT_NOTE, *notes]
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)), notes)


def ber_cell(stream: StreamReport) -> str:
    """With no errors, all that is known is an upper bound."""
    return f"<{stream.ber_interval[1]:.2e}" if stream.ber == 0 else cell(stream.ber, ".3e")


def interval_cell(stream: StreamReport) -> str:
    low, high = stream.ber_interval
    return f"{format(low, '.3e') if low else 0} to {high:.3e}" if stream.bits else "-"


def theory_cell(stream: StreamReport) -> str:
    return ("" if stream.theory_exact or stream.ber_theory is None else "~") + cell(stream.ber_theory, ".3e")
