"""What goes on the air: bursts of OFDM symbols, each a probe or one frame of the code.

Sizes are in samples, so the band scales with the device's rate: 94 Hz to 21 kHz at 48 kHz.
Spectra are (channels, carriers, symbols).
"""

import functools
from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from streamproc.channels.grid import OfdmGrid
from streamproc.values import Array

if TYPE_CHECKING:
    from streamproc.modem.design import ModemDesign
    from streamproc.modem.packets import Outbox

LEVEL = -15.0  # dBFS RMS, which leaves room for the peaks of OFDM: they pass 5.6 σ once in 10 minutes
LOWEST_LEVEL = -80.0
CHANNELS = 2
PROBE_SYMBOLS = 6  # the second three repeat the first, which shows the clock before the channel is known
DATA_SAMPLES = 8192  # in a burst, without prefixes, unless one symbol is longer


@functools.cache
def grid_of(size: int, prefix: int) -> OfdmGrid:
    """Its slot is a burst of data."""
    used = range(size // 512, size * 450 // 1024)
    return OfdmGrid(size, prefix, symbols=max(DATA_SAMPLES // size, 1), used=used, real=True)


def advance_of(grid: OfdmGrid) -> int:
    """The receiver's window ends this early, since some sound arrives before the strongest."""
    return 20 + grid.prefix // 32


def carrier_power(grid: OfdmGrid, level: float) -> float:
    """The power on every carrier that gives sound of this level."""
    return float(10 ** (level / 10) * grid.size / grid.carriers)


@dataclass(frozen=True, eq=False)
class Plan:
    """What the receiver asks for: data with a design, or else a probe."""

    grid: OfdmGrid
    level: float
    design: "ModemDesign | None" = None
    rest: int = 0  # samples of silence after a probe, in which the receiver listens to its echoes

    @property
    def symbols(self) -> int:
        return self.grid.symbols if self.design else PROBE_SYMBOLS

    @property
    def samples(self) -> int:
        return self.symbols * self.grid.symbol_samples


@dataclass(eq=False)
class Burst:
    plan: Plan
    start: int  # in samples played
    reference: tuple[Array, ...] = ()  # the bits, labels and symbols that were sent, for the meters alone

    @property
    def end(self) -> int:
        return self.start + self.plan.samples

    @functools.cached_property
    def known(self) -> Array:
        """The spectra that both ends can make: all of a probe, or the pilots among data."""
        plan, rng = self.plan, np.random.default_rng((0, self.start))
        phases = np.exp(2j * np.pi * rng.random((plan.grid.carriers, 1 + plan.symbols)))
        offset, cover = phases[:, :1], phases[:, 1:]
        if plan.design:
            return np.asarray(plan.design.pilots.T[..., None] * cover, np.complex64)
        # On each carrier, the two channels' sequences are orthogonal over each half of the probe.
        turning = offset * np.exp(4j * np.pi * np.arange(PROBE_SYMBOLS) / PROBE_SYMBOLS)
        amplitude = carrier_power(plan.grid, plan.level) ** 0.5
        return np.asarray(amplitude * np.stack([cover, cover * turning]), np.complex64)

    def scrambled(self, bits: Array) -> Array:
        """Bits that differ from burst to burst, whatever the file. It is its own inverse."""
        mask = np.random.default_rng((1, self.start)).integers(2, size=len(bits), dtype=np.uint8)
        return np.asarray(bits ^ mask)


@dataclass
class Feedback:
    """All that passes between the two ends other than as sound. No data does."""

    outbox: "Outbox | None"  # takes a file's acknowledgements
    orders: deque[Plan] = field(default_factory=deque)  # each is played once, and the last goes on
    schedule: deque[Burst] = field(default_factory=deque)  # played, and not yet heard
    second: float = 48_000  # samples. Time-outs allow for buffers and for bursts, so it is never less
    ended: bool = False  # the receiver wants no more
