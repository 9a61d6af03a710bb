"""Recent sound, which can be read between its samples. This is the receiver's resampler."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.values import Array

TAPS = 48
PHASES = 4096
KAISER_BETA = 9.0  # with TAPS and PHASES, the error stays near −70 dB up to 0.44 of the sample rate


class Tape:
    """The last `length` samples of a stream, at least. Times count samples from the stream's start."""

    def __init__(self, channels: int, length: int) -> None:
        self.end = 0
        self._length = length
        self._sound = np.zeros((channels, length), np.float32)
        self._filters = _fractional_delays()

    def append(self, sound: Array) -> None:
        self._sound = np.concatenate([self._sound[:, -self._length :], sound], axis=1)
        self.end += sound.shape[1]

    def since(self, time: int) -> Array:
        """The samples from `time` on, (channels, n)."""
        return self._sound[:, time - self.end :]

    def at(self, times: Array) -> Array:
        """x(t) = Σ x[n] sinc(t − n), windowed: (channels, *times.shape). It is zero off the tape."""
        whole, phase = np.divmod(np.rint(times * PHASES).astype(np.int64), PHASES)
        spans = sliding_window_view(self._sound, TAPS, axis=1)
        first = whole - (TAPS // 2 - 1) - (self.end - self._sound.shape[1])
        held = first.clip(0, spans.shape[1] - 1)
        filters = self._filters[phase]
        values: Array = np.stack([np.vecdot(channel[held], filters) for channel in spans]) * (held == first)
        return values


@functools.cache
def _fractional_delays() -> Array:
    distance = np.arange(PHASES)[:, None] / PHASES + (TAPS // 2 - 1) - np.arange(TAPS)
    window = np.i0(KAISER_BETA * np.sqrt(1 - (2 * distance / TAPS) ** 2)) / np.i0(KAISER_BETA)
    return np.asarray(np.sinc(distance) * window, np.float32)
