"""From a recording to bursts on the transmitter's clock: finding them, and following gain and timing."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from streamproc.channels.sounding import Sounding
from streamproc.devices.tape import TAPS, Tape
from streamproc.mimo.algebra import hermitian_power, row_power
from streamproc.modem.bursts import CHANNELS, PROBE_SYMBOLS, Burst, Plan, advance_of
from streamproc.modem.timing import Clock, find_in, lags_of, slips_in
from streamproc.values import Array, Real

TAPE = 1 << 19  # samples: more than the longest probe
SEARCH = 1 << 14  # samples of the recording that are looked for at once
MAX_OFFSET = 2e-3  # between the clocks
SLIP = 0.25  # samples: a timing error from which on samples must have been lost or gained
CLOCK_GAIN = 0.25  # the share of a timing error that is put down to the clock's rate
CHANCE = 13.0  # unrelated sound matches the pilots at one delay in e^CHANCE
RUINED = 10.0  # a symbol's misfit
SILENCE = 128  # samples


@dataclass(frozen=True, eq=False)
class Heard:
    burst: Burst
    time: float  # of its start, in samples of the recording
    sound: Array  # on the transmitter's clock; data at the sounding's gain, and a probe with its rest
    sounding: Sounding | None  # `None` if a probe was damaged
    misfit: Real = field(default_factory=lambda: np.ones(1))  # each symbol's noise over what was expected
    interrupted: bool = False  # sound was lost or gained in this burst, or since the one before
    missed: tuple[Plan, ...] = ()  # the bursts since the one before
    shifted: bool = False  # its pilots moved: in a run of slips, no symbol fits well enough to prove one


class Synchronizer:
    """It takes each burst of `schedule` from where the clock puts it, and searches if it is not there."""

    def __init__(self, schedule: deque[Burst]) -> None:
        self.tape, self.clock = Tape(CHANNELS, TAPE), Clock()
        self.clock_ppm: float | None = None  # how much faster the recording clock runs
        self.last_heard = 0.0  # in samples of the recording
        self._schedule = schedule
        self._sounding: Sounding | None = None
        self._searched: float | None = 0.0  # how far, while the clock is not to be trusted
        self._found = False  # a search vouches for the next burst
        self._jumped = False
        self._missed: tuple[Plan, ...] = ()
        self._gain, self._lag = 1.0, 0.0
        self._steady = False  # the clock was set by the pilots of the last symbol

    def bursts(self) -> Iterator[Heard]:
        """Those that the tape now holds."""
        while self._schedule:
            burst = self._schedule[0]
            plan, start = burst.plan, self.clock.time(burst.start)
            if self._searched is not None:
                length = max(SEARCH, 3 * plan.grid.prefix)  # a prefix alone would fit two places
                if self.tape.end < self._searched + length + 2 * TAPS:
                    return
                self._search(self._searched, length)
            elif not (plan.design or self._found):  # a probe has no earlier H that would show a slip
                self._searched = max(start, self.last_heard)
            elif self.tape.end < self.clock.time(burst.end + plan.rest) + TAPS:
                return
            elif heard := self._data(burst) if plan.design else self._probe(burst):
                self._schedule.popleft()
                self.last_heard = self.clock.time(burst.end)
                self._found, self._jumped, self._missed = False, False, ()
                yield heard
            else:
                self._searched = max(start, self.last_heard)

    def _search(self, time: float, length: int) -> None:
        bursts, first = self._schedule, self._schedule[0].start
        track = np.zeros((CHANNELS, bursts[-1].end - first), np.float32)
        for burst in bursts:
            track[:, burst.start - first : burst.end - first] = burst.plan.grid.modulate(burst.known)
        self._searched = time + length
        if (place := find_in(track, self.tape.at(time + self.clock.ratio * np.arange(length)))) is None:
            return
        played, self._searched, self._found = first + place, None, True
        while len(bursts) > 1 and bursts[0].end <= played + advance_of(bursts[0].plan.grid):
            self._jumped, self._missed = True, (*self._missed, bursts.popleft().plan)
        moved = abs(time - self.clock.time(played)) > bursts[0].plan.grid.prefix / 2
        self._jumped |= moved
        if moved or not bursts[0].plan.design:  # or else the pilots time it better
            self.clock = Clock(played, time, self.clock.ratio)

    def _read(self, burst: Burst, clock: Clock, lags: Real | float = 0.0) -> Array:
        samples = np.arange(burst.plan.samples).reshape(burst.plan.symbols, -1) + np.reshape(lags, (-1, 1))
        return self.tape.at(clock.time(burst.start) + clock.ratio * samples)

    def _probe(self, burst: Burst) -> Heard:
        """It survives one slip, or one ruined symbol."""
        steps, start = np.zeros(PROBE_SYMBOLS - 1), self.clock.time(burst.start)
        clock, spectra, scatter = self._aligned(burst, steps)
        if (slips := slips_in(spectra, burst.known, burst.plan.grid)).any():
            repaired = self._aligned(burst, slips)
            if np.median(repaired[-1]) < 1.2 * np.median(scatter):
                steps, (clock, spectra, scatter) = slips, repaired
        differs, sounding = scatter > 3 * scatter.min() + 1e-9, None
        clean = np.tile(~differs & ~((scatter == scatter.max()) & steps.any()), 2)
        muted = _has_silence(self._read(burst, clock)[:, burst.plan.grid.size :])  # it may ruin all alike
        if clean.mean() > 0.5 and abs(clock.ratio - 1) < MAX_OFFSET and (differs.any() or not muted):
            beside = np.convolve(steps != 0, [True, True])  # of a pair that differs, this symbol is to blame
            clean |= ~beside & (beside & ~clean).any()
            self._sounding = sounding = Sounding(burst.known[..., clean], spectra[..., clean])
            self.clock = clock = Clock(burst.end, clock.time(burst.end + steps.sum()), clock.ratio)
            self.clock_ppm, self._gain, self._steady = (clock.ratio - 1) * 1e6, 1.0, False
        times = clock.time(burst.start) + clock.ratio * np.arange(burst.plan.samples + burst.plan.rest)
        return Heard(burst, start, self.tape.at(times), sounding)

    def _aligned(self, burst: Burst, steps: Real) -> tuple[Clock, Array, Real]:
        """Undo the drift of clock and gain between a probe's halves. Then how do their symbols differ?"""
        grid, clock, half, lags = burst.plan.grid, self.clock, PROBE_SYMBOLS // 2, np.r_[0, steps.cumsum()]
        for _ in range(4):  # an offset blurs the carriers, so measure again without it
            spectra = grid.demodulate(self._read(burst, clock, lags), advance_of(grid))
            early, late = np.split((spectra / burst.known[0]).T, 2)
            products = np.vecdot(early, late)
            lag = np.median(lags_of(products / np.sqrt(np.abs(products) + 1e-30), grid.bins, grid)[0])
            clock = replace(clock, ratio=clock.ratio * (1 + float(lag) / (half * grid.symbol_samples)))
            if abs(lag) < 1e-3:
                break
        before, after = (row_power(part).sum(axis=1) + 1e-9 for part in (early, late))
        rise = np.median(np.sqrt(after / before))
        gains = rise ** ((np.arange(PROBE_SYMBOLS) + 0.5) / half - 1)
        return clock, spectra / gains, np.median(row_power(late - rise * early), axis=1)

    def _data(self, burst: Burst) -> Heard | None:
        clock, start = self.clock, self.clock.time(burst.start)
        lags, gains, misfit, matched = self._pilots(burst, sound := self._read(burst, clock))
        if not (matched.any() or self._found):
            return None
        lags *= matched
        if np.abs(lags).max() > SLIP:  # the windows were out of place
            more, gains, misfit, matched = self._pilots(burst, self._read(burst, clock, lags))
            lags += more * matched
        gains = np.where(matched, gains, self._gain)
        fits = matched & (misfit < RUINED)
        slipped = bool((np.abs(lags[fits]) > SLIP).any())
        if fits.any():
            self._follow(burst, lags, fits, slipped or self._jumped)
            self._gain = gains[fits][-1]
        shifted = bool((np.abs(lags[matched] - self._lag) > 2 * SLIP).any())
        self._steady, self._lag = fits[-1], 0.0 if fits[-1] else lags[-1]
        muted = not fits.all() and _has_silence(sound)
        sound = self._read(burst, clock, lags) / np.float32(gains).repeat(burst.plan.grid.symbol_samples)
        interrupted = self._jumped or slipped or muted
        return Heard(burst, start, sound, self._sounding, misfit, interrupted, self._missed, shifted)

    def _pilots(self, burst: Burst, sound: Array) -> tuple[Real, Real, Real, Array]:
        """Each symbol's lag, gain and misfit, and whether its pilots are there at all."""
        grid, sounding, at = burst.plan.grid, self._sounding, burst.known[..., 0].any(axis=0)
        assert sounding is not None
        expected = sounding.channel[at] @ burst.known[:, at].swapaxes(0, 1)
        heard = grid.demodulate(sound, advance_of(grid))[:, at].swapaxes(0, 1)
        whitener = hermitian_power(sounding.noise[at], -0.5)
        expected, heard = ((whitener @ spectra).transpose(2, 0, 1) for spectra in (expected, heard))
        snr, products = row_power(expected), np.vecdot(expected, heard)
        lags, turned = lags_of(products, grid.bins[at], grid)
        gains = turned.real.sum(axis=1) / snr.sum(axis=1)
        coherence = gains * np.sqrt(snr.sum(axis=1) / (row_power(turned / np.sqrt(snr)) + 1e-30))
        matched = coherence > np.sqrt(min(CHANCE / at.sum(), 0.7))
        undone = np.exp(2j * np.pi * np.outer(lags, grid.bins[at]) / grid.size)
        undone /= np.where(matched, gains, self._gain)[:, None]
        misfit = row_power(heard * undone[..., None] - expected).mean(axis=1) / CHANNELS
        return lags, gains, misfit, matched

    def _follow(self, burst: Burst, lags: Real, fits: Array, slipped: bool) -> None:
        clock, middles = (
            self.clock,
            burst.start + (np.arange(len(lags)) + 0.5) * burst.plan.grid.symbol_samples,
        )
        used = np.flatnonzero(fits)[-1 if slipped else 0 :]
        played, lag = float(middles[used].mean()), float(lags[used].mean())
        drift = CLOCK_GAIN * lag / (played - clock.played) if self._steady and not slipped else 0
        self.clock = Clock(played, clock.time(played + lag), clock.ratio * (1 + drift))
        self.clock_ppm = (self.clock.ratio - 1) * 1e6


def _has_silence(sound: Array) -> bool:
    loudness = (np.diff(sound, prepend=0) ** 2).reshape(CHANNELS, -1, SILENCE).mean(axis=(0, 2))
    return bool(loudness.min() < loudness.mean() / 50)
