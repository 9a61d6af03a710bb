"""Measuring H and S_z on each carrier, from training symbols as they were heard."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.mimo.algebra import adjoint, gram, trace
from streamproc.values import Array, Complex

NEIGHBOURS = 4  # carriers on each side over which the noise is averaged
OUTLIER = 3.0  # times the median residual: a symbol that a dropout hit
TONE = 1.5  # times its neighbours' noise: a carrier that has an interferer of its own
NOISE_FLOOR = 1e-12  # keeps S_z invertible when a channel is digitally silent
DYNAMIC_RANGE = 1e-6  # and when one channel is a copy of the other


@dataclass(frozen=True, eq=False)
class Sounding:
    channel: Complex  # H, (carriers, receive, transmit)
    noise: Complex  # S_z, (carriers, receive, receive): also distortion and echoes past the prefix
    energy: float  # spent on each entry of H, so that a column's error has covariance S_z / energy

    @property
    def noise_db(self) -> float:
        """The mean over the carriers of the noise power in dB."""
        return float(10 * np.log10(trace(self.noise)).mean())


def sound_channel(sent: Array, heard: Array) -> Sounding:
    """Least squares on Y = H X + Z, for X and Y shaped (carriers, channels, symbols)."""
    clean = np.ones(sent.shape[-1], bool)
    for _ in range(3):
        misfit = np.median((np.abs(heard - _fit(sent, heard, clean) @ sent) ** 2).sum(axis=1), axis=0)
        clean = misfit <= OUTLIER * np.median(misfit)
    channel = _fit(sent, heard, clean)
    noise = gram((heard - channel @ sent)[..., clean]) / (clean.sum() - sent.shape[1])
    noise += (NOISE_FLOOR + DYNAMIC_RANGE * trace(noise))[:, None, None] * np.eye(heard.shape[1])
    return Sounding(channel, _smoothed(noise), float(np.mean(np.abs(sent) ** 2) * clean.sum()))


def _fit(sent: Array, heard: Array, chosen: Array) -> Array:
    x, y = sent[..., chosen], heard[..., chosen]
    return adjoint(np.linalg.solve(gram(x), x @ adjoint(y)))


def _smoothed(noise: Array) -> Array:
    """A few dozen symbols measure a covariance only to about 1 dB, but neighbours share theirs."""
    padded = np.pad(noise, [(NEIGHBOURS, NEIGHBOURS), (0, 0), (0, 0)], "reflect")
    mean = sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=0).mean(axis=-1)
    louder = trace(np.linalg.solve(mean, noise)) > TONE * noise.shape[-1]
    return np.where(louder[:, None, None], noise, mean)
