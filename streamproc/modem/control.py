"""What the receiver asks the transmitter for: the level, the grid and the rate."""

import logging
from collections import deque
from dataclasses import replace

import numpy as np

from streamproc.channels.grid import OfdmGrid
from streamproc.channels.sounding import Sounding
from streamproc.errors import RunError
from streamproc.mimo.algebra import row_power
from streamproc.modem.bursts import LEVEL, LOWEST_LEVEL, Plan, grid_of
from streamproc.modem.design import design_modem
from streamproc.modem.echoes import SHAPES, Echoes
from streamproc.modem.synchronizer import Heard
from streamproc.values import Real

QUIET = -35.0  # dBFS: where an automatic level starts
STEP = 10.0  # dB: the most that it rises before the echoes are known, if there are any
LOUDEST_INPUT = -16.0  # dBFS RMS
ENOUGH = 0.99  # of the rate at the highest level
LISTEN = 32768  # samples of rest after a probe that is to measure echoes
RETRIES = 5  # of a probe that arrives damaged
PROMISE = 0.85  # the share of a quiet probe's rate that the louder one must bear out
POOR = 0.25  # the share of a burst's packets that fail
TROUBLED = 6  # bursts in a row that seem to slip: more likely, the clock was measured wrongly
LOWERINGS, LOWERING = 2, 3.0  # of the rate, each by so many dB at least, before the channel is measured again
MOST_MARGIN = 12.0  # dB. It outlasts a new measurement, since the channel may still be moving
CHANGED = 100.0  # a misfit that no lower rate is worth trying for
CAUTION, KEPT = 2.0, 0.93  # dB of margin for a share of packets that fail, and what a burst leaves of it
DRIFT = -0.15, 0.35  # dB by which the SNR may differ from the design's
TOO_FAINT = "the modem is heard, but too faintly or unsteadily to carry data: raise the volume or level"


class Control:
    """Probes until it has a design, and then keeps the rate as high as the channel allows."""

    def __init__(self, orders: deque[Plan], level: float, automatic: bool) -> None:
        self._orders, self._ceiling, self._automatic = orders, level, automatic
        self._fresh = True  # no probe has been measured yet
        self._preamble: Plan | None = None
        self._margin = 0.0  # dB
        self._retries = self._poor = self._troubled = self._lowerings = 0
        self.trainings = 0
        self.reason = "start" if automatic else "given"  # for the level
        self._order(Plan(grid_of(*SHAPES[0]), QUIET if automatic else level))

    def probed(self, heard: Heard, clipped: bool) -> None:
        plan, sounding = heard.burst.plan, heard.sounding
        if plan not in (self.plan, self._preamble):
            return
        if clipped and self._automatic and plan.level - STEP >= LOWEST_LEVEL:
            self._ceiling = plan.level - 2
            self._order(replace(plan, level=plan.level - STEP))
        elif not sounding:
            self._retries += 1
            if self._retries > RETRIES:
                raise RunError(TOO_FAINT)
            faint = self._fresh and self._retries > 1  # once may be a slip
            self._order(replace(plan, level=min(plan.level + STEP * faint, self._ceiling)))
        elif not self.plan.design:
            self._choose(heard, sounding)
        elif not self._send(sounding, plan.grid, plan.level, least=PROMISE * self.plan.design.payload):
            self._measure_again()  # the louder sound brought distortion or echoes with it

    def decoded(self, heard: Heard, snr: Real, failed: float, clipped: bool) -> None:
        """`snr` is what was expected of this burst, and `failed` is the share of its packets that did."""
        plan, sounding = heard.burst.plan, heard.sounding
        if plan is not self.plan or not (plan.design and sounding):  # a change is on its way
            return
        self._poor = self._poor + 1 if failed > POOR and not (heard.interrupted or heard.shifted) else 0
        self._troubled = self._troubled + 1 if failed > POOR or heard.interrupted else 0
        if self._troubled == TROUBLED:
            self._measure_again()
        elif clipped and self._automatic and plan.level - 2 >= LOWEST_LEVEL:
            self.reason = "clipping"
            self._send(sounding, plan.grid, plan.level - 2)
        elif self._poor == 2:  # one alone may be a click, or a slip that only the next burst shows
            self._lower(plan, sounding, float(np.median(heard.misfit)))
        elif failed <= POOR:
            self._margin, self._lowerings = KEPT * self._margin + CAUTION * failed, 0
            loaded = snr > 0
            drift = 10 * np.log10(snr[loaded] / plan.design.snr[loaded]).mean() - self._margin
            if not DRIFT[0] < drift < DRIFT[1]:
                self._send(sounding, plan.grid, plan.level)

    def _choose(self, heard: Heard, sounding: Sounding) -> None:
        """The next step after a good probe."""
        plan, self._retries = heard.burst.plan, 0
        grid, level, highest = plan.grid, plan.level, self._highest(plan, sounding)
        if plan.rest or self._fresh:
            echoes, self._fresh = Echoes(plan, heard.sound, sounding), False
            if not plan.rest and echoes.suspected(highest):
                self._order(Plan(grid, min(level + STEP, highest), rest=LISTEN))
                return
            grid = echoes.best_grid(highest) if plan.rest else grid
            level = self._level(echoes, grid, highest)
            if grid is not plan.grid or (plan.rest and level != plan.level):
                self._order(Plan(grid, level))
                return
        self.trainings += 1
        self._lowerings = 0
        if plan.rest or level > plan.level:  # the receiver needs a fresh probe, but the design need not wait
            self._order(preamble := Plan(grid, level))
            self._preamble = preamble
        if not self._send(sounding, grid, level, spare=float(level > plan.level)):
            raise RunError(TOO_FAINT)

    def _highest(self, plan: Plan, sounding: Sounding) -> float:
        """The level up to which neither end should clip."""
        if not self._automatic:
            return plan.level
        gain_db = 10 * np.log10(row_power(sounding.channel).mean(axis=0).max() + 1e-30)
        return float(np.clip(np.floor(LOUDEST_INPUT - gain_db), LOWEST_LEVEL, self._ceiling))

    def _level(self, echoes: Echoes, grid: OfdmGrid, highest: float) -> float:
        if not self._automatic:
            return highest
        enough = ENOUGH * echoes.rate(grid, highest)
        level = next((x for x in np.arange(QUIET, highest) if echoes.rate(grid, x) >= enough), highest)
        self.reason = "enough" if level < highest else "ceiling" if level == LEVEL else "clipping"
        return float(level)

    def _lower(self, plan: Plan, sounding: Sounding, misfit: float) -> None:
        self._lowerings += 1
        if self._lowerings <= LOWERINGS and misfit < CHANGED:
            self._margin = min(self._margin + LOWERING, MOST_MARGIN)
            sounding.worsen(max(misfit, 1))
            if self._send(sounding, plan.grid, plan.level):
                return
            self._margin = 0
        logging.getLogger("streamproc").warning("the channel has changed: measuring it again")
        self._measure_again()

    def _measure_again(self) -> None:
        self._order(Plan(grid_of(*SHAPES[0]), self.plan.level, rest=LISTEN))

    def _send(
        self, sounding: Sounding, grid: OfdmGrid, level: float, least: float = 0, spare: float = 0
    ) -> bool:
        """Order data, if a burst can carry more than `least` bytes with `spare` dB more margin."""
        design = design_modem(sounding, grid, level, self._margin + spare)
        if design.payload > least:
            self._order(Plan(grid, level, design))
        return design.payload > least

    def _order(self, plan: Plan) -> None:
        self.plan, self._poor, self._troubled = plan, 0, 0
        self._orders.append(plan)
