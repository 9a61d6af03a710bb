"""The modem's design: water-filling over all sub-channels, Theorem 1 on each carrier, and bit loading."""

import functools
from dataclasses import dataclass

import numpy as np

from streamproc.mimo.algebra import adjoint, hermitian_power, pour, row_power, sum_rate
from streamproc.mimo.transceiver import transceive
from streamproc.modem.ofdm import SYMBOLS
from streamproc.modem.sounding import Sounding
from streamproc.modulation.loading import choose_modulation
from streamproc.modulation.qam import ORDERS, Qam, grids_of
from streamproc.values import Array, Complex, Real

TARGET_BER = 1e-5  # on the worst sub-channel; since bits are whole, the mean is lower
QAMS = tuple(map(Qam, ORDERS))  # by their number of bits


@dataclass(frozen=True, eq=False)
class ModemDesign:
    """What both ends use for data. Sub-channels are (eigen-channel, carrier), strongest first."""

    sounding: Sounding
    precoder: Complex  # V, (carriers, transmit, eigen-channels), zero where no bits are loaded
    equalizer: Complex  # diag(1/φ) U^H S_z^(−½), (carriers, eigen-channels, receive)
    snr: Real  # linear and predicted, with the error of the measured H counted as noise
    bits: Array  # in each symbol
    ber: Real  # predicted
    capacity: float  # bits per OFDM symbol, water-filled with the power of both channels

    @property
    def burst_bits(self) -> int:
        return int(self.bits.sum()) * SYMBOLS

    @functools.cached_property
    def grids(self) -> Array:
        """The constellations, as the QAM kernels take them."""
        return grids_of(QAMS)[self.bits.ravel()]

    def to_labels(self, bits: Array) -> Array:
        """Deal a burst's bits out, symbol after symbol: (sub-channels, SYMBOLS)."""
        places = np.zeros((SYMBOLS, self.bits.size, 16), np.uint8)
        places[:, self._in_use] = bits.reshape(SYMBOLS, -1)
        return np.packbits(places, bitorder="little").view("<u2").reshape(SYMBOLS, -1).T

    def to_bits(self, labels: Array) -> Array:
        """The inverse of `to_labels`."""
        places = np.unpackbits(np.ascontiguousarray(labels.T, "<u2").view(np.uint8), bitorder="little")
        return places.reshape(SYMBOLS, -1, 16)[:, self._in_use].ravel()

    @property
    def _in_use(self) -> Array:
        return np.arange(16) < self.bits.reshape(-1, 1)


def design_modem(sounding: Sounding, power: float) -> ModemDesign:
    """The design with the most bits whose louder output has this mean `power`, where full scale is 1."""
    white = hermitian_power(sounding.noise, -0.5) @ sounding.channel
    _, values, right = np.linalg.svd(white)
    gains, directions = values**2, adjoint(right)
    budget = power * gains.size

    def root_over(count: int) -> Array:
        root = directions * np.sqrt(_water_filled(gains, budget, count))[:, None, :]
        louder = row_power(root).mean(axis=0).max()
        return np.asarray(root * np.sqrt(power / louder) if louder else root)

    def snr_of(root: Array) -> Real:
        powers = row_power(adjoint(root))
        return np.asarray(gains * powers / (1 + powers.sum(axis=1, keepdims=True) / sounding.energy))

    # A sub-channel too weak for one bit would waste its power, so try leaving the weakest ones dry.
    counts = np.unique(np.geomspace(gains.size, 1, 48).round().astype(int))
    root = max(map(root_over, counts[::-1]), key=lambda root: _bits_at(snr_of(root)).sum())
    snr = snr_of(root).T
    bits = _bits_at(snr)
    link = transceive(sounding.channel, sounding.noise, root * (bits.T > 0)[:, None, :], 0, "diagonal")
    ber = np.zeros_like(snr)
    for qam in QAMS[1:]:
        ber[bits == qam.bits] = qam.ber(snr[bits == qam.bits])
    capacity = float(sum_rate(gains * _water_filled(gains, budget, gains.size)).sum())
    return ModemDesign(sounding, link.precoder, link.equalizer @ link.whitener, snr, bits, ber, capacity)


@functools.cache
def least_snrs() -> Real:
    """The linear SNR from which `choose_modulation` gives 1, 2, … 12 bits."""
    snrs = 10 ** (np.arange(0, 50, 0.05) / 10)
    bits = [qam.bits for qam in choose_modulation(snrs, TARGET_BER)]
    return np.asarray(snrs[np.searchsorted(bits, np.arange(1, len(QAMS)))])


def _bits_at(snr: Real) -> Array:
    return np.searchsorted(least_snrs(), snr, side="right")


def _water_filled(gains: Real, budget: float, count: int) -> Real:
    """Powers for the `count` strongest sub-channels, under one water level."""
    strongest = np.argsort(-gains, axis=None)[:count]
    powers = np.zeros_like(gains)
    powers.flat[strongest] = pour(gains.flat[strongest], budget)
    return powers
