"""The modem's waveform: bursts of OFDM symbols, each a marker followed by training or by data.

Sizes are in samples, so the band scales with the device's rate: 94 Hz to 21 kHz at 48 kHz.
Spectra are (channels, CARRIERS, symbols). Unit power on every carrier is sound of unit power.
"""

import numpy as np

from streamproc.values import Array

LEVEL = -15.0  # dBFS RMS, which leaves room for the peaks of OFDM: they pass 5.6 σ once in 10 minutes
CHANNELS = 2
FFT_SIZE = 1024
PREFIX = 128
ADVANCE = 24  # the receiver's window ends this early, since converters ring before their peak
TAPER = 40  # and it fades in and out over this many, so that hum and tones stay near their own carriers
WINDOW = np.arange(-TAPER, FFT_SIZE) - FFT_SIZE // 2  # its samples, counted from the middle of the FFT
SYMBOL_SAMPLES = PREFIX + FFT_SIZE
SYMBOLS = 15  # in a burst, after its marker
BURST_SAMPLES = (1 + SYMBOLS) * SYMBOL_SAMPLES

CARRIERS = 448
BINS = 2 + np.arange(CARRIERS)
SUBCHANNELS = CHANNELS * CARRIERS  # a frame's rows: all carriers of the first channel, then of the second
SCALE = FFT_SIZE / np.sqrt(2 * CARRIERS)


def random_phases(shape: tuple[int, ...], *seed: int) -> Array:
    """Numbers of unit size that both ends can make."""
    return np.asarray(np.exp(2j * np.pi * np.random.default_rng(seed).random(shape)))


def training() -> Array:
    """The spectra of a training burst. On each carrier, the two channels' sequences are orthogonal."""
    turning = random_phases((CARRIERS, 1), 0) * np.exp(2j * np.pi * np.arange(SYMBOLS) / SYMBOLS)
    return np.stack([np.ones_like(turning), turning])


def cover(burst: int) -> Array:
    """Phases, (CARRIERS, SYMBOLS), that turn a burst's symbols, so that none can pass for another."""
    return random_phases((CARRIERS, SYMBOLS), 1, burst)


def to_sound(spectra: Array) -> Array:
    """Symbols with their cyclic prefixes, one after another: (channels, symbols · SYMBOL_SAMPLES)."""
    channels, _, symbols = spectra.shape
    bins = np.zeros((channels, symbols, FFT_SIZE // 2 + 1), complex)
    bins[..., BINS] = SCALE * spectra.swapaxes(1, 2)
    bodies = np.fft.irfft(bins)
    return np.concatenate([bodies[..., -PREFIX:], bodies], axis=-1).reshape(channels, -1)


def to_spectra(windows: Array) -> Array:
    """The spectra of sound taken at WINDOW, shaped (channels, symbols, samples)."""
    repeated, bodies = windows[..., :TAPER], windows[..., TAPER:].copy()
    fade = np.sin(np.pi / 2 * (np.arange(TAPER) + 0.5) / TAPER) ** 2
    bodies[..., -TAPER:] += fade * (repeated - bodies[..., -TAPER:])
    spectra: Array = np.fft.rfft(np.roll(bodies, -ADVANCE, axis=-1))[..., BINS].swapaxes(1, 2) / SCALE
    return spectra
