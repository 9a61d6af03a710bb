"""Sphere decoding: the exact minimum of ‖y − G s‖² over all symbol vectors s.

With G = Q R the cost is a sum over R's rows, from the last up, so the candidates form a tree with a stream
on each level. It is searched depth first, nearest point first (Schnorr and Euchner), and a branch is left
once it can improve nothing. For LLRs the same search keeps the best cost of each value of each bit.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy import complex64, float32, uint64

from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.kernels.simd import Site, gives, load_whole, store_whole, where
from streamproc.kernels.vector import VectorType
from streamproc.values import Array

WIDTH = 16  # points tried at once
MAX_BITS = 32  # each has two hypotheses, and a set of hypotheses is one 64-bit mask
NEGLIGIBLE = 1e-16  # a column with less of the channel's power than this left lies in the others' span
FAR = float32(np.inf)


def _extreme(name: str) -> Any:
    """Costs are never negative, so they are in the order of their bits, which are quicker to compare."""

    def emit(site: Site, costs: Any) -> Any:
        words = site.builder.bitcast(costs, ir.VectorType(ir.IntType(32), WIDTH))
        return site.builder.bitcast(site.call(f"vector.reduce.{name}", words.type.element, words), site.type)

    return gives(lambda costs: costs.dtype)(emit)


smallest, largest = _extreme("umin"), _extreme("umax")


@gives(lambda mask: types.int64)
def first_lane(site: Site, mask: Any) -> Any:
    bits = site.builder.zext(site.builder.bitcast(mask, ir.IntType(WIDTH)), site.type)
    return site.builder.cttz(bits, ir.IntType(1)(0))


@gives(lambda bits: VectorType(types.boolean, WIDTH))
def lanes_of(site: Site, bits: Any) -> Any:
    """The mask whose lanes are the low bits of an integer."""
    return site.builder.bitcast(site.builder.trunc(bits, ir.IntType(WIDTH)), site.type)


@helper
def _sorted_qr(g: Array, q: Array, r: Array, order: Array) -> None:
    """Gram-Schmidt, weakest column first, so that the search starts with the surest stream.

    Level k of the tree is stream order[k]. Its unit vector is q[order[k]], and r[k] is indexed by stream.
    """
    receive, streams = g.shape
    power = 0.0
    for s in range(streams):
        order[s] = s
        for i in range(receive):
            q[s, i] = g[i, s]
            power += g[i, s].real ** 2 + g[i, s].imag ** 2
    for k in range(streams):
        weakest, least = k, np.inf
        for j in range(k, streams):
            norm = 0.0
            for i in range(receive):
                norm += q[order[j], i].real ** 2 + q[order[j], i].imag ** 2
            weakest, least = (j, norm) if norm < least else (weakest, least)
        s, order[weakest] = order[weakest], order[k]
        order[k] = s
        scale = 1 / math.sqrt(least) if least > NEGLIGIBLE * power else 0.0
        r[k, s] = least * scale
        for i in range(receive):
            q[s, i] = complex(q[s, i].real * scale, q[s, i].imag * scale)
        for j in range(k + 1, streams):
            other, along = order[j], 0j
            for i in range(receive):
                along += q[s, i].conjugate() * q[other, i]
            r[k, other] = along
            for i in range(receive):
                q[other, i] -= along * q[s, i]


@helper
def _reach(best: Array, hypotheses: uint64, lanes: int) -> float32:
    """The cost below which a branch may still improve one of these hypotheses."""
    reach = float32(0)
    for at in range(0, lanes, WIDTH):
        open_ones = where(lanes_of(hypotheses >> uint64(at)), load_whole(best, at, WIDTH), 0)
        reach = max(reach, largest(open_ones))
    return reach


@helper
def _search(
    y: Array, g: Array, offset: int, coherence: int, points: Array, allows: Array, out: Array, soft: bool
) -> None:
    (receive, samples), streams, room = y.shape, len(points), points.shape[2]
    q, r = np.empty((streams, receive), np.complex128), np.empty((streams, streams), complex64)
    order, labels = np.empty(streams, np.uint64), np.empty(streams, np.uint64)
    z, chosen = np.empty(streams, complex64), np.empty(streams, complex64)
    costs, parts = np.empty(streams * room, float32), points.reshape(-1)
    best, possible = np.empty(2 * MAX_BITS, float32), np.empty(streams + 1, np.uint64)
    every, lanes = uint64(0), 0
    for s in range(streams):
        every |= allows[s, room]
    while lanes < 2 * MAX_BITS and every >> uint64(lanes):
        lanes += WIDTH
    possible[streams], draw, left = every, -1, 0

    for t in range(samples):
        if not left:
            draw, left = draw + 1, coherence - (0 if t else offset)
            _sorted_qr(g[draw], q, r, order)
        left -= 1
        for k in range(streams):
            along = 0j
            for i in range(receive):
                along += q[order[k], i].conjugate() * y[i, t]
            z[k] = along
        for k in range(lanes if soft else 0):
            best[k] = FAR
        level, cost, radius, descended = streams - 1, float32(0), FAR, True
        while 0 <= level < streams:
            here = uint64(level)
            s, row = order[here], level * room
            if descended:  # the cost of every point of this stream, after the choices above
                rest, gain = z[here], r[here, s].real
                for j in range(level + 1, streams):
                    rest -= r[here, order[uint64(j)]] * chosen[uint64(j)]
                for at in range(0, room, WIDTH):
                    re = load_whole(parts, 2 * np.int64(s) * room + at, WIDTH) * gain - rest.real
                    im = load_whole(parts, (2 * np.int64(s) + 1) * room + at, WIDTH) * gain - rest.imag
                    store_whole(costs, row + at, re * re + (im * im + cost))
            cost, group = FAR, 0
            for at in range(0, room, WIDTH):
                low = smallest(load_whole(costs, row + at, WIDTH))
                if low < cost:
                    cost, group = low, at
            descended = False
            if not cost < (_reach(best, possible[level + 1], lanes) if soft else radius):
                level += 1
                continue
            near = load_whole(costs, row + group, WIDTH)
            lane = first_lane(near == cost)
            store_whole(costs, row + group, where(lanes_of(~(1 << lane)), near, FAR))
            m = uint64(group + lane)
            labels[s], chosen[here] = m, complex(points[s, 0, m], points[s, 1, m])
            if soft:
                possible[here] = possible[level + 1] & allows[s, m]
            if level and (not soft or cost < _reach(best, possible[here], lanes)):
                level, descended = level - 1, True
            elif soft and not level:
                for at in range(0, lanes, WIDTH):
                    old = load_whole(best, at, WIDTH)
                    new = where(old < cost, old, cost)
                    store_whole(best, at, where(lanes_of(possible[0] >> uint64(at)), new, old))
            elif not soft:
                level, radius = 1, cost
                for j in range(streams):
                    out[j, t] = labels[j]
        if soft:
            width, lane = out.shape[1] // samples, 0
            for j in range(streams):
                for bit in range(width):
                    exists = lane < 2 * MAX_BITS and allows[j, room] >> uint64(lane) & uint64(1)
                    out[j, t * width + bit] = best[lane + 1] - best[lane] if exists else 0
                    lane += 2 * bool(exists)
        elif not radius < FAR:  # the samples are not finite
            out[:, t] = 0


def tables(constellations: list[Array]) -> tuple[Array, Array]:
    """The kernels' `points`, (streams, I or Q, room), and `allows`, (streams, room + 1).

    Hypothesis 2i + v is that the vector's bit i has the value v. allows[s, m] is the set of those that
    label m on stream s does not rule out, and allows[s, room] is the set of those about stream s.
    """
    room = -(-max(map(len, constellations), default=1) // WIDTH) * WIDTH
    points = np.full((len(constellations), 2, room), np.nan, float32)  # a NaN is never the nearest
    allows, first = np.zeros((len(constellations), room + 1), uint64), 0
    for s, each in enumerate(constellations):
        bits = len(each).bit_length() - 1
        points[s, :, : len(each)] = each.real, each.imag
        places = np.arange(bits)
        wrong = 2 * (first + places) + 1 - (np.arange(len(each))[:, None] >> places[::-1] & 1)
        allows[s, : len(each)] = ~(uint64(1) << wrong.astype(uint64)).sum(axis=1)
        allows[s, room], first = (4**bits - 1) << 2 * first, first + bits
    return points, allows


_GIVEN = reads("complex64"), reads("complex128", 3), "int64", "int64", reads("float32", 3), reads("uint64")


@kernel(*_GIVEN, writes("uint16"))
def nearest_labels(
    y: Array, g: Array, offset: int, coherence: int, points: Array, allows: Array, out: Array
) -> None:
    """The labels of the nearest G s to each column of y, where g[0] is `offset` samples old."""
    _search(y, g, offset, coherence, points, allows, out, False)


@kernel(*_GIVEN, writes("float32"))
def max_log_llrs(
    y: Array, g: Array, offset: int, coherence: int, points: Array, allows: Array, out: Array
) -> None:
    """For each bit, the least ‖y − G s‖² where it is 1, less the least where it is 0."""
    _search(y, g, offset, coherence, points, allows, out, True)
