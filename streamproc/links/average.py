"""The mean of a changing prediction over the vectors that were really run."""

from streamproc.blocks.tally import Tally
from streamproc.channels.sequence import MatrixSequence, during
from streamproc.runtime.block import Block
from streamproc.values import Array


class Average(Block):
    """A sink that ignores its input, and adds up the values in force at each of its positions."""

    stateless = True

    def __init__(self, values: MatrixSequence) -> None:
        self.add_input(dtype=None)
        self._values = values
        self.tally = Tally(values.coherence, lambda vectors, _, held: {"total": vectors @ held})

    def process(self, frame: Array) -> None:
        held = during(self._values, self.position, frame.shape[1])
        self.tally.add(self.position, frame.shape[1], held, held)
