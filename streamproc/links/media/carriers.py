"""Designs for all the carriers of some slots. Stacks run through one slot's carriers, then the next's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from streamproc.links.schemes.linear import Linear
from streamproc.mimo import receivers
from streamproc.mimo.algebra import hermitian_power, log_det, pour, rounding_of, sum_rate
from streamproc.mimo.stacks import product, svd
from streamproc.mimo.transceiver import Transceiver
from streamproc.values import Array

DIAGONAL = "diagonal", "svd"


def water_filled(scheme: Linear, channel: Array, noise: Array, power: float, carriers: int) -> Transceiver:
    """With one water level for all the carriers and streams of a slot, and `power` on the mean carrier."""
    whitener = hermitian_power(noise, -0.5)
    left, values, right = svd(product(whitener, channel))
    values = values * (values > rounding_of(channel) * values[:, :1])
    by_slot = values.reshape(len(values) // carriers, -1) ** 2
    strongest_first = -np.sort(-by_slot)
    top = pour(strongest_first, power * carriers)[:, :1]
    with np.errstate(divide="ignore", invalid="ignore"):
        powers = np.fmax(top - (1 / by_slot - 1 / strongest_first[:, :1]), 0)
    amplitudes = np.asfortranarray(np.sqrt(powers).reshape(values.shape))
    root, gains = right * amplitudes[:, None, :], values * amplitudes
    if scheme.name not in DIAGONAL:
        return scheme.design(channel, noise, root, power)
    snr = gains**2
    return Transceiver(
        scheme.name, channel, noise, whitener, root, root, left, None, gains, snr, sum_rate(snr)
    )


def facing(stale: Transceiver, channel: Array) -> Transceiver:
    """The design with its precoder kept, and its receiver made anew for the channel as it now is.

    No decoder can keep such streams apart for free, so the diagonal schemes take the MMSE receiver.
    """
    receiver: Callable[[Array], receivers.Filter] = receivers.mmse if stale.feedback is None else _in_order
    if stale.scheme == "zf":
        receiver = partial(receivers.pseudo_inverse, rank=np.array(channel.shape[1]))
    white = product(stale.whitener, channel)
    _, decoder, feedback, gains, snr = receivers.receive(receiver, white, stale.precoder, sort=False)
    return replace(
        stale,
        channel=channel,
        decoder=decoder,
        feedback=feedback,
        gains=gains,
        snr=snr,
        capacity=log_det(product(white, stale.precoder)),
        crosstalk=stale.crosstalk if stale.scheme == "zf" else stale.streams > 1,
    )


def sliced(design: Transceiver, part: slice) -> Transceiver:
    stacks = [name for name, value in vars(design).items() if np.ndim(value) == 3]
    return replace(
        design, **{name: getattr(design, name)[part] for name in [*stacks, "gains", "snr", "capacity"]}
    )


def _in_order(effective: Array) -> receivers.Filter:
    """Decision feedback from the first stream on, which is the order that the transmitter planned for."""
    rows, snr, turns = receivers.decision_feedback(effective[..., ::-1])
    return rows[..., ::-1, :], snr[..., ::-1], np.asarray(turns)[..., ::-1]
