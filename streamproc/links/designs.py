"""Drawing a network's channels, and designing every user's transceiver for them."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamproc.channels.fading import Fading, gaussian_matrices
from streamproc.mimo.algebra import eigen_root, gram, hermitian_power, log_det
from streamproc.mimo.broadcast import optimize_broadcast
from streamproc.mimo.cognitive import optimize_cognitive
from streamproc.mimo.interference import optimize_interference
from streamproc.mimo.multiple_access import optimize_multiple_access
from streamproc.mimo.optimum import Optimum
from streamproc.mimo.transceiver import Transceiver, transceive, trimmed
from streamproc.scenarios.network import BROADCAST, INTERFERENCE, LINK, Network, Path, Source
from streamproc.values import Array

Channels = dict[Path, Array]


@dataclass(frozen=True, eq=False)
class Designs:
    """Matrices if the network is fixed, and otherwise stacks with one for each draw."""

    true: Channels  # what the signal crosses
    known: Channels  # what the design is made from
    transceivers: list[Transceiver]
    capacities: list[Array]  # of the true channels, with the covariances in use
    optima: list[Optimum]


def design_draws(network: Network, seed: int, first: int, count: int) -> Designs:
    true = known = {
        path: _draw(source, _key(seed, "channel", path), first, count)
        for path, source in network.channels.items()
    }
    if network.coherence is None:
        true = known = {path: stack[0] for path, stack in true.items()}
    if network.csi_error:
        spread = math.sqrt(network.csi_error)
        known = {
            path: h + spread * gaussian_matrices(_key(seed, "error", path), first, count, h.shape[1:])
            for path, h in true.items()
        }
    roots, optima = _roots(network, known, count)
    transceivers = _transceivers(network, known, roots)
    if network.coherence is None:
        transceivers = list(map(trimmed, transceivers))
    capacities = [design.capacity for design in transceivers]
    if network.csi_error:
        precoders = [design.precoder for design in transceivers]
        capacities = [
            log_det(hermitian_power(_noise(network, true, precoders, k), -0.5) @ true[k, k] @ precoder)
            for k, precoder in enumerate(precoders)
        ]
    return Designs(true, known, transceivers, capacities, optima)


def _key(seed: int, purpose: str, path: Path) -> int:
    return int.from_bytes(
        hashlib.blake2b(repr((seed, purpose, path)).encode(), digest_size=8).digest(), "little"
    )


def _draw(source: Source, key: int, first: int, count: int) -> Array:
    if isinstance(source, Fading):
        return source.draw(first, count, key)
    stack = source.reshape(-1, *source.shape[-2:])
    return stack[np.arange(first, first + count) % len(stack)]


def _roots(network: Network, known: Channels, count: int) -> tuple[list[Array | None], list[Optimum]]:
    """Each user's S_x^½, or `None` where water-filling will find it."""
    given: list[Array | None] = [user.root for user in network.users]
    if not network.optimized:
        return given, []
    fixed = network.coherence is None
    draws = [known] if fixed else [{path: h[k] for path, h in known.items()} for k in range(count)]
    optima = [_optimize(network, channels) for channels in draws]
    found = [np.array(each) for each in zip(*(optimum.covariances for optimum in optima), strict=True)]
    roots = [eigen_root(stack[0] if fixed else stack) for stack in found]
    return [root if own is None else own for own, root in zip(given, roots, strict=True)], optima


def _optimize(network: Network, channels: Channels) -> Optimum:
    users = range(len(network.users))
    own, noises = [channels[k, k] for k in users], [user.noise for user in network.users]
    powers = [user.power for user in network.users]
    fixed = [None if user.root is None else gram(user.root) for user in network.users]
    if network.kind == LINK:
        primaries, limits = zip(*network.primaries, strict=True)
        return optimize_cognitive(own[0], powers[0], primaries, limits, noises[0])
    if network.kind == INTERFERENCE:
        paths = [[channels.get((k, j)) for j in users] for k in users]
        weights = [user.weight for user in network.users]
        return optimize_interference(paths, powers, noises, weights=weights, fixed=fixed)
    if network.kind == BROADCAST:
        return optimize_broadcast(own, network.power, noises)
    return optimize_multiple_access(own, powers, noises[0], fixed=fixed)


def _transceivers(network: Network, known: Channels, roots: Sequence[Array | None]) -> list[Transceiver]:
    def design(scheme: str, own: Sequence[Array | None], sent: Sequence[Array | None]) -> list[Transceiver]:
        return [
            transceive(known[k, k], _noise(network, known, sent, k), own[k], user.power, scheme)
            for k, user in enumerate(network.users)
        ]

    if len(network.users) == 1:
        return design(network.scheme, roots, roots)
    # Receivers must face what is really sent, which water-filling or a dropped stream changes.
    water_filled = network.scheme == "svd"
    sent = [trial.precoder for trial in design("svd" if water_filled else "diagonal", roots, roots)]
    if water_filled:
        return [replace(final, scheme="svd") for final in design("diagonal", sent, sent)]
    return design(network.scheme, roots, sent)


def _noise(network: Network, channels: Channels, roots: Sequence[Array | None], user: int) -> Array:
    """Background noise plus the interference that the user hears."""
    noise: Array = network.users[user].noise
    for other in network.heard(user):
        noise = noise + gram(channels[network.path(user, other)] @ roots[other])
    return noise
