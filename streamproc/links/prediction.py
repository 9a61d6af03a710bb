"""The SNR that each stream should show, from the true channels and the power that is really sent."""

from collections.abc import Sequence

import numpy as np

from streamproc.links.draws import Draws
from streamproc.mimo.receivers import reciprocal
from streamproc.mimo.stacks import product
from streamproc.scenarios.network import Network
from streamproc.values import Array, Real


def predict_snr(network: Network, draws: Draws, powers: Sequence[Real], user: int, mismatched: bool) -> Real:
    """|g|² / E|ŝ − g s|², (..., streams), with every cancellation made from correct symbols.

    g is the stream's own gain, which is 1 unless the design is `mismatched` to the channel. `powers` holds
    each user's power per stream: 1 as designed, 0 if off, more under Tomlinson-Harashima.
    """
    design = draws.transceivers[user]
    matters = network.heard(user) + [user] * design.crosstalk
    if not mismatched and all((powers[other] == 1).all() for other in matters):
        return design.snr
    rows = product(design.equalizer, design.whitener)

    def response(channel: Array, sender: int) -> Array:
        return product(product(rows, channel), draws.transceivers[sender].precoder)

    error: Array = (product(rows, network.users[user].noise) * rows.conj()).real.sum(axis=-1)
    for other in (*network.heard(user), *network.cancelled(user)):
        path = network.path(user, other)
        residual = draws.true[path] - (draws.known[path] if other in network.cancelled(user) else 0)
        error = error + np.abs(response(residual, other)) ** 2 @ powers[other]
    own = (
        np.abs(response(draws.true[user, user], user) - (0 if design.feedback is None else design.feedback))
        ** 2
    )
    error = error + (own * (1 - np.eye(design.streams))) @ powers[user]
    snr: Real = own.diagonal(axis1=-2, axis2=-1) * reciprocal(error * (design.gains > 0))
    return snr
