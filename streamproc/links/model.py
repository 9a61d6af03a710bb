"""A network's design: all that is known about a run before it starts."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from streamproc.errors import InputError
from streamproc.links.draws import Draws
from streamproc.links.loading import Loading, choose_loading
from streamproc.links.media import medium_of
from streamproc.mimo.stacks import product, svd
from streamproc.modulation.constellation import Constellation
from streamproc.scenarios.checking import check
from streamproc.scenarios.network import AUTO, BROADCAST, GAUSSIAN, SNR_RANGE_DB, Network
from streamproc.scenarios.scenario import Scenario
from streamproc.values import Real, as_count, as_number


class Model:
    """A network with its seed. It holds only data, so it can be sent to another process."""

    def __init__(self, network: Network, seed: int) -> None:
        self.network, self.seed = network, as_count("seed", seed, least=0)
        self.medium = medium_of(network, self.seed)
        self.first = self.medium.design(0, 1)
        self.streams = [design.streams for design in self.first.transceivers]
        self.loadings = [Loading(None, np.ones(count)) for count in self.streams]
        sample = cache(lambda: list(self.sample()))

        def sampled_snr(user: int, powers: Real) -> Real:
            everyone = [*self.powers[:user], powers, *self.powers[user + 1 :]]
            return np.vstack([self._predicted(draws, everyone).expected[user] for draws in sample()])

        # A user hears those after it, so their powers are settled first.
        for user, design in reversed(list(enumerate(self.first.transceivers))):
            modulo = network.kind == BROADCAST and any(self.streams[:user])
            try:
                self.loadings[user] = choose_loading(
                    network, user, design, modulo, self.medium.frame_draws, partial(sampled_snr, user)
                )
            except InputError as error:
                raise InputError(f"user {user + 1}'s " * (len(self.streams) > 1) + str(error)) from None
        self.first = self._predicted(self.first)

    @property
    def batch(self) -> int:
        return self.medium.batch

    @property
    def powers(self) -> list[Real]:
        return [loading.powers for loading in self.loadings]

    @property
    def modulations(self) -> list[tuple[Constellation, ...] | None]:
        return [loading.qams for loading in self.loadings]

    @property
    def information_bits(self) -> float:
        """In a mean vector, of the users whose power the SNR refers to."""
        users = range(len(self.streams) if self.network.kind == BROADCAST else 1)
        sample = list(self.sample())
        shares = [(np.vstack([draws.snr[k] for draws in sample]) > 0).mean(axis=0) for k in users]
        return sum(float(self.loadings[k].bits @ shares[k]) for k in users)

    @cached_property
    def crosstalk(self) -> list[bool]:
        """Whether each user's streams hear one another. With zf, that depends on each channel's rank."""
        varies = self.network.scheme == "zf" and self.network.stack_length
        seen = [
            [one.crosstalk for one in d.transceivers] for d in (self.sample() if varies else [self.first])
        ]
        return list(map(any, zip(*seen, strict=True)))

    @cached_property
    def eigenvalues(self) -> list[Real]:
        """For each user, those of S_z⁻¹ H S_x H^H in all the sampled draws."""
        found = [
            [
                svd(product(product(one.whitener, draws.true[k, k]), one.precoder))[1].ravel() ** 2
                for k, one in enumerate(draws.transceivers)
            ]
            for draws in self.sample()
        ]
        return [np.concatenate(each) for each in zip(*found, strict=True)]

    def draws(self, first: int, count: int) -> Draws:
        if self.network.coherence is None or (first, count) == (0, 1):
            return self.first
        return self._predicted(self.medium.design(first, count))

    def sample(self, whole_stack: bool = False) -> Iterator[Draws]:
        """Draws that stand for all."""
        batches = [(0, 1)] if self.network.coherence is None else self.medium.sample(whole_stack)
        return (self._predicted(self.medium.design(*batch)) for batch in batches)

    def theory_exact(self, user: int) -> bool:
        network, qams = self.network, self.modulations
        heard = [other for other in network.heard(user) if self.powers[other].any()]
        decided = [] if network.kind == BROADCAST else network.cancelled(user)
        if self.medium.mismatched or any(qams[other] for other in heard + decided):
            return False
        return qams[user] is None or not self.crosstalk[user]

    def theory_bound(self, user: int) -> bool:
        """Whether the theory takes past decisions to be correct, when they need not be."""
        network, loading = self.network, self.loadings[user]
        feedback = self.first.transceivers[user].feedback is not None and self.streams[user] > 1
        earlier = network.kind != BROADCAST and any(self.modulations[j] for j in network.cancelled(user))
        return bool(loading.qams) and (earlier or (feedback and not loading.modulo))

    def _predicted(self, draws: Draws, powers: list[Real] | None = None) -> Draws:
        users, powers = range(len(self.streams)), powers or self.powers
        draws = replace(draws, snr=[self.medium.predict(draws, powers, user) for user in users])
        if not (self.network.code or self.network.uses(AUTO)):
            return draws
        believed = [self.medium.believed(draws, user) for user in users]
        return replace(draws, believed=believed, expected=[self.medium.expected(draws, k) for k in users])


def model_of(scenario: Scenario, seed: int) -> Model:
    network = check(scenario)
    return Model(network, seed) if network.ebn0_db is None else model_at_ebn0(network, network.ebn0_db, seed)


def model_at_ebn0(network: Network, ebn0_db: float, seed: int) -> Model:
    """SNR = Eb/N0 × information bits. Water-filling's streams depend on the SNR, so that is iterated."""
    if network.uses(AUTO) or network.uses(GAUSSIAN) or (network.code and not network.code.rates):
        raise InputError(
            "ebn0 needs a fixed number of bits: give the modulation and any code_rate, or use snr"
        )
    ebn0_db = as_number("ebn0", ebn0_db, -SNR_RANGE_DB / 2, SNR_RANGE_DB / 2)
    model = Model(network.at_snr(ebn0_db + 30), seed)  # from above, where every stream is on
    for _ in range(20):
        if not (bits := model.information_bits):
            raise InputError("no stream carries any bits, so there is no Eb/N0: use snr")
        if abs((snr_db := ebn0_db + 10 * math.log10(bits)) - model.network.snr_db) < 1e-3:
            break
        model = Model(network.at_snr(snr_db), seed)
    return model
