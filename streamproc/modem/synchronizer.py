"""From recorded sound to spectra: finding bursts, following the clock, and getting over dropouts."""

import logging
from collections import deque
from dataclasses import dataclass

import numpy as np

from streamproc.errors import RunError, WiringError
from streamproc.modem import ofdm
from streamproc.modem.bursts import Heard, tag_burst
from streamproc.modem.clock import MAX_OFFSET, Clock
from streamproc.modem.markers import NUMBERS, find_markers, lag_between, marker, read_marker
from streamproc.modem.ofdm import BURST_SAMPLES, CHANNELS, FFT_SIZE, SUBCHANNELS, SYMBOL_SAMPLES, SYMBOLS
from streamproc.modem.tape import Tape
from streamproc.runtime.block import Block
from streamproc.values import Array, decibels

# Seconds of sound without a marker, besides the three bursts that it takes to fade in and to find one.
FIRST_PATIENCE = 3.0  # buffers and a delay of 2 s fit in it
LATER_PATIENCE = 10.0
MAX_BURSTS_PER_STEP = 4
FULL_SCALE = 0.999
BODY = 1 + np.arange(SYMBOLS)  # a burst's symbols, counted from its marker


@dataclass
class Mark:
    number: int
    training: bool
    time: float  # of the middle of its FFT window, in samples of the recording


class OfdmSynchronizer(Block):
    """One or two channels of float32 sound to spectra, (SUBCHANNELS, n), with each burst tagged `Heard`.

    Every marker is searched for afresh, so there is no lock to lose. The sound is resampled to the
    transmitter's clock twice: `forward` is timed from the marker before, and `backward` from the one
    after. A slip spoils one of them only past it, and the other only before it.
    """

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._tape = Tape(CHANNELS, 3 * BURST_SAMPLES)
        self._clock = Clock()
        self._anchor = 0  # the marker against which later ones are timed
        self._reference = np.zeros(0)  # its gains
        self._last: Mark | None = None
        self._unclosed: Mark | None = None  # the last marker, until its burst is given out
        self._ready: deque[tuple[Heard, Array, Array]] = deque()
        self._searched = self._written = 0
        self.clipped = 0  # samples
        self.input = self.add_input(dtype=np.float32, rate=BURST_SAMPLES)
        self.forward, self.backward = (
            self.add_output(name, streams=SUBCHANNELS, rate=MAX_BURSTS_PER_STEP * SYMBOLS)
            for name in ("forward", "backward")
        )

    @property
    def clock_ppm(self) -> float | None:
        """How much faster the recording clock runs."""
        return (self._clock.ratio - 1) * 1e6 if self._clock.confirmed else None

    def open_streams(self, arriving: list[int]) -> int:
        if not 1 <= arriving[0] <= CHANNELS:
            raise WiringError("it takes one or two channels")
        return SUBCHANNELS

    def process(self, sound: Array, forward: Array, backward: Array) -> int:
        for part in np.split(sound, sound.shape[1] // BURST_SAMPLES, axis=1):
            self._watch_level(part)
            self._tape.append(np.pad(np.nan_to_num(part), [(0, CHANNELS - len(part)), (0, 0)]))
            self._search()
            self._mind_silence(part)
        filled = 0
        while self._ready and filled < forward.shape[1]:
            columns = slice(filled, filled + SYMBOLS)
            burst, forward[:, columns], backward[:, columns] = self._ready.popleft()
            tag_burst(self, self._written + filled, burst)
            filled += SYMBOLS
        self._written += filled
        return filled

    def _search(self) -> None:
        first, stop = self._searched - SYMBOL_SAMPLES, self._tape.end - 2 * SYMBOL_SAMPLES
        for peak in find_markers(self._tape.since(first)):
            if self._searched <= first + peak < stop:
                self._examine(first + peak - ofdm.ADVANCE + FFT_SIZE / 2)
        self._searched = stop

    def _examine(self, time: float) -> None:
        if (name := read_marker(self._spectra(time, np.zeros(1))[..., 0])) is None:
            return
        last, (number, training) = self._last, name
        if last is None:
            self._anchor_at(Mark(number, training, time))
        elif 0 < (step := (number - last.number) % NUMBERS) < NUMBERS // 2:  # or else it is an echo
            mark = self._timed(Mark(last.number + step, training, time))
            steady = step == 1 and self._follow_clock(last, mark)
            self._close(last, mark, steady)
            # A slip may have hit the anchor, and when training starts again the cable may be another.
            if training and (self._clock.in_doubt or not last.training):
                self._anchor_at(Mark(mark.number, training, time))
            else:
                self._last = self._unclosed = mark

    def _anchor_at(self, mark: Mark) -> None:
        self._anchor, self._reference = mark.number, self._gains(mark)
        self._last = self._unclosed = mark
        self._clock.forget()

    def _timed(self, mark: Mark) -> Mark:
        mark.time += self._clock.ratio * lag_between(self._gains(mark), self._reference)
        return mark

    def _follow_clock(self, last: Mark, mark: Mark) -> bool:
        """Read the clock between neighbouring markers. Returns whether no samples slipped."""
        if abs((mark.time - last.time) / BURST_SAMPLES - 1) > MAX_OFFSET:
            return False
        if not self._clock.readings:  # the offset blurred both markers, so measure them again without it
            self._clock.ratio = (mark.time - last.time) / BURST_SAMPLES
            self._reference = self._gains(last)
            self._timed(mark)
        return self._clock.read(mark.time - last.time)

    def _close(self, last: Mark, mark: Mark, steady: bool) -> None:
        """Give out what lies between two markers. Of bursts that lost both of theirs, nothing is left."""
        before = Mark(mark.number - 1, mark.training, mark.time - self._clock.ratio * BURST_SAMPLES)
        if before.number == last.number:
            before.training = last.training
            self._give(last if self._unclosed else before, before, steady)
            return
        if self._unclosed:
            self._give(last, last, steady)
        before.training |= last.training
        self._give(before, before, steady)

    def _give(self, early: Mark, late: Mark, steady: bool) -> None:
        uncover = ofdm.cover(early.number).conj()
        forward, backward = (
            (self._spectra(mark.time, BODY) * uncover).reshape(SUBCHANNELS, SYMBOLS) for mark in (early, late)
        )
        heard = Heard(early.number, early.training, early.time, steady, self._anchor)
        self._ready.append((heard, forward, backward))

    def _gains(self, mark: Mark) -> Array:
        """What became of each of a marker's carriers, (CHANNELS, CARRIERS)."""
        sent = marker(mark.number, mark.training).sum(axis=0)
        return np.asarray(self._spectra(mark.time, np.zeros(1))[..., 0] / sent)

    def _spectra(self, time: float, symbols: Array) -> Array:
        offsets = symbols[:, None] * SYMBOL_SAMPLES + ofdm.WINDOW
        return ofdm.to_spectra(self._tape.at(time + self._clock.ratio * offsets))

    def _watch_level(self, sound: Array) -> None:
        clipped = int(np.count_nonzero(np.abs(sound) >= FULL_SCALE))
        if self.clipped <= 1 < self.clipped + clipped:
            logging.getLogger("streamproc").warning("the input is clipping: lower its gain, or the level")
        self.clipped += clipped

    def _mind_silence(self, sound: Array) -> None:
        waited = self._tape.end - (self._last.time if self._last else 0)
        if self._unclosed and waited > 2 * BURST_SAMPLES:  # before it runs off the tape
            self._give(self._unclosed, self._unclosed, steady=False)
            self._unclosed = None
        if waited - 3 * BURST_SAMPLES > self._rate * (LATER_PATIENCE if self._last else FIRST_PATIENCE):
            level = decibels(float(np.mean(sound**2)))
            raise RunError(
                f"the input hears nothing of the modem{' any more' if self._last else ''} "
                f"({'pure silence' if level is None else f'its level is {level:.0f} dBFS'}): "
                "check that the cable joins the output to the input, that these are the devices in use, "
                "that neither is muted or turned down, and that this program may record"
            )
