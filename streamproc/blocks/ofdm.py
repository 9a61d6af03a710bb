"""OFDM: between the vectors of a grid and the samples that are sent."""

import numpy as np

from streamproc.channels.grid import OfdmGrid, as_grid
from streamproc.runtime.block import Block
from streamproc.runtime.ports import SIGNAL
from streamproc.values import Array, as_count


class OfdmModulator(Block):
    """An inverse FFT and a cyclic prefix on every row, from `grid.slot_vectors` to `grid.slot_samples`."""

    stateless = True

    def __init__(self, grid: OfdmGrid) -> None:
        self.grid = as_grid(grid)
        self.input = self.add_input(rate=grid.slot_vectors)
        self.output = self.add_output(dtype=np.float32 if grid.real else SIGNAL, rate=grid.slot_samples)
        grid.modulate(np.zeros((grid.carriers, 1)))  # SciPy loads now, and not in a running stream

    def process(self, vectors: Array, out: Array) -> None:
        self.grid.modulate(slots_of(vectors, self.grid), out)


class OfdmDemodulator(Block):
    """Drops each prefix and takes the FFT, from `grid.slot_samples` to `grid.slot_vectors`.

    The window begins `advance` samples early, which leaves room for a filter that rings before its peak.
    The carriers' phases are not turned by that.
    """

    stateless = True

    def __init__(self, grid: OfdmGrid, advance: int = 0) -> None:
        self.grid = as_grid(grid)
        self.advance = as_count("advance", advance, least=0, most=grid.prefix)
        self.input = self.add_input(dtype=np.float32 if grid.real else SIGNAL, rate=grid.slot_samples)
        self.output = self.add_output(rate=grid.slot_vectors)
        grid.demodulate(np.zeros(grid.symbol_samples))  # SciPy loads now, and not in a running stream

    def process(self, samples: Array, out: Array) -> None:
        slots = slots_of(out, self.grid)
        self.grid.demodulate(samples.reshape(*slots.shape[:2], self.grid.slot_samples), self.advance, slots)


def slots_of(frame: Array, grid: OfdmGrid) -> Array:
    """A view of a frame of vectors: (rows, slots, carriers, symbols)."""
    return frame.reshape(len(frame), frame.shape[1] // grid.slot_vectors, grid.carriers, grid.slot_symbols)
