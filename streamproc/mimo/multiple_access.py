"""The multiple-access channel: many transmitters, one receiver."""

from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.errors import InputError
from streamproc.mimo._ascent import (
    BITS_PER_NAT,
    as_stopping,
    ascend,
    extrapolated,
    negligible,
    noise_root,
    power_of,
    root_log_det,
    side_by_side,
)
from streamproc.mimo._users import (
    Matrices,
    Numbers,
    OptionalMatrices,
    as_budgets,
    as_channels,
    as_whitener,
    fixed_roots,
    padded,
    unpadded,
)
from streamproc.mimo.algebra import log_det
from streamproc.mimo.capacity import water_filled_svd
from streamproc.mimo.optimum import Optimum
from streamproc.values import Complex, Real


def optimize_multiple_access(
    channels: Matrices,
    powers: Numbers,
    noise: ArrayLike | None = None,
    *,
    fixed: OptionalMatrices | None = None,
    tolerance: float = 1e-5,
    max_iterations: int = 2000,
) -> Optimum:
    """Maximise log2 det(I + S_z⁻¹ Σ H_k S_k H_k^H) with tr S_k ≤ P_k, by iterative water-filling.

    `channels` holds each user's H_k, (receive, transmit_k). `powers` is linear: one number, or one per
    user. `noise` is S_z, the identity by default. `fixed` holds a covariance or `None` per user: a
    given one is used as it stands, whatever its power, and the rest are optimised around it.

    Users are decoded in the order listed, so each hears those after it as noise. The search has
    converged when the duality gap proves the sum rate within `tolerance` bit/s/Hz of the greatest.
    """
    matrices = as_channels(channels)
    receive, sizes = len(matrices[0]), [matrix.shape[1] for matrix in matrices]
    for k, matrix in enumerate(matrices, 1):
        if len(matrix) != receive:
            raise InputError(
                f"user {k}'s channel has {len(matrix)} receive antennas, but user 1's has {receive}"
            )
    budgets, given = as_budgets(powers, fixed, sizes)
    white = as_whitener("noise", noise, receive) @ padded(matrices)
    tolerance, max_iterations = as_stopping(tolerance, max_iterations)
    free = budgets > 0

    def step(point: Uplink) -> Uplink:
        return Uplink.at(white, _water_fill_in_turn(white, point.roots, budgets))

    def leap(roots: Complex, previous: Complex, momentum: float) -> Uplink:
        return Uplink.at(white, np.where(free[:, None, None], extrapolated(roots, previous, momentum), roots))

    history = []
    for point in islice(ascend(Uplink.at(white, fixed_roots(given, sizes)), step, leap), max_iterations):
        history.append(point.objective)
        best, spent = point.slopes()
        if converged := negligible(budgets @ best - spent[free].sum(), point.objective, tolerance):
            break
    rates = _successive_rates(white @ point.roots)
    return Optimum(unpadded(point.roots, sizes, given), rates, len(history), converged, np.array(history))


class Uplink(NamedTuple):
    """Every user's root, the sum rate, and the channels whitened against all that the receiver hears."""

    roots: Complex
    objective: float
    channels: Complex

    @classmethod
    def at(cls, channels: Complex, roots: Complex) -> "Uplink":
        """Evaluate roots (users, transmit, streams) on channels (users, receive, transmit) in white noise."""
        heard = noise_root(side_by_side(channels @ roots))
        return cls(roots, float(root_log_det(heard)), np.linalg.inv(heard) @ channels)

    def slopes(self) -> tuple[Real, Real]:
        """λ_max(∇_k) and tr(∇_k S_k) for each user, where ∇_k is the sum rate's gradient in S_k.

        The sum rate is concave, so powers P_k can add at most Σ P_k λ_max(∇_k) − tr(∇_k S_k) to it.
        """
        best = np.linalg.svd(self.channels, compute_uv=False)[:, 0] ** 2
        return BITS_PER_NAT * best, BITS_PER_NAT * power_of(self.channels @ self.roots)


def _water_fill_in_turn(channels: Complex, roots: Complex, budgets: Real) -> Complex:
    """Let each user with power to spend water-fill against the noise and all the others."""
    roots, signals = roots.copy(), channels @ roots
    for k in np.flatnonzero(budgets):
        roots[k] = signals[k] = 0
        white = np.linalg.solve(noise_root(side_by_side(signals)), channels[k])
        precoder = water_filled_svd(white, budgets[k])[2]
        roots[k, :, : precoder.shape[1]] = precoder
        signals[k] = channels[k] @ roots[k]
    return roots


def _successive_rates(signals: Complex) -> Real:
    """Each user's rate when those before it are cancelled, from signals (users, receive, streams)."""
    later = 1 - np.tri(len(signals))
    white = np.linalg.solve(noise_root(side_by_side(later[..., None, None] * signals)), signals)
    return np.array([log_det(signal) for signal in white])
