"""The broadcast channel: one transmitter, many receivers, dirty-paper coding."""

from itertools import islice

import numpy as np

from streamproc.errors import InputError
from streamproc.mimo._ascent import (
    as_stopping,
    ascend,
    extrapolated,
    negligible,
    noise_root,
    power_of,
    side_by_side,
)
from streamproc.mimo._users import (
    Matrices,
    OptionalMatrices,
    as_amount,
    as_channels,
    as_whiteners,
    covariance_of,
    padded,
)
from streamproc.mimo.algebra import EPSILON, adjoint, eigen_root, gram, log_det, pour
from streamproc.mimo.multiple_access import Uplink
from streamproc.mimo.optimum import Optimum
from streamproc.values import Complex, Real

STEP_SIZES = 2 ** -np.arange(0, 8.01, 0.125)  # down past 1 / users, which always gains


def optimize_broadcast(
    channels: Matrices,
    power: float,
    noises: OptionalMatrices | None = None,
    *,
    tolerance: float = 1e-4,
    max_iterations: int = 2000,
) -> Optimum:
    """Find the downlink covariances S_k that reach the sum capacity with Σ tr S_k ≤ `power`.

    `channels` holds each user's H_k, (receive_k, transmit), and `noises` its S_z or `None` for the
    identity. Users are encoded in the order listed: each hears those after it as noise, and those
    before it are pre-cancelled. So user k's rate, in bit/s/Hz, is

        log2 det(S_z + H_k Σ_{j≥k} S_j H_k^H) − log2 det(S_z + H_k Σ_{j>k} S_j H_k^H).

    The search runs on the dual multiple-access channel, where it is convex. It has converged when the
    duality gap proves the sum rate within `tolerance` bit/s/Hz of the capacity.
    """
    matrices = as_channels(channels)
    transmit = matrices[0].shape[1]
    for k, matrix in enumerate(matrices, 1):
        if matrix.shape[1] != transmit:
            raise InputError(
                f"user {k}'s channel has {matrix.shape[1]} transmit antennas, but user 1's has {transmit}"
            )
    power = as_amount("power", power)
    whiteners = as_whiteners(noises, [len(matrix) for matrix in matrices])
    white = padded([whitener @ matrix for whitener, matrix in zip(whiteners, matrices, strict=True)])

    dual, history, converged = _solve_uplink(adjoint(white), power, *as_stopping(tolerance, max_iterations))
    roots, rates = _to_downlink(white, dual)
    return Optimum(tuple(map(covariance_of, roots)), rates, len(history), converged, np.array(history))


def _solve_uplink(
    channels: Complex, power: float, tolerance: float, max_iterations: int
) -> tuple[Complex, list[float], bool]:
    """Sum-power iterative water-filling. Return the roots, the history and whether it converged."""

    def step(point: Uplink) -> Uplink:
        return Uplink.at(channels, _best_blend(point, _water_fill_together(channels, point.roots, power)))

    def leap(roots: Complex, previous: Complex, momentum: float) -> Uplink:
        ahead = extrapolated(roots, previous, momentum)
        return Uplink.at(channels, ahead * np.sqrt(power / power_of(ahead).sum()))

    users, _, size = channels.shape
    silence = np.zeros((users, size, size), np.complex128)
    start = Uplink.at(channels, _water_fill_together(channels, silence, power))
    history = []
    for point in islice(ascend(start, step, leap), max_iterations):
        history.append(point.objective)
        best, spent = point.slopes()
        ceiling = point.objective + power * best.max() - spent.sum()
        if negligible(ceiling - point.objective, point.objective, tolerance):
            # Blends keep traces of modes that are off. A full step has none.
            clean = Uplink.at(channels, _water_fill_together(channels, point.roots, power))
            if negligible(ceiling - clean.objective, clean.objective, tolerance):
                return clean.roots, [*history[:-1], clean.objective], True
    return point.roots, history, False


def _water_fill_together(channels: Complex, roots: Complex, power: float) -> Complex:
    """Water-fill all users to one level, each against the noise and the others as they stand."""
    others = (1 - np.eye(len(roots)))[..., None, None] * (channels @ roots)
    white = np.linalg.solve(noise_root(side_by_side(others)), channels)
    _, values, right = np.linalg.svd(white, full_matrices=False)
    gains = np.where(values > 8 * max(white.shape[1:]) * EPSILON * values[:, :1], values**2, 0)
    order = np.argsort(-gains, axis=None)
    powers = np.empty(gains.shape)
    powers.flat[order] = pour(gains.flat[order], power)
    filled = np.zeros_like(roots)
    filled[..., : gains.shape[1]] = adjoint(right) * np.sqrt(powers)[:, None]
    return filled


def _best_blend(point: Uplink, target: Complex) -> Complex:
    """The roots of the best (1 − t) S + t S_target. Users that all move in full can overshoot."""
    change = gram(side_by_side(point.channels @ target)) - gram(side_by_side(point.channels @ point.roots))
    stretches = np.linalg.eigvalsh(change).clip(EPSILON - 1)
    size = STEP_SIZES[np.log1p(STEP_SIZES[:, None] * stretches).sum(axis=1).argmax()]
    return target if size == 1 else eigen_root((1 - size) * gram(point.roots) + size * gram(target))


def _to_downlink(channels: Complex, dual: Complex) -> tuple[Complex, Real]:
    """The downlink roots with the same rates and total power as the uplink's, and those rates.

    User k's downlink noise is A A^H, from the users after it, and its uplink noise B B^H, from those
    before. With B⁻¹ H^H A^(−H) = F Λ G^H, its root is B^(−H) F G^H A^H V_uplink.
    """
    users, receive, transmit = channels.shape
    signals = adjoint(channels) @ dual
    earlier = np.tri(users, k=-1)[..., None, None] * signals
    uplink_whiteners = np.linalg.inv(noise_root(side_by_side(earlier)))
    roots = np.zeros((users, transmit, receive), np.complex128)
    for k in np.flatnonzero(power_of(dual))[::-1]:
        noise = noise_root(channels[k] @ side_by_side(roots))
        effective = uplink_whiteners[k] @ adjoint(np.linalg.solve(noise, channels[k]))
        left, _, right = np.linalg.svd(effective, full_matrices=False)
        roots[k] = adjoint(uplink_whiteners[k]) @ left @ right @ adjoint(noise) @ dual[k]
    return roots, np.array([log_det(signal) for signal in uplink_whiteners @ signals])
