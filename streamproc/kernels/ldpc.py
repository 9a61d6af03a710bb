"""Encoding and layered decoding of quasi-cyclic LDPC codes, BYTES checks at a time.

A graph is a list of edges (column, shift), with `starts` marking where each row begins. Check t of a row
reads bit (t + shift) mod Z of a column. In memory a column's start is repeated at its end, so shifting is
a plain load. Bits 2Z to k of a codeword are sent, and then those from `parity` on, round and round.

The decoder holds LLRs in 8 bits. Its check rule is the approximate-min* of Jones, Vallés, Smith and
Villasenor (2003): the least sure bit is told the exact box-plus of the others, and they that of all.
"""

import numpy as np
from numpy import float32, int8, int32, int64, uint8, uint64

from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.kernels.simd import (
    absolute,
    add_saturating,
    any_lane,
    convert,
    full,
    least,
    load,
    load_whole,
    look_up,
    most,
    ramp,
    rint,
    store,
    store_whole,
    subtract_saturating,
    view,
    where,
)
from streamproc.kernels.vector import BYTES, PARTS, Vector
from streamproc.values import Array

STEPS = 6  # in an LLR of 1: the finest for which f fits in 16 entries
SURE = 127
LOUDEST = 54  # a check's message: the difference of two must fit, and two must not turn a saturated belief
CORE_ROWS = 4
CORRECTION = np.rint(STEPS * np.log1p(np.exp(-np.arange(16) / STEPS))).astype(uint8)
COLUMNS = 68
GRAPH = reads("int64", 1), reads("int64"), "int64", "int64"  # starts, edges, Z, the first parity bit


@helper
def _padded(z: int) -> int:
    return (z + BYTES - 1) // BYTES * BYTES


@helper
def _home(column: int, z: int) -> int:
    return column * (_padded(z) + BYTES)


@helper
def _get(columns: Array, home: int, shift: int, z: int, t: int) -> Vector:
    """Entries t + shift onwards of a column, modulo Z."""
    return load_whole(columns, home + int64(min(uint64(t + shift), uint64(t + shift - z))), BYTES)


@helper
def _close(columns: Array, home: int, z: int) -> None:
    """Repeat a column's start at its end."""
    store_whole(columns, home + z, load_whole(columns, home, BYTES))


@helper
def _lay_out(word: Array, count: int, z: int, columns: Array) -> None:
    for column in range(count):
        for t in range(0, z, BYTES):
            store_whole(columns, _home(column, z) + t, load_whole(word, column * z + t, BYTES))
        _close(columns, _home(column, z), z)


@helper
def _copy(source: Array, start: int, target: Array, to: int, count: int) -> None:
    """It may write on for up to BYTES more entries."""
    for i in range(0, count, BYTES):
        store(target, to + i, load_whole(source, start + i, BYTES))


@kernel(reads("uint8"), *GRAPH, writes("uint8"))
def encode_blocks(messages: Array, starts: Array, edges: Array, z: int, parity: int, out: Array) -> None:
    """From (blocks, k) bits to (blocks, n). A row's last column is the sum of its other shifted columns."""
    k, n = messages.shape[1], out.shape[1]
    columns, word = np.zeros(_home(COLUMNS, z), uint8), np.zeros(z * COLUMNS + BYTES, uint8)
    used = parity // z + len(starts) - 1
    for block in range(len(messages)):
        message, sent = messages[block], out[block]
        for i in range(0, parity, BYTES):
            store_whole(word, i, load(message, min(i, k), BYTES))
        _lay_out(word, parity // z, z, columns)
        for row in range(len(starts) - 1):
            last = starts[row + 1] - 1
            home = _home(edges[last, 0], z)
            for t in range(0, z, BYTES):
                bits = full(uint8(0), BYTES)
                for e in range(starts[row], last):
                    bits = bits ^ _get(columns, _home(edges[e, 0], z), edges[e, 1], z, t)
                store_whole(columns, home + t, bits)
            _close(columns, home, z)
            _copy(columns, home, word, z * edges[last, 0], z)
        systematic = max(k - 2 * z, 0)
        for i in range(0, n, systematic + used * z - parity):
            _copy(word, 2 * z, sent, i, min(systematic, n - i))
            _copy(word, parity, sent, i + systematic, min(used * z - parity, n - i - systematic))


@helper
def _quantise(llr: Array, lap: int, first: int, count: int, word: Array, to: int) -> None:
    """Add up the copies of `count` bits, which come again every `lap` LLRs. NaN says nothing."""
    for i in range(0, count, PARTS):
        value = full(float32(0), PARTS)
        for copy in range(first + i, len(llr), lap):
            value = value + load(llr, copy, PARTS)
        value = where(value == value, value * STEPS, 0)
        value = where(value < SURE, value, SURE)
        value = where(value > -SURE, value, -SURE)
        store_whole(word, to + i, convert(convert(rint(value), int32), int8))


@helper
def _size(llrs: Vector) -> Vector:
    return view(absolute(llrs), uint8)


@helper
def _box_plus(a: Vector, b: Vector) -> Vector:
    """min(a, b) + f(a + b) − f(|a − b|) for magnitudes, with f(x) = ln(1 + e^−x) from a table."""
    low, high, table = least(a, b), most(a, b), load_whole(CORRECTION, 0, 16)
    return subtract_saturating(
        low + look_up(table, least(high + low, 15)), look_up(table, least(high - low, 15))
    )


@helper
def _aligned(size: int) -> Array:
    memory = np.zeros(size + 64, int8)
    return memory[-np.int64(memory.ctypes.data) % 64 :]


@helper
def _locate(edges: Array, first: int, degree: int, turned: Array, z: int, row: Array) -> None:
    """Each column's home and shift. A column stays turned as the last row to write it needed it."""
    for e in range(degree):
        column, shift = edges[uint64(first + e), 0], edges[uint64(first + e), 1]
        shift -= turned[uint64(column)]
        row[e, 0], row[e, 1] = _home(column, z), shift + z if shift < 0 else shift


@helper
def _heard(beliefs: Array, row: Array, e: int, z: int, t: int, told: Array, held: Array, slot: int) -> Vector:
    """What bits believe without what a row told them. The belief is held, in the order that the row needs."""
    belief = _get(beliefs, row[uint64(e), 0], row[uint64(e), 1], z, t)
    store_whole(held, slot + e * BYTES, belief)
    return subtract_saturating(belief, load_whole(told, slot + e * BYTES, BYTES))


@helper
def _listen(beliefs: Array, row: Array, degree: int, z: int, told: Array, held: Array, state: Array) -> None:
    """For each check of a row: the least magnitude, the box-plus of the others, and the product of signs."""
    for t in range(0, z, BYTES):
        first = _heard(beliefs, row, 0, z, t, told, held, t * degree)
        second = _heard(beliefs, row, 1, z, t, told, held, t * degree)
        weakest, others = least(_size(first), _size(second)), most(_size(first), _size(second))
        signs = first ^ second
        for e in range(2, degree):
            heard = _heard(beliefs, row, e, z, t, told, held, t * degree)
            others = _box_plus(others, most(_size(heard), weakest))
            weakest, signs = least(_size(heard), weakest), signs ^ heard
        store_whole(state, 3 * t, view(weakest, int8))
        store_whole(state, 3 * t + BYTES, view(least(others, SURE), int8))
        store_whole(state, 3 * t + 2 * BYTES, signs)


@helper
def _answer(beliefs: Array, row: Array, degree: int, z: int, told: Array, held: Array, state: Array) -> None:
    """A belief stays exactly its channel's LLR plus what it was told, as only what it takes in is recorded.

    Whatever saturation took from that sum would be taken again in each iteration, and wreck a decoded block.
    """
    slot = 0
    for t in range(0, z, BYTES):
        weakest = view(load_whole(state, 3 * t, BYTES), uint8)
        others = view(load_whole(state, 3 * t + BYTES, BYTES), uint8)
        signs = load_whole(state, 3 * t + 2 * BYTES, BYTES)
        others, everyone = least(others, LOUDEST), least(_box_plus(weakest, others), LOUDEST)
        for e in range(degree):
            before, old = load_whole(held, slot, BYTES), load_whole(told, slot, BYTES)
            heard = subtract_saturating(before, old)
            size = view(where(_size(heard) == weakest, others, everyone), int8)
            flip = (signs ^ heard) >> 7
            belief = add_saturating(before, (size ^ flip) - (flip + old))
            store_whole(told, slot, belief - (before - old))
            store_whole(beliefs, row[uint64(e), 0] + t, belief)
            slot += BYTES


@helper
def _holds(beliefs: Array, row: Array, degree: int, z: int) -> bool:
    odd = full(int8(0), BYTES)
    for t in range(0, z, BYTES):
        signs = full(int8(0), BYTES)
        for e in range(degree):
            signs = signs ^ _get(beliefs, row[uint64(e), 0], row[uint64(e), 1], z, t)
        odd = odd | where(ramp(uint8, BYTES) < min(z - t, BYTES), signs, 0)
    return not any_lane(odd < 0)


@kernel(reads("float32"), *GRAPH, "int64", writes("uint8"), writes("int32", 1))
def decode_blocks(
    llrs: Array, starts: Array, edges: Array, z: int, parity: int, limit: int, out: Array, iterations: Array
) -> None:
    """From (blocks, n) LLRs to (blocks, k) bits, in `limit` iterations or as soon as the core rows hold.

    Those rows check every message bit. Each other row only defines a parity bit of its own.
    """
    k, padded, rows = out.shape[1], _padded(z), len(starts) - 1
    used, systematic = parity // z + rows, max(k - 2 * z, 0)
    lap = systematic + used * z - parity
    word, beliefs = np.zeros(z * used + BYTES, int8), _aligned(_home(used, z))
    told, held, state = _aligned(padded * starts[rows]), _aligned(padded * COLUMNS), _aligned(3 * padded)
    turned, row = np.zeros(COLUMNS, int64), np.zeros((COLUMNS, 2), int64)
    for block in range(len(llrs)):
        llr, message = llrs[block], out[block]
        _quantise(llr, lap, 0, systematic, word, 2 * z)
        word[k:parity] = SURE
        _quantise(llr, lap, systematic, lap - systematic, word, parity)
        _lay_out(word, used, z, beliefs)
        told[:], turned[:] = 0, 0
        for iteration in range(1, limit + 1):
            iterations[block] = iteration
            for r in range(rows):
                first, degree = starts[r], starts[r + 1] - starts[r]
                _locate(edges, first, degree, turned, z, row)
                own = told[first * padded :]
                _listen(beliefs, row, degree, z, own, held, state)
                _answer(beliefs, row, degree, z, own, held, state)
                for e in range(degree):
                    _close(beliefs, row[e, 0], z)
                    turned[uint64(edges[first + e, 0])] = edges[first + e, 1]
            for r in range(rows):
                if edges[starts[r + 1] - 1, 0] < parity // z + CORE_ROWS:
                    _locate(edges, starts[r], starts[r + 1] - starts[r], turned, z, row)
                    if not _holds(beliefs, row, starts[r + 1] - starts[r], z):
                        break
            else:
                break
        for column in range((k + z - 1) // z):
            for t in range(0, min(z, k - column * z), BYTES):
                belief = _get(beliefs, _home(column, z), z - turned[column], z, t)
                store(message, column * z + t, view(belief, uint8) >> 7)
