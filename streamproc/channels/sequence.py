"""Matrices that change along a stream."""

import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from streamproc.errors import InputError
from streamproc.limits import MAX_VECTORS
from streamproc.values import Array, as_count

FOREVER = 1 << 62  # the coherence of a matrix that never changes
BATCH_VECTORS = 1 << 18
BATCH_DRAWS = 4096
BATCH_BYTES = 1 << 22


class MatrixSequence:
    """Matrix k is in force from sample k · coherence, in every block that is given the sequence.

    `matrices` is a stack (count, rows, columns), which is played in order and then again, or a
    function `(first, count) -> stack` that depends on nothing else. A function is asked for `batch`
    matrices at a time. Since the position alone picks the matrix, blocks change at the same sample,
    and their graph can still be cloned across threads.
    """

    def __init__(
        self, matrices: ArrayLike | Callable[[int, int], Array], coherence: int, *, batch: int | None = None
    ) -> None:
        self.coherence = as_count("coherence", coherence, most=MAX_VECTORS)
        self._function = matrices if callable(matrices) else _played_in_order(np.asarray(matrices))
        self._held = threading.local()
        first = np.asarray(self._function(0, 1))
        self.shape: tuple[int, ...] = first.shape[1:]
        self.batch = batch_size(self.coherence, first.nbytes) if batch is None else as_count("batch", batch)

    def take(self, first: int, count: int) -> Array:
        """Matrices `first` to `first + count`, as a stack."""
        start, stack = getattr(self._held, "batch", None) or (0, np.empty(0))
        if not start <= first <= start + len(stack) - count:
            wanted = max(count, self.batch)
            start, stack = self._held.batch = first, np.ascontiguousarray(self._function(first, wanted))
            if stack.shape != (wanted, *self.shape):
                raise InputError(f"a sequence's function gave {stack.shape} for {(wanted, *self.shape)}")
        taken: Array = stack[first - start : first - start + count]
        return taken


Changing = Array | MatrixSequence


def batch_size(coherence: int, matrix_bytes: int) -> int:
    """Enough draws for the span of vectors that a thread takes, unless that needs too much memory."""
    return max(1, min(BATCH_VECTORS // coherence + 2, BATCH_DRAWS, BATCH_BYTES // max(matrix_bytes, 1)))


def coherence_of(value: object) -> int:
    return value.coherence if isinstance(value, MatrixSequence) else FOREVER


def draws_in(position: int, samples: int, coherence: int) -> int:
    """How many channel draws a frame touches."""
    return (position % coherence + samples - 1) // coherence + 1


def during(value: Changing, position: int, samples: int) -> Array:
    """The stack that is in force during a frame. An array stands for itself."""
    if not isinstance(value, MatrixSequence):
        return value
    return value.take(position // value.coherence, draws_in(position, samples, value.coherence))


def combine(function: Callable[..., Array], *operands: Changing) -> Changing:
    """Apply a function of matrices now, or draw by draw if any of them changes."""
    sequences = [operand for operand in operands if isinstance(operand, MatrixSequence)]
    if not sequences:
        return function(*operands)
    if len({sequence.coherence for sequence in sequences}) > 1:
        raise InputError("matrices that change together must have the same coherence")

    def stack(first: int, count: int) -> Array:
        if count == 1:  # only a look at the shape, so spare the operands a whole batch
            return function(
                *(m._function(first, 1) if isinstance(m, MatrixSequence) else m for m in operands)
            )
        return function(*(m.take(first, count) if isinstance(m, MatrixSequence) else m for m in operands))

    return MatrixSequence(stack, sequences[0].coherence, batch=min(sequence.batch for sequence in sequences))


def _played_in_order(stack: Array) -> Callable[[int, int], Array]:
    if stack.ndim < 2 or not len(stack) or stack.dtype.kind not in "iufc" or not np.isfinite(stack).all():
        raise InputError("a sequence needs a stack of finite numbers, shaped (count, rows, columns)")
    return lambda first, count: stack[np.arange(first, first + count) % len(stack)]
