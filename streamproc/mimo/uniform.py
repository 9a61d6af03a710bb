"""The uniform channel decomposition (Jiang, Li and Hager): a precoder that makes all SNRs equal."""

import numpy as np

from streamproc.mimo.algebra import total
from streamproc.values import Array, Real


def uniform_precoder(precoder: Array, gains: Real) -> Array:
    """Rotate Theorem 1's precoder so that decision feedback gives each stream the same rate.

    A rotation keeps the covariance. Each one mixes the column in hand with one whose rate
    ln(1 + φ²) lies on the other side of the mean, sets one result to the mean and carries the other on.
    """
    rates = np.log1p(gains**2)
    rank = (gains > 0).sum(axis=-1, keepdims=True)
    mean = total(rates)[..., None] / np.maximum(rank, 1)
    strongest, weakest = np.ones_like(rank), rank - 1  # of the columns not yet used
    carried, carried_rate = precoder[..., 0], rates[..., :1]
    columns = []
    for turn in range(gains.shape[-1]):
        above = carried_rate >= mean
        partner = np.where(above, weakest, strongest).clip(0, gains.shape[-1] - 1)
        strongest, weakest = strongest + ~above, weakest - above
        other = np.take_along_axis(precoder, partner[..., None], -1)[..., 0] * (turn < rank - 1)
        other_rate = np.take_along_axis(rates, partner, -1)
        gap = np.expm1(carried_rate - other_rate)
        mixes = (turn < rank - 1) & (gap != 0)
        share = np.divide(np.expm1(mean - other_rate), gap, out=np.ones_like(gap), where=mixes).clip(0, 1)
        cosine, sine = np.sqrt(share), np.sqrt(1 - share)
        columns.append(cosine * carried + sine * other)
        carried = cosine * other - sine * carried
        carried_rate = np.where(mixes, carried_rate + other_rate - mean, other_rate)
    return np.stack(columns, axis=-1)
