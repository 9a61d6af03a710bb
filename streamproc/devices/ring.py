"""The buffer between a flowgraph's thread and a sound device's callback."""

import numpy as np

from streamproc.values import Array


class Ring:
    """A queue of (samples, channels) sound for one writer and one reader.

    Each moves only its own counter, and only after copying, so neither ever waits for a lock.
    """

    def __init__(self, samples: int, channels: int) -> None:
        self._memory = np.zeros((samples, channels), np.float32)
        self._written = self._read = 0

    def __len__(self) -> int:
        return self._written - self._read

    def write(self, sound: Array) -> int:
        """Copy in as much as fits, and return that number of samples."""
        count = min(len(sound), len(self._memory) - len(self))
        head, tail = self._span(self._written, count)
        head[:], tail[:] = sound[: len(head)], sound[len(head) : count]
        self._written += count
        return count

    def read(self, out: Array) -> int:
        """Fill the start of `out` with what there is, and return that number of samples."""
        count = min(len(out), len(self))
        head, tail = self._span(self._read, count)
        out[: len(head)], out[len(head) : count] = head, tail
        self._read += count
        return count

    def _span(self, position: int, count: int) -> tuple[Array, Array]:
        head = self._memory[position % len(self._memory) :][:count]
        return head, self._memory[: count - len(head)]
