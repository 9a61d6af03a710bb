"""Exact mean bit error rates in independent Rayleigh fading."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from streamproc.errors import InputError
from streamproc.limits import MAX_ANTENNAS
from streamproc.modulation.constellation import Constellation
from streamproc.modulation.qam import as_qam
from streamproc.values import Real, as_count

RANGE_DB = 300


def rayleigh_ber(
    modulation: Constellation | str,
    snr_db: ArrayLike,
    receive: int = 1,
    transmit: int = 1,
    scheme: str = "mrc",
) -> Real:
    """The BER over all channels with independent CN(0, 1) entries, shaped like `snr_db`.

    `snr_db` is a link's: the total transmit power ÷ the white noise's power on one receive antenna.
    A symbol's SNR is a sum of L exponential branches, each with a mean of that SNR ÷ n:

        mrc       L = receive · transmit, n = 1   one end has one antenna, and the other combines
        zf        L = receive − transmit + 1, n = transmit   a stream on each antenna
        alamouti  L = 2 · receive, n = 2
    """
    antennas = (
        as_count("receive", receive, most=MAX_ANTENNAS),
        as_count("transmit", transmit, most=MAX_ANTENNAS),
    )
    if (found := branches(scheme, *antennas)) is None:
        raise InputError(
            f"there is no closed form for {scheme!r} with {receive} receive and {transmit} transmit "
            "antennas: mrc needs one antenna at one end, zf receive ≥ transmit, and alamouti transmit = 2"
        )
    decibels = np.asarray(snr_db)
    if decibels.dtype.kind not in "iuf" or not (np.abs(decibels) <= RANGE_DB).all():
        raise InputError(f"snr_db must be real numbers within ±{RANGE_DB}")
    return _mean_ber(as_qam(modulation), found[0], 10 ** (decibels.astype(float) / 10) / found[1])


def branches(scheme: str, receive: int, transmit: int) -> tuple[int, int] | None:
    """L and n of `rayleigh_ber`, or `None` if it does not apply."""
    cases = {
        "mrc": (min(receive, transmit) == 1, receive * transmit, 1),
        "zf": (receive >= transmit, receive - transmit + 1, transmit),
        "alamouti": (transmit == 2, 2 * receive, 2),
    }
    applies, count, share = cases.get(scheme, (False, 0, 0))
    return (count, share) if applies else None


def _mean_ber(constellation: Constellation, count: int, mean: Real) -> Real:
    """∫ BER(s) p(s) ds, with p the gamma density of `count` branches.

    Over ln s the integrand is smooth and dies away at both ends, so a plain sum is right to ten digits.
    """
    step = 0.25 / math.sqrt(count)
    low, high = math.log(mean.min(initial=1)) - 30, math.log(mean.max(initial=1) * count) + 4
    log_snr = np.arange(low, high, step)
    weights = step * constellation.ber(np.exp(log_snr))

    def at(branch: float) -> float:
        log_gain = log_snr - math.log(branch)
        return float(weights @ np.exp(count * log_gain - np.exp(log_gain) - gammaln(count)))

    ber: Real = np.vectorize(at, otypes=[float])(mean)[()]
    return ber
