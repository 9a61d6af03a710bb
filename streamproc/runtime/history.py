"""The samples before a frame, for inputs that declare a `history`.

From frame to frame they are simply kept. A thread that starts further on makes them again, by running
the blocks upstream on the few steps before its start.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.runtime.buffers import Buffer, read_only
from streamproc.runtime.context import Context
from streamproc.runtime.node import Node
from streamproc.runtime.plan import Plan
from streamproc.runtime.ports import Input, Output
from streamproc.values import Array


class Mark(NamedTuple):
    """The samples before `position` at each input with a history, or zeros where there is no entry.

    Nothing before a mark is made again, so a block that was changed there does not change its past.
    """

    position: int
    tails: dict[Input, Array]

    def tail(self, port: Input) -> Array:
        tail, (dtype, streams) = self.tails.get(port), port.format
        fits = tail is not None and tail.shape == (streams, port.history) and tail.dtype == dtype
        return self.tails[port] if fits else np.zeros((streams, port.history), dtype)


class History:
    """One thread's latest samples."""

    def __init__(self, plan: Plan, context: Context) -> None:
        self._plan, self._context = plan, context
        self._buffers = {port: Buffer() for node in plan.nodes for port, _ in node.connected if port.history}
        self._tails: dict[Input, Array] = {}

    def mark(self, position: int) -> Mark:
        return Mark(position, dict(self._tails))

    def added(self, node: Node, frames: Sequence[Array | None]) -> list[Array | None]:
        """A block's next frames, with each input led by its history."""
        led = list(frames)
        for k, (port, frame) in enumerate(zip(node.block.inputs, frames, strict=False)):
            if port.history and frame is not None:
                joined = self._buffers[port].frame(port.format, port.history + frame.shape[1])
                np.concatenate([self._tails[port], frame], axis=1, out=joined)
                self._tails[port], led[k] = joined[:, -port.history :].copy(), read_only(joined)
        return led

    def seek(self, start: int, mark: Mark) -> None:
        """Be ready for the frame at `start`, given a mark that is no later."""
        self._tails = {port: mark.tail(port) for port in self._buffers}
        if self._tails and start > mark.position:
            self._context.replaying = True
            try:
                self._replay(self._plan.first_steps(start), self._plan.first_steps(mark.position))
            finally:
                self._context.replaying = False

    def _replay(self, first: dict[Node, int], floor: dict[Node, int]) -> None:
        made: dict[Output, tuple[int, Array]] = {}
        for node, (low, high) in reversed(_steps_needed(self._plan, first, floor).items()):
            inputs: dict[Input, Array] = {}
            for port, feed in node.connected:
                begin, end = low * port.rate - port.history, high * port.rate
                frame = np.zeros((feed.format.streams, end - begin), feed.format.dtype)
                if port.history:
                    _paste(frame, begin, floor[node] * port.rate - port.history, self._tails[port])
                if feed in made:
                    _paste(frame, begin, *made[feed])
                if port.history:
                    self._tails[port] = frame[:, (first[node] - low) * port.rate :][:, : port.history]
                inputs[port] = read_only(frame)
            if low < high:
                outputs = [Buffer().frame(port.format, (high - low) * port.rate) for port in node.outputs]
                self._context.position = low * node.rate
                node.call(*(inputs.get(port) for port in node.block.inputs), *outputs)
                made |= {
                    port: (low * port.rate, out) for port, out in zip(node.outputs, outputs, strict=True)
                }


def _steps_needed(plan: Plan, first: dict[Node, int], floor: dict[Node, int]) -> dict[Node, tuple[int, int]]:
    """The steps that each block must take again, from the last block to the first."""
    wanted: dict[Output, list[int]] = {}
    steps = {}
    for node in reversed(plan.nodes):
        edges = [(sample, port.rate) for port in node.outputs for sample in wanted.get(port, []) if node.pure]
        low = max(min([first[node], *(sample // rate for sample, rate in edges)]), floor[node])
        high = max([first[node], *(-(-sample // rate) for sample, rate in edges)])
        steps[node] = low, high
        for port, feed in node.connected:
            if low < high or port.history:
                wanted.setdefault(feed, []).extend([low * port.rate - port.history, high * port.rate])
    return steps


def _paste(frame: Array, begin: int, position: int, samples: Array) -> None:
    """Copy what overlaps, of samples that start at `position`, into a frame that starts at `begin`."""
    target, source = frame[:, max(position - begin, 0) :], samples[:, max(begin - position, 0) :]
    count = min(target.shape[1], source.shape[1])
    target[:, :count] = source[:, :count]
