"""Wiring a model's users from the public blocks."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from streamproc.blocks.arithmetic import Add, NoiseSource
from streamproc.blocks.feedback import DecisionFeedback, Modulo, TomlinsonHarashima
from streamproc.blocks.link import Channel, Decoder, Precoder, Whitener
from streamproc.blocks.matrix import MatrixMultiply
from streamproc.blocks.meters import BerMeter, EvmProbe
from streamproc.blocks.probes import PowerProbe
from streamproc.blocks.routing import MergeStreams
from streamproc.blocks.symbols import GaussianSource, Mapper, Slicer, SymbolSource
from streamproc.blocks.throttle import Throttle
from streamproc.channels.sequence import Changing, MatrixSequence
from streamproc.links.average import Average
from streamproc.links.model import Draws, Model
from streamproc.mimo.transceiver import Transceiver
from streamproc.runtime.block import Block
from streamproc.runtime.graph import Flowgraph
from streamproc.runtime.ports import Output
from streamproc.scenarios.network import BROADCAST, MULTIPLE_ACCESS
from streamproc.values import Array

DITHER_POWER = 32.0  # σ on each axis is the widest constellation's width, so it wraps to uniform


@dataclass(frozen=True)
class UserPorts:
    """Where one user's signals can be tapped, and the meter at the end."""

    transmitted: Output
    received: Output
    decoded: Output
    meter: BerMeter | EvmProbe


class Builder:
    """Builds `graph`, and keeps the ports and probes that a report reads."""

    def __init__(self, model: Model, rate: float | None, merge: bool) -> None:
        self.graph = Flowgraph(model.seed, merge=merge)
        self.power_probes: dict[str, PowerProbe] = {}
        self._model, self._network = model, model.network
        self._held = threading.local()
        self._sources = [
            GaussianSource(streams) if qams is None else SymbolSource(qams, streams)
            for qams, streams in zip(model.modulations, model.streams, strict=True)
        ]
        self._symbols = [source.output for source in self._sources]
        if rate is not None:
            self._symbols[0] = self._through(self._symbols[0], Throttle(rate))
        self._dithers: dict[int, Output] = {}
        self._known: dict[int, Output] = {}  # what a broadcast user will hear of those before it
        self._sent: list[Output] = []
        for user in range(len(model.streams)):
            self._sent.append(self._transmitter(user))
        self.users = self._receivers()
        for k, (channel, _) in enumerate(self._network.primaries):
            self._probe(f"primary {k + 1}", self._through(self._sent[0], MatrixMultiply(channel)))
        self.capacities = self._changing(lambda draws: np.stack(draws.designs.capacities, axis=-1))
        self.average = Average(self.capacities) if isinstance(self.capacities, MatrixSequence) else None
        if self.average:
            self.graph.connect(self._sources[0].outputs[-1], self.average)

    def _transmitter(self, user: int) -> Output:
        symbols = self._symbols[user]
        if self._network.kind == BROADCAST and user:
            heard = self._changing(lambda draws: _rows(draws, user) @ draws.designs.known[user, user])
            self._known[user] = self._through(self._sum(self._sent), MatrixMultiply(heard))
        if self._model.precancelled(user):
            precancel = TomlinsonHarashima(self._model.modulations[user] or (), self._feedback(user))
            symbols = self._through(symbols, precancel)
            self.graph.connect(self._known[user], precancel.interference)
            if streams := self._model.streams[user]:
                self._dithers[user] = NoiseSource(DITHER_POWER, streams).output
                self.graph.connect(self._dithers[user], precancel.dither)
        sent = self._through(symbols, Precoder(self._of(user, lambda design: design.precoder)))
        if self._network.kind == BROADCAST:
            self._probe(f"user {user + 1}", sent)
        return sent

    def _receivers(self) -> list[UserPorts]:
        network, users = self._network, []
        broadcast = network.kind == BROADCAST
        air = self._sum(self._sent) if broadcast else self._joined(MergeStreams, self._sent)
        remaining: Output | None = None  # at a shared receiver: what the users so far have left
        for user, member in enumerate(network.users):
            if remaining is None:
                received = self._through(air, Channel(self._true_channel(user), member.noise))
            decoded = self._estimate(user, remaining or received)
            meter, decided = self._meter(user, decoded)
            users.append(UserPorts(air if broadcast else self._sent[user], received, decoded, meter))
            if network.kind == MULTIPLE_ACCESS and user + 1 < len(network.users):
                remaining = self._sum([remaining or received, self._echo(user, decided)])
        return users

    def _true_channel(self, user: int) -> Changing:
        """From all transmit antennas to this user's receiver."""
        network = self._network
        senders = [user] if network.kind == BROADCAST else range(len(network.users))

        def side_by_side(draws: Draws) -> Array:
            true = draws.designs.true
            silent = [(*true[user, user].shape[:-1], true[j, j].shape[-1]) for j in senders]
            paths = [true.get(network.path(user, j)) for j in senders]
            return np.concatenate(
                [np.zeros(s) if h is None else h for h, s in zip(paths, silent, strict=True)], -1
            )

        return self._changing(side_by_side)

    def _estimate(self, user: int, received: Output) -> Output:
        design, qams = self._model.first.transceivers[user], self._model.modulations[user]
        noise = design.noise if design.noise.ndim == 2 else self._of(user, lambda design: design.noise)
        equalizer = self._of(user, lambda design: design.equalizer)
        decoder = Decoder(equalizer if isinstance(equalizer, MatrixSequence) else design)
        estimate = self._through(received, Whitener(noise), decoder)
        if self._model.precancelled(user):
            modulo = Modulo(qams or ())
            if user in self._dithers:
                self.graph.connect(self._dithers[user], modulo.dither)
            return self._through(estimate, modulo)
        if qams is not None:
            feedback = self._feedback(user)
            return estimate if feedback is None else self._through(estimate, DecisionFeedback(qams, feedback))
        # Gaussian symbols cannot be decided, so the true ones are cancelled, as an ideal code would allow.
        parts = [estimate]
        if design.feedback is not None:
            negated = self._of(user, lambda design: -np.asarray(design.feedback))
            parts.append(self._through(self._symbols[user], MatrixMultiply(negated)))
        if user in self._known:
            parts.append(self._through(self._known[user], MatrixMultiply(-np.eye(design.streams))))
        return self._sum(parts)

    def _meter(self, user: int, decoded: Output) -> tuple[BerMeter | EvmProbe, Output | None]:
        """The meter, and the decided labels if there are any."""
        model, source = self._model, self._sources[user]
        snr, qams, exact = (
            self._changing(lambda d: d.snr[user]),
            model.modulations[user],
            model.theory_exact(user),
        )
        if qams is None:
            probe = EvmProbe(snr, theory_exact=exact)
            self.graph.connect(decoded, probe)
            self.graph.connect(source, probe.reference)
            return probe, None
        meter, slicer = BerMeter(qams, snr, theory_exact=exact, modulo=model.precancelled(user)), Slicer(qams)
        self.graph.connect(decoded, slicer, meter)
        self.graph.connect(source.outputs[-1], meter.reference)
        self.graph.connect(decoded, meter.estimate)
        return meter, slicer.output

    def _echo(self, user: int, decided: Output | None) -> Output:
        """Minus what the receiver believes that this user put on its antennas."""
        qams = self._model.modulations[user] or ()
        symbols = self._symbols[user] if decided is None else self._through(decided, Mapper(qams))
        return self._through(symbols, MatrixMultiply(self._of(user, lambda d: -d.channel @ d.precoder)))

    def _feedback(self, user: int) -> Changing | None:
        if self._model.first.transceivers[user].feedback is None:
            return None
        return self._of(user, lambda design: np.asarray(design.feedback))

    def _of(self, user: int, part: Callable[[Transceiver], Array]) -> Changing:
        return self._changing(lambda draws: part(draws.designs.transceivers[user]))

    def _changing(self, part: Callable[[Draws], Array]) -> Changing:
        """A part of the design: an array if the network is fixed, and otherwise a sequence."""
        if self._network.coherence is None:
            return part(self._draws(0, 1))
        return MatrixSequence(
            lambda first, count: part(self._draws(first, count)),
            self._network.coherence,
            batch=self._model.batch,
        )

    def _draws(self, first: int, count: int) -> Draws:
        """Every block asks for the same draws in turn, so each thread keeps its latest."""
        if getattr(self._held, "range", None) != (first, count):
            self._held.draws, self._held.range = self._model.draws(first, count), (first, count)
        draws: Draws = self._held.draws
        return draws

    def _through(self, signal: Output, *blocks: Block) -> Output:
        self.graph.connect(signal, *blocks)
        return blocks[-1].outputs[0]

    def _sum(self, signals: Sequence[Output]) -> Output:
        return self._joined(Add, signals)

    def _joined(self, kind: Callable[[int], Block], signals: Sequence[Output]) -> Output:
        if len(signals) == 1:
            return signals[0]
        block = kind(len(signals))
        for signal, port in zip(signals, block.inputs, strict=True):
            self.graph.connect(signal, port)
        return block.outputs[0]

    def _probe(self, name: str, signal: Output) -> None:
        self.power_probes[name] = PowerProbe()
        self.graph.connect(signal, self.power_probes[name])


def _rows(draws: Draws, user: int) -> Array:
    """From a user's receive antennas to its symbol estimates."""
    design = draws.designs.transceivers[user]
    return design.equalizer @ design.whitener
