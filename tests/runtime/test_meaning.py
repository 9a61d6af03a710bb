"""What ports say of their streams, and what a block can see of its neighbours."""

import numpy as np
import pytest

import streamproc as sp


def source_meaning(meaning, streams=2):
    source = sp.ArraySource(np.ones((streams, 8)))
    source.output.meaning = meaning
    return source


def sink_meaning(meaning):
    sink = sp.ArraySink()
    sink.input.meaning = meaning
    return sink


@pytest.mark.parametrize("between", [[], [sp.Delay(2), sp.Head(4), sp.Throttle(1e9)]])
def test_a_mismatch_is_refused_through_blocks_that_only_route(between):
    graph = sp.Flowgraph()
    graph.connect(source_meaning("volts"), *between, sink_meaning(("volts", "amps")))
    with pytest.raises(sp.WiringError, match=r"gives volts on stream 2, but ArraySink\.input takes amps"):
        graph.run()


def test_meanings_follow_their_streams_when_split_and_merged():
    graph, split, merge = sp.Flowgraph(), sp.SplitStreams([1, 2]), sp.MergeStreams()
    graph.connect(source_meaning(("a", "b", None), 3), split, merge.inputs[1])
    graph.connect(split.outputs[1], merge, sink := sink_meaning(("b", "any", "a")))
    graph.run()
    assert sink.input.carried == ("b", None, "a")


def test_a_block_that_changes_samples_gives_no_meaning():
    graph = sp.Flowgraph()
    graph.connect(source_meaning("volts"), sp.Gain(2), sink := sink_meaning("amps"))
    graph.run()
    assert sink.input.carried == (None, None)


def test_a_block_sees_its_neighbours_unmerged_and_nearest_first():
    class Looking(sp.Gain):
        def check_wiring(self):
            self.seen = self.input.upstream(), self.output.downstream()

    graph, add, sink, looking = sp.Flowgraph(), sp.Add(), sp.ArraySink(), Looking(1)
    before = [source_meaning(None), sp.MatrixMultiply(np.eye(2)), sp.MatrixMultiply(np.eye(2))]
    graph.connect(*before, looking, add, sink)
    graph.connect(looking, add.inputs[1])
    graph.run()
    assert looking.seen == (before[::-1], [add, sink])
