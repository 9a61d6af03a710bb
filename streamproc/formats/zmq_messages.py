"""The messages of GNU Radio's ZeroMQ stream blocks: interleaved complex64, after a header if tags pass.

The header is little-endian: 0x5FF0, version 1, the first sample's offset and the count of tags.
Each tag is its offset, and then three PMTs: key, value and source.
"""

import struct
from io import BytesIO
from typing import NamedTuple

import numpy as np

from streamproc.errors import InputError
from streamproc.formats import pmt
from streamproc.formats.recordings.sigmf_writing import Mark
from streamproc.values import Array

SIGNATURE = struct.pack("<HB", 0x5FF0, 1)


class Message(NamedTuple):
    samples: Array  # (streams, n)
    offset: int | None  # of the first sample in the sender's stream, if there is a header
    marks: list[Mark]  # counted from the first sample


def pack(message: Message) -> bytes:
    samples, offset, marks = message
    data = samples.T.astype("<c8", copy=False).tobytes()
    if offset is None:
        return data
    tags = [
        struct.pack("<Q", offset + at) + b"".join(map(pmt.serialize, (key, value, False)))
        for at, key, value in marks
    ]
    return b"".join([SIGNATURE, struct.pack("<2Q", offset, len(marks)), *tags, data])


def unpack(data: bytes, streams: int, tagged: bool) -> Message:
    stream, offset, marks = BytesIO(data), None, list[Mark]()
    if tagged:
        if stream.read(len(SIGNATURE)) != SIGNATURE:
            raise InputError("a message has no tag header: set pass_tags alike at both ends")
        try:
            offset, count = pmt.unpack(stream, "<2Q")
            marks = [_mark(stream, offset) for _ in range(count)]
        except InputError as error:
            raise InputError(f"a message's tag header is malformed: {error}") from None
    size = len(data) - stream.tell()
    if size % (8 * streams):
        unasked = not tagged and data.startswith(SIGNATURE)
        advice = (
            "set pass_tags alike at both ends" if unasked else "check the sender's type and vector length"
        )
        raise InputError(f"a message of {size:,} bytes is not whole vectors of {streams} complex64: {advice}")
    samples = np.frombuffer(data, "<c8", offset=stream.tell()).reshape(-1, streams).T
    if any(not 0 <= at < samples.shape[1] for at, _, _ in marks):
        raise InputError("a message's tag header is malformed: a tag lies outside its samples")
    return Message(samples, offset, marks)


def _mark(stream: BytesIO, offset: int) -> Mark:
    [at] = pmt.unpack(stream, "<Q")
    key, value, _source = (pmt.deserialize(stream) for _ in range(3))
    return at - offset, str(key), value
