"""From a scenario as given to a checked network. Every message names the user and the key."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamproc.channels.fading import Fading
from streamproc.errors import InputError
from streamproc.limits import MAX_ANTENNAS, MAX_USERS, MAX_VECTORS
from streamproc.mimo._users import as_amount
from streamproc.mimo.algebra import row_power
from streamproc.mimo.checks import as_covariance, as_matrix, as_noise
from streamproc.mimo.transceiver import as_root, as_scheme, root_of
from streamproc.modulation.loading import as_target_ber
from streamproc.modulation.qam import Qam, as_qams
from streamproc.scenarios.matrix_values import matrix_value
from streamproc.scenarios.network import (
    AUTO,
    BROADCAST,
    GAUSSIAN,
    INTERFERENCE,
    LINK,
    MULTIPLE_ACCESS,
    Member,
    Network,
    Path,
    Source,
)
from streamproc.scenarios.scenario import Primary, Scenario, User
from streamproc.scenarios.scenario_file import TRANSMIT, is_identity
from streamproc.values import Complex, as_count

NETWORKS = INTERFERENCE, MULTIPLE_ACCESS, BROADCAST
MAX_NETWORK_ANTENNAS = 2 * MAX_ANTENNAS  # on each side, over all users


def check(scenario: Scenario) -> Network:
    kind = _kind(as_scenario(scenario))
    users = list(scenario.users) or [User(scenario.channel)]
    owners = [""] if kind == LINK else [f"user {k + 1}'s " for k in range(len(users))]
    channels = {(k, k): _channel(f"{owners[k]}channel", user.channel) for k, user in enumerate(users)}
    shapes: list[tuple[int, ...]] = [channel.shape[-2:] for channel in channels.values()]
    _check_sharing(kind, users, shapes)
    _check_totals(kind, shapes)
    for k, user in enumerate(users):
        channels |= _cross_channels(k, user.interference, shapes)
    members = [_member(scenario, *each) for each in zip(users, owners, shapes, strict=True)]
    coherence, csi_error = as_count("coherence", scenario.coherence, most=MAX_VECTORS), scenario.csi_error
    changing = as_amount("csi_error", csi_error) or any(
        len(h.shape) > 2 or isinstance(h, Fading) for h in channels.values()
    )
    network = Network(
        kind=kind,
        users=members,
        channels=channels,
        power=_budget(scenario, members) if kind == BROADCAST else members[0].power,
        primaries=[_primary(k, primary, shapes[0][1]) for k, primary in enumerate(scenario.primaries, 1)],
        scheme=as_scheme(plain_name(scenario.scheme)),
        target_ber=as_target_ber(scenario.target_ber),
        coherence=coherence if changing else None,
        csi_error=float(csi_error),
    )
    if kind == INTERFERENCE and changing and network.optimized:
        logging.getLogger("streamproc").warning(
            "WMMSE runs again for every channel draw, which is slow: give covariances or a long coherence"
        )
    return network if scenario.snr is None else network.at_snr(scenario.snr)


def as_scenario(value: object) -> Scenario:
    if not isinstance(value, Scenario):
        raise InputError(f"expected a Scenario, not {type(value).__name__}: load_scenario reads a file")
    for name, given, kind in (("users", value.users, User), ("primaries", value.primaries, Primary)):
        if not isinstance(given, Sequence) or not all(isinstance(one, kind) for one in given):
            raise InputError(f"{name} must be a list of {kind.__name__} objects")
    return value


def plain_name(name: object) -> object:
    """MMSE_SIC and "Multiple access" as the manual writes them."""
    return re.sub(r"[\s_]+", "-", name.strip().lower()) if isinstance(name, str) else name


def _kind(scenario: Scenario) -> str:
    kind, users = plain_name(scenario.network), len(scenario.users)
    if kind is None and not users:
        return LINK
    if kind not in NETWORKS:
        problem = "network is missing" if kind is None else f"network {kind!r} is unknown"
        raise InputError(f"{problem}: use {', '.join(NETWORKS)}, or for one link no network and no [[user]]")
    if not users:
        raise InputError(f"user 1 is missing: the {kind} network needs a [[user]] with a channel")
    if users > MAX_USERS:
        raise InputError(f"the network has {users:,} users, but the limit is {MAX_USERS}")
    if scenario.channel is not None:
        raise InputError("channel is for a single link: in a network, each [[user]] has its own")
    if scenario.primaries:
        raise InputError("primary is for a single link, not for a network")
    return str(kind)


def _channel(name: str, value: Any) -> Source:
    if value is None:
        raise InputError(f"{name} is missing")
    given = matrix_value(name, value)
    if isinstance(given, Fading):
        return given
    matrix = as_matrix(name, given, stack=True)
    return matrix[0] if matrix.ndim == 3 and len(matrix) == 1 else matrix


def _check_sharing(kind: str, users: list[User], shapes: list[tuple[int, ...]]) -> None:
    """Refuse what this kind of network has no place for."""
    once = {MULTIPLE_ACCESS: "noise", BROADCAST: "power"}.get(kind)
    unused = ["interference", "weight", once] if once else []
    shared = {MULTIPLE_ACCESS: (0, "receive"), BROADCAST: (1, "transmit")}.get(kind)
    for k, (user, shape) in enumerate(zip(users, shapes, strict=True), start=1):
        for key in unused:
            if (value := getattr(user, key)) is not None and not (isinstance(value, Mapping) and not value):
                where = "is shared: set it once, at the top" if key == once else "has no meaning"
                raise InputError(f"in a {kind} network, user {k}'s {key} {where}")
        if shared and shape[shared[0]] != shapes[0][shared[0]]:
            axis, side = shared
            raise InputError(
                f"user {k}'s channel has {shape[axis]} {side} antennas, but user 1's has {shapes[0][axis]}"
            )


def _check_totals(kind: str, shapes: list[tuple[int, ...]]) -> None:
    """Antennas that the users share count once."""
    receive, transmit = zip(*shapes, strict=True)
    totals = {
        "receive": receive[0] if kind == MULTIPLE_ACCESS else sum(receive),
        "transmit": transmit[0] if kind == BROADCAST else sum(transmit),
    }
    for side, total in totals.items():
        if total > MAX_NETWORK_ANTENNAS:
            raise InputError(
                f"the users have {total:,} {side} antennas in all, but the limit is {MAX_NETWORK_ANTENNAS:,}"
            )


def _cross_channels(user: int, given: object, shapes: list[tuple[int, ...]]) -> dict[Path, Source]:
    if not isinstance(given, Mapping):
        raise InputError(f"user {user + 1}'s interference must name its sender, as in interference.2 = [[…]]")
    channels = {}
    for number, value in given.items():
        name = f"user {user + 1}'s interference.{number}"
        sender = int(number) - 1 if str(number).isdecimal() else -1
        if not 0 <= sender < len(shapes):
            raise InputError(f"{name} names a missing user: the users are 1 to {len(shapes)}")
        if sender == user:
            raise InputError(f"{name} names the user itself, whose own path is its channel")
        if (user, sender) in channels:
            raise InputError(f"{name} is given twice")
        channel = channels[user, sender] = _channel(name, value)
        (rows, columns), wanted = channel.shape[-2:], (shapes[user][0], shapes[sender][1])
        if (rows, columns) != wanted:
            raise InputError(
                f"{name} is {rows}×{columns}, but it must be {wanted[0]}×{wanted[1]}: "
                f"user {user + 1}'s receive antennas by user {sender + 1}'s transmit antennas"
            )
    return channels


def _member(scenario: Scenario, user: User, owner: str, shape: tuple[int, ...]) -> Member:
    receive, transmit = shape
    if all(getattr(user, key) is None for key in TRANSMIT):
        user = replace(user, **{key: getattr(scenario, key) for key in TRANSMIT})
    if len(given := [key for key in TRANSMIT if getattr(user, key) is not None]) > 1:
        raise InputError(f"{owner}{given[0]} and {given[1]} each fix the transmit power: give only one")
    root = None
    if is_identity(user.covariance):
        root = np.eye(transmit, dtype=np.complex128)
    elif user.covariance is not None:
        name = f"{owner}covariance"
        root = root_of(as_covariance(name, _fixed(name, user.covariance), transmit))
    elif user.covariance_root is not None:
        name = f"{owner}covariance_root"
        factor = as_root(name, _fixed(name, user.covariance_root), transmit)
        root = root_of(factor @ factor.conj().T)
    power = as_amount(f"{owner}power", 1 if user.power is None else user.power)
    return Member(
        noise=_noise(f"{owner}noise", scenario.noise if user.noise is None else user.noise, receive),
        root=root,
        power=power if root is None else float(row_power(root).sum()),
        weight=as_amount(f"{owner}weight", 1 if user.weight is None else user.weight),
        modulation=_modulation(owner, scenario.modulation if user.modulation is None else user.modulation),
    )


def _fixed(name: str, value: Any) -> Complex:
    matrix = matrix_value(name, value)
    if isinstance(matrix, Fading):
        raise InputError(f"{name} must be a matrix: only a user's channels can fade")
    return as_matrix(name, matrix)


def _noise(name: str, value: Any, receive: int) -> Complex:
    matrix = _fixed(name, 1 if value is None else value)
    return as_noise(name, matrix.item() if matrix.size == 1 else matrix, receive)


def _modulation(owner: str, value: Any) -> Qam | tuple[Qam, ...] | str:
    if isinstance(value, str) and value.strip().lower() in (AUTO, GAUSSIAN):
        return value.strip().lower()
    try:
        return as_qams(value)
    except InputError as error:
        raise InputError(f"{owner}modulation: {error}; or, for all streams, auto or gaussian") from None


def _budget(scenario: Scenario, members: list[Member]) -> float:
    given = [member.root is not None for member in members]
    if not any(given):
        return members[0].power
    if not all(given):
        raise InputError(
            f"user {given.index(False) + 1}'s covariance is missing: in a broadcast, give all or none"
        )
    total = sum(member.power for member in members)
    if scenario.power is not None and total > as_amount("power", scenario.power) * 1.001:
        raise InputError(
            f"the users' covariances have a total power of {total:.5g}, which is more than power"
        )
    return total


def _primary(number: int, primary: Primary, transmit: int) -> tuple[Complex, float]:
    owner = f"primary {number}'s "
    for key in ("channel", "limit"):
        if getattr(primary, key) is None:
            raise InputError(f"{owner}{key} is missing")
    channel = _fixed(f"{owner}channel", primary.channel)
    if channel.shape[1] != transmit:
        raise InputError(
            f"{owner}channel has {channel.shape[1]} transmit antennas, but the link has {transmit}"
        )
    return channel, as_amount(f"{owner}limit", primary.limit)
