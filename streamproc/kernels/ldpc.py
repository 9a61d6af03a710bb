"""Encoding and layered decoding of quasi-cyclic LDPC codes, BYTES checks at a time.

A graph is a list of edges (column, shift), with `starts` marking where each row begins. Check t of a row
reads bit (t + shift) mod Z of a column. In memory each column lies twice in a row, so a shifted column is a
plain load. Bits 2Z to k of a codeword are sent, and then those from `parity` on, round and round.

The decoder holds LLRs in 8 bits. Its check rule is the approximate-min* of Jones, Vallés, Smith and
Villasenor (2003): the least sure bit is told the exact box-plus of the others, and they that of all.
"""

import numpy as np
from numpy import float32, int8, int32, uint8, uint64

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
CORRECTION = np.rint(STEPS * np.log1p(np.exp(-np.arange(16) / STEPS))).astype(uint8)
COLUMNS = 68
GRAPH = reads("int64", 1), reads("int64"), "int64", "int64"  # starts, edges, Z, the first parity bit


@helper
def _padded(z: int) -> int:
    return (z + BYTES - 1) // BYTES * BYTES


@helper
def _put(columns: Array, start: int, z: int, t: int, lanes: Vector) -> None:
    """Write part of a column, and its copy. Go from the last part to the first, which mends the overhang."""
    store_whole(columns, start + t, lanes)
    store_whole(columns, start + t + z, lanes)


@helper
def _lay_out(word: Array, count: int, z: int, columns: Array) -> None:
    for column in range(count):
        for t in range(_padded(z) - BYTES, -1, -BYTES):
            _put(columns, 2 * _padded(z) * column, z, t, load_whole(word, column * z + t, BYTES))


@helper
def _copy(source: Array, start: int, target: Array, to: int, count: int) -> None:
    """It may write on for up to BYTES more entries."""
    for i in range(0, count, BYTES):
        store(target, to + i, load_whole(source, start + i, BYTES))


@kernel(reads("uint8"), *GRAPH, writes("uint8"))
def encode_blocks(messages: Array, starts: Array, edges: Array, z: int, parity: int, out: Array) -> None:
    """From (blocks, k) bits to (blocks, n). A row's last column is the sum of its other shifted columns."""
    k, n, padded = messages.shape[1], out.shape[1], _padded(z)
    columns, word = np.zeros(2 * padded * COLUMNS, uint8), np.zeros(z * COLUMNS + BYTES, uint8)
    used = parity // z + len(starts) - 1
    for block in range(len(messages)):
        message, sent = messages[block], out[block]
        for i in range(0, parity, BYTES):
            store_whole(word, i, load(message, min(i, k), BYTES))
        _lay_out(word, parity // z, z, columns)
        for row in range(len(starts) - 1):
            last = starts[row + 1] - 1
            for t in range(padded - BYTES, -1, -BYTES):
                bits = full(uint8(0), BYTES)
                for e in range(starts[row], last):
                    bits = bits ^ load_whole(columns, 2 * padded * edges[e, 0] + edges[e, 1] + t, BYTES)
                _put(columns, 2 * padded * edges[last, 0], z, t, bits)
            _copy(columns, 2 * padded * edges[last, 0], word, z * edges[last, 0], z)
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
def _place(column: int, shift: int, turned: Array, z: int) -> int:
    """Where a shifted column starts. A column stays turned as the last row to write it needed it."""
    offset = shift - int(turned[uint64(column)])
    return 2 * _padded(z) * column + (offset + z if offset < 0 else offset)


@helper
def _heard(beliefs: Array, place: int, told: Array, slot: int) -> Vector:
    """What bits believe without what a row told them. It takes that message's slot."""
    heard = subtract_saturating(load_whole(beliefs, place, BYTES), load_whole(told, slot, BYTES))
    store_whole(told, slot, heard)
    return heard


@helper
def _listen(beliefs: Array, places: Array, degree: int, z: int, told: Array, slot: int, state: Array) -> None:
    """For each check of a row: the least magnitude, the box-plus of the others, and the product of signs."""
    for t in range(0, z, BYTES):
        first = _heard(beliefs, places[0] + t, told, slot)
        second = _heard(beliefs, places[1] + t, told, slot + BYTES)
        weakest, others = least(_size(first), _size(second)), most(_size(first), _size(second))
        signs = first ^ second
        for e in range(2, degree):
            heard = _heard(beliefs, places[uint64(e)] + t, told, slot + e * BYTES)
            others = _box_plus(others, most(_size(heard), weakest))
            weakest, signs = least(_size(heard), weakest), signs ^ heard
        store_whole(state, 3 * t, view(weakest, int8))
        store_whole(state, 3 * t + BYTES, view(least(others, SURE), int8))
        store_whole(state, 3 * t + 2 * BYTES, signs)
        slot += degree * BYTES


@helper
def _answer(beliefs: Array, homes: Array, degree: int, z: int, told: Array, first: int, state: Array) -> None:
    for t in range(_padded(z) - BYTES, -1, -BYTES):
        weakest = view(load_whole(state, 3 * t, BYTES), uint8)
        others = view(load_whole(state, 3 * t + BYTES, BYTES), uint8)
        signs, everyone = load_whole(state, 3 * t + 2 * BYTES, BYTES), _box_plus(weakest, others)
        for e in range(degree):
            slot = first + t * degree + e * BYTES
            heard = load_whole(told, slot, BYTES)
            size = view(where(_size(heard) == weakest, others, everyone), int8)
            flip = (signs ^ heard) >> 7
            belief = add_saturating(heard, (size ^ flip) - flip)
            store_whole(told, slot, belief - heard)  # so that only what got past saturation is taken back
            _put(beliefs, homes[uint64(e)], z, t, belief)


@helper
def _holds(beliefs: Array, places: Array, degree: int, z: int) -> bool:
    for t in range(0, z, BYTES):
        signs = full(int8(0), BYTES)
        for e in range(degree):
            signs = signs ^ load_whole(beliefs, places[uint64(e)] + t, BYTES)
        if any_lane(where(ramp(uint8, BYTES) < min(z - t, BYTES), signs, 0) < 0):
            return False
    return True


@kernel(reads("float32"), *GRAPH, "int64", writes("uint8"), writes("int32", 1))
def decode_blocks(
    llrs: Array, starts: Array, edges: Array, z: int, parity: int, limit: int, out: Array, iterations: Array
) -> None:
    """From (blocks, n) LLRs to (blocks, k) bits, in `limit` iterations or as soon as every check holds."""
    k, padded, rows = out.shape[1], _padded(z), len(starts) - 1
    used, systematic = parity // z + rows, max(k - 2 * z, 0)
    lap = systematic + used * z - parity
    word, beliefs = np.zeros(z * used + BYTES, int8), _aligned(2 * padded * used)
    told, state = _aligned(padded * starts[rows]), _aligned(3 * padded)
    turned, places, homes = np.zeros((3, COLUMNS), np.int64)
    for block in range(len(llrs)):
        llr, message = llrs[block], out[block]
        _quantise(llr, lap, 0, systematic, word, 2 * z)
        word[k:parity] = SURE
        _quantise(llr, lap, systematic, lap - systematic, word, parity)
        _lay_out(word, used, z, beliefs)
        told[:], turned[:] = 0, 0
        for iteration in range(1, limit + 1):
            iterations[block] = iteration
            for row in range(rows):
                first, degree = starts[row], starts[row + 1] - starts[row]
                for e in range(degree):
                    column, shift = edges[first + e, 0], edges[first + e, 1]
                    places[e], homes[e] = _place(column, shift, turned, z), 2 * padded * column
                    turned[uint64(column)] = shift
                _listen(beliefs, places, degree, z, told, first * padded, state)
                _answer(beliefs, homes, degree, z, told, first * padded, state)
            for row in range(rows):
                first, degree = starts[row], starts[row + 1] - starts[row]
                for e in range(degree):
                    places[e] = _place(edges[first + e, 0], edges[first + e, 1], turned, z)
                if not _holds(beliefs, places, degree, z):
                    break
            else:
                break
        for column in range((k + z - 1) // z):
            for t in range(0, min(z, k - column * z), BYTES):
                belief = load_whole(beliefs, _place(column, 0, turned, z) + t, BYTES)
                store(message, column * z + t, view(belief, uint8) >> 7)
