"""The layer between a user's streams and its antennas."""

from streamproc.links.schemes.alamouti import Alamouti
from streamproc.links.schemes.linear import Linear
from streamproc.links.schemes.ml import MaximumLikelihood
from streamproc.mimo import transceiver
from streamproc.scenarios.schemes import ALAMOUTI, ML

SCHEMES: dict[str, Linear] = {
    **{name: Linear(name) for name in transceiver.SCHEMES},
    ML: MaximumLikelihood(ML),
    ALAMOUTI: Alamouti(ALAMOUTI),
}
