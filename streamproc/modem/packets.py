"""A file as checksummed packets: index, PAYLOAD bytes, CRC-32. Its length and SHA-256 go first."""

import hashlib
import itertools
import struct
import zlib
from collections.abc import Container, Iterator

import numpy as np

from streamproc.errors import InputError, RunError
from streamproc.values import Array

PAYLOAD = 512
WORD = struct.Struct("<I")
HEADER = struct.Struct("<Q32s")
PACKET_BITS = 8 * (WORD.size + PAYLOAD + WORD.size)
MAX_FILE_BYTES = 1 << 28  # it is held in memory, and already takes hours


def check_file_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"the file has {size:,} bytes, but the limit is {MAX_FILE_BYTES:,}")


def seal(index: int, payload: bytes) -> bytes:
    body = WORD.pack(index) + payload.ljust(PAYLOAD, b"\0")
    return body + WORD.pack(zlib.crc32(body))


def unseal(packet: bytes) -> tuple[int, bytes] | None:
    """The index and payload, or `None` if the packet is damaged."""
    body, checksum = packet[: -WORD.size], packet[-WORD.size :]
    return (WORD.unpack_from(body)[0], body[WORD.size :]) if checksum == WORD.pack(zlib.crc32(body)) else None


def file_packets(data: bytes, delivered: Container[int]) -> Iterator[bytes]:
    """Go round and round the packets that are not yet delivered. That resends with no timers."""
    message = HEADER.pack(len(data), hashlib.sha256(data).digest()) + data
    waiting = list(range(_packet_count(len(data))))
    while True:
        waiting = [index for index in waiting if index not in delivered] or waiting[:1]
        for index in waiting:
            if index not in delivered or len(waiting) == 1:  # there must always be something to play
                yield seal(index, message[index * PAYLOAD : (index + 1) * PAYLOAD])


def random_packets(seed: int) -> Iterator[bytes]:
    rng = np.random.default_rng(seed)
    return (seal(index % 2**32, rng.bytes(PAYLOAD)) for index in itertools.count())


def scrambled(bits: Array, burst: int) -> Array:
    """Bits that look random, whatever the file, so that the level holds. It is its own inverse."""
    return np.asarray(bits ^ np.random.default_rng(burst).integers(2, size=len(bits), dtype=np.uint8))


class Inbox:
    """Gathers a file's packets in any order. `data` is `None` until it is whole and verified."""

    def __init__(self) -> None:
        self.data: bytes | None = None
        self._payloads: dict[int, bytes] = {}

    def add(self, index: int, payload: bytes) -> None:
        self._payloads[index] = payload
        if 0 not in self._payloads:
            return
        size, digest = HEADER.unpack_from(self._payloads[0])
        if len(self._payloads) >= (count := _packet_count(size)):
            data = b"".join(self._payloads.get(k, b"") for k in range(count))[HEADER.size :][:size]
            if hashlib.sha256(data).digest() != digest:
                raise RunError("the file arrived with the wrong SHA-256, so it was not kept: send it again")
            self.data = data

    @property
    def size(self) -> int:
        """The bytes of the file that have arrived."""
        if self.data is not None:
            return len(self.data)
        return max(len(self._payloads) * PAYLOAD - HEADER.size, 0)


def _packet_count(size: int) -> int:
    return -(-(HEADER.size + size) // PAYLOAD)
