"""Cancelling streams from one another in turn: decision feedback and Tomlinson-Harashima precoding."""

import numpy as np
from numpy import float32, uint64

from streamproc.kernels.alphabet import ALPHABET, decide
from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.kernels.matrix import times_j
from streamproc.kernels.qam import grid_of, wrapped
from streamproc.kernels.simd import full, interleave, load, load_whole, store, store_whole, swap_pairs, where
from streamproc.kernels.vector import LANES, PARTS, Vector
from streamproc.values import Array

RUN = 256  # samples whose decisions are kept at once
FEEDBACK = reads("complex64", 3), "int64", "int64"
ARGUMENTS = *FEEDBACK, *ALPHABET, "int64", "int64", "boolean", reads("complex64"), writes("complex64")


@helper
def _find_order(feedback: Array, draw: int, order: Array, waiting: Array) -> None:
    """An order in which each stream comes after all that are fed back into it."""
    for stream in range(len(order)):
        waiting[stream] = 0
        for other in range(len(order)):
            waiting[stream] += feedback[draw, stream, other] != 0
    for turn in range(len(order)):
        ready = 0
        for stream in range(len(order)):
            ready = stream if waiting[stream] < waiting[ready] else ready
        order[turn], waiting[ready] = ready, 2 * len(order)
        for stream in range(len(order)):
            waiting[stream] -= feedback[draw, stream, ready] != 0


@helper
def _settled(value: Vector, grids: Array, points: Array, kind: int, modulo: bool) -> tuple[Vector, Vector]:
    """What goes out, and what is fed back."""
    grid = grid_of(grids, kind)
    if modulo:
        value = wrapped(value, grid)
        return value, value
    return value, decide(value, grid, points, kind)[1]


@kernel(*ARGUMENTS)
def cancel_in_turn(
    feedback: Array,
    offset: int,
    coherence: int,
    kinds: Array,
    grids: Array,
    points: Array,
    kind_offset: int,
    kind_coherence: int,
    modulo: bool,
    x: Array,
    out: Array,
) -> None:
    """y_d = x_d − Σ B_dj v_j, where v_j is the point nearest to y_j.

    With `modulo`, y_j is wrapped and v_j is y_j itself. `feedback` holds B for each channel draw,
    and the frame starts `offset` samples into the first. The constellations have draws of their own.
    """
    streams, samples = x.shape
    order, waiting = np.empty(streams, np.int64), np.empty(streams, np.int64)
    known, parts, results = np.empty(streams * 2 * RUN, float32), x.view(float32), out.view(float32)
    start, ordered = 0, -1
    while start < samples:
        draw, span = (offset + start) // coherence, (kind_offset + start) // kind_coherence
        stop = min(
            samples, start + RUN, (draw + 1) * coherence - offset, (span + 1) * kind_coherence - kind_offset
        )
        if draw != ordered:
            _find_order(feedback, draw, order, waiting)
            ordered = draw
        for stream in order:
            row, result, kind = parts[stream], results[stream], int(kinds[span, stream])
            for i in range(0, 2 * (stop - start), PARTS):  # what runs over, the next draw writes again
                value = load(row, 2 * start + i, PARTS)
                for other in range(streams):
                    weight = feedback[draw, stream, other]
                    if weight != 0:
                        v = load_whole(known, 2 * RUN * other + i, PARTS)
                        value = value - v * weight.real - times_j(v) * weight.imag
                value, fed = _settled(value, grids, points, kind, modulo)
                store(result, 2 * start + i, value)
                store_whole(known, 2 * RUN * stream + i, fed)
        start = stop


@kernel(*ARGUMENTS)
def cancel_across_draws(
    feedback: Array,
    offset: int,
    coherence: int,
    kinds: Array,
    grids: Array,
    points: Array,
    _kind_offset: int,
    _kind_coherence: int,
    modulo: bool,
    x: Array,
    out: Array,
) -> None:
    """As `cancel_in_turn`, for short draws and constellations that stay, with a B in each lane.

    The lanes' orders differ, so all streams are worked out over and over. Each pass settles at least
    one more stream in every lane.
    """
    streams, samples = x.shape
    spread, known = np.zeros((streams * streams, LANES), np.complex64), np.zeros(streams * PARTS, float32)
    weights, matrices = spread.view(float32).ravel(), feedback.reshape(len(feedback), streams * streams)
    parts, results = x.view(float32), out.view(float32)
    draw, left = 0, coherence - offset
    for start in range(0, samples, LANES):
        for lane in range(uint64(min(LANES, samples - start))):
            for entry in range(uint64(streams * streams)):
                spread[entry, lane] = matrices[uint64(draw), entry]
            draw, left = (draw + 1, coherence) if left == 1 else (draw, left - 1)
        for _ in range(streams):
            for stream in range(streams):
                value = load(parts[stream], 2 * start, PARTS)
                for other in range(streams):
                    if other != stream:
                        v = load_whole(known, other * PARTS, PARTS)
                        real, imag = _both_parts(
                            load_whole(weights, (stream * streams + other) * PARTS, PARTS)
                        )
                        value = value - v * real - times_j(v) * imag
                value, fed = _settled(value, grids, points, int(kinds[0, stream]), modulo)
                store(results[stream], 2 * start, value)
                store_whole(known, stream * PARTS, fed)


@helper
def _both_parts(parts: Vector) -> tuple[Vector, Vector]:
    """Each sample's real part in both of its lanes, and likewise its imaginary part."""
    real = interleave(full(float32(1), LANES), full(float32(0), LANES)) > 0
    return where(real, parts, swap_pairs(parts)), where(real, swap_pairs(parts), parts)
