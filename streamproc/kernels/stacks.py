"""Products and decompositions of many small matrices, one draw to a lane.

No lane's result depends on another's. The decompositions work on the rows of what they are given.
"""

from numpy import uint64

from streamproc.kernels.compile import helper, kernel, reads, writes
from streamproc.kernels.lanes import (
    DRAWS,
    STACK,
    Entry,
    get,
    minus,
    narrowed,
    plus,
    plus_conjugate,
    plus_power,
    put,
    read,
    store_at,
    times,
    work_array,
    write,
    zeros,
)
from streamproc.kernels.simd import absolute, any_lane, sqrt, where
from streamproc.kernels.vector import Vector
from streamproc.values import Array

FACTORS = reads("float64").copy(layout="A")
ORTHOGONAL = 2.0**-102  # the squared cosine between two rows that rounding leaves, for each entry of them
NEGLIGIBLE = 1e-40  # a row's power, beside the matrix's, that is far below any rank's threshold
TINY = 1e-300  # keeps 0 / 0 at 0
MOST_SWEEPS = 40  # a guard: about five are needed at 4×4, and nine at 22×22


@helper
def _multiply(a: Array, b: Array, out: Array) -> None:
    """Two columns at a time, which halves the loads from `a`. An odd last column is done twice."""
    for row in range(len(a)):
        for column in range(0, b.shape[1], 2):
            beside = min(column + 1, b.shape[1] - 1)
            one = two = zeros(), zeros()
            for k in range(len(b)):
                entry = get(a, row, k)
                one, two = plus(one, entry, get(b, k, column)), plus(two, entry, get(b, k, beside))
            put(out, row, column, one)
            put(out, row, beside, two)


@kernel(STACK, STACK, writes("complex128", 3))
def multiply_stacks(left: Array, right: Array, out: Array) -> None:
    """out = left @ right. Either may be a stack of one, which serves for all."""
    (_, rows, inner), columns = left.shape, right.shape[2]
    a, b, c = work_array(rows, inner), work_array(inner, columns), work_array(rows, columns)
    for first in range(0, max(len(left), len(right)), DRAWS):
        read(left, first, a)
        read(right, first, b)
        _multiply(a, b, c)
        for row in range(rows):
            _write_row(out, first, c, row)


@helper
def _single(entry: Entry) -> Entry:
    return narrowed(entry[0]), narrowed(entry[1])


@kernel(STACK, STACK, STACK, "float64", reads("complex128"), writes("complex64", 3))
def multiply_chain(left: Array, middle: Array, right: Array, gain: float, beside: Array, out: Array) -> None:
    """out = left @ [gain · middle @ right, beside], in one pass and rounded once. `beside` is one matrix."""
    rows, (_, inner, between), columns = left.shape[1], middle.shape, right.shape[2]
    a, b, c = work_array(rows, inner), work_array(inner, between), work_array(between, columns)
    bc, abc = work_array(inner, columns), work_array(rows, columns)
    for first in range(0, max(len(left), len(middle), len(right)), DRAWS):
        read(left, first, a)
        read(middle, first, b)
        read(right, first, c)
        _multiply(b, c, bc)
        _multiply(a, bc, abc)
        for row in range(rows):
            for column in range(columns):
                write(out, first, row, column, _single(times(get(abc, row, column), gain)))
            for column in range(beside.shape[1]):
                total = zeros(), zeros()
                for k in range(inner):
                    if beside[k, column] != 0:
                        total = plus(total, get(a, row, k), (beside[k, column].real, beside[k, column].imag))
                write(out, first, row, columns + column, _single(total))


@helper
def _inner(a: Array, p: int, b: Array, q: int) -> Entry:
    """Σ a_p* b_q"""
    total = zeros(), zeros()
    for k in range(a.shape[1]):
        total = plus_conjugate(total, get(a, p, k), get(b, q, k))
    return total


@helper
def _power(work: Array, row: int) -> Vector:
    total = zeros()
    for k in range(work.shape[1]):
        total = plus_power(total, get(work, row, k))
    return total


@helper
def _orthonormalize(work: Array, row: int, earlier: int, passes: int) -> Vector:
    """Gram-Schmidt against the first `earlier` rows. Returns the length that was left."""
    for _ in range(passes):
        for other in range(earlier):
            share = _inner(work, other, work, row)
            for k in range(work.shape[1]):
                put(work, row, k, minus(get(work, row, k), share, get(work, other, k)))
    length = sqrt(_power(work, row))
    inverse = (zeros() + 1) / (length + TINY)
    for k in range(work.shape[1]):
        put(work, row, k, times(get(work, row, k), inverse))
    return length


@helper
def _write_row(out: Array, first: int, work: Array, row: int) -> None:
    for k in range(work.shape[1]):
        write(out, first, row, k, get(work, row, k))


@kernel(STACK, writes("complex128", 3), writes("float64"))
def orthonormalize(stack: Array, out: Array, lengths: Array) -> None:
    """The Q of a QR decomposition, and R's diagonal. A second pass makes Q orthogonal to rounding."""
    work = work_array(stack.shape[1], stack.shape[2])
    for first in range(0, len(stack), DRAWS):
        read(stack, first, work)
        for row in range(len(work)):
            store_at(lengths, row * lengths.shape[1] + first, _orthonormalize(work, row, row, 2))
            _write_row(out, first, work, row)


@helper
def _find_rotation(work: Array, p: int, q: int, angles: Array, pair: int) -> bool:
    """The smaller angle that makes two rows orthogonal, and whether any lane needs one.

    In a lane that does not, the cosine is exactly 1, so sweeps for its neighbours' sake leave it as it is.
    """
    alpha = beta = zeros() + NEGLIGIBLE
    gamma = zeros(), zeros()
    for k in range(work.shape[1]):
        a, b = get(work, p, k), get(work, q, k)
        alpha, beta, gamma = plus_power(alpha, a), plus_power(beta, b), plus_conjugate(gamma, a, b)
    overlap = plus_power(zeros(), gamma)
    turns = overlap > alpha * beta * (ORTHOGONAL * work.shape[1])
    if not any_lane(turns):
        return False
    half_gap = (alpha - beta) * 0.5
    radius = sqrt(half_gap * half_gap + overlap)
    side = absolute(half_gap) + radius
    scale = (zeros() + 1) / sqrt((radius + radius) * side)
    put(angles, pair, 0, (where(turns, side * scale, 1.0), zeros()))
    put(angles, pair, 1, times(gamma, where(turns, where(half_gap < 0, zeros() - scale, scale), 0.0)))
    return True


@helper
def _rotate(work: Array, p: int, q: int, cosine: Vector, sine: Entry) -> None:
    for k in range(work.shape[1]):
        a, b = get(work, p, k), get(work, q, k)
        put(work, p, k, plus_conjugate(times(a, cosine), sine, b))
        put(work, q, k, minus(times(b, cosine), sine, a))


@helper
def _orthogonalize(work: Array, rounds: Array, angles: Array) -> None:
    """Go through the rounds until a whole sweep needs nothing. A round's pairs hide one another's latency."""
    quiet = 0
    for _ in range(MOST_SWEEPS):
        for turn in range(len(rounds)):
            needed = 0  # a bit for each pair
            for pair in range(rounds.shape[1]):
                p, q = rounds[turn, pair, 0], rounds[turn, pair, 1]
                needed |= _find_rotation(work, p, q, angles, pair) << pair
            for pair in range(rounds.shape[1]):
                if needed >> pair & 1:
                    p, q = rounds[turn, pair, 0], rounds[turn, pair, 1]
                    _rotate(work, p, q, get(angles, pair, 0)[0], get(angles, pair, 1))
            quiet = 0 if needed else quiet + 1
            if quiet == len(rounds):
                return


@helper
def _sort(work: Array, powers: Array) -> None:
    """Put the longest row first."""
    for row in range(len(work)):
        put(powers, row, 0, (_power(work, row), zeros()))
        for q in range(row, 0, -1):
            swaps = get(powers, q, 0)[0] > get(powers, q - 1, 0)[0]
            if not any_lane(swaps):
                break
            _swap(powers, q, swaps)
            _swap(work, q, swaps)


@helper
def _swap(work: Array, row: int, swaps: Vector) -> None:
    for k in range(work.shape[1]):
        a, b = get(work, row - 1, k), get(work, row, k)
        put(work, row - 1, k, (where(swaps, b[0], a[0]), where(swaps, b[1], a[1])))
        put(work, row, k, (where(swaps, a[0], b[0]), where(swaps, a[1], b[1])))


@helper
def _normalize(given: Array, work: Array) -> Vector:
    """Copy, divided by the largest entry, so that no power of one leaves the range. Returns 1 / that."""
    largest = zeros() + TINY
    for row in range(len(given)):
        for k in range(given.shape[1]):
            real, imaginary = get(given, row, k)
            size = absolute(real) + absolute(imaginary)
            largest = where(size > largest, size, largest)
    inverse = (zeros() + 1) / largest
    for row in range(len(given)):
        for k in range(given.shape[1]):
            put(work, row, k, times(get(given, row, k), inverse))
    return inverse


@kernel(STACK, reads("int64", 3), writes("complex128", 3), writes("float64"), writes("complex128", 3))
def jacobi_svd(stack: Array, rounds: Array, left: Array, values: Array, right: Array) -> None:
    """A = U Λ V^H by Hestenes' one-sided Jacobi method, for a tall A. All come transposed: a column is a row.

    Rotations of the pairs of columns in `rounds` turn A into U Λ. V is then A^H U, orthonormalized strongest
    first, which takes out what rounding put into a weak column, and costs less than rotating V too.
    """
    count, rows, length = stack.shape
    given, work = work_array(rows, length), work_array(rows, length)
    other, powers, angles = work_array(rows, rows), work_array(rows, 1), work_array(rows, 2)
    for first in range(0, count, DRAWS):
        read(stack, first, given)
        scale = _normalize(given, work)
        _orthogonalize(work, rounds, angles)
        _sort(work, powers)
        for row in range(rows):
            store_at(values, row * values.shape[1] + first, _orthonormalize(work, row, 0, 0) / scale)
            for k in range(rows):
                put(other, row, k, times(_inner(given, k, work, row), scale))
            _orthonormalize(other, row, row, 1)
            _write_row(left, first, work, row)
            _write_row(right, first, other, row)


@kernel(STACK, writes("float64"))
def row_powers(stack: Array, out: Array) -> None:
    """Σ |entry|² along each row."""
    work = work_array(stack.shape[1], stack.shape[2])
    for first in range(0, len(stack), DRAWS):
        read(stack, first, work)
        for row in range(len(work)):
            store_at(out, row * out.shape[1] + first, _power(work, row))


@kernel(STACK, reads("int64"), writes("complex128", 3))
def choose_columns(stack: Array, order: Array, out: Array) -> None:
    """Column k of each matrix is its column order[draw, k]."""
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            for draw in range(len(stack)):
                out[row, column, draw] = stack[draw, row, uint64(order[draw, column])]


@kernel(STACK, FACTORS, "boolean", writes("complex128", 3))
def scale_columns(stack: Array, factors: Array, conjugate: bool, out: Array) -> None:
    """Column k of each matrix, or its conjugate, times factors[draw, k]."""
    sign = -1.0 if conjugate else 1.0
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            for draw in range(len(stack)):
                entry, factor = stack[draw, row, column], factors[draw, column]
                out[row, column, draw] = complex(entry.real * factor, entry.imag * factor * sign)
