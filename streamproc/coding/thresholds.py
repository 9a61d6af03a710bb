"""How good a channel the LDPC code needs, from the measurements that `tools/calibrate_ldpc.py` makes.

A channel's quality is the SNR in dB at which QPSK has the same mutual information per coded bit. A block
decodes from some quality on, which is about Gaussian over messages and noise. Its mean lies a gap above the
quality whose information equals the code rate. The gap is a sum of terms for length, order and iterations.
"""

import functools
import json
from importlib import resources

import numpy as np
from numpy.typing import ArrayLike

from streamproc.modulation.information import TABLE_DB, mutual_information
from streamproc.values import Array, Real

QUALITIES = np.concatenate([np.arange(-60, TABLE_DB[0]), TABLE_DB[TABLE_DB <= 14]])
MEASURED_BITS = range(2, 13)


def quality(information: ArrayLike) -> Real:
    """From information per coded bit to dB."""
    return np.asarray(np.interp(np.log(np.maximum(information, 1e-12)), _log_information(), QUALITIES))


def information_at(decibels: ArrayLike) -> Real:
    return np.asarray(np.exp(np.interp(np.asarray(decibels), QUALITIES, _log_information())))


def threshold(graph: int, k: Array, rate: Array, shares: Array, iterations: int) -> tuple[Real, Real]:
    """The mean and standard deviation of the quality that a block needs, in dB.

    `shares` (…, MEASURED_BITS) are the parts of its bits that lie on each QAM order.
    """
    table = _calibration()[graph]
    rates, lengths = _weights(rate, table["rates"]), _weights(np.log(k), np.log(table["lengths"]))
    passes = _weights(-1 / np.array(iterations), -1 / table["iterations"])
    gap = lengths @ table["gap"] + shares @ table["gap_by_order"] + passes @ table["gap_by_iterations"]
    spread = (lengths @ table["spread"]) * (passes @ table["spread_by_iterations"])
    beyond = np.where(rate > table["rates"][-1] + 0.002, np.inf, 0)  # there, some blocks fail at any SNR
    return quality(rate) + (gap * rates).sum(axis=-1) + beyond, (spread * rates).sum(axis=-1)


def _weights(values: Array, knots: Array) -> Real:
    """Of linear interpolation, (…, knots). Beyond the knots, the nearest holds."""
    places = np.arange(len(knots))
    return np.asarray(np.maximum(1 - np.abs(np.interp(values, knots, places)[..., None] - places), 0))


@functools.cache
def _log_information() -> Real:
    return np.log(mutual_information("qpsk", 10 ** (QUALITIES / 10)) / 2)


@functools.cache
def _calibration() -> dict[int, dict[str, Array]]:
    stored = json.loads(resources.files(__package__).joinpath("calibration.json").read_text("ascii"))
    return {
        int(graph): {name: np.array(part) for name, part in parts.items()} for graph, parts in stored.items()
    }
