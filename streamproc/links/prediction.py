"""The SNR that each stream should show, from the true channels and the power that is really sent."""

from collections.abc import Sequence

import numpy as np

from streamproc.links.designs import Designs
from streamproc.mimo.algebra import adjoint
from streamproc.mimo.receivers import reciprocal
from streamproc.scenarios.network import Network
from streamproc.values import Array, Real

NO_CROSSTALK = "diagonal", "svd", "zf"


def predict_snr(network: Network, designs: Designs, powers: Sequence[Real], user: int) -> Real:
    """1 / E|ŝ − s|² with every cancellation made from correct symbols, shaped (..., streams).

    `powers` holds each user's power per stream: 1 as designed, 0 if off, more under Tomlinson-Harashima.
    """
    design = designs.transceivers[user]
    matters = network.heard(user) + ([] if network.scheme in NO_CROSSTALK else [user])
    if not network.csi_error and all((powers[other] == 1).all() for other in matters):
        return design.snr
    rows = design.equalizer @ design.whitener
    error: Array = np.einsum("...ij,...ji->...i", rows @ network.users[user].noise, adjoint(rows)).real
    for other in (user, *network.heard(user), *network.cancelled(user)):
        path = network.path(user, other)
        residual = designs.true[path] - (designs.known[path] if other in network.cancelled(user) else 0)
        leak = rows @ residual @ designs.transceivers[other].precoder
        if other == user:
            leak = leak - np.eye(design.streams) - (0 if design.feedback is None else design.feedback)
        error = error + np.abs(leak) ** 2 @ powers[other]
    return reciprocal(error * (design.gains > 0))
