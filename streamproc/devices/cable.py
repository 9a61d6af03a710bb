"""Stereo audio cables as 2×2 channels: crosstalk, coloured noise, hum, clock offset, 16-bit samples."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamproc.errors import InputError
from streamproc.runtime.block import Block
from streamproc.values import Array, as_count, as_number

RATE = 48_000
CROSSTALK_DELAY = 3  # samples
NOISE_POLE = 0.6
NOISE_CORRELATION = 0.7


@dataclass(frozen=True)
class Cable:
    mix: tuple[tuple[float, float], tuple[float, float]]  # rows: recorded; columns: played
    noise_dbfs: float  # RMS on each channel, where a sample of 1.0 is 0 dB
    ppm: float = 0.0  # how much faster the recording clock runs
    hum: float = 0.0  # amplitude at 50 Hz

    def __post_init__(self) -> None:
        gains = np.array(self.mix, object)
        if gains.shape != (2, 2):
            raise InputError(f"a cable's mix must be 2×2, not {self.mix!r:.60}")
        for gain in gains.flat:
            as_number("a gain in mix", gain, least=-1000, most=1000)
        as_number("noise_dbfs", self.noise_dbfs, most=0)
        as_number("ppm", self.ppm, least=-10_000, most=10_000)
        as_number("hum", self.hum, least=0, most=1)


CABLES = {
    "line": Cable(((0.7, 0.07), (0.07, 0.7)), noise_dbfs=-70, ppm=40),
    "crosstalk": Cable(((0.35, -0.55), (0.5, 0.3)), noise_dbfs=-50, ppm=-100, hum=0.01),
    "mono": Cable(((0.4, 0.0), (0.4, 0.0)), noise_dbfs=-60, ppm=20),
    "unplugged": Cable(((0.0, 0.0), (0.0, 0.0)), noise_dbfs=-70),
}


def as_cable(value: str | Mapping[str, Any]) -> Cable:
    """A cable, from its name, or from its fields as a mapping or a JSON object."""
    try:
        return (CABLES.get(value) or Cable(**json.loads(value))) if isinstance(value, str) else Cable(**value)
    except (json.JSONDecodeError, TypeError):
        raise InputError(
            f"unknown cable {value!r:.80}: use {', '.join(CABLES)}, "
            'or JSON such as {"mix": [[0, 1], [1, 0]], "noise_dbfs": -60, "ppm": 50, "hum": 0}'
        ) from None


class CableFilter:
    """Carries consecutive (samples, 2) blocks through a cable."""

    def __init__(self, cable: Cable, seed: int = 0) -> None:
        import soxr
        from scipy import signal

        self._cable, self._signal = cable, signal
        self._rng = np.random.default_rng(seed)
        self._band = signal.butter(2, (20, 21_000), "bandpass", fs=RATE, output="sos")
        self._band_state: Array = np.zeros((len(self._band), 2, 2))
        self._noise_state: Array = np.zeros((1, 2))
        self._history: Array = np.zeros((CROSSTALK_DELAY, 2))
        self._clock = soxr.ResampleStream(RATE, RATE * (1 + cable.ppm * 1e-6), 2, "float64", "VHQ")
        self._elapsed = 0

    def __call__(self, played: Array) -> Array:
        direct, self._band_state = self._signal.sosfilt(
            self._band, played.clip(-1, 1), axis=0, zi=self._band_state
        )
        delayed, self._history = np.split(np.vstack([self._history, direct]), [len(direct)])
        (a, b), (c, d) = self._cable.mix
        heard = self._clock.resample_chunk(direct * (a, d) + delayed[:, ::-1] * (b, c))
        if len(heard):
            heard = heard + self._noise(len(heard))
        return np.asarray(np.round(heard.clip(-1, 1) * 32767) / 32767, np.float32)

    def _noise(self, count: int) -> Array:
        root = np.linalg.cholesky([[1, NOISE_CORRELATION], [NOISE_CORRELATION, 1]])
        white = self._rng.standard_normal((count, 2)) @ root.T * 10 ** (self._cable.noise_dbfs / 20)
        coloured, self._noise_state = self._signal.lfilter(
            [np.sqrt(1 - NOISE_POLE**2)], [1, -NOISE_POLE], white, axis=0, zi=self._noise_state
        )
        seconds = (self._elapsed + np.arange(count)) / RATE
        self._elapsed += count
        return np.asarray(coloured + self._cable.hum * np.sin(2 * np.pi * 50 * seconds)[:, None])


class SimulatedCable(Block):
    """Stands in for an `AudioDuplex` and its cable: (2, n) float32 sound at 48 kHz, in and out.

    `cable` is line, crosstalk, mono, unplugged, or a dict or JSON with mix, noise_dbfs, ppm and hum.
    The sound comes back `delay` samples late, on the recording clock, so the two ends' sample counts differ.
    """

    sample_rate = RATE

    def __init__(
        self, cable: str | Mapping[str, Any] = "crosstalk", delay: int = 0, *, seed: int | None = None
    ) -> None:
        self.cable, self.delay, self.seed = as_cable(cable), as_count("delay", delay, least=0), seed
        self.input = self.add_input(dtype=np.float32, streams=2)
        self.output = self.add_output(dtype=np.float32, streams=2, rate=2)  # an upper bound

    def start(self) -> None:
        self._carry = CableFilter(self.cable, self.random_key)
        self._in_flight = np.zeros((self.delay, 2), np.float32)
        self._heard = np.zeros((0, 2), np.float32)

    def process(self, played: Array, out: Array) -> int:
        arriving, self._in_flight = np.split(np.vstack([self._in_flight, played.T]), [played.shape[1]])
        heard, self._heard = np.split(np.vstack([self._heard, self._carry(arriving)]), [out.shape[1]])
        out[:, : len(heard)] = heard.T
        return len(heard)
