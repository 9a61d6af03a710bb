"""Non-linear cancellation: decision feedback at a receiver, Tomlinson-Harashima at a transmitter."""

import numpy as np
from numpy.typing import ArrayLike

from streamproc.blocks.matrix import as_changing
from streamproc.blocks.symbols import QamBlock
from streamproc.channels.sequence import Changing, MatrixSequence, coherence_of, combine, during
from streamproc.errors import InputError
from streamproc.kernels.feedback import cancel_in_turn
from streamproc.modulation.qam import Modulation
from streamproc.values import Array


class _Canceller(QamBlock):
    def __init__(self, modulation: Modulation, feedback: ArrayLike | MatrixSequence | None) -> None:
        self._feedback = None if feedback is None else _packed(feedback)
        super().__init__(modulation, None if self._feedback is None else self._feedback.shape[-1])
        self.input, self.output = self.add_input(streams=self._streams), self.add_output()
        self._cancel = cancel_in_turn()

    def _cancel_in_place(self, x: Array, modulo: bool) -> None:
        feedback = np.zeros((1, len(x), len(x)), np.complex64) if self._feedback is None else self._feedback
        coherence = coherence_of(feedback)
        matrices = during(feedback, self.position, x.shape[1])
        self._cancel(matrices, self._grids, modulo, self.position % coherence, coherence, x)


class _WithFeedback(_Canceller):
    @property
    def feedback(self) -> Changing | None:
        """B. It may be replaced while the graph runs."""
        return self._feedback[0] if isinstance(self._feedback, np.ndarray) else self._feedback

    @feedback.setter
    def feedback(self, feedback: ArrayLike | MatrixSequence) -> None:
        packed = _packed(feedback)
        if packed.shape[-1] != self._streams:
            raise InputError(f"feedback is for {packed.shape[-1]} streams, but the block has {self._streams}")
        self._feedback = packed


class DecisionFeedback(_WithFeedback):
    """ŝ_d − Σ_j B_dj · decision(ŝ_j), stream by stream, (streams, n). Wrong decisions propagate.

    It goes between the decoder and the slicer. B is a design's `feedback`: strictly triangular in the
    order of deciding.
    """

    def __init__(self, modulation: Modulation, feedback: ArrayLike | MatrixSequence) -> None:
        if feedback is None:
            raise InputError("this design has no feedback: only mmse-sic and ucd need DecisionFeedback")
        super().__init__(modulation, feedback)

    def process(self, estimate: Array, out: Array) -> None:
        out[:] = estimate
        self._cancel_in_place(out, modulo=False)


class TomlinsonHarashima(_WithFeedback):
    """u = (s + dither − interference − B u) mod Δ, with Δ each constellation's width: (streams, n).

    `interference` is what the receiver's decoder will hear of other users. With a dither that is much
    wider than Δ, u is uniform and independent of everything else, and has the power M / (M − 1).
    """

    def __init__(self, modulation: Modulation, feedback: ArrayLike | MatrixSequence | None = None) -> None:
        super().__init__(modulation, feedback)
        self.interference = self.add_input("interference", streams=self._streams)
        self.dither = self.add_input("dither", streams=self._streams, optional=True)

    def process(self, symbols: Array, interference: Array, dither: Array | None, out: Array) -> None:
        np.subtract(symbols, interference, out=out)
        if dither is not None:
            out += dither
        self._cancel_in_place(out, modulo=True)


class Modulo(_Canceller):
    """(ŝ − dither) mod Δ, (streams, n): the receiver's half of `TomlinsonHarashima`, before the slicer."""

    def __init__(self, modulation: Modulation) -> None:
        super().__init__(modulation, None)
        self.dither = self.add_input("dither", streams=self._streams, optional=True)

    def process(self, estimate: Array, dither: Array | None, out: Array) -> None:
        np.subtract(estimate, 0 if dither is None else dither, out=out)
        self._cancel_in_place(out, modulo=True)


def _packed(feedback: ArrayLike | MatrixSequence) -> Changing:
    matrix = as_changing("feedback", feedback)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"feedback must be square, not {matrix.shape}")
    if isinstance(matrix, np.ndarray):
        waiting = matrix != 0
        while len(waiting):
            if (late := waiting.any(axis=1)).all():
                raise InputError("feedback must be strictly triangular in some order of the streams")
            waiting = waiting[late][:, late]
    return combine(lambda stack: np.array(stack, np.complex64, order="C", ndmin=3), matrix)
