"""Rank that follows the input's precision.

Rounding to single precision gives a singular matrix full rank. It moves each entry by at most ε |h|, and so
a singular value by at most ε |u|ᵀ |H| |v|. A value below that is removed as the matrix comes in, and the
rest of the package works in double precision. The bound is entry by entry, so a graded matrix loses nothing.
"""

import numpy as np

from streamproc.mimo.algebra import adjoint, rounding_of
from streamproc.mimo.stacks import svd
from streamproc.values import Array, Complex

SINGLE = float(np.finfo(np.float32).eps)
TYPED_BITS = 16  # numbers with no more significant bits than this, such as 10001 or 2⁻³⁰, were not rounded
CHUNK_ENTRIES = 1 << 18


def precision_of(matrix: Complex) -> Array:
    """ε for each matrix whose values were rounded to single precision, whatever its dtype, and else 0."""
    digits = np.bitwise_or.reduce(np.ascontiguousarray(matrix).view(np.uint64), axis=(-2, -1))
    beyond_single, beyond_typed = (digits % 2 ** (53 - bits) != 0 for bits in (24, TYPED_BITS))
    return np.asarray(SINGLE * (beyond_typed & ~beyond_single))


def without_rounding(matrix: Complex, precision: Array) -> Complex:
    """A matrix or stack, less the directions that its precision cannot tell from zero."""
    if min(matrix.shape[-2:]) == 1 or not precision.any():
        return matrix
    if matrix.ndim == 3 and matrix.size > CHUNK_ENTRIES and len(matrix) > 1:
        halves = np.array_split(matrix, 2), np.array_split(precision, 2)
        return np.concatenate(list(map(without_rounding, *halves)))
    left, values, right = svd(matrix)
    reach = (abs(left) * (abs(matrix) @ abs(right))).sum(axis=-2)
    noticed = values > rounding_of(matrix) / 8 * values[..., :1]  # what double precision drops can stay
    spurious = values * (noticed & (values <= precision[..., None] * reach))
    return matrix - (left * spurious[..., None, :]) @ adjoint(right) if spurious.any() else matrix
