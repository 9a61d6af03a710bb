"""What each of a user's streams carries."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamproc.modulation.loading import choose_modulation
from streamproc.modulation.qam import Qam, per_stream, wrapped_power
from streamproc.scenarios.network import AUTO, GAUSSIAN, Network
from streamproc.values import Real


@dataclass(frozen=True, eq=False)
class Loading:
    qams: tuple[Qam, ...] | None  # none if the symbols are Gaussian
    powers: Real  # of each stream: 1 as designed, 0 if off, and more behind a modulo
    modulo: bool = False  # the symbols go through Tomlinson-Harashima precoding

    @property
    def names(self) -> list[str]:
        return [GAUSSIAN] * len(self.powers) if self.qams is None else [qam.name for qam in self.qams]

    @property
    def bits(self) -> Real:
        """The information bits in a symbol of each stream."""
        return np.array([qam.bits for qam in self.qams], float) if self.qams else 0 * self.powers


def choose_loading(
    network: Network, user: int, streams: int, modulo: bool, sample: Callable[[Real], Real]
) -> Loading:
    """`sample` gives the SNRs of typical draws, (draws, streams), for given powers of these streams."""
    wanted = network.users[user].modulation
    if wanted == GAUSSIAN:
        return Loading(None, np.ones(streams))
    if wanted == AUTO:
        snr = sample(np.full(streams, wrapped_power(Qam(2)) if modulo else 1))  # the most that it could be
        wanted = tuple(choose_modulation(snr, network.target_ber, modulo=modulo))
    elif isinstance(wanted, tuple) and len(wanted) <= _most_streams(network, user, streams):
        wanted = wanted[:streams]
    qams = per_stream(wanted, streams)
    powers = [wrapped_power(qam) if modulo else qam.bits > 0 for qam in qams]
    return Loading(qams, np.array(powers, float), modulo)


def _most_streams(network: Network, user: int, streams: int) -> int:
    """Where the design shares out the power, it drops streams as the SNR falls."""
    chosen = network.users[user].root is None or network.scheme == "svd"
    return min(network.antennas(user)) if chosen else streams
