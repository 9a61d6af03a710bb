"""Where pilots lie, and the Wiener filter that turns them into the channel on every carrier and symbol."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.channels.fading import gaussian_matrices
from streamproc.channels.grid import OfdmGrid
from streamproc.channels.multipath import Multipath, on_carriers
from streamproc.errors import InputError
from streamproc.mimo.algebra import adjoint, hermitian_power, row_power, trace
from streamproc.values import Array, Complex, Real

NEGLIGIBLE = 1e-9  # of the strongest way in which the channel can vary
MAX_WEIGHTS = 1 << 24
PILOTS_PER_UNKNOWN = 4  # the estimate's error then adds at most a quarter to the noise: 1 dB
PILOTS_PER_CYCLE = 5  # of the Doppler shift; the sampling theorem asks for 2


class Pilots(NamedTuple):
    """In a pilot symbol, the antennas take the carriers in turn."""

    symbols: Array  # their places in the slot, evenly spread
    data: Array  # the places of the other symbols
    antennas: Array  # (carriers, pilots): the one that sends
    phases: Complex  # (carriers, pilots): random, so that the samples have no high peak

    @classmethod
    def of(cls, grid: OfdmGrid, transmit: int) -> "Pilots":
        if grid.pilots * grid.carriers < transmit:
            least = -(-transmit // grid.carriers)
            raise InputError(f"the grid has pilots={grid.pilots}, but its antennas need {least} at least")
        turns = np.arange(grid.pilots)
        symbols = (2 * turns + 1) * grid.slot_symbols // (2 * grid.pilots)
        stride = grid.carriers if grid.carriers < transmit else max(transmit // grid.pilots, 1)
        antennas = (np.arange(grid.carriers)[:, None] + stride * turns) % transmit
        phases = np.exp(1j * np.angle(gaussian_matrices(0, 0, 1, antennas.shape)[0]))
        return cls(symbols, np.delete(np.arange(grid.slot_symbols), symbols), antennas, phases)


def pilots_needed(channel: Multipath, grid: OfdmGrid) -> int:
    """Enough pilot symbols to tell the paths of all antennas apart, and to follow them through a slot."""
    unknowns = channel.shape[1] * _strong_columns(on_carriers(channel.paths(grid), grid), 1e-3).shape[1]
    cycles = channel.doppler * grid.slot_samples / grid.sample_rate
    in_time = 2 + int(PILOTS_PER_CYCLE * cycles) if cycles else 1
    return max(math.ceil(PILOTS_PER_UNKNOWN * unknowns / grid.carriers), in_time)


class _Antenna(NamedTuple):
    """ĉ = right · (gains ∘ (left · y)), for the cells y in which one antenna sent."""

    carriers: Array
    symbols: Array
    left: Array
    gains: Real  # (directions of the SVD, receive)
    right: Array


class Wiener:
    """The linear estimate of least error for H[k, s] = Σ_ab F[k, a] T[s, b] c_ab, with c ~ CN(0, I).

    F and T come from the channel's statistics over frequency and time, and never from its draws.
    Interference from late echoes and from motion counts as noise.
    """

    def __init__(self, channel: Multipath, grid: OfdmGrid, noise: Complex, power: float) -> None:
        receive, transmit = channel.shape
        pilots = Pilots.of(grid, transmit)
        self._frequency = _strong_columns(on_carriers(channel.paths(grid), grid), NEGLIGIBLE)
        time = _time_basis(channel, grid)
        if self._frequency.size * time.shape[1] * grid.pilots > MAX_WEIGHTS:
            raise InputError("the channel has too many paths to estimate from pilots on so many carriers")
        self.time = time[pilots.data] if channel.doppler else time[:1]  # T, at the data
        leaked = power * (channel.late_power(grid) + channel.smeared_power(grid))
        noise = np.broadcast_to(noise + leaked * np.eye(receive), (grid.carriers, receive, receive))
        # Each eigen-direction of the mean noise is estimated by itself, so a jammer spoils only its own.
        levels, self._directions = np.linalg.eigh(noise.mean(axis=0))
        weights = (receive / trace(np.linalg.solve(noise.mean(axis=0), noise))) ** 0.5
        errors = np.multiply.outer(
            np.outer(row_power(self._frequency), row_power(self.time)), np.ones(receive)
        )
        self._antennas = []
        for antenna in range(transmit):
            carriers, turns = np.nonzero(pilots.antennas == antenna)
            sent = power**0.5 * pilots.phases[carriers, turns] * weights[carriers]
            seen = np.einsum("i,ia,ib->iab", sent, self._frequency[carriers], time[pilots.symbols[turns]])
            left, values, right = np.linalg.svd(seen.reshape(len(seen), -1), full_matrices=False)
            gains = values[:, None] / (values[:, None] ** 2 + levels)
            left, right = adjoint(left) * weights[carriers], adjoint(right)
            self._antennas.append(_Antenna(carriers, pilots.symbols[turns], left, gains, right))
            for symbol, weight in enumerate(self.time):
                shapes = self._frequency @ (weight @ right.reshape(-1, len(weight), len(values)))
                errors[:, symbol] -= abs(shapes) ** 2 @ (gains * values[:, None]) / transmit
        self.whitener = hermitian_power(noise, -0.5)
        shares = (abs(self.whitener @ self._directions) ** 2).mean(axis=1)
        # (carriers, data symbols): what the error adds to whitened noise, for each unit of power sent
        self.error: Real = np.einsum("ksr,kr->ks", errors.clip(0), shares)

    def estimate(self, slot: Array) -> Complex:
        """Σ_a F ĉ from (receive, carriers, symbols), shaped (columns of T, carriers, receive, transmit)."""
        found = []
        for carriers, symbols, left, gains, right in self._antennas:
            heard = slot[:, carriers, symbols].T @ self._directions.conj()
            found.append(right @ (gains * (left @ heard)) @ self._directions.T)
        weights = np.stack(found, axis=-1)
        channels: Complex = weights.reshape(self._frequency.shape[1], -1).T @ self._frequency.T
        return np.moveaxis(channels.reshape(-1, *weights.shape[1:], len(self._frequency)), -1, 1)


def _strong_columns(matrix: Array, share: float) -> Array:
    """Orthogonal columns with the same A A^H, less those below a share of the strongest's power."""
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    columns: Array = (left * values)[:, values**2 >= share * values.max(initial=0) ** 2]
    return columns if columns.size else np.zeros((len(matrix), 1))


def _time_basis(channel: Multipath, grid: OfdmGrid) -> Array:
    if not channel.doppler:
        return np.ones((grid.slot_symbols, 1))
    times = np.arange(grid.slot_symbols) * grid.symbol_samples / grid.sample_rate
    values, vectors = np.linalg.eigh(channel.correlation(np.subtract.outer(times, times)))
    return _strong_columns(vectors * np.sqrt(values.clip(0)), NEGLIGIBLE)
