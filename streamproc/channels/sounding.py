"""H and S_z on each carrier: measured with a probe, and then followed with the data that was decoded."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.mimo.algebra import adjoint, gram, trace
from streamproc.values import Array, Real

MEMORY = 5.0, 16.0  # symbols: the least and the most
HASTE = 3.0
NEIGHBOURS = 8  # carriers on each side over which the noise is averaged
TONE = 4.0  # standard deviations above its neighbours' noise: a carrier has an interferer of its own
NOISE_FLOOR = 1e-12  # keeps S_z invertible when a channel is digitally silent
DYNAMIC_RANGE = 1e-6  # and when one channel is a copy of the other


class Sounding:
    """Recursive least squares on Y = H X + Z, for X and Y shaped (antennas, carriers, symbols).

    Its arrays are replaced, never changed.

    Attributes:
        channel: H, (carriers, receive, transmit).
        noise: S_z, (carriers, receive, receive). It includes distortion, and echoes past the prefix.
        error: at first, the error of H has E ‖ΔH‖² = error · tr S_z.
    """

    def __init__(self, sent: Array, heard: Array) -> None:
        x, y = (spectra.swapaxes(0, 1).astype(complex) for spectra in (sent, heard))
        self._energy = gram(x)
        self.channel = adjoint(np.linalg.solve(self._energy, x @ adjoint(y)))
        self._floor = self._energy / (4 * x.shape[2])  # holds H still in directions that are not sent
        self.error = float(trace(np.linalg.inv(self._energy[0])))
        self._memory, self._step = MEMORY[1], np.zeros_like(self.channel)
        self._symbols = x.shape[1] / (self.error * float(np.mean(np.abs(x) ** 2)))  # as many orthogonal ones
        self._freedom = float(x.shape[2] - x.shape[1])
        self._scatter = gram(y - self.channel @ x) / self._freedom
        self.noise = self._smoothed()

    def excess(self, streams: Array) -> Real:
        """The factor by which the error of H adds to the noise, on carriers with so many streams."""
        return np.asarray(1 + streams[:, None] / self._symbols)

    def follow(self, sent: Array, heard: Array, streams: Array) -> None:
        """Take up to four more symbols, with so many streams on each carrier."""
        x, y = (spectra.swapaxes(0, 1).astype(complex) for spectra in (sent, heard))
        error, count = y - self.channel @ x, x.shape[-1]
        earlier = self._freedom * (1 - count / MEMORY[1])
        scatter = earlier * self._scatter + gram(error) / self.excess(streams)[..., None]
        self._freedom, self._scatter = earlier + count, scatter / (earlier + count)
        kept = 1 - count / self._memory
        self._symbols, self._energy = kept * self._symbols + count, kept * self._energy + gram(x)
        step = adjoint(np.linalg.solve(self._energy + self._floor, x @ adjoint(error)))
        # Steps that keep to one direction mean that H is moving, and lags behind.
        trend = np.vdot(step, self._step).real / (np.linalg.norm(step) * np.linalg.norm(self._step) + 1e-30)
        self._memory, self._step = float(np.clip(self._memory * np.exp(-HASTE * trend), *MEMORY)), step
        self.channel, self.noise = self.channel + step, self._smoothed()

    def worsen(self, factor: float) -> None:
        """Take the pilots' word that there is more noise, when too little is decoded to measure it."""
        self._scatter, self.noise = factor * self._scatter, factor * self.noise

    def _smoothed(self) -> Array:
        """A few symbols measure a covariance only roughly, but neighbours share theirs."""
        padded = np.pad(self._scatter, [(NEIGHBOURS, NEIGHBOURS), (0, 0), (0, 0)], "reflect")
        mean = sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=0).mean(axis=-1)
        mean += (NOISE_FLOOR + DYNAMIC_RANGE * trace(mean))[:, None, None] * np.eye(mean.shape[-1])
        louder = (trace(self._scatter) / trace(mean))[:, None, None]
        tone = louder > 1 + TONE / self._freedom**0.5
        return np.asarray(np.where(tone, (mean + self._scatter) / 2, mean))
