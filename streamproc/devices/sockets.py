"""A source and a sink that speak to GNU Radio's ZeroMQ stream blocks. A vector there is a sample here."""

import logging
import threading
from collections.abc import Iterator
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np

from streamproc.errors import InputError, RunError
from streamproc.extras import require
from streamproc.formats import pmt
from streamproc.formats.zmq_messages import Message, pack, unpack
from streamproc.limits import MAX_ANTENNAS
from streamproc.runtime.block import Block
from streamproc.values import Array, as_count, as_positive

POLL_SECONDS = 0.05  # the longest wait before the block looks for a stop
MESSAGE_BYTES = 1 << 15  # as GNU Radio's own; its queues count messages, so larger ones would swell them
QUEUED_MESSAGES = 64
FLUSH_SECONDS = 10.0  # with no timeout, the wait at the end of a run for the peer to take what is queued


class _Socket(Block):
    """A socket that is open for the length of a run."""

    def __init__(
        self, address: str | int, pattern: str, bind: bool, pass_tags: bool, timeout: float | None
    ) -> None:
        self._zmq = require("zmq", "zmq", type(self).__name__)
        if not isinstance(address, str) or address.isdecimal():
            port = int(address) if isinstance(address, str) else address
            address = f"127.0.0.1:{as_count('the port', port, least=0, most=65535)}"
        self.address = address if "://" in address else f"tcp://{address}"
        self._pattern, self._bind, self._pass_tags = pattern, bind, pass_tags
        self._timeout = None if timeout is None else as_positive("timeout", timeout)

    def _open(self, kind: int, **options: Any) -> None:
        self._context = self._zmq.Context()
        self._socket = self._context.socket(kind)
        self._warned: set[str] = set()
        wait = round(1000 * POLL_SECONDS)
        for name, value in {"linger": 0, "rcvtimeo": wait, "sndtimeo": wait, **options}.items():
            setattr(self._socket, name, value)
        try:
            (self._socket.bind if self._bind else self._socket.connect)(self.address)
        except self._zmq.ZMQError as error:
            self._context.destroy()
            action = "bound" if self._bind else "connected to"
            raise InputError(
                f"{self.address} cannot be {action}: {self._zmq.strerror(error.errno)}"
            ) from None
        if self._bind:
            self.address = self._socket.last_endpoint.decode()

    def _expired(self, waits: int) -> bool:
        return self._timeout is not None and waits * POLL_SECONDS >= self._timeout

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logging.getLogger("streamproc").warning("%s: %s", self.address, message)


class ZmqSource(_Socket):
    """Receives complex64 (streams, n) from GNU Radio's ZMQ PUSH Sink or, with `pattern="sub"`, its PUB Sink.

    `address` is a port on this machine's loopback, or a ZeroMQ address such as "tcp://host:5555".
    `streams` is GNU Radio's vector length, and `pass_tags` must be as it is there. The stream ends after
    `timeout` seconds of silence, which is an error if nothing has come at all.
    """

    def __init__(
        self,
        address: str | int,
        streams: int = 1,
        *,
        pattern: str = "pull",
        bind: bool = False,
        pass_tags: bool = False,
        timeout: float | None = 10.0,
    ) -> None:
        super().__init__(address, _as_pattern(pattern, "pull", "sub"), bind, pass_tags, timeout)
        self.streams = as_count("streams", streams, most=MAX_ANTENNAS)
        self.output = self.add_output(streams=self.streams)
        self._next_offset: int | None = None

    def start(self) -> None:
        self._open(self._zmq.PULL if self._pattern == "pull" else self._zmq.SUB)
        if self._pattern == "sub":
            self._socket.subscribe(b"")
        self._message, self._used = Message(np.empty((self.streams, 0)), None, []), 0
        self._heard, self._waits = False, 0

    def process(self, out: Array) -> int:
        """It gives what has come, even nothing, since a sink in the same graph may have to send first."""
        filled = 0
        while filled < out.shape[1] and (self._used < self._message.samples.shape[1] or self._next(filled)):
            part = self._message.samples[:, self._used : self._used + out.shape[1] - filled]
            out[:, filled : filled + part.shape[1]] = part
            for at, key, value in self._message.marks:
                if 0 <= at - self._used < part.shape[1]:
                    self.add_tag(self.position + filled + at - self._used, key, value)
            filled, self._used = filled + part.shape[1], self._used + part.shape[1]
        self._waits = 0 if filled else self._waits + 1
        if self._expired(self._waits):
            if not self._heard:
                raise RunError(f"{self.address}: nothing came in {self._timeout:g} s: is the sender running?")
            self.finish()
        return filled

    def stop(self) -> None:
        self._context.destroy()

    def _next(self, in_hand: int) -> bool:
        """Take the next message. Wait for it only with no samples in hand."""
        try:
            parts = self._socket.recv_multipart(self._zmq.NOBLOCK if in_hand else 0)
        except self._zmq.Again:
            return False
        keyed = self._pattern == "sub" and len(parts) > 1
        try:
            message = unpack(b"".join(parts[keyed:]), self.streams, self._pass_tags)
        except InputError as error:
            raise InputError(f"{self.address}: {error}") from None
        if message.offset is not None:
            if self._next_offset not in (None, message.offset):
                self._warn("the stream has a gap: samples were lost, or the sender began again")
            self._next_offset = message.offset + message.samples.shape[1]
        self._message, self._used, self._heard = message, 0, True
        return bool(message.samples.size)


class ZmqSink(_Socket):
    """Sends complex64 (streams, n) to GNU Radio's ZMQ PULL Source or, with `pattern="pub"`, its SUB Source.

    `address` is a port on this machine's loopback, or a ZeroMQ address such as "tcp://*:5555".
    It waits for its peer, and it is an error if that takes nothing for `timeout` seconds.
    """

    def __init__(
        self,
        address: str | int,
        *,
        pattern: str = "push",
        bind: bool = True,
        pass_tags: bool = False,
        timeout: float | None = 10.0,
    ) -> None:
        super().__init__(address, _as_pattern(pattern, "push", "pub"), bind, pass_tags, timeout)
        self.input = self.add_input()

    def start(self) -> None:
        if not self.input.format.streams:
            raise InputError(f"{self.address}: a signal with no streams cannot be sent")
        self._awaited, self._ending = self._pattern == "pub", threading.Event()
        if self._pattern == "push":
            self._open(self._zmq.PUSH, sndhwm=QUEUED_MESSAGES, immediate=1)
        else:  # unlike PUB, XPUB tells when a subscriber has joined, and can wait for a slow one
            self._open(self._zmq.XPUB, sndhwm=QUEUED_MESSAGES, xpub_nodrop=1)

    def process(self, frame: Array) -> None:
        self._ending = self.stopping
        for message in self._messages(frame):
            if not self._send(pack(message)):
                break

    def stop(self) -> None:
        seconds = POLL_SECONDS if self._ending.is_set() else self._timeout or FLUSH_SECONDS
        began = monotonic()
        self._context.destroy(linger=min(round(1000 * seconds), (1 << 31) - 1))
        if not self._ending.is_set() and monotonic() - began > 0.99 * seconds:
            raise RunError(f"{self.address}: the last samples were not taken in {seconds:g} s")

    def _messages(self, frame: Array) -> Iterator[Message]:
        step = max(MESSAGE_BYTES // (8 * len(frame)), 1)
        tags = self.tags if self._pass_tags else []
        marks = [(max(at - self.position, 0), str(key), self._sendable(value)) for at, key, value in tags]
        for first in range(0, frame.shape[1], step):
            within = [(at - first, key, value) for at, key, value in marks if first <= at < first + step]
            offset = self.position + first if self._pass_tags else None
            yield Message(frame[:, first : first + step], offset, within)

    def _sendable(self, value: Any) -> Any:
        try:
            pmt.serialize(value)
        except InputError as error:
            self._warn(f"{error}, so only the tag's key is sent")
            return None
        return value

    def _send(self, data: bytes) -> bool:
        """False if the run is stopped while the message waits."""
        waits = 0
        while not self._expired(waits):
            with suppress(self._zmq.Again):
                if self._awaited:
                    self._socket.recv()
                    self._awaited = False
                self._socket.send(data)
                return True
            if self.stopping.is_set():
                return False
            waits += 1
        raise RunError(f"{self.address}: no peer took samples in {self._timeout:g} s: is it running?")


def _as_pattern(pattern: str, *choices: str) -> str:
    if (name := str(pattern).lower()) not in choices:
        raise InputError(f"pattern must be {' or '.join(choices)}, not {pattern!r}")
    return name
