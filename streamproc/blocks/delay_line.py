"""A MIMO channel with echoes that changes with time, crossed sample by sample."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from streamproc.channels.grid import OfdmGrid, as_grid
from streamproc.channels.multipath import Multipath, as_multipath
from streamproc.channels.noise import as_carrier_noise
from streamproc.channels.sequence import FOREVER
from streamproc.errors import InputError
from streamproc.kernels.matrix import multiply, pack
from streamproc.kernels.spectra import mix_spectra
from streamproc.mimo.algebra import hermitian_power
from streamproc.runtime.block import Block
from streamproc.values import Array

TOLERANCE = 1e-5  # of a moving tap between the times at which it is worked out: −100 dB
FEW_NODES = 4


class TappedDelayLine(Block):
    """y[n] = Σ_l H[n, l] x[n − l] + z[n], from (transmit, n) to (receive, n), at the grid's sample rate.

    `channel` is a `Tdl`, or taps one sample apart, ([count,] taps, receive, transmit), of which each slot
    takes the next. `noise` is as for `Channel`, or a covariance for each carrier, (carriers, receive,
    receive). Such noise is made symbol by symbol, so that each carrier gets exactly its own.
    """

    stateless = True

    def __init__(
        self,
        channel: Multipath | ArrayLike,
        grid: OfdmGrid,
        noise: ArrayLike | None = None,
        *,
        seed: int | None = None,
    ) -> None:
        from scipy import fft

        self.channel, self.grid, self.seed = as_multipath(channel), as_grid(grid), seed
        if grid.real:
            raise InputError("a tapped delay line takes complex baseband, so its grid cannot be real")
        receive, transmit = self.channel.shape
        self._taps = len(self.channel.paths(grid))
        self._symbols, self._nodes, self._weights = _interpolation(self.channel.doppler, grid)
        self._size = fft.next_fast_len(grid.symbol_samples + self._taps - 1, real=True)
        span = self._symbols * grid.symbol_samples
        self.input = self.add_input(streams=transmit, rate=span, history=self._taps - 1)
        self.output = self.add_output(streams=receive, rate=span)
        self._mix, self._multiply = mix_spectra(), multiply()
        root = hermitian_power(as_carrier_noise(noise, receive, grid.carriers, singular=True), 0.5)
        self._coloured = root.ndim == 3
        self._noise = pack(root) if self._coloured else pack(np.eye(receive), root)
        self.channel.taps(grid, [0])  # any kernel compiles now

    def process(self, x: Array, out: Array) -> None:
        clean = self._convolve(x, out.shape[1] // self.input.rate).reshape(out.shape)
        if self._coloured:
            self._colour(out)
            out += clean
        else:
            self._multiply(clean, self._noise, FOREVER, self.random_key, self.position, out)

    def _convolve(self, x: Array, spans: int) -> Array:
        """Overlap-save, a symbol's length at a time. Moving taps are a weighted sum of fixed ones."""
        from scipy import fft

        hop, past = self.grid.symbol_samples, self._taps - 1
        windows = sliding_window_view(x, past + hop, axis=1)[:, ::hop]
        spectra = fft.fft(windows.reshape(len(x), spans, self._symbols, -1), self._size)
        starts = self.position + self.input.rate * np.arange(spans)
        mixed = np.empty((self.channel.shape[0], *spectra.shape[1:]), np.complex64)
        total = None
        for node, weights in zip(self._nodes, self._weights, strict=True):
            taps = np.moveaxis(self.channel.taps(self.grid, starts + node), 1, -1).astype(np.complex64)
            self._mix(fft.fft(taps, self._size), spectra, mixed)
            part = fft.ifft(mixed, overwrite_x=True)[..., past : past + hop]
            if len(self._nodes) == 1:
                return np.ascontiguousarray(part)
            weighted = (part.view(np.float32) * weights).view(np.complex64)
            total = weighted if total is None else np.add(total, weighted, out=total)
        return np.asarray(total)

    def _colour(self, out: Array) -> None:
        grid = self.grid
        first, symbols = (samples // grid.symbol_samples for samples in (self.position, out.shape[1]))
        spans = symbols // self._symbols
        noise = np.empty((len(out), symbols * grid.carriers), np.complex64)
        roots = np.tile(self._noise, (spans, 1, 1))
        self._multiply(noise[:0], roots, self._symbols, self.random_key, first * grid.carriers, noise)
        grid.modulate(noise.reshape(len(out), spans, grid.carriers, self._symbols), out)


def _interpolation(doppler: float, grid: OfdmGrid) -> tuple[int, Array, Array]:
    """The symbols in a span, the samples in it at which taps are taken, and their weights at all others.

    The polynomial through q Chebyshev nodes misses a tone by 2 (π f T / 2)^q / q! at most, over a time T.
    """
    if not doppler:
        return grid.slot_symbols, np.zeros(1, int), np.ones(1)

    def needed(symbols: int) -> int:
        reach = math.pi / 2 * doppler * symbols * grid.symbol_samples / grid.sample_rate
        return next((q for q in range(1, 64) if 2 * reach**q / math.factorial(q) < TOLERANCE), 64)

    divisors = (n for n in range(1, min(grid.slot_symbols, 64) + 1) if grid.slot_symbols % n == 0)
    symbols = max(n for n in divisors if needed(n) <= max(FEW_NODES, needed(1)))
    count, samples = needed(symbols), symbols * grid.symbol_samples
    nodes = np.polynomial.chebyshev.chebpts1(count)
    everywhere, at_nodes = (
        np.polynomial.chebyshev.chebvander(times, count - 1) for times in (np.linspace(-1, 1, samples), nodes)
    )
    weights = (everywhere @ np.linalg.inv(at_nodes)).T.reshape(count, symbols, -1)
    return symbols, (nodes + 1) / 2 * (samples - 1), weights.repeat(2, axis=-1).astype(np.float32)
