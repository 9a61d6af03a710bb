"""The modem's sending half: packets to labels, and labels to sound."""

import logging

import numpy as np

from streamproc.errors import RunError
from streamproc.kernels.qam import map_labels
from streamproc.modem import ofdm
from streamproc.modem.bursts import Feedback, Sent, bursts_of, tag_burst
from streamproc.modem.design import ModemDesign
from streamproc.modem.markers import NUMBERS, marker
from streamproc.modem.ofdm import BURST_SAMPLES, CARRIERS, CHANNELS, LEVEL, SUBCHANNELS, SYMBOLS
from streamproc.modem.packets import PACKET_BITS, check_file_size, file_packets, random_packets, scrambled
from streamproc.runtime.block import Block
from streamproc.runtime.ports import LABEL, SIGNAL
from streamproc.runtime.wiring import HierBlock
from streamproc.values import Array, as_number


class ModemTransmitter(HierBlock):
    """The source of an OFDM modem: (2, n) float32 sound, for a `ModemReceiver` in the same graph.

    It fades in, trains until the receiver has a design, and then sends `data` in packets until all
    have arrived, or else random packets. It ends when the receiver does.
    `level` is the louder channel's RMS in dBFS.
    """

    def __init__(self, data: bytes | None = None, *, level: float = LEVEL) -> None:
        self.level = as_number("level", level, least=-80, most=-3)
        self._feedback = Feedback(amplitude=10 ** (self.level / 20))
        self._size = None if data is None else len(data)
        check_file_size(self._size or 0)
        modulator = OfdmModulator(self._feedback)
        self.connect(PacketSource(self._feedback, data), modulator)
        self.output = modulator.output
        self.expose(self.output)


class PacketSource(Block):
    """Labels, (SUBCHANNELS, n), loaded as the newest design says. Each burst is tagged `Sent`.

    Burst b holds the bits from b · burst_bits of an endless row of packets, so its number alone
    tells the receiver where packets start.
    """

    max_frame_size = SYMBOLS

    def __init__(self, feedback: Feedback, data: bytes | None) -> None:
        self._feedback, self._data = feedback, data
        self._design: ModemDesign | None = None
        self._waiting = np.zeros(0, np.uint8)
        self._used = False
        self.output = self.add_output(dtype=LABEL, streams=SUBCHANNELS, rate=SYMBOLS)

    def start(self) -> None:
        if self._used:
            raise RunError("a modem runs only once: make a new transmitter and receiver")
        data, delivered = self._data, self._feedback.delivered
        self._packets = random_packets(self.random_key) if data is None else file_packets(data, delivered)

    def process(self, out: Array) -> None:
        self._used = True
        for first in range(0, out.shape[1], SYMBOLS):
            burst = Sent((self.position + first) // SYMBOLS, self._feedback.design)
            tag_burst(self, self.position + first, burst)
            out[:, first : first + SYMBOLS] = self._labels(burst.number, burst.design) if burst.design else 0
            self._feedback.reference.pop(burst.number - NUMBERS, None)
        if self._feedback.ended:  # or another reader of the sound would keep the run going
            self.finish()

    def _labels(self, number: int, design: ModemDesign) -> Array:
        if design is not self._design:
            self._design = design
            self._waiting = np.zeros(-number * design.burst_bits % PACKET_BITS, np.uint8)
        count = -((len(self._waiting) - design.burst_bits) // PACKET_BITS)
        packets = np.frombuffer(b"".join(next(self._packets) for _ in range(count)), np.uint8)
        bits, self._waiting = np.split(np.append(self._waiting, np.unpackbits(packets)), [design.burst_bits])
        labels = self._feedback.reference[number] = design.to_labels(scrambled(bits, number))
        return labels


class OfdmModulator(Block):
    """Labels to (2, n) float32 sound: x = V s on each carrier, with a marker before each burst."""

    def __init__(self, feedback: Feedback) -> None:
        self._amplitude = feedback.amplitude
        self._map = map_labels()
        self._warned = False
        self.input = self.add_input(dtype=LABEL, streams=SUBCHANNELS, rate=SYMBOLS)
        self.output = self.add_output(dtype=np.float32, streams=CHANNELS, rate=BURST_SAMPLES)

    def process(self, labels: Array, out: Array) -> None:
        for burst, columns in bursts_of(self, Sent):
            design = burst.design
            body = self._precoded(labels[:, columns], design) if design else self._amplitude * ofdm.training()
            opening = self._amplitude * marker(burst.number, training=design is None)
            sound = ofdm.to_sound(np.dstack([opening, body * ofdm.cover(burst.number)]))
            if burst.number == 0:  # the fade-in: it has no marker, or the receiver would train on it
                sound *= np.linspace(-1 / SYMBOLS, 1, BURST_SAMPLES).clip(min=0) ** 2
            out.reshape(CHANNELS, -1, BURST_SAMPLES)[:, columns.start // SYMBOLS] = self._clipped(sound)

    def _precoded(self, labels: Array, design: ModemDesign) -> Array:
        symbols = np.empty(labels.shape, SIGNAL)
        self._map(np.ascontiguousarray(labels), design.grids, symbols)
        return np.asarray(np.einsum("ktd,dks->tks", design.precoder, symbols.reshape(-1, CARRIERS, SYMBOLS)))

    def _clipped(self, sound: Array) -> Array:
        if not self._warned and np.count_nonzero(np.abs(sound) > 1) > 1:  # one alone is a freak peak
            logging.getLogger("streamproc").warning("the output is clipping: lower the level")
            self._warned = True
        return sound.clip(-1, 1)
