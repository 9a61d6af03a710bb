"""The results of a sweep, as objects, a table, JSON and CSV."""

import csv
import io
from dataclasses import asdict, dataclass
from typing import Any

from streamproc.blocks.report import INEXACT_NOTE, ber_cell, interval_cell, theory_cell
from streamproc.links.reports import FORMAT, RunReport
from streamproc.tables import Table, Tabular, cell

CSV_COLUMNS = (
    *("scheme", "snr_db", "ebn0_db", "vectors", "stopped_by", "user", "stream", "modulation"),
    "stream_snr_db",
    *("measured_snr_db", "bits", "errors", "ber", "ber_low", "ber_high", "ber_theory", "theory_exact"),
    *("capacity", "rate", "measured_rate"),
)


@dataclass(frozen=True, kw_only=True)
class SweepPoint(RunReport):
    """A run at one SNR. `stopped_by` is "errors", "vectors", or `None` if the point is not finished.

    Eb/N0 is the SNR divided by the bits per vector that the SNR's power carries.
    """

    snr_db: float
    ebn0_db: float | None
    stopped_by: str | None


@dataclass(frozen=True)
class SweepReport(Tabular):
    """`to_dict` gives the JSON of `streamproc sweep`."""

    points: list[SweepPoint]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "points": [point.to_dict() for point in self.points]}

    def to_csv(self) -> str:
        """A row for each stream of each point."""
        text = io.StringIO()
        writer = csv.DictWriter(text, CSV_COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(self._rows())
        return text.getvalue()

    def tables(self) -> list[Table]:
        headers = [
            "scheme",
            "SNR dB",
            "Eb/N0",
            "stream",
            "modulation",
            "errors",
            "BER",
            "95% interval",
            "theory",
            "stop",
        ]
        rows = [
            [
                point.scheme,
                f"{point.snr_db:g}",
                cell(point.ebn0_db, ".2f"),
                f"{u}.{k}" if len(point.users) > 1 else str(k),
                stream.modulation,
                f"{stream.errors:,}",
                ber_cell(stream),
                interval_cell(stream),
                theory_cell(stream),
                point.stopped_by or "-",
            ]
            for point in self.points
            for u, user in enumerate(point.users, start=1)
            for k, stream in enumerate(user.streams, start=1)
        ]
        notes = [INEXACT_NOTE] * any(row[-2].startswith("~") for row in rows)
        notes += ["No point has any stream."] * bool(self.points and not rows)
        vectors, seconds = (
            sum(getattr(point, name) for point in self.points) for name in ("vectors", "seconds")
        )
        points = f"{len(self.points)} point" + "s" * (len(self.points) != 1)
        return [Table(f"{points}: {vectors:,} vectors in {seconds:.1f} s", headers, rows, notes)]

    def _rows(self) -> list[dict[str, Any]]:
        return [
            asdict(stream)
            | vars(user)
            | vars(point)
            | {"user": u, "stream": k, "stream_snr_db": stream.snr_db}
            | dict(zip(("ber_low", "ber_high"), stream.ber_interval, strict=True))
            for point in self.points
            for u, user in enumerate(point.users, start=1)
            for k, stream in enumerate(user.streams, start=1)
        ]
