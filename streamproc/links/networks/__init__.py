"""Each kind of network: `optimize` finds its covariances for one draw, and `wire` joins its users."""

from typing import Protocol

from streamproc.links.draws import Channels
from streamproc.links.networks import broadcast, interference, link, multiple_access
from streamproc.links.stack import Stack, UserPorts
from streamproc.links.wires import Wires
from streamproc.mimo.optimum import Optimum
from streamproc.scenarios.network import BROADCAST, INTERFERENCE, LINK, MULTIPLE_ACCESS, Network


class Kind(Protocol):
    def optimize(self, network: Network, channels: Channels) -> Optimum: ...

    def wire(self, wires: Wires, stacks: list[Stack]) -> list[UserPorts]: ...


NETWORKS: dict[str, Kind] = {
    LINK: link,
    INTERFERENCE: interference,
    MULTIPLE_ACCESS: multiple_access,
    BROADCAST: broadcast,
}
