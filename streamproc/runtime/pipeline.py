"""What one thread runs: the graph's blocks, with buffers of its own between them."""

import threading

from streamproc.runtime.context import Context
from streamproc.runtime.history import History, Mark
from streamproc.runtime.plan import Plan
from streamproc.runtime.profile import BlockProfile, Latencies


class Pipeline:
    def __init__(self, plan: Plan, frame_size: int, stopping: threading.Event) -> None:
        self.plan, self.frame_size = plan, frame_size
        self.context = Context(stopping)
        self.history = History(plan, self.context)
        self.profiles = [BlockProfile(node.name) for node in plan.nodes]
        self.latencies = Latencies()
        self.vectors = 0
        self.finished = False

    def run(self, start: int, stop: int, mark: Mark) -> Mark:
        """Carry the vectors from `start` to `stop` through the graph. Takes and gives the latest mark."""
        raise NotImplementedError
