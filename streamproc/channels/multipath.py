"""Channels with echoes, y[n] = Σ_l H[n, l] x[n − l], and what OFDM makes of them."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from streamproc.channels.grid import OfdmGrid, as_grid
from streamproc.channels.sequence import MatrixSequence
from streamproc.errors import InputError
from streamproc.mimo.checks import as_channel
from streamproc.values import Array, Complex, Real


class Multipath(ABC):
    """Taps as a function of position alone. With no `doppler`, they are constant within a slot."""

    doppler: float = 0.0

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """(receive, transmit)."""

    @abstractmethod
    def taps(self, grid: OfdmGrid, positions: ArrayLike) -> Complex:
        """H[n, l] at the samples n, shaped (positions, taps, receive, transmit)."""

    @abstractmethod
    def paths(self, grid: OfdmGrid) -> Array:
        """P, (taps, paths): between two antennas, the taps have the second moment P P^H."""

    def response(self, grid: OfdmGrid, first: int, count: int, age: float = 0.0) -> Complex:
        """The taps' FFT `age` seconds before each slot's middle: (count, carriers, receive, transmit)."""
        taps = self.taps(grid, _middles(grid, first, count, age))
        return on_carriers(taps.transpose(2, 3, 0, 1), grid, axis=3).transpose(2, 3, 0, 1)  # as stacks lie

    def responses(self, grid: OfdmGrid, age: float = 0.0) -> MatrixSequence:
        """`response` as a sequence, with a matrix for each carrier of each slot."""

        def stack(first: int, count: int) -> Complex:
            slot, skipped = divmod(first, grid.carriers)
            slots = self.response(grid, slot, -(-(skipped + count) // grid.carriers), age)
            return slots.reshape(-1, *self.shape)[skipped : skipped + count]

        return MatrixSequence(stack, as_grid(grid).symbols)

    def tap_powers(self, grid: OfdmGrid) -> Real:
        """The mean of |h|² at each delay."""
        powers: Real = (np.abs(self.paths(grid)) ** 2).sum(axis=1)
        return powers

    def late_power(self, grid: OfdmGrid) -> float:
        """The error's power for a unit input, from echoes that partly miss their symbol and hit the next."""
        powers = self.tap_powers(grid)
        inside = (1 - (np.arange(len(powers)) - grid.prefix) / grid.size).clip(0, 1)
        return float(2 * powers @ (1 - inside))

    def smeared_power(self, grid: OfdmGrid) -> float:
        """The mean |h|² that motion within a symbol spreads over the other carriers."""
        lags = np.arange(1 - grid.size, grid.size)
        kept = self.correlation(lags / grid.sample_rate).real @ (grid.size - abs(lags)) / grid.size**2
        return float(self.tap_powers(grid).sum() * max(1 - kept, 0)) if self.doppler else 0.0

    def correlation(self, lags: Real) -> Array:
        """E[h(t + τ) h(t)*] / E|h|² within a slot, for lags τ in seconds."""
        return np.ones_like(lags)


class ImpulseResponses(Multipath):
    """Taps one sample apart, (taps, receive, transmit). A stack of such is played in order, one a slot."""

    def __init__(self, taps: ArrayLike) -> None:
        try:
            array = np.asarray(taps)
        except ValueError:
            raise InputError("the impulse response is ragged: its rows differ in length") from None
        if array.ndim not in (3, 4) or not array.size:
            raise InputError(f"taps must be shaped ([count,] taps, receive, transmit), not {array.shape}")
        checked = as_channel("the impulse response", array.reshape(-1, *array.shape[-2:]), stack=True)
        self.stack = self.given = checked.reshape(-1, *array.shape[-3:])
        self.count = len(self.stack)

    @property
    def shape(self) -> tuple[int, int]:
        return self.stack.shape[2], self.stack.shape[3]

    def taps(self, grid: OfdmGrid, positions: ArrayLike) -> Complex:
        taps: Complex = self.stack[np.asarray(positions, np.int64) // grid.slot_samples % self.count]
        return taps

    def paths(self, grid: OfdmGrid) -> Array:
        amplitudes = np.sqrt((np.abs(self.stack) ** 2).mean(axis=(0, 2, 3)))
        paths = np.zeros((len(amplitudes), np.count_nonzero(amplitudes)))
        paths[amplitudes > 0] = np.diag(amplitudes[amplitudes > 0])
        return paths


class FrequencyResponses(ImpulseResponses):
    """Matrices measured on evenly spaced carriers, ([count,] carriers, receive, transmit), lowest first.

    They act carrier by carrier, so their taps wrap around a symbol and need no prefix.
    """

    def __init__(self, responses: ArrayLike) -> None:
        super().__init__(responses)
        self.stack = np.fft.ifft(np.fft.ifftshift(self.given, axes=1), axis=1)

    def response(self, grid: OfdmGrid, first: int, count: int, age: float = 0.0) -> Complex:
        slots = _middles(grid, first, count, age) // grid.slot_samples
        responses: Complex = self.given[slots % self.count]
        return responses

    def late_power(self, grid: OfdmGrid) -> float:
        return 0.0


def as_multipath(channel: Multipath | ArrayLike) -> Multipath:
    return channel if isinstance(channel, Multipath) else ImpulseResponses(channel)


def on_carriers(taps: Array, grid: OfdmGrid, axis: int = 0) -> Complex:
    """Σ_l h[l] e^(−j2π k l / size) at each carrier's bin k, along an axis."""
    from scipy import fft

    turns = -(-taps.shape[axis] // grid.size)  # a response may be longer than the symbol
    spectrum: Complex = fft.fft(taps, turns * grid.size, axis).take(turns * grid.bins, axis)
    return spectrum


def _middles(grid: OfdmGrid, first: int, count: int, age: float) -> Array:
    middle = (grid.slot_samples + grid.prefix - 1) // 2 - round(age * grid.sample_rate)
    return np.arange(first, first + count) * grid.slot_samples + middle
