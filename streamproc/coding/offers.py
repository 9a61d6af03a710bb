"""The ways to modulate one stream, and how good a channel each gives the code."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamproc.coding.thresholds import MEASURED_BITS, quality
from streamproc.modulation.constellation import MAX_BITS, Constellation
from streamproc.modulation.information import STEP_DB, TABLE_DB, mutual_information
from streamproc.modulation.qam import Qam
from streamproc.values import Array, Real

# A carrier takes the QAM that has the most information, less a price for each coded bit.
PRICES = np.concatenate([[0.0005, 0.003, 0.01, 0.025], np.linspace(0.05, 0.95, 19)])
USUAL_PRICES = [0, 2, 4, 5, 6, 7]  # the higher ones serve only to reach a rate that is fixed
TRIAL_FRAMES = 4096
TRIAL_DRAWS = 32
SHARES = np.eye(len(MEASURED_BITS))[np.arange(MAX_BITS + 1).clip(2, MEASURED_BITS[-1]) - 2]


class Offers(NamedTuple):
    """Each field has a row for each way."""

    bits: Real  # per vector
    shares: Real  # of those bits on each measured order
    quality: Real  # of the median frame, in dB
    fade: Real  # how far below that lies the frame that is as rare as the target


def on_draws(
    choices: list[Constellation], snr: Real, draws_in_frame: float, target: float, modulo: bool
) -> Offers:
    """One constellation for all draws. A frame has the mean information of the draws that it meets."""
    bits = np.array([one.bits for one in choices])
    information = np.array([mutual_information(one, snr, modulo=modulo) / one.bits for one in choices])
    if (draws := max(int(draws_in_frame), 1)) > 1 and len(snr) > 1:
        taken, mean = min(draws, TRIAL_DRAWS), information.mean(axis=1, keepdims=True)
        picks = np.random.default_rng(0).integers(len(snr), size=(taken, TRIAL_FRAMES))
        deviations = sum(information[:, pick] for pick in picks) / taken - mean
        information = mean + deviations * np.sqrt(taken / draws + taken / len(snr))  # the sample may err too
    rare = np.clip(target, min(10 / information.shape[1], 0.01), 0.25)  # rarer frames are extrapolated
    median, low = quality(np.quantile(information, [0.5, rare], axis=1, method="lower"))
    return Offers(bits.astype(float), SHARES[bits], median, (median - low) * ndtri(target) / ndtri(rare))


def on_carriers(
    snr: Real, qam: Constellation | None, most_bits: int, modulo: bool, any_rate: bool
) -> tuple[Offers, Array]:
    """A loading for each price, or `qam` on every carrier with an SNR, and their bits, (ways, carriers)."""
    weights: Array
    if qam is None:
        best, information = _loadings(most_bits, modulo)
        best = best[USUAL_PRICES] if any_rate else best
        place = ((10 * np.log10(snr.clip(1e-30)) - TABLE_DB[0]) / STEP_DB).clip(0, len(TABLE_DB) - 1.001)
        below = place.astype(int)
        loadings = best[:, below]
        counts, parts = (np.bincount(below, weights, len(TABLE_DB))[:-1] for weights in (None, place - below))
        low, high = (
            np.take_along_axis(ends, best, axis=0) for ends in (information[:, :-1], information[:, 1:])
        )
        carried, bits, weights = low @ counts + (high - low) @ parts, best, counts
    else:
        loadings = bits = np.where(snr > 0, qam.bits, 0)[None]
        carried, weights = mutual_information(qam, snr, modulo=modulo).sum(keepdims=True), np.ones(len(snr))
    by_order = np.array([np.bincount(row, row * weights, MAX_BITS + 1) for row in bits])
    total = by_order.sum(axis=1)
    shares = by_order @ SHARES / total.clip(1)[:, None]
    return Offers(total / len(snr), shares, quality(carried / total.clip(1)), 0 * total), loadings


@functools.cache
def _loadings(most_bits: int, modulo: bool) -> tuple[Array, Real]:
    """The best bits at each price from each SNR of the table to the next, and each QAM's information."""
    bits = np.arange(most_bits + 1)
    information = np.array(
        [mutual_information(Qam(1 << int(b)), 10 ** (TABLE_DB / 10), modulo=modulo) for b in bits]
    )
    best = (information[:, :-1] - np.multiply.outer(PRICES, bits)[..., None]).argmax(axis=1).astype(np.uint8)
    best[:, 0] = 0
    return best, information
