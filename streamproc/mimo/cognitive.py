"""Cognitive radio: one link that limits the power that primary receivers hear."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.errors import InputError
from streamproc.mimo._ascent import BITS_PER_NAT, as_stopping, negligible, power_of
from streamproc.mimo._users import (
    Matrices,
    Numbers,
    as_amount,
    as_amounts,
    as_list,
    as_listed_matrix,
    as_whitener,
    covariance_of,
    padded,
)
from streamproc.mimo.algebra import EPSILON, adjoint, pour, sum_rate
from streamproc.mimo.checks import as_channel
from streamproc.mimo.optimum import Optimum
from streamproc.values import Complex, Real

NULL_DEPTH = 1e-20  # a limit this far below what a primary could hear is as good as zero
LEAST_PRICE = 1e-12  # as a share of all prices; keeps their weighted sum of constraints invertible


def optimize_cognitive(
    channel: ArrayLike,
    power: float,
    primaries: Matrices,
    limits: Numbers,
    noise: ArrayLike | None = None,
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 200,
) -> Optimum:
    """Maximise log2 det(I + S_z⁻¹ H S H^H) with tr S ≤ `power` and tr(G_i S G_i^H) ≤ limit_i.

    H is (receive, transmit), and `noise` is S_z, the identity by default. `primaries` holds each G_i,
    (receive_i, transmit), and may be empty. Powers and limits are linear, and a limit of 0 keeps the
    signal in the null space of G_i.

    The covariance always meets the constraints, to rounding. The search has converged when the duality
    gap proves the rate within `tolerance` bit/s/Hz of the greatest.
    """
    matrix = as_channel("channel", channel)
    receive, transmit = matrix.shape
    white = as_whitener("noise", noise, receive) @ matrix
    power = as_amount("power", power)
    paths = _as_primaries(primaries, transmit)
    caps = as_amounts("limit", limits, len(paths), "primary")
    stopping = as_stopping(tolerance, max_iterations)
    return optimize_constrained(white, *_normalized(transmit, power, paths, caps), *stopping)


def optimize_constrained(
    white: Complex, basis: Complex, constraints: Complex, tolerance: float, max_iterations: int
) -> Optimum:
    """The best S = B X B^H with every tr(C_i X C_i^H) ≤ 1. The C_i together must bound X."""
    transmit, reduced = len(basis), white @ basis
    if power_of(reduced) <= (8 * transmit * EPSILON) ** 2 * power_of(white) * power_of(basis):
        return Optimum((np.zeros((transmit, transmit), np.complex128),), np.zeros(1), 1, True, np.zeros(1))

    dual = _Dual.at(reduced, constraints, np.ones(len(constraints)))
    rate, root = dual.feasible()
    history = [rate]
    while (
        not (converged := negligible(dual.ceiling - rate, rate, tolerance)) and len(history) < max_iterations
    ):
        if (lower := _newton_step(reduced, constraints, dual)) is None:
            break
        dual = lower
        rate, root = max((rate, root), dual.feasible(), key=lambda candidate: candidate[0])
        history.append(rate)
    return Optimum(
        (covariance_of(basis @ root),), np.array([rate]), len(history), converged, np.array(history)
    )


def _as_primaries(primaries: Matrices, transmit: int) -> list[Complex]:
    """Return the channel to each primary receiver."""
    paths = []
    for i, entry in enumerate(as_list("primaries", primaries, each="primary"), 1):
        path = as_listed_matrix(f"primary {i}'s channel", entry)
        if path.shape[1] != transmit:
            raise InputError(
                f"primary {i}'s channel has {path.shape[1]} transmit antennas, but the link's has {transmit}"
            )
        paths.append(path)
    return paths


def _normalized(transmit: int, power: float, paths: list[Complex], caps: Real) -> tuple[Complex, Complex]:
    """A basis B and a stack C_i such that S = B X B^H is feasible when every tr(C_i X C_i^H) ≤ 1."""
    nulled, limited = [], []
    for path, cap in zip(paths, caps, strict=True):
        if cap > NULL_DEPTH * power * power_of(path):
            limited.append(path / np.sqrt(cap))
        elif path.any():
            nulled.append(path / np.linalg.norm(path))
    basis = np.eye(transmit, dtype=np.complex128)
    if nulled:
        _, values, right = np.linalg.svd(np.concatenate(nulled))
        basis = adjoint(right[np.count_nonzero(values > 8 * transmit * EPSILON * values[0]) :])
    basis = np.sqrt(power) * basis
    return basis, padded([np.eye(basis.shape[1], dtype=np.complex128), *(path @ basis for path in limited)])


class _Dual(NamedTuple):
    """Water-filling under one constraint, the price-weighted sum of them all.

    Its rate is a ceiling on the capacity, and the right prices bring it down to the capacity.
    """

    prices: Real  # the Lagrange multipliers, in nats
    modes: Complex  # columns that cost 1 each, and that diagonalize the channel
    gains: Real  # the SNR of each mode at unit power
    powers: Real
    heard: Complex  # the modes through each constraint
    loads: Real  # the share of each constraint that is used
    ceiling: float

    @classmethod
    def at(cls, channel: Complex, constraints: Complex, prices: Real) -> "_Dual":
        """Water-fill at these prices, scaled to put the water level at 1."""
        size = channel.shape[1]
        weighted = np.sqrt(prices)[:, None, None] * constraints
        unit_cost = np.linalg.inv(np.linalg.qr(weighted.reshape(-1, size), mode="r"))
        _, values, right = np.linalg.svd(channel @ unit_cost)
        gains = np.zeros(size)
        gains[: len(values)] = values**2
        powers = pour(gains, prices.sum())
        level = powers[0] + 1 / gains[0]
        modes = np.sqrt(level) * unit_cost @ adjoint(right)
        heard = constraints @ modes
        gains, powers = gains * level, powers / level
        loads = power_of(heard * np.sqrt(powers))
        return cls(prices / level, modes, gains, powers, heard, loads, float(sum_rate(gains * powers)))

    def feasible(self) -> tuple[float, Complex]:
        """The rate and root once the power is scaled to just meet the tightest constraint."""
        powers = self.powers / self.loads.max()
        return float(sum_rate(self.gains * powers)), self.modes * np.sqrt(powers)

    def hessian(self) -> Real:
        """How each load falls as each price rises."""
        on = np.count_nonzero(self.powers)
        excess = (self.gains * self.powers)[:on, None]
        coupling = np.ones((on, len(self.gains)))
        coupling[:, on:] = 2 * excess / (excess + (1 - self.gains[on:]).clip(0))
        costs = (adjoint(self.heard[..., :on]) @ self.heard * np.sqrt(coupling)).reshape(len(self.prices), -1)
        hessian: Real = (costs @ adjoint(costs)).real
        return hessian


def _newton_step(channel: Complex, constraints: Complex, dual: _Dual) -> _Dual | None:
    """Move the prices to lower the ceiling, or return `None` if rounding hides any further gain."""
    slack = 1 - dual.loads
    # A price can fall a long way in one step, but takes many to climb back.
    least = np.maximum(dual.prices / 100, LEAST_PRICE * dual.prices.sum())
    move = _bounded_minimum(dual.hessian(), slack, np.minimum(least - dual.prices, 0))
    for _ in range(40):
        trial = _Dual.at(channel, constraints, dual.prices + move)
        if trial.ceiling <= dual.ceiling * (1 + 1e-13) + 0.1 * BITS_PER_NAT * slack @ move:
            return trial
        move = move / 2
    return None


def _bounded_minimum(hessian: Real, gradient: Real, lowest: Real) -> Real:
    """Minimise ½ x^T A x + g^T x over x ≥ lowest, by active sets. `lowest` is not positive."""
    # The ridge settles constraints that repeat one another, or that nothing loads.
    hessian = hessian + np.diag(1e-12 * (hessian.diagonal() + 1))
    x, free = np.zeros(len(gradient)), lowest < 0
    for _ in range(4 * len(x)):
        move = np.zeros(len(x))
        move[free] = np.linalg.solve(hessian[free][:, free], -(gradient + hessian @ x)[free])
        blocked = np.flatnonzero(x + move < lowest)
        if blocked.size:
            room = (lowest - x)[blocked] / move[blocked]
            x = np.maximum(x + room.min() * move, lowest)
            free[blocked[room.argmin()]] = False
            continue
        x += move
        pull = np.where(free, 0, gradient + hessian @ x)
        if pull.min() >= 0:
            break
        free[pull.argmin()] = True
    return x
