"""The preamble of each burst, which can be found, read and timed before the channel is known.

Neighbouring carriers form pairs, each played on one channel. One carrier of a pair is a fixed pilot.
The other is the pilot times a chip of a code word, which names the burst. Both see the same gain.
"""

import functools
from typing import NamedTuple

import numpy as np

from streamproc.modem.ofdm import (
    BINS,
    CARRIERS,
    CHANNELS,
    FFT_SIZE,
    PREFIX,
    SYMBOL_SAMPLES,
    random_phases,
    to_sound,
)
from streamproc.values import Array

NUMBERS = 128  # a marker gives its burst's number modulo this
PAIRS = CARRIERS // 2
PEAK_OVER_MEDIAN = 10  # of a correlation that is worth reading
CERTAINTY = 5.5  # standard deviations by which a code word must stand out
LOWEST_SEARCHED = 1 / 200  # of the sample rate: mains hum lies below
OVERSAMPLING = 4


class Layout(NamedTuple):
    channel: Array  # of each pair
    pilot: Array  # each pair's two carriers
    chip: Array
    phases: Array  # of the pilots
    words: Array  # (2 · NUMBERS, PAIRS): data bursts, then training bursts


@functools.cache
def _layout() -> Layout:
    # A pilot always in the same place of its pair would make the symbol repeat, and its peak ambiguous.
    pairs, place = np.arange(PAIRS), random_phases((PAIRS,), 2).real > 0
    phases, words = random_phases((PAIRS,), 3), random_phases((2 * NUMBERS, PAIRS), 4)
    return Layout(pairs % CHANNELS, 2 * pairs + place, 2 * pairs + ~place, phases, words)


def marker(number: int, training: bool) -> Array:
    """The spectrum that opens a burst, (CHANNELS, CARRIERS), with unit mean power on each channel."""
    return _spectrum(_layout().words[number % NUMBERS + NUMBERS * training])


def find_markers(sound: Array) -> list[int]:
    """Where in (channels, n) sound a marker's body may start: the peaks of its normalised correlation."""
    size = 1 << (sound.shape[1] - 1).bit_length()
    spectrum = np.fft.rfft(sound, size)
    spectrum[:, : int(size * LOWEST_SEARCHED)] = 0
    # Positive frequencies alone give the envelope, whatever the cable does to the phase.
    matches = np.fft.ifft(spectrum[:, None] * _matched_filter(size), size)
    energy = np.cumsum((np.fft.irfft(spectrum, size) ** 2).sum(axis=0), dtype=float)
    energy = (energy[FFT_SIZE:] - energy[:-FFT_SIZE])[: sound.shape[1] - FFT_SIZE]
    if not energy.any():
        return []
    score = (np.abs(matches[..., : len(energy)]) ** 2).sum(axis=(0, 1)) / (energy + 1e-3 * energy.mean())
    threshold = PEAK_OVER_MEDIAN * np.median(score[energy >= 1e-3 * energy.mean()])
    peaks = []
    while score[peak := int(score.argmax())] > threshold:
        peaks.append(peak)
        score[max(peak - SYMBOL_SAMPLES, 0) : peak + SYMBOL_SAMPLES] = 0
    return sorted(peaks)


def read_marker(heard: Array) -> tuple[int, bool] | None:
    """The number and training flag in a (channels, CARRIERS) spectrum, or `None` if it is no marker."""
    layout = _layout()
    chips = _limited((heard[:, layout.chip] * heard[:, layout.pilot].conj()).sum(axis=0))
    scores = np.vecdot(layout.words, chips).real
    if scores.max() <= CERTAINTY * np.linalg.norm(chips) / np.sqrt(2):
        return None
    training, number = divmod(int(scores.argmax()), NUMBERS)
    return number, bool(training)


def lag_between(gains: Array, reference: Array) -> float:
    """τ in samples, such that gains ≈ reference · exp(−jωτ). Both are (channels, CARRIERS)."""
    cross = np.zeros(FFT_SIZE // 2 + 1, complex)
    cross[BINS] = _limited((gains * reference.conj()).sum(axis=0))
    lag = np.fft.irfft(cross, OVERSAMPLING * FFT_SIZE).argmax() / OVERSAMPLING
    omega = 2 * np.pi * np.arange(len(cross)) / FFT_SIZE
    for _ in range(3):  # Newton's method, to the top of the peak
        turned = cross * np.exp(1j * omega * lag)
        if (curvature := omega**2 @ turned.real) > 0:
            lag -= np.clip(omega @ turned.imag / curvature, -0.25, 0.25)
    return float((lag + FFT_SIZE / 2) % FFT_SIZE - FFT_SIZE / 2)


def _spectrum(word: Array | float) -> Array:
    layout = _layout()
    spectrum = np.zeros((CHANNELS, CARRIERS), complex)
    spectrum[layout.channel, layout.pilot] = np.sqrt(CHANNELS) * layout.phases
    spectrum[layout.channel, layout.chip] = np.sqrt(CHANNELS) * layout.phases * word
    return spectrum


@functools.lru_cache(maxsize=4)
def _matched_filter(size: int) -> Array:
    pilots = to_sound(_spectrum(0)[..., None])[:, PREFIX:]
    return np.fft.rfft(pilots, size).conj().astype(np.complex64)


def _limited(products: Array) -> Array:
    """With the largest tenth cut down, so that a tone on a few carriers cannot outvote the rest."""
    sizes = np.abs(products)
    limited: Array = products * np.minimum(sizes, np.quantile(sizes, 0.9)) / np.where(sizes, sizes, 1)
    return limited
