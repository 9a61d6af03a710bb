"""A network's channels and designs, for some of its draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from streamproc.mimo.algebra import adjoint
from streamproc.mimo.optimum import Optimum
from streamproc.mimo.stacks import product
from streamproc.mimo.transceiver import Transceiver
from streamproc.scenarios.network import Network, Path
from streamproc.values import Array, Real

Channels = dict[Path, Array]


@dataclass(frozen=True, eq=False)
class Draws:
    """Matrices if the network is fixed, and otherwise stacks with one for each draw. Lists are by user."""

    true: Channels  # what the signal crosses
    known: Channels  # what the design is made from
    transceivers: list[Transceiver]
    capacities: list[Array]  # of the true channels, with the covariances in use
    optima: list[Optimum] = field(default_factory=list)
    # Each stream's SNR, once the model has said which streams are on:
    snr: list[Real] = field(default_factory=list)  # as it really is
    believed: list[Real] = field(default_factory=list)  # by the receiver
    expected: list[Real] = field(default_factory=list)  # by the transmitter


def noise_at(network: Network, channels: Channels, roots: Sequence[Array | None], user: int) -> Array:
    """Background noise plus the interference that the user hears."""
    noise: Array = network.users[user].noise
    for other in network.heard(user):
        heard = product(channels[network.path(user, other)], np.asarray(roots[other]))
        noise = noise + product(heard, adjoint(heard))
    return noise
