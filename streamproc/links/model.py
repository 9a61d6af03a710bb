"""Everything about a run that is known before it starts: designs, modulations and predictions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamproc.channels.sequence import batch_size
from streamproc.errors import InputError
from streamproc.links.designs import Designs, design_draws
from streamproc.links.prediction import NO_CROSSTALK, predict_snr
from streamproc.modulation.loading import choose_modulation
from streamproc.modulation.qam import Qam, per_stream, wrapped_power
from streamproc.scenarios.network import AUTO, BROADCAST, GAUSSIAN, Network
from streamproc.values import Real, as_count

SAMPLE_DRAWS = 8192  # of a fading model, to choose modulations and to give mean rates
SEARCHED_BATCH = 4  # draws at a time where each needs a search
SEARCHED_SAMPLE_DRAWS = 64


class Draws(NamedTuple):
    designs: Designs
    snr: list[Real]  # predicted, for each user


class Model:
    """A network with its seed. It holds only data, so it can be sent to another process."""

    def __init__(self, network: Network, seed: int) -> None:
        self.network, self.seed = network, as_count("seed", seed, least=0)
        self.first = design_draws(network, self.seed, 0, 1)
        self.streams = [design.streams for design in self.first.transceivers]
        self.powers = [np.ones(count) for count in self.streams]
        self.modulations: list[tuple[Qam, ...] | None] = [None] * len(self.streams)  # none if Gaussian
        automatic = any(user.modulation == AUTO for user in network.users)
        sample = list(self.sample()) if automatic else []
        # A user hears those after it, so their powers are settled first.
        for user in reversed(range(len(self.streams))):
            self._choose_modulation(user, sample)

    @property
    def batch(self) -> int:
        """How many draws to design at a time."""
        size = sum(channel.nbytes for channel in self.first.true.values())
        batch = batch_size(self.network.coherence or 1, size)
        return min(batch, SEARCHED_BATCH) if self.network.optimized else batch

    def draws(self, first: int, count: int) -> Draws:
        fixed = self.network.coherence is None or (first, count) == (0, 1)
        designs = self.first if fixed else design_draws(self.network, self.seed, first, count)
        return Draws(
            designs, [predict_snr(self.network, designs, self.powers, k) for k in range(len(self.streams))]
        )

    def sample(self, whole_stack: bool = False) -> Iterator[Designs]:
        """Designs that stand for all the draws."""
        network = self.network
        if network.coherence is None:
            yield self.first
            return
        step = batch_size(1, sum(channel.nbytes for channel in self.first.true.values()))
        total = SEARCHED_SAMPLE_DRAWS if network.optimized else min(SAMPLE_DRAWS, 8 * step)
        if length := network.stack_length:
            total = length if whole_stack else min(length, total)
        for first in range(0, total, step):
            yield design_draws(network, self.seed, first, min(step, total - first))

    def precancelled(self, user: int) -> bool:
        """Whether this user's symbols go through Tomlinson-Harashima precoding."""
        network = self.network
        return (
            network.kind == BROADCAST and network.users[user].modulation != GAUSSIAN and self._follows(user)
        )

    def theory_exact(self, user: int) -> bool:
        network = self.network
        heard = [other for other in network.heard(user) if self.powers[other].any()]
        decided = (
            [] if network.kind == BROADCAST else [j for j in network.cancelled(user) if self.modulations[j]]
        )
        if network.csi_error or decided or any(self.modulations[other] for other in heard):
            return False
        return self.modulations[user] is None or network.scheme in NO_CROSSTALK or self.streams[user] == 1

    def _follows(self, user: int) -> bool:
        return any(self.streams[other] for other in self.network.cancelled(user))

    def _most_streams(self, user: int) -> int:
        """Where the design shares out the power, it drops streams as the SNR falls."""
        chosen = self.network.users[user].root is None or self.network.scheme == "svd"
        return min(self.first.true[user, user].shape[-2:]) if chosen else self.streams[user]

    def _choose_modulation(self, user: int, sample: list[Designs]) -> None:
        wanted, wrapped = self.network.users[user].modulation, self.precancelled(user)
        if wanted == GAUSSIAN:
            return
        if wanted == AUTO:
            self.powers[user] *= wrapped_power(Qam(2)) if wrapped else 1  # the most that it could be
            snr = np.vstack([predict_snr(self.network, designs, self.powers, user) for designs in sample])
            wanted = tuple(choose_modulation(snr, self.network.target_ber, modulo=wrapped))
        elif isinstance(wanted, tuple) and len(wanted) <= self._most_streams(user):
            wanted = wanted[: self.streams[user]]
        try:
            qams = self.modulations[user] = per_stream(wanted, self.streams[user])
        except InputError as error:
            raise InputError(f"user {user + 1}'s {error}" if len(self.streams) > 1 else str(error)) from None
        self.powers[user] = np.array([wrapped_power(qam) if wrapped else qam.bits > 0 for qam in qams], float)
