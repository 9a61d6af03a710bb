"""A scenario's keys for OFDM."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from streamproc.channels.estimation import pilots_needed
from streamproc.channels.fading import Fading
from streamproc.channels.grid import MAX_FFT_SIZE, OfdmGrid
from streamproc.channels.multipath import FrequencyResponses, ImpulseResponses, Multipath
from streamproc.channels.noise import as_carrier_noise
from streamproc.channels.tdl import Tdl
from streamproc.errors import InputError
from streamproc.formats.matrices import Matrices, arrange
from streamproc.mimo.algebra import trace
from streamproc.scenarios.matrix_values import matrix_value
from streamproc.scenarios.scenario import Default, Scenario
from streamproc.values import Complex, as_count, as_flag, as_number

KEYS = "carriers", "prefix", "spacing", "pilots", "feedback_delay"
FLAT_ONLY = "primaries", "antenna_power", "csi_error"
SYMBOLS, SPACING = 14, 30e3
PROFILE_CARRIERS, FEWEST_CARRIERS = 1024, 64
MAX_SLOT_ENTRIES = 1 << 22  # of a slot's channel matrices, and of its samples on all antennas
MAX_FEEDBACK_DELAY = 1e3


@dataclass(frozen=True, eq=False)
class Band:
    channel: Tdl | ImpulseResponses
    grid: OfdmGrid
    colour: Complex | None  # each carrier's S_z ÷ the mean noise power, if they differ
    feedback_delay: float

    @property
    def carriers(self) -> int:
        return self.grid.carriers

    @property
    def stack_length(self) -> int | None:
        """In draws: a carrier of a slot is one."""
        return None if isinstance(self.channel, Tdl) else self.channel.count * self.carriers

    @property
    def summary(self) -> str:
        channel, grid = self.channel, self.grid
        if isinstance(channel, Tdl):
            motion = f", Doppler {channel.doppler:g} Hz" * bool(channel.doppler)
            parts = [f"TDL-{channel.profile.upper()}, spread {channel.spread * 1e9:g} ns{motion}"]
        else:
            kind = "frequency" if isinstance(channel, FrequencyResponses) else "impulse"
            parts = [f"{channel.count:,} {kind} response" + "s" * (channel.count > 1)]
        parts.append(f"{grid.carriers:,} carrier" + "s" * (grid.carriers > 1))
        return ", ".join(parts + [f"prefix {grid.prefix}"] * (not isinstance(channel, FrequencyResponses)))

    def described(self) -> dict[str, Any]:
        """All that decides the counts, as `scenarios.description` writes it."""
        channel: dict[str, Any]
        if isinstance(self.channel, Tdl):
            channel = {key: getattr(self.channel, key) for key in ("profile", "spread", "doppler", "seed")}
        else:
            axis = "carrier" if isinstance(self.channel, FrequencyResponses) else "tap"
            channel = {"axis": axis, "responses": self.channel.given}
        grid = {field.name: getattr(self.grid, field.name) for field in fields(self.grid)}
        return {**channel, **grid, "colour": self.colour, "feedback_delay": self.feedback_delay}


def split_band(scenario: Scenario) -> tuple[Scenario, Band | None]:
    """What one carrier has in common with a flat link, and the rest. `channel` has been read."""
    given = [key for key in KEYS if _is_given(scenario, key)]
    if scenario.users:
        if given:
            raise InputError(f"{given[0]} is for a single link: a network's channels must be flat")
        return scenario, None
    if (channel := _channel(scenario)) is None:
        if given:
            raise InputError(f"{given[0]} needs a wideband channel, such as tdl-a:4x4,spread=100e-9")
        return scenario, None
    if refused := [key for key in FLAT_ONLY if _is_given(scenario, key)]:
        raise InputError(f"{refused[0]} is for flat channels, and this one is wideband")
    grid = _with_pilots(scenario.pilots, channel, _grid(scenario, channel))
    receive, transmit = channel.shape
    noise = as_carrier_noise(matrix_value("noise", scenario.noise), receive, grid.carriers)
    mean = noise if noise.ndim == 2 else noise.mean(axis=0)
    colour = None if noise.ndim == 2 else noise * receive / trace(mean)
    if isinstance(channel, Tdl):
        flat: Any = Fading(receive, transmit, 0, channel.receive_correlation, channel.transmit_correlation)
    else:
        flat = arrange(np.full(channel.shape, channel.tap_powers(grid).sum() ** 0.5))
    delay = as_number("feedback_delay", scenario.feedback_delay, 0, MAX_FEEDBACK_DELAY)
    stand_in = replace(scenario, channel=flat, noise=mean, coherence=grid.symbols)
    return stand_in, Band(channel, grid, colour, delay)


def _is_given(scenario: Scenario, key: str) -> bool:
    value = getattr(scenario, key)
    if getattr(Scenario, key) is None:
        return value is not None
    return bool(len(value) if isinstance(value, Sequence) else np.any(value))


def _channel(scenario: Scenario) -> Tdl | ImpulseResponses | None:
    """With `carriers`, a flat matrix is one tap."""
    given: Any = scenario.channel
    if not isinstance(given, Matrices) or not (given.wideband or scenario.carriers is not None):
        return given if isinstance(given, Tdl) else None
    kind = FrequencyResponses if given.wideband == "carrier" else ImpulseResponses
    channel = kind(given.array if given.wideband else given.array[:, None])
    if not as_flag("normalize", scenario.normalize):
        return channel
    if not (gain := np.linalg.norm(channel.stack) / np.sqrt(channel.stack[:, 0].size)):
        raise InputError("the channel is zero, so it cannot be normalized")
    return kind(channel.given / gain)


def _grid(scenario: Scenario, channel: Tdl | ImpulseResponses) -> OfdmGrid:
    """By default, the prefix is the shortest that holds every echo."""
    size, prefix = scenario.carriers, scenario.prefix
    size = None if size is None else as_count("carriers", size, most=MAX_FFT_SIZE)
    if isinstance(channel, FrequencyResponses):
        measured = channel.stack.shape[1]
        if size not in (None, measured):
            raise InputError(f"carriers is {size:,}, but the channel was measured on {measured:,}")
        if prefix:
            raise InputError("a measured response is applied carrier by carrier, so it takes no prefix")
        size, prefix = measured, 0
    elif size is None and isinstance(channel, ImpulseResponses):
        size = min(max(FEWEST_CARRIERS, 1 << (4 * channel.stack.shape[1] - 1).bit_length()), MAX_FFT_SIZE)
    symbols = (
        SYMBOLS if isinstance(scenario.coherence, Default) else as_count("coherence", scenario.coherence)
    )
    grid = OfdmGrid(size or PROFILE_CARRIERS, 0, SPACING if scenario.spacing is None else scenario.spacing)
    grid = replace(grid, prefix=len(channel.paths(grid)) - 1 if prefix is None else prefix)
    receive, transmit = channel.shape
    entries = max(
        grid.size * max(receive, transmit) ** 2, symbols * grid.symbol_samples * max(receive, transmit)
    )
    if entries > MAX_SLOT_ENTRIES:
        raise InputError(
            f"{symbols:,} symbols of {grid.symbol_samples:,} samples on {receive}×{transmit} antennas are "
            "too much for one slot: use fewer carriers, or a shorter prefix or coherence"
        )
    return replace(grid, symbols=symbols)


def _with_pilots(wanted: object, channel: Multipath, grid: OfdmGrid) -> OfdmGrid:
    """Pilots take the place of some of a slot's symbols: as many as the channel needs, up to half."""
    if isinstance(wanted, bool | np.bool_ | str):
        needed = pilots_needed(channel, grid) if as_flag("pilots", wanted) else 0
        count = min(needed, max(grid.symbols // 2, -(-channel.shape[1] // grid.carriers)))
    else:
        count = as_count("pilots", wanted, least=0)
    if count >= grid.symbols:
        raise InputError(f"pilots would leave no symbol for data: use a coherence above {count}")
    return replace(grid, symbols=grid.symbols - count, pilots=count)
