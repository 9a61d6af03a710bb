"""Finding known sound in a recording, and timing it to a small fraction of a sample."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from streamproc.channels.grid import OfdmGrid
from streamproc.values import Array, Real

OVERSAMPLING = 4
CERTAINTY = 7.0  # how far a peak must stand above the top 1% of a correlation, in steps from 10% to 1%


@dataclass(frozen=True)
class Clock:
    """Sample `played` was recorded at time `recorded`, and `ratio` samples are recorded for each played."""

    played: float = 0.0
    recorded: float = 0.0
    ratio: float = 1.0

    def time(self, played: float) -> float:
        return self.recorded + self.ratio * (played - self.played)


def find_in(track: Array, sound: Array) -> int | None:
    """The place in `track` at which `sound` begins, through an unknown channel. Both are (channels, n)."""
    track, sound = np.diff(track), np.diff(sound)  # rids them of hum
    length = sound.shape[1]
    size = fft.next_fast_len(track.shape[1] + length, real=True)
    # Positive frequencies alone give the envelope, whatever the channel does to the phase.
    matches = fft.ifft(fft.rfft(track, size)[:, None] * fft.rfft(sound, size).conj(), size)
    # The mean counts against a place where there should have been sound, as before a prefix's twin.
    played, heard = (track**2).sum(axis=0), (sound**2).sum(axis=0)
    chance = fft.irfft(fft.rfft(played, size) * fft.rfft(heard + heard.mean(), size).conj(), size)
    overlaps = np.flatnonzero(chance > 2e-3 * chance.max())
    if len(overlaps) < length:
        return None
    scores = (matches.real**2 + matches.imag**2).sum(axis=(0, 1))[overlaps] / chance[overlaps]
    tenth, hundredth = np.quantile(scores[::4], [0.9, 0.99])
    if scores.max() <= hundredth + CERTAINTY * (hundredth - tenth):
        return None
    return int((overlaps[scores.argmax()] + length) % size - length)


def lags_of(products: Array, bins: Array, grid: OfdmGrid) -> tuple[Real, Array]:
    """For each row, τ in samples such that it is most like exp(−jωτ), and the rows with that taken out."""
    spectra = np.zeros((len(products), grid.size // 2 + 1), complex)
    spectra[:, bins] = products
    reach = OVERSAMPLING * grid.prefix
    near = np.roll(np.fft.irfft(spectra, OVERSAMPLING * grid.size), reach, axis=1)[:, : 2 * reach]
    lags, omega = (near.argmax(axis=1) - reach) / OVERSAMPLING, 2 * np.pi * bins / grid.size
    for _ in range(3):  # Newton's method, to the top of the peak
        turned = products * np.exp(1j * np.outer(lags, omega))
        lags -= np.clip(turned.imag @ omega / np.maximum(turned.real @ omega**2, 1e-300), -0.25, 0.25)
    return lags, turned


def slips_in(heard: Array, sent: Array, grid: OfdmGrid) -> Real:
    """The whole samples gained between neighbouring symbols, from where each one's strongest path lies."""
    products = (heard[:, None] * sent.conj()).transpose(3, 0, 1, 2).astype(np.complex64)
    paths = (np.abs(fft.ifft(symbol, 2 * OVERSAMPLING * grid.size)) ** 2 for symbol in products)
    peaks = [fft.fftshift(path.sum(axis=(0, 1))).argmax() for path in paths]
    offsets = (peaks - np.median(np.diff(peaks)) * np.arange(len(peaks))) / (2 * OVERSAMPLING)
    return np.asarray(np.diff(np.rint(offsets - np.sort(offsets)[len(peaks) // 2])))
