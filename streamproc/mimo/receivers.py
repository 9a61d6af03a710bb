"""Receivers for a given precoder. Each takes Φ = W H V, (..., receive, streams), in white noise.

Each returns its filter F, (..., streams, receive), the streams' SNRs, and a mask of which streams'
decisions are fed back into which, if any are.
"""

from collections.abc import Callable

import numpy as np

from streamproc.mimo.algebra import adjoint, gram, rounding_of, row_power
from streamproc.values import Array, Real

Filter = tuple[Array, Real, Array | None]


def zero_forcing(effective: Array) -> Filter:
    """F = Φ⁺ for independent columns, so that SNR = 1 / ‖f‖²."""
    lengths = reciprocal(np.sqrt(row_power(adjoint(effective))))  # a weak stream must not pass for a null one
    rows = lengths[..., None] * np.linalg.pinv(effective * lengths[..., None, :])
    return rows, reciprocal(row_power(rows)), None


def pseudo_inverse(effective: Array, rank: Array) -> Filter:
    """F = Φ⁺ for a Φ of the given rank. What it cannot null of the other streams counts as noise."""
    left, values, right = np.linalg.svd(effective, full_matrices=False)
    kept = np.arange(values.shape[-1]) < rank[..., None]
    rows = (adjoint(right) * reciprocal(values * kept)[..., None, :]) @ adjoint(left)
    response = rows @ effective
    leakage = row_power(response * (1 - np.eye(response.shape[-1])))
    return rows, np.abs(_diagonal(response)) ** 2 * reciprocal(leakage + row_power(rows)), None


def mmse(effective: Array) -> Filter:
    """F = (I + Φ^H Φ)⁻¹ Φ^H, so that SNR = 1 / MSE − 1."""
    upper, lower, _ = _augmented_qr(effective)
    rows = lower @ adjoint(upper)
    return rows, _diagonal(rows @ effective).real / row_power(lower), None


def decision_feedback(effective: Array) -> Filter:
    """MMSE with successive cancellation, last stream first: SNR = |R_dd|² − 1, for [Φ; I] = Q R."""
    upper, _, triangle = _augmented_qr(effective)
    rows = adjoint(upper)
    earlier = np.triu(np.ones(triangle.shape, bool), 1)
    return rows, np.abs(_diagonal(rows @ effective) * _diagonal(triangle)), earlier


def v_blast(effective: Array) -> Filter:
    """As `decision_feedback`, but at each turn the stream with the best SNR is decided."""
    error = gram(_augmented_qr(effective)[1])
    order = np.zeros(error.shape[:-1], int)
    decided = np.zeros(order.shape, bool)
    for turn in reversed(range(effective.shape[-1])):
        best = np.where(decided, np.inf, _diagonal(error).real).argmin(axis=-1)[..., None]
        order[..., turn] = best[..., 0]
        np.put_along_axis(decided, best, True, axis=-1)
        column = _columns(error, best)
        error = error - gram(column) * reciprocal(np.take_along_axis(column, best[..., None], -2).real)
    rows, snr, earlier = decision_feedback(_columns(effective, order))
    return _reordered((rows, snr, earlier), np.argsort(order, axis=-1))


def receive(
    receiver: Callable[[Array], Filter], white: Array, precoder: Array, sort: bool
) -> tuple[Array, Array, Array | None, Real, Real]:
    """Precoder, decoder with unit columns, feedback, gains and SNRs; with `sort`, strongest first."""
    effective = white @ precoder
    floor = rounding_of(white) ** 2 * row_power(white).sum(axis=-1)[..., None] * row_power(adjoint(precoder))
    arrives = row_power(adjoint(effective)) > floor
    rows, snr, earlier = receiver(effective * arrives[..., None, :])
    snr = snr * arrives
    if sort:
        order = np.argsort(-snr, axis=-1, kind="stable")
        precoder, (rows, snr, earlier) = _columns(precoder, order), _reordered((rows, snr, earlier), order)
    response = rows @ white @ precoder
    bias = _diagonal(response) * (snr > 0)
    gains = np.abs(bias) * reciprocal(np.sqrt(row_power(rows)))
    unbias = reciprocal(bias)[..., None]
    feedback = None if earlier is None else unbias * response * earlier
    return precoder, adjoint(rows * unbias * gains[..., None]), feedback, gains, snr


def reciprocal(values: Array) -> Array:
    """1 / x, and 0 for a dead stream's 0."""
    result: Array = np.divide(1, values, out=np.zeros_like(values), where=values != 0)
    return result


def _augmented_qr(effective: Array) -> tuple[Array, Array, Array]:
    """[Φ; I] = [Q₁; Q₂] R, which gives Q₂ = R⁻¹ without squaring Φ's condition number."""
    *batch, receive, streams = effective.shape
    identity = np.broadcast_to(np.eye(streams), (*batch, streams, streams))
    q, r = np.linalg.qr(np.concatenate([effective, identity], axis=-2))
    return q[..., :receive, :], q[..., receive:, :], r


def _reordered(found: Filter, order: Array) -> Filter:
    rows, snr, earlier = found
    if earlier is not None:
        earlier = np.take_along_axis(_columns(earlier, order), order[..., None], -2)
    return np.take_along_axis(rows, order[..., None], -2), np.take_along_axis(snr, order, -1), earlier


def _columns(matrix: Array, order: Array) -> Array:
    return np.take_along_axis(matrix, order[..., None, :], -1)


def _diagonal(matrix: Array) -> Array:
    return matrix.diagonal(axis1=-2, axis2=-1)
