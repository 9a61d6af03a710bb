"""The layer between a user's streams and its antennas."""

from streamproc.links.schemes.linear import Linear
from streamproc.mimo import transceiver

SCHEMES: dict[str, Linear] = {name: Linear(name) for name in transceiver.SCHEMES}
