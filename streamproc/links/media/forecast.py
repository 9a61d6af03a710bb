"""What a transmitter can expect of its streams when its knowledge is old."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamproc.values import Real

HEADROOM = 1.0  # bits: a constellation can use no more than about this much of a carrier's good luck


class Forecast(NamedTuple):
    """For each stream, a line from the bits log2(1 + SNR) that were planned to those that it can count on."""

    slope: Real
    offset: Real

    @classmethod
    def fitted(cls, planned: Real, found: Real, shortfall: float, whole_frames: bool) -> "Forecast":
        """From SNRs shaped (frames, carriers, streams), as an outer loop would learn it.

        The line is lowered until only the share `shortfall` of the frames, or of the carriers, lie below it.
        """
        lines = [
            _line(np.log2(1 + x), np.log2(1 + y), shortfall, whole_frames)
            for x, y in zip(np.moveaxis(planned, -1, 0), np.moveaxis(found, -1, 0), strict=True)
        ]
        return cls(*np.array(lines).T)

    def snr(self, planned: Real) -> Real:
        bits = (self.slope * np.log2(1 + planned) + self.offset).clip(0)
        return np.where(planned > 0, 2**bits - 1, 0)


def _line(planned: Real, found: Real, shortfall: float, whole_frames: bool) -> tuple[float, float]:
    if not (on := planned > 0).any():
        return 1.0, 0.0
    x, y = planned[on], found[on]
    slope = float(np.mean((x - x.mean()) * y) / x.var()) if x.var() > 1e-9 else 1.0
    offset = float(y.mean() - slope * x.mean())
    luck = (found - slope * planned - offset) * on
    if not whole_frames:
        return slope, offset + float(np.quantile(luck[on], shortfall))
    used = on.any(axis=1)
    frames = luck.clip(max=HEADROOM).sum(axis=1)[used] / on.sum(axis=1)[used]
    return slope, offset + float(frames.mean() + NormalDist().inv_cdf(shortfall) * frames.std())
