"""What every payload gives to the layers below it."""

from dataclasses import replace
from typing import Any

from streamproc.blocks.meters import BerMeter, EvmProbe
from streamproc.blocks.report import MeterReport, overall
from streamproc.channels.sequence import Changing, combine
from streamproc.links.average import Average
from streamproc.links.loading import Loading
from streamproc.links.wires import Wires
from streamproc.runtime.ports import Output


class Payload:
    """`symbols` is the transmit half. `decide` or `detect` wires the receive half, which ends in `meter`.

    `metering` holds the meter's keyword arguments.
    """

    symbols: Output
    meter: BerMeter | EvmProbe

    def __init__(self, wires: Wires, user: int, loading: Loading, metering: dict[str, Any]) -> None:
        self.wires, self.user, self.loading = wires, user, loading
        self._send(wires.changing(lambda draws: draws.snr[user]), {"theory_exact": metering["theory_exact"]})
        self._average = metering["capacity"] and Average(combine(lambda c: c[:, None], metering["capacity"]))
        if self._average:
            wires.graph.connect(self.symbols, self._average)

    def _send(self, snr: Changing, metering: dict[str, Any]) -> None:
        raise NotImplementedError

    def decide(self, estimate: Output, feedback: Changing | None) -> Output:
        """Decide stream by stream, cancelling `feedback`. Returns the estimates that are decided from."""
        raise NotImplementedError

    def detect(self, whitened: Output, channel: Changing) -> None:
        """Decide all streams together, from the signal that crossed this effective channel."""
        raise NotImplementedError

    def rebuilt(self) -> Output:
        """The symbols as the receiver believes them, for it to cancel."""
        raise NotImplementedError

    def report(self) -> MeterReport:
        report = self.meter.report()
        report = replace(report, **overall(report.streams)._asdict())
        if not self._average or not report.vectors:
            return report
        capacity = float(self._average.tally.sums()["total"][0] / report.vectors)
        return replace(report, capacity=capacity, draws=-(-report.vectors // self.wires.network.coherence))

    def goodput(self) -> float | None:
        """Information bits of correctly decoded blocks for each vector, if there is a code."""
        return None

    def save(self) -> dict[str, Any]:
        return self.meter.save() | {"capacities": self._average and self._average.tally.save()}

    def load(self, saved: dict[str, Any]) -> None:
        self.meter.load(saved)
        if self._average:
            self._average.tally.load(saved["capacities"])
