"""WAV files. A stream is one real channel or, with `iq`, two: I and then Q."""

import io
import logging
import os
import re
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.errors import InputError
from streamproc.formats.recordings.raw_files import size_of, warn_truncated
from streamproc.values import Array, as_count

SUBTYPE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
MAX_CHANNELS = 1024  # libsndfile's limit
MAX_WAV_BYTES = (1 << 32) - (1 << 16)  # the header counts in 32 bits, itself included

# libsndfile reads what there is of a short file, and tells of the rest in its log alone.
_CUT_SHORT = re.compile(
    r"^\s*data : \d+ \(should be \d+\)|does not match value from 'ds64'|wasn't closed properly", re.MULTILINE
)


class WavReader:
    """Reads any part of a file. The full range of an integer subtype becomes −1 to 1."""

    def __init__(self, path: Path, iq: bool) -> None:
        self.path, self._iq = path, iq
        self.open()
        with closing(self):
            file = self._file
            self.samples: int = file.frames
            self.sample_rate: int = file.samplerate
            self.streams, odd = divmod(int(file.channels), 2 if iq else 1)
            if odd:
                raise InputError(f"{path}: I and Q need pairs of channels, but it has {file.channels}")
            if self._mended or _CUT_SHORT.search(file.extra_info):
                warn_truncated(path, self.samples)

    def open(self) -> None:
        import soundfile

        size_of(self.path)  # libsndfile says no more than "System error" of a missing file
        if self.path.suffix.lower() == ".raw":
            raise InputError(f"{self.path}: a raw file has no WAV header: use RawSource")
        length = _missing_length(self.path)
        self._mended = _Mended(self.path, *length) if length else None
        with _reported(self.path, "read as WAV"):
            self._file, self._next = soundfile.SoundFile(self._mended or _name(self.path)), 0

    def read(self, start: int, out: Array) -> None:
        """Fill `out`, shaped (streams, n), from sample `start`."""
        with _reported(self.path, "read as WAV"):
            if start != self._next:  # some compressed subtypes cannot seek
                self._file.seek(start)
            channels = self._file.read(out.shape[1], "float32", always_2d=True)
        if len(channels) < out.shape[1]:
            raise InputError(f"{self.path}: it ends before the length that its header gives")
        out[:] = (channels.view(np.complex64) if self._iq else channels).T
        self._next = start + len(channels)

    def close(self) -> None:
        self._file.close()
        if self._mended:
            self._mended.close()


class WavWriter:
    """The first `open` replaces the file, and later ones continue it."""

    def __init__(self, path: Path, sample_rate: float, iq: bool, subtype: str) -> None:
        self.path, self.samples, self.clipped = path, 0, 0
        self.files = [path]
        self._sample_rate = as_count("sample_rate", sample_rate, most=(1 << 31) - 1)
        self._iq, self._subtype = iq, str(subtype).upper()
        self._format = "RF64" if path.suffix.lower() == ".rf64" else "WAV"
        if self._subtype not in SUBTYPE_BYTES:
            raise InputError(f"subtype must be one of {', '.join(SUBTYPE_BYTES)}, not {subtype!r}")

    def open(self, streams: int) -> None:
        import soundfile

        channels = as_count("the channel count", streams * (2 if self._iq else 1), most=MAX_CHANNELS)
        with _reported(self.path, "written"):
            if self.samples:
                self._file = soundfile.SoundFile(_name(self.path), "r+")
                self._file.seek(self.samples)  # the end may hold a byte of padding
            else:
                self._file = soundfile.SoundFile(
                    _name(self.path), "w", self._sample_rate, channels, self._subtype, format=self._format
                )

    def write(self, frame: Array) -> None:
        if not self._iq and frame.imag.any():
            raise InputError(f"{self.path}: the signal is complex, so pass iq=True or take its real part")
        channels = np.ascontiguousarray(frame.T, np.complex64).view(np.float32) if self._iq else frame.real.T
        size = (self.samples + len(channels)) * channels.shape[1] * SUBTYPE_BYTES[self._subtype]
        if self._format == "WAV" and size > MAX_WAV_BYTES:
            raise InputError(f"{self.path}: a WAV file is full at 4 GiB: use the suffix .rf64, or SigMF")
        if self._subtype.startswith("PCM"):
            self._count_clipped(channels)
        with _reported(self.path, "written"):
            try:
                self._file.write(channels)
            except (AssertionError, RuntimeError):  # soundfile asserts that all was written
                self._file.truncate(self.samples)
                raise InputError(f"{self.path}: it cannot be written: the disk may be full") from None
        self.samples += len(channels)

    def close(self) -> None:
        with _reported(self.path, "written"):
            self._file.close()

    def _count_clipped(self, channels: Array) -> None:
        count = int(np.count_nonzero(~(np.abs(channels) <= 1)))
        if count and not self.clipped:
            logging.getLogger("streamproc").warning(
                '%s: samples beyond ±1 are clipped: lower the gain, or use subtype="FLOAT"', self.path
            )
        self.clipped += count


class _Mended(io.FileIO):
    """A file that reads as if it had `patch` at `offset`."""

    def __init__(self, path: Path, offset: int, patch: bytes) -> None:
        super().__init__(path)
        self._patch = dict(enumerate(patch, offset))

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer)
        for offset, byte in self._patch.items():
            if start <= offset < start + count:
                memoryview(buffer)[offset - start] = byte
        return count


def _missing_length(path: Path) -> tuple[int, bytes] | None:
    """Where a recorder that was cut off has left the samples' length as 0, and what it should have put."""
    with path.open("rb") as file:
        head, end = file.read(36), size_of(path)
        chunk, at = struct.Struct(">4sI" if head.startswith(b"RIFX") else "<4sI"), 12
        while head[8:12] == b"WAVE" and at + 8 < end:
            file.seek(at)
            name, size = chunk.unpack(file.read(8))
            if name == b"data":
                break
            at += 8 + size + size % 2
        else:
            return None
        following, following_size = chunk.unpack(file.read(8).ljust(8, b"\0"))
    length = end - at - 8
    if re.fullmatch(rb"[A-Za-z][\w ]{3}", following) and 8 + following_size <= length:
        return None  # it is truly empty, and has another chunk
    if head[12:16] == b"ds64":
        return None if any(head[28:36]) else (28, length.to_bytes(8, "little"))
    return None if size else (at, chunk.pack(name, min(length, (1 << 32) - 1)))


def _name(path: Path) -> str | bytes:
    """soundfile cannot encode a POSIX name that is not valid in the locale."""
    return str(path) if os.name == "nt" else os.fsencode(path)


@contextmanager
def _reported(path: Path, action: str) -> Iterator[None]:
    import soundfile

    try:
        yield
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path}: it cannot be {action}: {error.error_string}") from None
