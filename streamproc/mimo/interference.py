"""The interference channel: links that hear each other, and treat it as noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamproc.errors import InputError
from streamproc.limits import check_size
from streamproc.mimo._ascent import as_stopping, ascend, negligible, noise_root, power_of, side_by_side
from streamproc.mimo._users import (
    Numbers,
    OptionalMatrices,
    as_amounts,
    as_budgets,
    as_list,
    as_users,
    as_whiteners,
    fixed_roots,
    unpadded,
)
from streamproc.mimo.algebra import EPSILON, adjoint, gram, sum_rate
from streamproc.mimo.checks import as_matrix, size_of
from streamproc.mimo.optimum import Optimum
from streamproc.values import Array, Complex, Real, as_count

FIRST_RUN = 30  # WMMSE steps before the first water-filling; later runs grow, to let momentum build
STALL = 1e-4  # of the tolerance: a WMMSE step that gains less ends its run
EASY_SNR = 100.0  # WMMSE's steps shrink as 1 / SNR, so starts are first shaped at this SNR


def optimize_interference(
    channels: Sequence[OptionalMatrices] | Array,
    powers: Numbers,
    noises: OptionalMatrices | None = None,
    *,
    weights: Numbers | None = None,
    fixed: OptionalMatrices | None = None,
    restarts: int = 4,
    seed: int = 0,
    tolerance: float = 1e-6,
    max_iterations: int = 2000,
) -> Optimum:
    """Seek the greatest Σ w_k R_k with tr S_k ≤ P_k, by WMMSE. User k's rate, in bit/s/Hz, is

        R_k = log2 det(I + (S_z + Σ_{j≠k} H_kj S_j H_kj^H)⁻¹ H_kk S_k H_kk^H).

    `channels[k][j]` is H_kj, (receive_k, transmit_j), or `None` for no path. `powers` (linear) and
    `weights` (1 by default) are one number, or one per user. `noises` holds each S_z, or `None` for the
    identity. `fixed` holds a covariance or `None` per user: a given one is used as it stands, whatever
    its power, and the rest are optimised around it.

    The problem is not convex, so this is the best local optimum from `restarts` starts drawn from
    `seed`. The objective never falls. A start has converged when a round in which each user
    water-fills, paying for the harm it does, gains under `tolerance` bit/s/Hz at the largest weight.
    Above 30 dB, each start is first settled at lower SNRs, which `iterations` does not count.
    """
    white, sizes = _as_whitened(channels, noises)
    budgets, given = as_budgets(powers, fixed, sizes)
    worth = as_amounts("weight", 1 if weights is None else weights, len(sizes))
    restarts = as_count("restarts", restarts)
    random = np.random.default_rng(as_count("seed", seed, least=0))
    stopping = as_stopping(tolerance, max_iterations)

    unit = worth.max() or 1
    network = _Network(white, budgets, worth / unit, fixed_roots(given, sizes))
    searches = (network.search(network.start(random, index), *stopping) for index in range(restarts))
    point, history, converged = max(searches, key=lambda search: search[0].objective)
    covariances = unpadded(point.roots, sizes, given)
    return Optimum(covariances, point.rates, len(history), converged, unit * np.array(history))


def _as_whitened(
    channels: Sequence[OptionalMatrices] | Array, noises: OptionalMatrices | None
) -> tuple[Complex, list[int]]:
    """The channels in white noise, padded to (users, users, receive, transmit), and the transmit sizes."""
    entries = as_users(channels)
    users = len(entries)
    rows = [as_list(f"user {k}'s channels", row, users, "transmitter") for k, row in enumerate(entries, 1)]
    for k, row in enumerate(rows):
        if row[k] is None:
            raise InputError(f"user {k + 1}'s channel is missing: only cross channels can be None")
    direct = [as_matrix(f"user {k + 1}'s channel", row[k]) for k, row in enumerate(rows)]
    receive, transmit = [len(matrix) for matrix in direct], [matrix.shape[1] for matrix in direct]
    whiteners = as_whiteners(noises, receive)
    check_size("channels", (users * users, max(receive), max(transmit)))
    white = np.zeros((users, users, max(receive), max(transmit)), np.complex128)
    for k, j in np.ndindex(users, users):
        if rows[k][j] is not None:
            name = f"user {k + 1}'s channel from user {j + 1}"
            matrix = as_matrix(name, rows[k][j])
            if matrix.shape != (receive[k], transmit[j]):
                raise InputError(f"{name} is {size_of(matrix)}, but it must be {receive[k]}×{transmit[j]}")
            white[k, j, : receive[k], : transmit[j]] = whiteners[k] @ matrix
    return white, transmit


class _Point(NamedTuple):
    """Every user's root, and the sub-channels that its receiver then has."""

    roots: Complex  # (users, transmit, transmit)
    objective: float
    rates: Real
    whiteners: Array  # against noise and interference
    decoders: Complex  # rows that whiten and diagonalize
    gains: Real  # φ, so that the SNR is φ²
    rotations: Complex  # rows that combine a root's columns into streams


@dataclass(frozen=True)
class _Network:
    """The problem in white noise. Fixed users have a budget of zero, and the rest a fixed root of zero."""

    channels: Complex
    budgets: Real
    weights: Real
    fixed: Complex

    def at(self, roots: Complex) -> _Point:
        """Evaluate roots."""
        own = np.diag_indices(len(roots))
        heard = self.channels @ roots
        signals = heard[own]
        heard[own] = 0
        whiteners = np.linalg.inv(noise_root(side_by_side(heard)))
        left, gains, right = np.linalg.svd(whiteners @ signals, full_matrices=False)
        rates = sum_rate(gains**2)
        return _Point(
            roots, float(self.weights @ rates), rates, whiteners, adjoint(left) @ whiteners, gains, right
        )

    def start(self, random: np.random.Generator, index: int) -> Complex:
        """Roots at full power, isotropic at first and then random, eased into a high SNR 10 dB at a time."""
        users, size, _ = self.fixed.shape
        draw = random.standard_normal((users, size, 2 * size)).view(np.complex128)
        roots = draw if index else np.broadcast_to(np.eye(size, dtype=np.complex128), draw.shape)
        roots = self.fixed + roots * np.sqrt(self.budgets / power_of(roots))[:, None, None]
        excess = power_of(self.channels @ roots).max() / EASY_SNR
        while excess > 10:
            quieter = replace(self, channels=self.channels / np.sqrt(excess))
            point, _, _ = quieter.search(roots, tolerance=1e-5, max_iterations=300)
            roots, excess = point.roots, min(excess / 10, 1e12)
        return roots

    def search(
        self, roots: Complex, tolerance: float, max_iterations: int
    ) -> tuple[_Point, list[float], bool]:
        """Climb from roots. Return the last point, the history and whether it converged."""
        point = self.at(roots)
        history: list[float] = []
        while len(history) < max_iterations:
            steps = min(max(FIRST_RUN, len(history)), max_iterations - len(history) - 1)
            for ahead in islice(ascend(point, self.wmmse_step, self.leap), steps):
                if negligible(ahead.objective - point.objective, point.objective, tolerance * STALL):
                    break
                point = ahead
                history.append(point.objective)
            # WMMSE only fades modes out, and never brings one back. Water-filling does both exactly.
            last_gain = np.inf
            while len(history) < max_iterations:
                before, point = point, self.water_fill_in_turn(point)
                history.append(point.objective)
                gain = point.objective - before.objective
                if negligible(gain, point.objective, tolerance):
                    return point, history, True
                if gain > last_gain / 2:
                    break
                last_gain = gain
        return point, history, False

    def leap(self, roots: Complex, previous: Complex, momentum: float) -> _Point:
        """The point further along the last move. It may be over budget: the next step corrects that."""
        return self.at(roots + momentum * (roots - previous))

    def wmmse_step(self, point: _Point) -> _Point:
        """V_j = (Σ_k w_k H_kj^H U_k W_k U_k^H H_kj + μ_j I)⁻¹ w_j H_jj^H U_j W_j, with μ_j set by P_j.

        U_k is receiver k's MMSE filter, and W_k the inverse of its error covariance.
        """
        own = np.diag_indices(len(point.roots))
        paths = adjoint(self.mmse_filters(point)[:, None] @ self.channels)
        scales = np.sqrt(self.weights[:, None] * (1 + point.gains**2))
        costs, axes = np.linalg.eigh(gram(side_by_side(paths.swapaxes(0, 1))))
        pull = adjoint(axes) @ (paths[own] * scales[:, None]) @ point.rotations
        amplitudes = _ridge_inverse(costs, power_of(pull[..., None, :]), self.budgets)
        return self.at(self.fixed + (axes * amplitudes[:, None]) @ pull)

    def mmse_filters(self, point: _Point) -> Complex:
        """(w W)^½ U^H for each receiver: how much what it hears harms the objective."""
        shares = np.sqrt(self.weights[:, None] / (1 + point.gains**2)) * point.gains
        return shares[..., None] * point.decoders

    def water_fill_in_turn(self, point: _Point) -> _Point:
        """Let each user water-fill, paying the slope of the others' rates for what they hear of it.

        Their rates are convex in its covariance, so the slope overstates the harm and the sum cannot fall.
        """
        for j in np.flatnonzero(self.budgets):
            harm = self.mmse_filters(point) @ self.channels[:, j]
            harm[j] = 0
            white = point.whiteners[j] @ self.channels[j, j]
            root = _priced_water_fill(white, np.concatenate(harm), self.weights[j], self.budgets[j])
            if root.any() or point.roots[j].any():
                roots = point.roots.copy()
                roots[j] = root
                point = self.at(roots)
        return point


def _ridge_inverse(costs: Real, pulls: Real, budgets: Real) -> Real:
    """1 / (cost + μ), with each user's least μ ≥ 0 such that Σ pull / (cost + μ)² ≤ budget."""
    inverse = np.zeros(costs.shape)
    # A user that has faded almost to underflow is off.
    live = (budgets > 0) & (pulls.sum(axis=1) > 1e-200 * budgets)
    costs = np.maximum(costs[live], 8 * EPSILON * costs[live, -1:])
    needs = np.sqrt(pulls[live] / budgets[live, None])
    ridge = (needs - costs).max(axis=1, keepdims=True).clip(0)
    for _ in range(50):  # Newton's method on 1 / √load, which is nearly linear in μ
        shares = (needs / (costs + ridge)) ** 2
        load = shares.sum(axis=1, keepdims=True).clip(1)
        if load.max(initial=1) < 1 + 1e-10:
            break
        slope = (shares / (costs + ridge)).sum(axis=1, keepdims=True)
        ridge += np.divide(load * (np.sqrt(load) - 1), slope, out=np.zeros_like(slope), where=load > 1)
    inverse[live] = 1 / ((costs + ridge) * np.sqrt(load))
    return inverse


def _priced_water_fill(channel: Complex, harm: Complex, weight: float, budget: float) -> Complex:
    """The root V that maximises w ln det(I + H V V^H H^H) − ‖harm V‖² with ‖V‖² ≤ budget."""
    size = channel.shape[1]
    root = np.zeros((size, size), np.complex128)
    if not (weight and channel.any()):
        return root
    _, values, axes = np.linalg.svd(np.concatenate([harm, root]), full_matrices=False)
    costs, turned = values**2 * budget / weight, channel @ adjoint(axes) * np.sqrt(budget)

    def fill(price: float) -> Complex:
        scales = (costs + price) ** -0.5
        _, gains, right = np.linalg.svd(turned * scales, full_matrices=False)
        filled: Complex = scales[:, None] * adjoint(right) * np.sqrt(1 - np.maximum(gains, 1) ** -2)
        return filled

    # Power is used up at a price between these. Below the first, the last of it is worth nothing.
    dear = min(size, float(power_of(turned)))
    cheap = 1e-12 * dear
    filled = fill(cheap)
    if power_of(filled) > 1:
        from scipy.optimize import brentq  # slow to import

        low, high = np.log([cheap, 2 * dear])
        exponent = brentq(
            lambda x: float(power_of(fill(np.exp(x)))) - 1, low, high, xtol=1e-14, maxiter=500, disp=False
        )
        filled = fill(np.exp(exponent - 1e-12))  # erring cheap, so that rounding cannot silence a faint link
        filled /= np.sqrt(power_of(filled)) or 1
    root[:, : filled.shape[1]] = np.sqrt(budget) * adjoint(axes) @ filled
    return root
