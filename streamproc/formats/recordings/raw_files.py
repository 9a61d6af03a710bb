"""Files of bare samples, with the streams interleaved: GNU Radio's raw files, and SigMF's datasets."""

import logging
import os
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamproc.errors import InputError
from streamproc.formats.text import opened
from streamproc.values import Array


class Encoding(NamedTuple):
    """How a sample is stored: as one number of this dtype, or as two, I and then Q."""

    dtype: np.dtype[np.generic]
    parts: int

    def decode(self, data: bytes, streams: int) -> Array:
        """Samples shaped (streams, n). The full range of an integer type becomes −1 to 1."""
        numbers: Array = np.frombuffer(data, self.dtype)
        if self.dtype.kind != "f":
            half = 2.0 ** (8 * self.dtype.itemsize - 1)
            numbers = numbers / half - (self.dtype.kind == "u")
        numbers = numbers.astype(np.float32, copy=False)
        return (numbers.view(np.complex64) if self.parts == 2 else numbers).reshape(-1, streams).T


COMPLEX64 = Encoding(np.dtype("<f4"), 2)


class RawReader:
    """Reads any part of a file. `samples` counts those that are whole in every stream.

    Args:
        extent: the bytes of the file that hold the dataset, if not all do.
        headers: (sample, bytes) in order, for bytes to skip before a sample.
        expected: the samples that the file should hold at least.
    """

    def __init__(
        self,
        path: Path,
        streams: int,
        encoding: Encoding = COMPLEX64,
        extent: range | None = None,
        headers: Sequence[tuple[int, int]] = (),
        expected: int = 0,
    ) -> None:
        self.path, self.streams, self._encoding = path, streams, encoding
        self._width = streams * encoding.parts * encoding.dtype.itemsize
        extent = range(size_of(path)) if extent is None else extent
        self._starts, self._skipped = [0], [extent.start]
        for sample, size in headers:
            if self._skipped[-1] + sample * self._width >= extent.stop:
                break
            self._starts.append(sample)
            self._skipped.append(min(self._skipped[-1] + size, extent.stop - sample * self._width))
        self.samples, spare = divmod(max(extent.stop - self._skipped[-1], 0), self._width)
        if spare or self.samples < expected:
            warn_truncated(path, self.samples)

    def open(self) -> None:
        size_of(self.path)  # it may have gone since the last run
        self._file = self.path.open("rb")

    def read(self, start: int, out: Array) -> None:
        """Fill `out`, shaped (streams, n), from sample `start`."""
        while out.shape[1]:
            part = bisect_right(self._starts, start)
            count = min([out.shape[1], *(following - start for following in self._starts[part : part + 1])])
            self._file.seek(self._skipped[part - 1] + start * self._width)
            if len(data := self._file.read(count * self._width)) < count * self._width:
                raise InputError(f"{self.path}: it became shorter while it was in use")
            out[:, :count] = self._encoding.decode(data, self.streams)
            start, out = start + count, out[:, count:]

    def close(self) -> None:
        self._file.close()


class RawWriter:
    """Writes complex64 frames. The first `open` replaces the file, and later ones continue it."""

    def __init__(self, path: Path) -> None:
        self.path, self.samples = path, 0
        self.files = [path]

    def open(self, streams: int) -> None:
        with writing(self.path):
            self._file = self.path.open("ab" if self.samples else "wb", buffering=0)

    def write(self, frame: Array) -> None:
        """If the disk fills, the file ends with the last whole frame."""
        data = np.ascontiguousarray(frame.T, "<c8").view(np.uint8).ravel().data
        with writing(self.path):
            try:
                while data:
                    data = data[self._file.write(data) :]
            except OSError:
                with suppress(OSError):  # a pipe cannot be cut
                    self._file.truncate(8 * len(frame) * self.samples)
                raise
        self.samples += frame.shape[1]

    def close(self) -> None:
        with writing(self.path):
            self._file.close()


def size_of(path: Path) -> int:
    """The length in bytes of a file that can be read."""
    if os.path.exists(path) and not (path.is_file() or path.is_dir()):  # noqa: PTH110 (it never raises)
        raise InputError(f"{path}: it is a pipe or a device, not a file")
    with opened(path) as file:
        return file.seek(0, os.SEEK_END)


def try_writing(path: Path) -> None:
    """Refuse a file that cannot be written, in the system's own words, and leave it as it is."""
    with writing(path):
        if not path.exists():
            target = Path(os.path.realpath(path))
            target.touch(exist_ok=False)
            target.unlink()
        elif not path.is_fifo():  # its reader would take this for the end
            path.open("ab").close()


def warn_truncated(path: Path, samples: int) -> None:
    logging.getLogger("streamproc").warning("%s is cut short: reading its %d whole samples", path, samples)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Faults in writing become an `InputError` that starts with the path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: it cannot be written: {error.strerror or error}") from None
