import numpy as np
import pytest
from runtime_blocks import Ramp, Watcher, chain, decimate, noise

import streamproc as sp


def refusal(*chains):
    graph = sp.Flowgraph()
    with pytest.raises(sp.WiringError) as caught:
        for blocks in chains:
            graph.connect(*blocks)
        graph.run(1)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_a_mismatch_names_both_blocks_and_both_shapes():
    assert refusal([sp.GaussianSource(2), sp.Precoder(np.eye(3))]) == (
        "GaussianSource.output gives (2, n) complex64, but Precoder.input takes (3, n) complex64"
    )
    assert refusal([Ramp(), sp.Gain(2)]) == (
        "Ramp.output gives (1, n) int64, but Gain.input takes (1, n) complex64"
    )


@pytest.mark.parametrize(
    ("other", "shape"), [(lambda: sp.ArraySource(noise(3, 1)), "(3, n) complex64"), (Ramp, "(1, n) int64")]
)
def test_unlike_inputs_are_both_named(other, shape):
    add, source = sp.Add(), other()
    message = refusal([sp.GaussianSource(1), add], [source, add.inputs[1]])
    assert message.startswith("Add: ") and "GaussianSource.output gives (1, n) complex64" in message
    assert f"{type(source).__name__}.output gives {shape}" in message


def test_other_faults_name_their_cause():
    ramp, add, gain = Ramp(), sp.Add(), sp.Gain(1)
    assert "empty" in refusal()
    assert "Block has no ports" in refusal([sp.Block()])
    assert "Add.input1 is not connected" in refusal([ramp, add])
    assert "Watcher has no output" in refusal([ramp, Watcher(), gain])
    assert "Ramp has no input" in refusal([gain, ramp])
    assert "Gain.input is already fed by Ramp" in refusal([ramp, gain], [sp.GaussianSource(), gain])
    assert "blocks and ports, not <class" in refusal([ramp, sp.ArraySink])
    assert "loop: Add → Gain → Add" in refusal([ramp, add, gain, add.inputs[1]])
    assert "rates differ" in refusal([ramp, add], [ramp, decimate(2), add.inputs[1]])


def test_a_refused_graph_starts_no_block():
    watcher = Watcher()
    refusal([Ramp(), watcher], [sp.Gain(1)])
    assert watcher.starts == 0


class Echo(sp.HierBlock):
    """y[n] = x[n] + x[n − 1]"""

    def __init__(self):
        entry, add = sp.Gain(1), sp.Add()
        self.connect(entry, add)
        self.connect(entry, sp.Delay(1), add.inputs[1])
        self.expose(entry.input, add.output)


class Twice(sp.HierBlock):
    def __init__(self, inner, by_ports):
        first, second = inner(), inner()
        self.connect(*([first.outputs[0], second.inputs[0]] if by_ports else [first, second]))
        self.expose(first.inputs[0], second.outputs[0])


@pytest.mark.parametrize("by_ports", [False, True])
def test_hierarchical_blocks_nest(by_ports):
    block = Twice(lambda: Twice(Echo, by_ports), by_ports)
    assert sp.run_block(block, [1, 0, 0, 0, 0, 0], frame_size=2).tolist() == [[1, 4, 6, 4, 1, 0]]


def test_a_hierarchical_block_is_run_as_its_inner_blocks():
    graph, _ = chain(sp.GaussianSource(), Twice(Echo, False))
    assert {"Add", "Add 2", "Delay", "Delay 2"} < {block.name for block in graph.run(4).blocks}


def test_a_hierarchical_block_has_no_ports_of_its_own():
    block = sp.HierBlock()
    block.add_output(streams=1)
    assert "expose" in refusal([block, Watcher()])


def test_transmitter_and_receiver_make_a_link():
    channel = noise(3, 3)
    design = sp.diagonalize(channel=channel, covariance=np.eye(3), noise=np.eye(3))
    graph, sender, meter = sp.Flowgraph(), sp.Transmitter(design, "16qam"), sp.BerMeter("16qam")
    graph.connect(sender.labels, meter.reference)
    graph.connect(sender, sp.Channel(channel, 0), sp.Receiver(design, "16qam"), meter)
    graph.run(500)
    assert [(stream.bits, stream.errors) for stream in meter.report().streams] == [(2000, 0)] * 3


def test_a_subclass_keeps_attributes_of_its_own_that_later_versions_name_too():
    class Top(sp.Flowgraph):
        def __init__(self):
            super().__init__()
            self.period = 0.02

    class Study(sp.Simulation):
        def __init__(self):
            super().__init__(sp.Scenario(channel=1))
            self.period = "spring"

    graph, source, sink = Top(), sp.GaussianSource(), sp.ArraySink()
    source.replaying, source.random, source.routes = "tape 2", np.random.default_rng(), ["a", "b"]
    graph.connect(source, sink)
    graph.run(100)
    assert (graph.period, source.replaying, sink.data.shape) == (0.02, "tape 2", (1, 100))
    assert Study().run(10).vectors == 10
