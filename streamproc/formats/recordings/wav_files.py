"""WAV files. A stream is one real channel or, with `iq`, two: I and then Q."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from streamproc.errors import InputError
from streamproc.formats.recordings.raw_files import size_of, warn_truncated, writing
from streamproc.values import Array, as_count

SUBTYPE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
MAX_CHANNELS = 1024  # libsndfile's limit
MAX_WAV_BYTES = (1 << 32) - (1 << 16)  # the header counts in 32 bits, itself included

# libsndfile reads what there is of a short file, and tells of the rest in its log alone.
_CUT_SHORT = re.compile(r"^\s*data : \d+ \(should be \d+\)|does not match value from 'ds64'", re.MULTILINE)


class WavReader:
    """Reads any part of a file. The full range of an integer subtype becomes −1 to 1."""

    def __init__(self, path: Path, iq: bool) -> None:
        self.path, self._iq = path, iq
        self.open()
        with self._file as file:
            self.samples: int = file.frames
            self.sample_rate: int = file.samplerate
            self.streams, odd = divmod(int(file.channels), 2 if iq else 1)
            if odd:
                raise InputError(f"{path}: I and Q need pairs of channels, but it has {file.channels}")
            if _CUT_SHORT.search(file.extra_info):
                warn_truncated(path, self.samples)

    def open(self) -> None:
        import soundfile

        size_of(self.path)  # libsndfile says no more than "System error" of a missing file
        if self.path.suffix.lower() == ".raw":
            raise InputError(f"{self.path}: a raw file has no WAV header: use RawSource")
        with _reported(self.path, "read as WAV"):
            self._file, self._next = soundfile.SoundFile(_name(self.path)), 0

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


class WavWriter:
    """The first `open` replaces the file, and later ones continue it."""

    def __init__(self, path: Path, sample_rate: float, iq: bool, subtype: str) -> None:
        self.path, self.samples, self.clipped = path, 0, 0
        self._sample_rate = as_count("sample_rate", sample_rate, most=(1 << 31) - 1)
        self._iq, self._subtype = iq, str(subtype).upper()
        self._format = "RF64" if path.suffix.lower() == ".rf64" else "WAV"
        if self._subtype not in SUBTYPE_BYTES:
            raise InputError(f"subtype must be one of {', '.join(SUBTYPE_BYTES)}, not {subtype!r}")

    def open(self, streams: int) -> None:
        import soundfile

        channels = as_count("the channel count", streams * (2 if self._iq else 1), most=MAX_CHANNELS)
        with writing(self.path):
            self.path.open("ab").close()  # for the system's own account of a fault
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
            self._file.write(channels)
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
