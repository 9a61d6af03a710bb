"""Reused memory for frames, and the queue that holds samples until a block can take them."""

import numpy as np

from streamproc.errors import RunError
from streamproc.runtime.ports import Format, Tag
from streamproc.values import Array

CACHE_LINE = 64
MAX_BACKLOG_BYTES = 1 << 28


class Buffer:
    """Cache-aligned memory that is handed out, again and again, as one contiguous frame."""

    def __init__(self) -> None:
        self._memory: Array = np.empty(0, np.uint8)

    def frame(self, form: Format, samples: int) -> Array:
        size = form.streams * samples * form.dtype.itemsize
        if size > len(self._memory):
            memory = np.zeros(size + CACHE_LINE, np.uint8)
            self._memory = memory[-memory.ctypes.data % CACHE_LINE :][:size]
        return np.ndarray((form.streams, samples), form.dtype, self._memory)


def read_only(frame: Array) -> Array:
    """A view that cannot be written, since other blocks may read the same frame."""
    view = frame.view()
    view.setflags(write=False)
    return view


class Queue:
    """The samples and tags that wait at one input. A frame that is taken whole is never copied."""

    def __init__(self, name: str, form: Format, rate: int, position: int) -> None:
        self.name, self.rate = name, rate
        self.position = position  # of the oldest waiting sample
        self.size = 0
        self.early = 0  # samples still to come from before `position`, when a run starts within a step
        self.tags: list[Tag] = []
        self.ended = False  # the writer has finished
        self._format = form
        self._borrowed: Array | None = None
        self._store = np.empty((form.streams, 0), form.dtype)
        self._first = 0
        self._taken = Buffer()

    def put(self, frame: Array) -> None:
        """Add a frame, which stays valid only until `keep` is called."""
        if self.early > 0:
            frame, self.early = read_only(frame[:, self.early :].copy()), self.early - frame.shape[1]
        if self.size:
            self._append(frame, self.size)
        else:
            self._borrowed = frame
        self.size += frame.shape[1]

    def take(self, count: int, padded: int) -> Array:
        """Remove `count` samples, and return them followed by zeros up to `padded`."""
        if self._borrowed is not None and count == padded == self.size:
            frame, self._borrowed = self._borrowed, None
        else:
            self.keep()
            frame = self._taken.frame(self._format, padded)
            frame[:, :count] = self._store[:, self._first : self._first + count]
            frame[:, count:] = 0
            frame = read_only(frame)
            self._first += count
        self.size -= count
        self.position += count
        return frame

    def take_tags(self, count: int) -> list[Tag]:
        """Remove the tags of the next `count` samples."""
        end = self.position + count
        due = [tag for tag in self.tags if tag.position < end]
        self.tags = [tag for tag in self.tags if tag.position >= end]
        return due

    def keep(self) -> None:
        """Copy what still lies in the writer's buffer, before the writer fills that again."""
        if self._borrowed is not None:
            self._append(self._borrowed, 0)
            self._borrowed = None

    def _append(self, frame: Array, stored: int) -> None:
        needed = stored + frame.shape[1]
        if self._first + needed > self._store.shape[1]:
            waiting = self._store[:, self._first : self._first + stored]
            if 2 * needed > self._store.shape[1]:
                if waiting.nbytes > MAX_BACKLOG_BYTES:
                    raise RunError(
                        f"samples pile up at {self.name}, because its block's other input is starved"
                    )
                self._store = np.empty((len(frame), 2 * needed), frame.dtype)
            self._store[:, :stored], self._first = waiting, 0
        self._store[:, self._first + stored : self._first + needed] = frame
