"""From labels to checked packets, and from those to the file."""

import logging

import numpy as np

from streamproc.errors import RunError
from streamproc.modem.bursts import Decoded, Feedback, Heard, bursts_of
from streamproc.modem.ofdm import BURST_SAMPLES, SUBCHANNELS, SYMBOLS
from streamproc.modem.packets import PACKET_BITS, PAYLOAD, Inbox, scrambled, unseal
from streamproc.runtime.block import Block
from streamproc.runtime.ports import LABEL
from streamproc.values import Array

POOR_SHARE = 1 / 3  # of a burst's packets
POOR_BURSTS = 4  # in a row: the design is out of date
PATIENCE = 20.0  # seconds without a good packet, besides the time that a few take


class PacketSink(Block):
    """Checks and acknowledges packets. It ends when `inbox` is whole, or after `seconds` of data."""

    def __init__(self, feedback: Feedback, rate: float, inbox: Inbox | None, seconds: float | None) -> None:
        self._feedback, self._rate, self._inbox, self._limit = feedback, rate, inbox, seconds
        self._last: Decoded | None = None
        self._waiting = np.zeros(0, np.uint8)
        self._next_packet = 0  # its place in the transmitter's row of packets
        self._poor_bursts = 0
        self._last_good: float | None = None  # when, in seconds
        self.startup_seconds: float | None = None
        self.seconds = 0.0
        self.packets = self.bad_packets = 0
        self.input = self.add_input(dtype=LABEL, streams=SUBCHANNELS, rate=SYMBOLS)

    @property
    def delivered_bytes(self) -> int:
        return self._inbox.size if self._inbox else (self.packets - self.bad_packets) * PAYLOAD

    def process(self, labels: Array) -> None:
        for burst, columns in bursts_of(self, Decoded):
            if not self._ended:
                self._take(burst, scrambled(burst.design.to_bits(labels[:, columns]), burst.heard.number))
        for heard, _ in bursts_of(self, Heard):
            self._mind_progress(heard)
        if self._ended:
            self._feedback.ended = True
            self.finish()

    @property
    def _whole(self) -> bool:
        return self._inbox is not None and self._inbox.data is not None

    @property
    def _ended(self) -> bool:
        return self._whole or (self._limit is not None and self.seconds >= self._limit)

    def _take(self, burst: Decoded, bits: Array) -> None:
        start, length = burst.heard.start / self._rate, BURST_SAMPLES / self._rate
        if self.startup_seconds is None:
            self.startup_seconds = start
        self.seconds = start + length - self.startup_seconds
        checks = []
        for packet in self._packets_in(burst, bits):
            checks.append(self._accept(packet.tobytes()))
            if self._whole:  # the rest of the burst was not needed
                unused = (burst.heard.number + 1) * len(bits) - self._next_packet * PACKET_BITS
                self.seconds -= length * (unused * SYMBOLS // len(bits)) / (1 + SYMBOLS)
                return
        if any(checks):
            self._last_good = start
        # A slip excuses some bad packets but not all, since a changed cable looks like endless slips.
        if checks and (burst.heard.steady or not any(checks)) and burst.design is self._feedback.design:
            self._mind_quality(checks.count(False) > POOR_SHARE * len(checks))
        elif checks:
            self._poor_bursts = 0

    def _packets_in(self, burst: Decoded, bits: Array) -> Array:
        """The packets that end in this burst, (count, bytes). Those in missed bursts are counted as bad."""
        last, self._last = self._last, burst
        position = burst.heard.number * len(bits)
        same_design = last is not None and last.design is burst.design
        if not (last and same_design and last.heard.number + 1 == burst.heard.number):
            first = -(-position // PACKET_BITS)
            missed = first - self._next_packet if same_design else 0
            self.packets, self.bad_packets = self.packets + missed, self.bad_packets + missed
            self._next_packet, self._waiting = first, bits[:0]
        row = np.append(self._waiting, bits[max(self._next_packet * PACKET_BITS - position, 0) :])
        whole, self._waiting = np.split(row, [len(row) - len(row) % PACKET_BITS])
        return np.packbits(whole).reshape(-1, PACKET_BITS // 8)

    def _accept(self, packet: bytes) -> bool:
        contents = unseal(packet)
        self._next_packet += 1
        self.packets += 1
        self.bad_packets += contents is None
        if contents and self._inbox:
            self._inbox.add(*contents)
            self._feedback.delivered.add(contents[0])
        return contents is not None

    def _mind_quality(self, poor: bool) -> None:
        self._poor_bursts = self._poor_bursts + 1 if poor else 0
        if self._poor_bursts == POOR_BURSTS:
            logging.getLogger("streamproc").warning("the channel has changed: measuring it again")
            self._feedback.design, self._poor_bursts = None, 0

    def _mind_progress(self, heard: Heard) -> None:
        now = heard.start / self._rate
        self._last_good = self._last_good or now
        bursts = 4 * PACKET_BITS / self._last.design.burst_bits if self._last else 0
        if now - self._last_good > PATIENCE + bursts * BURST_SAMPLES / self._rate:
            raise RunError(
                f"the modem is heard, but no packet has come through in {now - self._last_good:.0f} s: "
                "turn off sound effects, noise suppression and automatic gain, and close busy programs"
            )
