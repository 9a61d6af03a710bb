"""The best covariance when each antenna has a power limit of its own."""

import numpy as np
from numpy.typing import ArrayLike

from streamproc.errors import InputError
from streamproc.mimo._ascent import as_stopping
from streamproc.mimo._users import Numbers, as_amount, as_whitener, is_list
from streamproc.mimo.checks import as_channel
from streamproc.mimo.cognitive import optimize_constrained
from streamproc.mimo.optimum import Optimum


def optimize_per_antenna(
    channel: ArrayLike,
    limits: Numbers,
    noise: ArrayLike | None = None,
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 200,
) -> Optimum:
    """Maximise log2 det(I + S_z⁻¹ H S H^H) with S_ii ≤ limit_i for each transmit antenna.

    H is (receive, transmit), and `noise` is S_z, the identity by default. `limits` is one linear power for
    all antennas, or one for each. An antenna that no receiver hears stays silent.

    The covariance always meets the limits, to rounding. The search has converged when the duality gap
    proves the rate within `tolerance` bit/s/Hz of the greatest.
    """
    matrix = as_channel("channel", channel)
    receive, transmit = matrix.shape
    white = as_whitener("noise", noise, receive) @ matrix
    listed = list(np.asarray(limits, object)) if is_list(limits) else [limits] * transmit
    if len(listed) != transmit:
        raise InputError(f"there are {len(listed)} antenna limits for {transmit} transmit antennas")
    caps = np.array([as_amount(f"antenna {k}'s limit", limit) for k, limit in enumerate(listed, 1)])
    basis = np.diag(np.sqrt(caps) + 0j)[:, (caps > 0) & matrix.any(axis=0)]
    constraints = np.eye(basis.shape[1], dtype=np.complex128)[:, None, :]
    return optimize_constrained(white, basis, constraints, *as_stopping(tolerance, max_iterations))
