"""What was wrong in the sweep files of format 1, whose counts must not be mixed with right ones."""

from dataclasses import replace

import numpy as np

from streamproc.channels.fading import Fading
from streamproc.scenarios.network import Network
from streamproc.sweeps.report import SweepPoint

OLD_RATES = "biased_rates"  # marks a saved point whose sums of SNR and rate were made under csi_error
OLD_RATES_NOTE = (
    "Rates, SNRs and theory are left out where an earlier version began the point: it biased them under "
    "csi_error. The error counts are right."
)
SINGLE_PRECISION = 1e-6


def rebuilt_schemes(network: Network, schemes: list[str]) -> set[str]:
    """The schemes that stood for another link on this network.

    zf, mmse and mmse-sic left S_x's eigenvectors wherever rank(H S_x^½) < rank(S_x), and every scheme took
    the rounding in a single-precision channel for streams.
    """
    rebuilt: set[str] = set()
    for k, user in enumerate(network.users):
        if user.root is None:
            continue
        channel = network.channels[k, k]
        if network.csi_error:  # the design is made from an estimate, which has full rank
            channel = Fading(*channel.shape[-2:])
        arriving = (channel.draw(0, 4) if isinstance(channel, Fading) else channel) @ user.root
        rank = np.linalg.matrix_rank(arriving, rtol=SINGLE_PRECISION)
        if np.any(rank != np.linalg.matrix_rank(arriving)):
            return set(schemes)
        if np.any(rank < np.linalg.matrix_rank(user.root)):
            rebuilt = {"zf", "mmse", "mmse-sic"}
    return rebuilt


def without_rates(point: SweepPoint) -> SweepPoint:
    users = [
        replace(
            user,
            rate=None,
            measured_rate=None,
            streams=[replace(s, snr_db=None, measured_snr_db=None, ber_theory=None) for s in user.streams],
        )
        for user in point.users
    ]
    return replace(point, users=users, notes=[*point.notes, OLD_RATES_NOTE])
