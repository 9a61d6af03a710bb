"""The pipeline for any graph: one thread calls the blocks in order, with a queue at each input."""

import math
import threading
from time import perf_counter

from streamproc.runtime.history import Mark
from streamproc.runtime.pipeline import Pipeline
from streamproc.runtime.plan import Plan
from streamproc.runtime.stage import Stage


class OrderedPipeline(Pipeline):
    """Less than a step waits in its queue for the next run, unless its source has ended."""

    def __init__(
        self, plan: Plan, frame_size: int, stopping: threading.Event, start: int, earlier: Pipeline | None
    ) -> None:
        super().__init__(plan, frame_size, stopping)
        first = plan.first_steps(start)
        self._stages = [
            Stage(node, profile, self.context, self.history, first[node], frame_size)
            for node, profile in zip(plan.nodes, self.profiles, strict=True)
        ]
        self._sought = False
        if isinstance(earlier, OrderedPipeline) and _names(earlier.plan) == _names(plan):
            for stage, before in zip(self._stages, earlier._stages, strict=True):
                stage.resume(before)
        writers = {port: (stage, k) for stage in self._stages for k, port in enumerate(stage.node.outputs)}
        for stage in self._stages:
            for (_, feed), queue in zip(stage.node.connected, stage.queues, strict=True):
                writer, output = writers[feed]
                writer.readers[output].append((stage, queue))
                if plan.stateless:
                    queue.early = queue.position + queue.size - writer.written[output]
        self._sources = [stage for stage in self._stages if not stage.queues]
        self._clock = self._stages[plan.nodes.index(plan.clock)]

    def run(self, start: int, stop: int, mark: Mark) -> Mark:
        if not self._sought:
            self.history.seek(start, mark)
            self._sought = True
        for source in self._sources:
            source.goal = math.ceil(stop * source.node.pace)
        while not self.context.stopping.is_set() and self._round():
            pass
        return self.history.mark(stop)

    def _round(self) -> bool:
        """Give every block a turn. Returns whether a source has more to give before its goal."""
        self.context.born = perf_counter()
        for stage in self._stages:
            if stage.queues:
                stage.consume()
            else:
                stage.produce()
        self.latencies.add(perf_counter() - self.context.born)
        for stage in reversed(self._stages):
            stage.look_downstream()
        self.vectors = int(self._clock.profile.samples / (self._clock.node.pace * self._clock.node.rate))
        self.finished = all(stage.closed for stage in self._stages)
        return any(source.wanted and source.steps < source.goal for source in self._sources)


def _names(plan: Plan) -> list[str]:
    return [node.name for node in plan.nodes]
