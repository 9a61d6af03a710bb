"""Running a scenario: its flowgraph, and the report that is read from the meters."""

import math
import os
from collections import defaultdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from streamproc.blocks.recordings import SigmfSink
from streamproc.channels.sequence import MatrixSequence
from streamproc.errors import InputError
from streamproc.links.flowgraph import Builder
from streamproc.links.model import Model
from streamproc.links.notes import network_notes, user_notes
from streamproc.links.reports import PrecodingCost, PrimaryReport, RunReport, UserReport
from streamproc.mimo.algebra import row_power
from streamproc.scenarios.checking import check
from streamproc.scenarios.network import BROADCAST
from streamproc.scenarios.scenario import Scenario

DEFAULT_VECTORS = 1_000_000


class Simulation:
    """A scenario as a flowgraph of public blocks.

    `graph` is that flowgraph, and `users` holds each user's `meter` and its `transmitted`, `received` and
    `decoded` ports, to which more blocks may be connected. `rate` paces it, in vectors a second.
    """

    def __init__(
        self, scenario: Scenario, *, seed: int = 0, rate: float | None = None, merge: bool = True
    ) -> None:
        self._build(Model(check(scenario), seed), rate, merge)

    @classmethod
    def _of(cls, model: Model) -> Self:
        simulation = cls.__new__(cls)
        simulation._build(model, None, True)
        return simulation

    def _build(self, model: Model, rate: float | None, merge: bool) -> None:
        self._model, self._parts = model, Builder(model, rate, merge)
        self.graph, self.users = self._parts.graph, self._parts.users
        self._earlier: dict[str, float] = defaultdict(float)  # seconds and energies of earlier runs
        self._rate, self._started = rate, False

    @property
    def default_vectors(self) -> int:
        """A million, rounded up to whole passes through a stack of channels."""
        network = self._model.network
        once = network.stack_length * network.coherence if network.stack_length and network.coherence else 1
        return math.ceil(DEFAULT_VECTORS / once) * once

    def record(self, folder: str | os.PathLike[str]) -> None:
        """Save the signals of coming runs as SigMF: transmitted, received and decoded, for each user."""
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: it cannot be made a folder: {error.strerror}") from None
        for k, user in enumerate(self.users):
            owner = f"user{k + 1}-" if len(self.users) > 1 else ""
            for name in ("transmitted", "received", "decoded")[: 3 if self._model.streams[k] else 2]:
                self.graph.connect(getattr(user, name), SigmfSink(Path(folder, owner + name), self._rate))

    def start(
        self, vectors: float | None = None, *, threads: int | None = None, position: int | None = None
    ) -> None:
        """Begin to run in the background, until stopped if there is no count. Steer it through `graph`."""
        seconds = self._seconds()
        self.graph.start(vectors, threads=threads, position=position)
        self._earlier["seconds"], self._started = seconds, True

    def run(self, vectors: float | None = None, *, threads: int | None = None) -> RunReport:
        """Run that many more vectors, and report on all so far."""
        self.start(self.default_vectors if vectors is None else vectors, threads=threads)
        self.graph.wait()
        return self.report()

    def report(self) -> RunReport:
        """The results so far. It may be called while the graph runs."""
        model, network = self._model, self._model.network
        meters = [user.meter.report() for user in self.users]
        vectors, totals = meters[0].vectors, self._totals()
        powers = {name: totals[name] / vectors if vectors else None for name in self._parts.power_probes}
        users = [
            UserReport(
                capacity=self._capacity(k, vectors),
                rate=meter.rate or (0.0 if vectors else None),
                measured_rate=meter.measured_rate if model.powers[k].any() else 0.0,
                unsent_power=float(np.mean(model.first.transceivers[k].unsent_power)),
                streams=meter.streams,
                precoding_cost=self._cost(k, powers[f"user {k + 1}"]) if network.kind == BROADCAST else None,
                notes=user_notes(model, k),
            )
            for k, meter in enumerate(meters)
        ]
        primaries = [
            PrimaryReport(limit, powers[f"primary {k}"]) for k, (_, limit) in enumerate(network.primaries, 1)
        ]
        notes = network_notes(model) + self._draw_notes(vectors)
        return RunReport(
            network.kind, network.scheme, model.seed, vectors, totals["seconds"], users, primaries, notes
        )

    def _save(self) -> dict[str, Any]:
        """All that has been counted, as plain data that `_load` adds to a like simulation."""
        average = self._parts.average
        return {
            "meters": [user.meter.save() for user in self.users],
            "capacities": average and average.tally.save(),
            "totals": self._totals(),
        }

    def _load(self, saved: dict[str, Any]) -> None:
        for user, counts in zip(self.users, saved["meters"], strict=True):
            user.meter.load(counts)
        if self._parts.average:
            self._parts.average.tally.load(saved["capacities"])
        for name, total in saved["totals"].items():
            self._earlier[name] += float(total)

    def _seconds(self) -> float:
        return self._earlier["seconds"] + (self.graph.profile().seconds if self._started else 0.0)

    def _totals(self) -> dict[str, float]:
        energies = {
            name: self._earlier[name] + (float(probe.power.sum()) * probe.samples if probe.samples else 0.0)
            for name, probe in self._parts.power_probes.items()
        }
        return {"seconds": self._seconds(), **energies}

    def _capacity(self, user: int, vectors: int) -> float | None:
        if not isinstance(self._parts.capacities, MatrixSequence):
            return float(self._parts.capacities[user])
        assert self._parts.average
        sums = self._parts.average.tally.sums()
        return float(sums["total"][user] / vectors) if sums and vectors else None

    def _cost(self, user: int, measured_power: float | None) -> PrecodingCost:
        if self._model.network.coherence:
            return PrecodingCost(None, measured_power, [])
        design, qams = self._model.first.transceivers[user], self._model.modulations[user] or ()
        ideal = [
            float(qam.ber(snr)) if qam.bits else None for qam, snr in zip(qams, design.snr, strict=False)
        ]
        return PrecodingCost(float(row_power(design.precoder).sum()), measured_power, ideal)

    def _draw_notes(self, vectors: int) -> list[str]:
        network = self._model.network
        if network.coherence is None:
            return []
        draws, stack = math.ceil(vectors / network.coherence), network.stack_length
        notes = [f"Means and intervals are over {draws:,} channel draws of {network.coherence:,} vectors."]
        if stack and draws < stack:
            notes.append(f"The run covers {draws:,} of the stack's {stack:,} channels.")
        return notes


def simulate(
    scenario: Scenario, vectors: float | None = None, *, seed: int = 0, threads: int | None = None
) -> RunReport:
    """Build a scenario's flowgraph, run it (for a million vectors by default) and report."""
    return Simulation(scenario, seed=seed).run(vectors, threads=threads)
