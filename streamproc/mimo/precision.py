"""Rank that follows the input's precision.

Rounding to single precision gives a singular matrix full rank. It moves each entry by at most ε |h|, and so
a singular value by at most ε |u|ᵀ |H| |v|. A value below that is removed as the matrix comes in, and the
rest of the package works in double precision. The bound is entry by entry, so a graded matrix loses nothing.
"""

import numpy as np

from streamproc.mimo.algebra import adjoint, rounding_of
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
    stack, precisions = matrix.reshape(-1, *matrix.shape[-2:]).copy(), precision.reshape(-1, 1)
    step = max(CHUNK_ENTRIES // stack[0].size, 1)
    for first in range(0, len(stack), step):
        part = stack[first : first + step]
        left, values, right = np.linalg.svd(part, full_matrices=False)
        reach = (abs(left) * (abs(part) @ abs(adjoint(right)))).sum(axis=-2)
        noticed = values > rounding_of(part) * values[..., :1] / 8
        spurious = noticed & (values <= precisions[first : first + step] * reach)
        part -= (left * (values * spurious)[..., None, :]) @ right
    return stack.reshape(matrix.shape)
