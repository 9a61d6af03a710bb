"""Links that hear one another, and treat what they hear as noise."""

from streamproc.links.draws import Channels
from streamproc.links.stack import Stack, UserPorts
from streamproc.links.wires import Wires
from streamproc.mimo.interference import optimize_interference
from streamproc.mimo.optimum import Optimum
from streamproc.scenarios.network import Network


def optimize(network: Network, channels: Channels) -> Optimum:
    users = network.users
    return optimize_interference(
        [[channels.get((k, j)) for j in range(len(users))] for k in range(len(users))],
        [user.power for user in users],
        [user.noise for user in users],
        weights=[user.weight for user in users],
        fixed=[user.covariance for user in users],
    )


def wire(wires: Wires, stacks: list[Stack]) -> list[UserPorts]:
    sent = [user.send() for user in stacks]
    air = wires.stacked(sent)
    received = [user.cross(air) for user in stacks]
    return [
        user.ports(own, heard, user.receive(heard))
        for user, own, heard in zip(stacks, sent, received, strict=True)
    ]
