"""OFDM over a channel with echoes. A draw is one carrier of one slot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from streamproc.channels.estimation import Wiener
from streamproc.channels.tdl import Tdl
from streamproc.links.draws import Draws
from streamproc.links.media.air import Estimating, cross_band
from streamproc.links.media.band_notes import band_notes
from streamproc.links.media.carriers import facing, sliced, water_filled
from streamproc.links.media.flat import Flat
from streamproc.links.media.forecast import Forecast
from streamproc.links.prediction import predict_snr
from streamproc.links.schemes.linear import Linear
from streamproc.links.wires import Wires
from streamproc.mimo.algebra import row_power, total, trace
from streamproc.mimo.receivers import reciprocal
from streamproc.mimo.stacks import product
from streamproc.mimo.transceiver import Transceiver
from streamproc.runtime.ports import Output
from streamproc.scenarios.network import Network
from streamproc.scenarios.schemes import ALAMOUTI
from streamproc.scenarios.wideband import Band
from streamproc.values import Array, Complex, Real

FRAME_VECTORS = 8000  # enough for a long code block on each stream
BATCH_FRAMES = 4  # designed at once if they are small, so that the calls from Python count for less
SAMPLE_ENTRIES = 1 << 19  # of channel matrices: 32 slots of 1,024 carriers at 4×4
SAMPLE_FRAMES = 4, 128
FADES_APART = 3.3  # Doppler periods between the frames of a sample


@dataclass(frozen=True, eq=False)
class BandDraws(Draws):
    planned: Real = field(kw_only=True)  # the SNRs of the channel that the transmitter knows
    impairment: Real | None = field(kw_only=True)  # the error power that each stream's design leaves out


class Wideband(Flat):
    def __init__(self, network: Network, band: Band, seed: int) -> None:
        super().__init__(network, seed)
        grid, channel, (self.user,) = band.grid, band.channel, network.users
        self.band, self.grid = band, grid
        self.channel = replace(channel, seed=channel.seed + seed) if isinstance(channel, Tdl) else channel
        level = trace(self.user.noise) / len(self.user.noise)
        self.noise: Complex = self.user.noise if band.colour is None else band.colour * level
        self.leakage = channel.late_power(grid) + channel.smeared_power(grid)
        self.age = band.feedback_delay if channel.doppler or (band.stack_length or 0) > grid.carriers else 0.0
        self.efficiency = grid.symbols * grid.size / grid.slot_samples
        self._frame_slots = math.ceil(FRAME_VECTORS / (grid.carriers * grid.symbols))
        self._frame = self._frame_slots * grid.carriers
        self.frame_draws = None if self.scheme.joint else self._frame  # ml takes one constellation a stream
        cycles = channel.doppler * grid.slot_samples / grid.sample_rate
        self._fade_slots = math.ceil(1 / max(cycles, 1e-9)) if cycles else 1
        self.trial = self._fade_slots * grid.carriers

    @property
    def scheme(self) -> Linear:
        scheme = super().scheme
        if self.grid.pilots:
            return Estimating(scheme.name, channel=self.channel, grid=self.grid, noise=self.noise)
        return replace(scheme, in_order=True) if self.age else scheme

    @property
    def mismatched(self) -> bool:
        return bool(self.leakage or self.channel.doppler or self.grid.pilots)

    @property
    def repeats(self) -> bool:
        return self.band.stack_length is not None

    @property
    def batch(self) -> int:
        return self._frame * (BATCH_FRAMES if self._frame * max(self.channel.shape) ** 2 <= 1 << 16 else 1)

    def sample(self, whole_stack: bool) -> list[tuple[int, int]]:
        frame = self._frame
        frames = int(np.clip(SAMPLE_ENTRIES // (frame * math.prod(self.channel.shape)), *SAMPLE_FRAMES))
        if length := self.band.stack_length:
            end = length if whole_stack else min(length, frames * frame)
            return [(first, min(frame, end - first)) for first in range(0, end, frame)]
        apart = math.ceil(FADES_APART * self._fade_slots / self._frame_slots) if self.channel.doppler else 1
        return [(k * apart * frame, frame) for k in range(frames)]

    def design(self, first: int, count: int) -> BandDraws:
        """Whole slots are designed, since their carriers share the power."""
        slot, skipped = divmod(first, self.grid.carriers)
        slots, part = -(-(skipped + count) // self.grid.carriers), slice(skipped, skipped + count)
        true = self._response(slot, slots, 0)
        known = self._response(slot, slots, self.age) if self.age else true
        design = planned = self._design(known)
        if self.age:
            design = self._design(true) if planned.scheme == ALAMOUTI else facing(planned, true)
        impairment = self._impairment(design, slot, slots)[part] if self.mismatched else None
        design = design if count == len(true) else sliced(design, part)
        channels = {(0, 0): true[part]}, {(0, 0): known[part]}
        return BandDraws(
            *channels, [design], [design.capacity], planned=planned.snr[part], impairment=impairment
        )

    def predict(self, draws: Draws, powers: Sequence[Real], user: int) -> Real:
        assert isinstance(draws, BandDraws)
        network = replace(self.network, users=[replace(self.user, noise=draws.transceivers[0].noise)])
        snr = predict_snr(network, draws, powers, user, mismatched=False)
        return snr if draws.impairment is None else snr / (1 + snr * draws.impairment)

    def expected(self, draws: Draws, user: int) -> Real:
        assert isinstance(draws, BandDraws)
        return self._forecast.snr(draws.planned) if self.age else draws.snr[user]

    def cross(self, wires: Wires, user: int, air: Output) -> Output:
        return cross_band(wires, air, self.channel, self.grid, self.noise)

    def notes(self) -> list[str]:
        return band_notes(self.band, self.network, bool(self.age), self.trial * self.grid.symbols)

    def _response(self, slot: int, slots: int, age: float) -> Complex:
        return self.channel.response(self.grid, slot, slots, age).reshape(-1, *self.channel.shape)

    def _design(self, channel: Array) -> Transceiver:
        scheme, user, carriers = self.scheme, self.user, self.grid.carriers
        noise = self.noise if self.noise.ndim == 2 else np.tile(self.noise, (len(channel) // carriers, 1, 1))
        if scheme.name == "svd" or (user.root is None and scheme.name != ALAMOUTI):
            return water_filled(scheme, channel, noise, user.power, carriers)
        return scheme.design(channel, noise, user.root, user.power)

    def _impairment(self, design: Transceiver, slot: int, slots: int) -> Real:
        """The mean over a slot, by Gauss's rule: at a standard deviation either side of its middle."""
        grid = self.grid
        offset = grid.symbol_samples / grid.sample_rate * math.sqrt((grid.slot_symbols**2 - 1) / 12)
        if not (self.channel.doppler and offset):
            return self._added_error(design, None)
        early, late = (self._response(slot, slots, age) for age in (offset, -offset))
        return (self._added_error(design, early) + self._added_error(design, late)) / 2

    def _added_error(self, design: Transceiver, moved: Complex | None) -> Real:
        """From leaks between symbols and carriers, a channel that has `moved`, and its estimate."""
        used = facing(design, moved) if self.grid.pilots and moved is not None else design
        rows = product(used.equalizer, used.whitener)
        error = self.leakage * self.user.power * row_power(rows)
        if self.grid.pilots:
            share = np.resize(self._estimation_error, len(error)) * total(row_power(design.precoder))
            error += share[:, None] * (error + row_power(used.equalizer))
            error += reciprocal(used.snr) - reciprocal(design.snr)
        elif moved is not None:
            error += row_power(product(rows, product(moved - design.channel, design.precoder)))
        return total(error)[:, None] if design.scheme == ALAMOUTI else error  # it sums its two rows

    @cached_property
    def _estimation_error(self) -> Real:
        return np.asarray(
            Wiener(self.channel, self.grid, self.noise, self.user.power or 1).error.mean(axis=1)
        )

    @cached_property
    def _forecast(self) -> Forecast:
        firsts = [first for first, _ in self.sample(whole_stack=False)]
        draws = (self.design(first, self._frame) for first in firsts)
        pairs = [(one.planned, self.predict(one, [np.ones(one.planned.shape[1])], 0)) for one in draws]
        planned, found = np.swapaxes(pairs, 0, 1)
        return Forecast.fitted(planned, found, self.network)
