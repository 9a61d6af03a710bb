"""Bit loading: the largest constellation that a sub-channel carries at a target BER."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from streamproc.errors import InputError
from streamproc.modulation.constellation import MAX_BITS
from streamproc.modulation.qam import OFF, ORDERS, Qam
from streamproc.modulation.theory import linear_snr
from streamproc.values import Array, Real, as_count, as_positive

ADAPTIVE = "adaptive"  # names the modulation of a stream whose bits follow the channel


def choose_modulation(
    snr: ArrayLike | None = None,
    target_ber: float | None = None,
    *,
    modulo: bool = False,
    snr_db: ArrayLike | None = None,
) -> list[Qam]:
    """For each stream, the largest `Qam` whose exact BER meets the target, or `Qam(1)`, off, if none does.

    `snr` is linear and `snr_db` in dB, shaped (streams,). Given (draws, streams), the target applies to
    the mean BER over the draws in which a stream has any power. The largest choice is 4096-QAM.
    """
    target = as_target_ber(target_ber)
    ratios = np.atleast_2d(linear_snr(snr, snr_db))
    powered = ratios > 0
    chosen = [OFF] * ratios.shape[1]
    for qam in map(Qam, ORDERS[1:]):
        errors = (qam.ber(ratios, modulo=modulo) * powered).sum(axis=0)
        for stream in np.flatnonzero(powered.any(axis=0) & (errors <= target * powered.sum(axis=0))):
            chosen[stream] = qam
    return chosen


def load_bits(snr: ArrayLike, target_ber: float, most: int = 12) -> Array:
    """For each linear SNR by itself, the bits of the largest `Qam` that meets the target, as uint8."""
    needed = _thresholds(as_target_ber(target_ber))[: as_count("most", most, most=MAX_BITS)]
    ratios = linear_snr(snr, None)
    bits = np.zeros(ratios.shape, np.uint8)
    for threshold in needed:
        bits += ratios >= threshold
    return bits


@functools.lru_cache(16)
def _thresholds(target: float) -> Real:
    """The least SNR that carries 1, 2, … bits or more, found by halving a range of decibels."""
    needed = []
    for bits in range(1, MAX_BITS + 1):
        qam, low, high = Qam(1 << bits), -400.0, 100.0
        while high - low > 1e-9:
            middle = (low + high) / 2
            low, high = (low, middle) if qam.ber(snr_db=middle) <= target else (middle, high)
        needed.append(10 ** (high / 10))
    return np.minimum.accumulate(needed[::-1])[::-1]


def as_target_ber(value: object) -> float:
    target = as_positive("target_ber", value)
    if target >= 0.5:
        raise InputError(f"target_ber must be below 0.5, not {target:g}")
    return target
