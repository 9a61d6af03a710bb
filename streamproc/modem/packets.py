"""A file as packets, one to a code block: its place, payload, CRC-32. Its length and SHA-256 go first."""

import hashlib
import io
import struct
import zlib

import numpy as np

from streamproc.coding.frame import CodeFrame
from streamproc.errors import InputError, RunError
from streamproc.values import Array

WORD = struct.Struct("<I")
HEADER = struct.Struct("<Q32s")
UNIT = 4  # bytes. Packets change size with the code, so what is acknowledged is a run of units
MAX_FILE_BYTES = 1 << 28  # it is held in memory, and already takes an hour


def payload_size(block_bits: int) -> int:
    return max((block_bits // 8 - 2 * WORD.size) // UNIT * UNIT, 0)


def block_sizes(frame: CodeFrame) -> list[int]:
    """The message bits of each block, in the order of `frame.pack`."""
    return [
        code.k for code, count in zip(frame.codes, frame.blocks, strict=True) if code for _ in range(count)
    ]


def seal(place: int, payload: bytes, block_bits: int) -> Array:
    body = WORD.pack(place) + payload.ljust(payload_size(block_bits), b"\0")
    return np.unpackbits(np.frombuffer(body + WORD.pack(zlib.crc32(body)), np.uint8), count=block_bits)


def unseal(bits: Array) -> tuple[int, bytes] | None:
    """The place and payload, or `None` if the packet is damaged."""
    packet = np.packbits(bits).tobytes()[: payload_size(len(bits)) + 2 * WORD.size]
    body, checksum = packet[: -WORD.size], packet[-WORD.size :]
    return (WORD.unpack_from(body)[0], body[WORD.size :]) if checksum == WORD.pack(zlib.crc32(body)) else None


class Outbox:
    """Goes round and round the parts of a file that are not acknowledged. That resends with no timers."""

    def __init__(self, data: bytes) -> None:
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"the file has {len(data):,} bytes, but the limit is {MAX_FILE_BYTES:,}")
        self._message = HEADER.pack(len(data), hashlib.sha256(data).digest()) + data
        self._acknowledged = bytearray(-(-len(self._message) // UNIT))
        self._next = 0

    def take(self, size: int) -> tuple[int, bytes]:
        """The next place to send, and up to `size` bytes from there."""
        place = self._acknowledged.find(0, self._next)
        place = max(self._acknowledged.find(0), 0) if place < 0 else place
        self._next = place + size // UNIT
        return place, self._message[place * UNIT : self._next * UNIT]

    def acknowledge(self, place: int, size: int) -> None:
        np.frombuffer(self._acknowledged, np.uint8)[place : place + size // UNIT] = 1


class Inbox:
    """Gathers a file's packets in any order. `data` is `None` until it is whole and verified."""

    def __init__(self) -> None:
        self.data: bytes | None = None
        self.size = 0  # the bytes of the file that have arrived
        self._message, self._arrived, self._units = io.BytesIO(), bytearray(), 0

    def add(self, place: int, payload: bytes) -> None:
        if place * UNIT > HEADER.size + MAX_FILE_BYTES:  # damage that passed its checksum
            return
        stop = place + len(payload) // UNIT
        self._arrived += bytes(max(stop - len(self._arrived), 0))
        self._units += self._arrived.count(0, place, stop)
        self._arrived[place:stop] = b"\1" * (stop - place)
        self._message.seek(place * UNIT)
        self._message.write(payload)
        self.size = max(self._units * UNIT - HEADER.size, 0)
        if self._holds(HEADER.size):
            size, digest = HEADER.unpack_from(self._message.getbuffer())
            self.size = min(self.size, size)
            if self.size == size and self._holds(HEADER.size + size):
                data = bytes(self._message.getbuffer()[HEADER.size :][:size])
                if hashlib.sha256(data).digest() != digest:
                    raise RunError(
                        "the file arrived with the wrong SHA-256, so it was not kept: send it again"
                    )
                self.data = data

    def _holds(self, size: int) -> bool:
        units = -(-size // UNIT)
        return self._arrived.count(1, 0, units) == units
