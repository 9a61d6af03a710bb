"""The bottom layer of a link: drawing channels, designing for them, and crossing them."""

from streamproc.links.media.flat import Flat
from streamproc.scenarios.network import Network


def medium_of(network: Network, seed: int) -> Flat:
    if network.band is None:
        return Flat(network, seed)
    from streamproc.links.media.wideband import Wideband  # a flat link starts sooner without it

    return Wideband(network, network.band, seed)
