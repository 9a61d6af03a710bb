"""A link or a network as the user describes it. The fields are the keys of a scenario file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from streamproc.channels.fading import Fading
from streamproc.modulation.qam import Modulation

Matrix = ArrayLike | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class User:
    """One user of a network. What is left out is taken from the scenario.

    `interference` maps another user's number, from 1, to the channel from that user's transmitter.
    """

    channel: Matrix | Fading | None = None
    power: float | None = None
    noise: Matrix | None = None
    covariance: Matrix | None = None
    covariance_root: Matrix | None = None
    interference: Mapping[int, Matrix | Fading] = field(default_factory=dict)
    weight: float | None = None
    modulation: Modulation | None = None


@dataclass(frozen=True, eq=False)
class Primary:
    """A receiver that may hear at most `limit` of power, summed over its antennas, through `channel`."""

    channel: Matrix | None = None
    limit: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """One link, given by `channel`, or a `network` of `users`. It is checked when it is used.

    A matrix is an array, a file name or inline text. A channel may also be a stack or a `Fading` model.

    Attributes:
        noise: S_z, or a number for white noise of that power. The identity by default.
        covariance, covariance_root, power: S_x, any R with R R^H = S_x, or a linear power to share out
            at best. Give at most one; the default is a power of 1. S_x may be "identity".
        snr: in dB. It scales the noise so that power ÷ mean noise power per antenna has this value.
        modulation: one name or `Qam`, one for each stream, "auto" or "gaussian".
        target_ber: what "auto" must meet.
        coherence: vectors for each draw of a changing channel.
        csi_error: the variance of the error in each entry of the channel that the design is made from.
        network: "interference", "multiple-access" or "broadcast".
    """

    channel: Matrix | Fading | None = None
    noise: Matrix | None = None
    covariance: Matrix | None = None
    covariance_root: Matrix | None = None
    power: float | None = None
    snr: float | None = None
    scheme: str = "diagonal"
    modulation: Modulation = "qpsk"
    target_ber: float = 1e-3
    coherence: int = 100
    csi_error: float = 0.0
    network: str | None = None
    users: Sequence[User] = ()
    primaries: Sequence[Primary] = ()
