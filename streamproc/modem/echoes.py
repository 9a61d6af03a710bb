"""What a probe, and the silence after it, say about the best grid and level."""

import numpy as np

from streamproc.channels.grid import OfdmGrid
from streamproc.channels.sounding import Sounding
from streamproc.mimo.algebra import row_power, trace
from streamproc.modem.bursts import Plan, advance_of, carrier_power, grid_of
from streamproc.modem.design import BEST_SNR, GAP, eigen_channels
from streamproc.modulation.constellation import MAX_BITS
from streamproc.values import Array

SHAPES = [(size, size // part) for size in (2048, 4096, 8192, 16384, 32768) for part in (32, 16, 8, 4, 2)]
SLUGGISHNESS = 0.3 / 32768  # the share of the rate that is worth giving up for each sample less in the FFT
DOUBT = 0.15  # of a comparison of two noise powers
AUDIBLE = 0.2  # echoes over noise
FAINT = 10.0  # an SNR below which a probe says too little about louder ones


class Echoes:
    """A probe's noise, split into a background, echoes past the prefix, and distortion.

    When noise stops, the power that remains at time t is that of the echoes later than t. Its mean over
    the window that follows a prefix leaks in from the last symbol, and as much again between carriers.
    With no rest after the probe, all is taken for background.
    """

    def __init__(self, plan: Plan, sound: Array, sounding: Sounding) -> None:
        self._plan, self._sounding, grid, noise = plan, sounding, plan.grid, trace(sounding.noise)
        self._snr = eigen_channels(sounding)[0][::4] * carrier_power(grid, plan.level)
        self._background, self._distortion, self._decay = 1.0, 0.0, np.zeros(0)  # as shares of the noise
        if plan.rest:
            late = grid.demodulate(sound[:, -4 * grid.symbol_samples :])
            self._background = min(float(np.mean(row_power(late).sum(axis=0) / noise)) / late.shape[-1], 1)
            # Differences of samples are rid of hum.
            unit = (noise * 4 * np.sin(np.pi * grid.bins / grid.size) ** 2).sum() / grid.size
            decay = (np.diff(sound[:, plan.samples - advance_of(grid) :]) ** 2).sum(axis=0) / unit
            self._decay = decay - decay[-4 * grid.symbol_samples :].mean()
            self._distortion = max(1 - DOUBT - self._background - 2 * self._leak(grid), 0)

    def suspected(self, level: float) -> bool:
        """Whether echoes may matter at this level: H has more at long delays than its own error explains."""
        grid, sounding, gain = self._plan.grid, self._sounding, 10 ** (max(level - self._plan.level, 0) / 10)
        window, early = np.blackman(grid.carriers), grid.prefix * grid.carriers // grid.size
        delays = np.fft.ifft(window[:, None, None] * sounding.channel, axis=0, norm="ortho")
        late = row_power(delays[early:-early]).sum(axis=1).mean() / np.mean(window**2 * trace(sounding.noise))
        over = (late - sounding.error * (1 + DOUBT)) * carrier_power(grid, self._plan.level)
        faint = np.quantile(self._snr[:, 0], 0.75) < FAINT
        return bool(over > max(AUDIBLE / gain, self._snr.mean() / BEST_SNR) or (faint and gain > 1))

    def rate(self, grid: OfdmGrid, level: float) -> float:
        """About how many bits a carrier would bring in the time of an FFT."""
        gain = 10 ** ((level - self._plan.level) / 10)
        noise = self._background + gain * (self._leak(grid) + self._distortion) + 1e-9
        bits = np.log2(1 + gain * self._snr / (GAP * noise)).clip(max=MAX_BITS)
        return float(bits.sum(axis=1).mean()) * grid.size / grid.symbol_samples

    def best_grid(self, level: float) -> OfdmGrid:
        grids = (grid_of(*shape) for shape in SHAPES)
        return max(grids, key=lambda grid: self.rate(grid, level) * (1 - SLUGGISHNESS * grid.size))

    def _leak(self, grid: OfdmGrid) -> float:
        first = grid.prefix + advance_of(self._plan.grid) - advance_of(grid)
        return max(2 * float(self._decay[first : first + grid.size].sum()) / grid.size, 0)
