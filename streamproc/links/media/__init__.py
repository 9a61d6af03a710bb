"""The bottom layer of a link: drawing channels, designing for them, and crossing them."""

from streamproc.links.media.flat import Flat
from streamproc.scenarios.network import Network


def medium_of(network: Network, seed: int) -> Flat:
    return Flat(network, seed)
