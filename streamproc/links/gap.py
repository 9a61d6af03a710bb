"""The gap to capacity."""

import numpy as np

from streamproc.values import Real

RANGE_DB = 400.0


def gap_db(eigenvalues: Real, share: float) -> float:
    """The rise in noise, in dB, at which C(S_x) falls to this `share` of itself, with S_x held as it is.

    `eigenvalues` are those of S_z⁻¹ H S_x H^H, of one draw or of many.
    """
    wanted = share * np.log1p(eigenvalues).sum()
    low, high = -RANGE_DB, RANGE_DB
    while high - low > 1e-5:
        middle = (low + high) / 2
        above = np.log1p(eigenvalues * 10 ** (-middle / 10)).sum() > wanted
        low, high = (middle, high) if above else (low, middle)
    return low
