"""The block that multiplies by a matrix, and the merging of such blocks."""

import contextlib
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.channels.sequence import Changing, MatrixSequence, coherence_of, combine, during
from streamproc.errors import InputError
from streamproc.kernels.matrix import multiply, pack
from streamproc.mimo.checks import as_matrix
from streamproc.runtime.block import Block
from streamproc.runtime.wiring import name_of
from streamproc.values import Array

SINGLE_PRECISION = 1e-30, 1e30


class Affine(NamedTuple):
    """y = A x + B w. It is replaced whole, so a running thread never sees half of a change."""

    matrix: Changing
    noise_root: Changing | None
    packed: Changing

    @classmethod
    def of(cls, matrix: Changing, noise_root: Changing | None = None) -> "Affine":
        parts = [matrix] if noise_root is None else [matrix, noise_root]
        return cls(matrix, noise_root, combine(pack, *parts))

    def then(self, following: "Affine") -> "Affine":
        """The product, in double precision. At most one of the two has noise."""
        root = following.noise_root
        if self.noise_root is not None:
            root = combine(np.matmul, following.matrix, self.noise_root)
        return Affine.of(combine(np.matmul, following.matrix, self.matrix), root)


class LinearBlock(Block):
    """What every block of the form y = A x + B w shares."""

    stateless = True

    def __init__(self, matrix: Changing, noise_root: Changing | None = None) -> None:
        rows, columns = matrix.shape
        self.input, self.output = self.add_input(streams=columns), self.add_output(streams=rows)
        self._multiply = multiply()
        self._factors: list[LinearBlock] = [self]
        self._set(matrix, noise_root)
        if isinstance(matrix, MatrixSequence):
            self.max_frame_size = matrix.batch * matrix.coherence  # so that a frame needs about one batch

    def process(self, x: Array, out: Array) -> None:
        packed, position = self._current().packed, self.position
        self._multiply(
            x, during(packed, position, x.shape[1]), coherence_of(packed), self.random_key, position, out
        )

    def merged_with(self, following: Block) -> Block | None:
        if isinstance(following, LinearBlock):
            factors = self._factors + following._factors
            plain = all(
                getattr(factor.process, "__func__", None) is LinearBlock.process for factor in factors
            )
            if plain and sum(factor._affine.noise_root is not None for factor in factors) <= 1:
                with contextlib.suppress(InputError):  # they change at different samples
                    return _Product(factors)
        return None

    def _current(self) -> Affine:
        return self._affine

    def _set(self, matrix: Changing, noise_root: Changing | None = None) -> None:
        if matrix.shape != (wired := (self.output.streams, self.input.streams)):
            raise InputError(
                f"{name_of(self)} is wired for the shape {wired}, so it cannot take {matrix.shape}"
            )
        for part in (matrix, noise_root):
            largest = np.abs(part).max(initial=0) if isinstance(part, np.ndarray) else 0
            if largest and not SINGLE_PRECISION[0] < largest < SINGLE_PRECISION[1]:
                raise InputError(f"{name_of(self)} has a gain of {largest:.0e}, which complex64 cannot carry")
        self._affine = Affine.of(matrix, noise_root)


class _Product(LinearBlock):
    """Neighbouring blocks multiplied out. It follows any change to their matrices."""

    def __init__(self, factors: list[LinearBlock]) -> None:
        self.add_input(streams=factors[0].input.streams)
        self.add_output(streams=factors[-1].output.streams)
        self._multiply, self._factors = multiply(), factors
        self.random_key = next(
            (factor.random_key for factor in factors if factor._affine.noise_root is not None), 0
        )
        self._product = self._multiplied_out()

    def _multiplied_out(self) -> tuple[list[Affine], Affine]:
        product, *others = parts = [factor._affine for factor in self._factors]
        for following in others:
            product = product.then(following)
        return parts, product

    def _current(self) -> Affine:
        parts, product = self._product
        for part, factor in zip(parts, self._factors, strict=True):
            if part is not factor._affine:
                _, product = self._product = self._multiplied_out()
                break
        return product


class MatrixMultiply(LinearBlock):
    """y = A x, from (columns, n) to (rows, n). `matrix` may be replaced while the graph runs."""

    def __init__(self, matrix: ArrayLike | MatrixSequence) -> None:
        super().__init__(as_changing("matrix", matrix))

    @property
    def matrix(self) -> Changing:
        return self._affine.matrix

    @matrix.setter
    def matrix(self, matrix: ArrayLike | MatrixSequence) -> None:
        self._set(as_changing("matrix", matrix), self._affine.noise_root)


def as_changing(name: str, value: ArrayLike | MatrixSequence) -> Changing:
    """A checked matrix, which may have no rows or columns, or a sequence of matrices."""
    if isinstance(value, MatrixSequence):
        if len(value.shape) != 2:
            raise InputError(f"{name} must be a sequence of matrices, not of arrays shaped {value.shape}")
        return value
    if isinstance(value, np.ndarray) and value.ndim == 2 and not value.size:
        return value
    if hasattr(value, "draw") or getattr(value, "ndim", 0) == 3:
        raise InputError(f"{name} changes along the stream, so give it as MatrixSequence(stack, coherence)")
    matrix = as_matrix(name, value)
    matrix.setflags(write=False)  # an edit in place would never reach the kernel
    return matrix
