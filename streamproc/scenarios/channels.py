"""A scenario's channels: read once, checked, and kept in step."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamproc.channels.fading import Fading
from streamproc.errors import InputError
from streamproc.formats.matrices import Matrices
from streamproc.mimo.checks import as_channel
from streamproc.scenarios.matrix_values import channel_value
from streamproc.scenarios.network import Path, Source
from streamproc.scenarios.scenario import Scenario, User


def read_channels(scenario: Scenario, notes: list[str]) -> Scenario:
    """With each channel read, once."""

    def read(name: str, value: Any) -> Any:
        found = channel_value(name, value, scenario.axes)
        if isinstance(found, Matrices) and found.skipped:
            total = found.skipped + len(found.array)
            notes.append(f"Skipped {found.skipped:,} of the {total:,} entries of {name}, as they have NaN.")
        return found

    def read_user(owner: str, user: User) -> User:
        if not isinstance(user.interference, Mapping):
            raise InputError(f"{owner}interference must name its sender, as in interference.2 = [[…]]")
        paths = {j: read(f"{owner}interference.{j}", path) for j, path in user.interference.items()}
        return replace(user, channel=read(f"{owner}channel", user.channel), interference=paths)

    if not scenario.users:
        return replace(scenario, channel=read("channel", scenario.channel))
    users = [read_user(f"user {k}'s ", user) for k, user in enumerate(scenario.users, 1)]
    found = _in_step({(k, j): h for k, user in enumerate(users) for j, h in _paths(user).items()})
    return replace(
        scenario,
        users=[
            replace(user, channel=found[k, None], interference={j: found[k, j] for j in user.interference})
            for k, user in enumerate(users)
        ],
    )


def _paths(user: User) -> dict[int | None, Any]:
    return {None: user.channel} | dict(user.interference.items())


def flat_channel(name: str, given: Any) -> Source:
    if isinstance(given, Fading):
        return given
    if not isinstance(given, Matrices) or given.wideband:
        raise InputError(f"{name} is wideband, and a network's channels must be flat")
    return as_channel(name, given.array[0] if len(given.array) == 1 else given.array, stack=True)


def _in_step(channels: dict[Any, Any]) -> dict[Any, Any]:
    """Stacks of one length were measured together, so a draw that one of them lacks is left out of all."""
    stacks = [found for found in channels.values() if isinstance(found, Matrices)]

    def shared(found: Matrices) -> Matrices:
        kept = np.all([other.kept for other in stacks if len(other.kept) == len(found.kept)], axis=0)
        if not kept.any():
            raise InputError("every draw has NaN in one of the channels")
        return (
            found
            if kept.sum() == len(found.array)
            else replace(found, array=found.array[kept[found.kept]], kept=kept)
        )

    return {path: shared(found) if isinstance(found, Matrices) else found for path, found in channels.items()}


def normalized(channels: dict[Path, Source]) -> dict[Path, Source]:
    """One factor serves all of a network's channels, so that they keep their proportions."""
    own = [
        h for (receiver, sender), h in channels.items() if receiver == sender and not isinstance(h, Fading)
    ]
    gain = np.mean([np.mean(np.abs(h) ** 2) for h in own]) if own else 1
    if not gain:
        raise InputError("the channel is zero, so it cannot be normalized")
    return {path: h if isinstance(h, Fading) else h / np.sqrt(gain) for path, h in channels.items()}


def cross_channels(user: int, given: Mapping[int, Any], shapes: list[tuple[int, ...]]) -> dict[Path, Source]:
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
        channel = channels[user, sender] = flat_channel(name, value)
        (rows, columns), wanted = channel.shape[-2:], (shapes[user][0], shapes[sender][1])
        if (rows, columns) != wanted:
            raise InputError(
                f"{name} is {rows}×{columns}, but it must be {wanted[0]}×{wanted[1]}: "
                f"user {user + 1}'s receive antennas by user {sender + 1}'s transmit antennas"
            )
    return channels
