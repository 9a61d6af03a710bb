"""Choosing each stream's constellation and LDPC code, for the most goodput at a target block error rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from streamproc.coding.base_graphs import graph_for
from streamproc.coding.frame import MOST_VECTORS, CodeFrame, shortest_frame
from streamproc.coding.ldpc import HIGHEST_RATE, ITERATIONS, LONGEST, Ldpc5G
from streamproc.coding.offers import Offers, on_carriers, on_draws
from streamproc.coding.thresholds import information_at, quality, threshold
from streamproc.errors import InputError
from streamproc.modulation.constellation import MAX_BITS, Constellation
from streamproc.modulation.information import as_snr
from streamproc.modulation.qam import OFF, Modulation, Qam, as_qam
from streamproc.values import Array, Real, as_count, as_number

Rate = Fraction | float | str | None
LONG_BLOCKS = np.array([8448, 3824])  # the longest for which the standard takes each graph at low rates
SHORTEST_BLOCK = 20
LOWEST_RATE = 0.002
STRONG_SNR = 2000  # from about here, 4096-QAM holds a stream back
FEWEST_ITERATIONS = 3
FRAME_VECTORS = 1 << 12, 1 << 15
FRAME_SYMBOLS = 1 << 18  # over all streams, to bound memory
SAFETY_DB, SAFETY_SPREADS = 0.04, 0.4  # for what the calibration leaves out
SEARCH_POINTS, SEARCH_ROUNDS = 15, 3


def choose_code(
    snr: ArrayLike,
    target_bler: float = 0.01,
    *,
    modulation: Modulation | None = None,
    rate: Rate | Sequence[Rate] = None,
    info_bits: int | Sequence[int | None] | None = None,
    iterations: int | None = None,
    vectors: int | None = None,
    coherence: int | None = None,
    modulo: bool = False,
    most_bits: int | None = None,
) -> CodeFrame:
    """The frame with the most goodput at `target_bler`. A stream too weak for any code is off.

    Args:
        snr: linear. Shaped (streams,) for a fixed channel. With `coherence`, a sample (draws, streams) of a
            fading one. With `vectors` alone, one frame's (carriers, streams): each gets its own QAM.
        modulation, rate, info_bits: one for all streams or a list, to fix what is otherwise chosen.
            With both modulation and rate fixed, the target plays no part.
        iterations: the decoder's most.
        vectors: the frame's length, if it is dictated.
        modulo: true behind Tomlinson-Harashima precoding.
        most_bits: of the largest QAM to choose. By default 12, or 14 for strong streams with no carriers.
    """
    snrs, by_carrier = np.atleast_2d(as_snr(snr)), np.ndim(snr) == 2 and coherence is None
    if snrs.ndim > 2 or not len(snrs) or (by_carrier and vectors is None):
        raise InputError(
            "snr must be (streams,), (draws, streams) with a coherence, or (carriers, streams) with vectors"
        )
    target, streams = as_number("target_bler", target_bler, 1e-6, 0.5), snrs.shape[1]
    passes = ITERATIONS if iterations is None else as_count("iterations", iterations)
    usual_bits = 14 if snrs.max(initial=0) > STRONG_SNR and not by_carrier else 12
    most_bits = usual_bits if most_bits is None else as_count("most_bits", most_bits, most=MAX_BITS)
    fading = coherence is not None and len(snrs) > 1
    length = (
        _usual_length(snrs, fading) if vectors is None else as_count("vectors", vectors, most=MOST_VECTORS)
    )
    draws = length / as_count("coherence", coherence) if fading else 1

    wishes, ways = [], list[Any]()
    given = {"modulation": modulation, "rate": rate, "info_bits": info_bits}
    for column, fixed, share, k in zip(
        snrs.T, *(_each(*pair, streams) for pair in given.items()), strict=True
    ):
        fixed = None if fixed is None else as_qam(fixed)
        if fixed == OFF or (by_carrier and (fixed is None or isinstance(fixed, Qam))):
            offers, choices = on_carriers(column, fixed, most_bits, modulo, any_rate=share is None)
            ways.append([*choices, np.zeros(len(snrs), np.uint8)] if by_carrier else [OFF, OFF])
        elif by_carrier and fixed:
            raise InputError(f"carriers need QAM, not {fixed.name}")
        else:
            qams: list[Constellation] = [fixed] if fixed else [Qam(2 << bits) for bits in range(most_bits)]
            offers = on_draws(qams, column, draws, target, modulo)
            ways.append([*qams, OFF])
        k = None if k is None else as_count("info_bits", k, most=LONGEST[1])
        wishes.append(
            _Wish(offers, _as_rate(share), k, target, passes, fixed is not None and share is not None)
        )

    if vectors is None:
        wishes = [wish.with_long_blocks() for wish in wishes]
        free = [(wish, *wish.best(MOST_VECTORS)) for wish in wishes if wish.k]
        if shapes := [code.n / wish.offers.bits[way] for wish, way, code in free if code]:
            least = shortest_frame(shapes)
            length = least * (math.ceil(length / least) if fading or len(free) < streams else 1)
    chosen = [wish.best(length) for wish in wishes]
    picked = [choices[way] for choices, (way, _) in zip(ways, chosen, strict=True)]
    loading = np.array(picked, np.uint8).reshape(streams, len(snrs)).T if by_carrier else picked
    return CodeFrame(loading, [code for _, code in chosen], length)


@dataclass(frozen=True)
class _Wish:
    """What one stream can have, and what the user has fixed."""

    offers: Offers
    rate: float | None
    k: int | None
    target: float
    iterations: int
    forced: bool

    @property
    def _low_rate(self) -> bool:
        """Whether the rate is fixed where graph 2 does better, for all its shorter blocks."""
        return self.rate is not None and self.rate < 0.3

    def with_long_blocks(self) -> "_Wish":
        """For a frame that is free to fit the blocks, and so can give a fixed rate exactly."""
        if self.k or not self.rate:
            return self
        longest = min(int(LONG_BLOCKS[int(self._low_rate)]), int(self.rate * FRAME_VECTORS[1] * 2))
        step = Fraction(self.rate).limit_denominator(1000).numerator
        return replace(self, k=longest // step * step)

    def best(self, vectors: int) -> tuple[int, Ldpc5G | None]:
        """The way that carries most in a frame, and its code. The way is −1 if none meets the target."""
        room = np.rint(self.offers.bits * vectors)[:, None, None]  # axes: way, longest block, rate
        shape = len(room), len(LONG_BLOCKS), 1
        k, n = self._blocks(
            room, np.full(shape, self.rate) if self.rate else self._highest_rates(room, shape)
        )
        possible = (k >= 1) & (n <= room)
        if self.forced and room.any() and not possible.any():
            raise InputError(f"no block with this rate and length fits in a frame of {vectors} vectors")
        carried = k * (room // n) * (possible if self.forced else self._meets_target(room, k, n))
        if self.forced:
            carried[:, int(self._low_rate) ^ 1] = 0
        # Of equals, the longer block is the safer.
        index = np.unravel_index(np.argmax(carried * (1 + 1e-3 * np.log(k.clip(1)))), shape)
        if not carried[index]:
            return -1, None
        return int(index[0]), Ldpc5G(int(k[index]), int(n[index]), iterations=self.iterations)

    def _blocks(self, room: Array, rate: Array) -> tuple[Array, Array]:
        """k and n for about this rate in `room` coded bits."""
        if self.k:
            k, n = np.full(rate.shape, self.k), np.ceil(self.k / rate - 1e-6)
            return k, n if self.rate else np.maximum(room // (room // n).clip(1), n)
        n = (room // np.ceil(room * rate / LONG_BLOCKS[:, None]).clip(1)).clip(1)
        return np.floor(n * rate + 1e-6), n

    def _highest_rates(self, room: Array, shape: tuple[int, ...]) -> Real:
        """Search down from the rate of an ideal code, on ever finer grids."""
        low = np.full(shape, quality(LOWEST_RATE))
        step = (self.offers.quality[:, None, None] - low).clip(0, quality(HIGHEST_RATE) - low) / SEARCH_POINTS
        for _ in range(SEARCH_ROUNDS):
            tried = low + step * np.arange(1, SEARCH_POINTS + 1)
            met = self._meets_target(room, *self._blocks(room, information_at(tried)), shortest=0)
            low, step = np.where(met, tried, low).max(axis=-1, keepdims=True), step / SEARCH_POINTS
        return information_at(low)

    def _meets_target(self, room: Array, k: Array, n: Array, shortest: int = SHORTEST_BLOCK) -> Array:
        if self.iterations < FEWEST_ITERATIONS:
            raise InputError(f"with under {FEWEST_ITERATIONS} iterations, give both a modulation and a rate")
        _, shares, median, fade = (field[:, None, None] for field in self.offers)
        rate = k.clip(1) / n
        both = (threshold(graph, k.clip(1), rate, shares, self.iterations) for graph in (1, 2))
        mean, spread = np.where(graph_for(k, rate) == 1, *both)
        margin = np.hypot(spread * ndtri(self.target), fade) + SAFETY_SPREADS * spread + SAFETY_DB
        fits = ((n <= room) & (k >= (self.k or shortest))) | (shortest == 0)
        return np.asarray((mean + margin <= median) & (rate <= HIGHEST_RATE) & fits)


def _usual_length(snrs: Real, fading: bool) -> int:
    """Enough for long blocks on the weakest stream, or to meet many fades."""
    weakest = np.log2(1 + snrs[snrs > 0].min(initial=1e9))
    wanted = FRAME_VECTORS[1] if fading else 2 * LONGEST[1] / max(weakest, 0.01)
    wanted = min(wanted, FRAME_VECTORS[1], FRAME_SYMBOLS / max(snrs.shape[1], 1))
    return max(1 << math.ceil(math.log2(wanted)), FRAME_VECTORS[0])


def _each(name: str, value: Any, streams: int) -> list[Any]:
    """A value for each stream, with `None` for one to be chosen."""
    values = value.split(",") if isinstance(value, str) and "," in value else value
    values = list(values) if isinstance(values, list | tuple | np.ndarray) else [values] * streams
    if len(values) != streams:
        raise InputError(f"{name} lists {len(values)} values, but the stream count is {streams}")
    return [None if isinstance(one, str) and one.strip() == "auto" else one for one in values]


def _as_rate(rate: Rate) -> float | None:
    try:
        number = Fraction(rate) if isinstance(rate, str) else rate
    except (ValueError, ZeroDivisionError):
        raise InputError(f"a code rate is a number or a fraction, such as 2/3, not {rate!r}") from None
    return None if number is None else as_number("a code rate", number, LOWEST_RATE, HIGHEST_RATE)
