"""Random graphs end, and match the same operations on whole arrays."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from runtime_blocks import Ramp, decimate, repeat, run_to_end

import streamproc as sp
from streamproc.runtime.ports import Output


@dataclass
class Signal:
    port: Output
    whole: np.ndarray
    rate: Fraction = Fraction(1)


class KeepEven(sp.Block):
    """Its output rate depends on the data."""

    def __init__(self):
        self.add_input(dtype=np.int64)
        self.output = self.add_output(dtype=np.int64)

    def process(self, frame, out):
        kept = frame[:, frame[0] % 2 == 0]
        out[:, : kept.shape[1]] = kept
        return kept.shape[1]


def reverse_steps(x, n):
    return x.reshape(len(x), x.shape[1] // n, n)[..., ::-1].reshape(x.shape)


def padded(x, n):
    return np.pad(x, [(0, 0), (0, -x.shape[1] % n)])


# Each gives a block, its result on a whole array, and its change of rate.
STATELESS = {
    "scale": lambda x, n: (sp.FunctionBlock(lambda x: n * x + 1, stateless=True), n * x + 1, 1),
    "repeat": lambda x, n: (repeat(n), x.repeat(n, axis=1), n),
    "decimate": lambda x, n: (decimate(n), x[:, ::n], Fraction(1, n)),
    "reverse": lambda x, n: (
        sp.FunctionBlock(lambda x: reverse_steps(x, n), up=n, down=n, stateless=True),
        reverse_steps(padded(x, n), n)[:, : x.shape[1]],
        1,
    ),
    "delay": lambda x, n: (sp.Delay(3 * n), np.pad(x, [(0, 0), (3 * n, 0)])[:, : x.shape[1]], 1),
}
SHORTENING = {
    "head": lambda x, n: (sp.Head(7 * n), x[:, : 7 * n], 1),
    "keep even": lambda x, n: (KeepEven(), x[:, x[0] % 2 == 0], 1),
}


def grow(data, graph, signals, operations):
    """Add random blocks to the sources' signals. Returns sinks, each with what it should collect."""

    def pick():
        return signals[-data.draw(st.integers(1, len(signals)))]

    def follow(signal, block, whole, ratio):
        graph.connect(signal.port, block)
        return Signal(block.output, whole, signal.rate * ratio)

    for kind in data.draw(st.lists(st.sampled_from([*operations, "add", "add"]), min_size=1, max_size=7)):
        first = pick()
        if kind != "add":
            signals.append(follow(first, *operations[kind](first.whole, data.draw(st.integers(1, 4)))))
            continue
        second, add = pick(), sp.Add()
        up, down = (first.rate / second.rate).as_integer_ratio()
        if up * down > 64:
            continue
        second = follow(second, *STATELESS["repeat"](second.whole, up))
        second = follow(second, *STATELESS["decimate"](second.whole, down))
        length = min(first.whole.shape[1], second.whole.shape[1])
        graph.connect(second.port, add.inputs[1])
        signals.append(follow(first, add, first.whole[:, :length] + second.whole[:, :length], 1))
    watched = [(sp.ArraySink(), signal) for signal in (signals[-1], pick(), pick())]
    for sink, signal in watched:
        graph.connect(signal.port, sink)
    return [(sink, signal.whole) for sink, signal in watched]


def finite_graph(data, operations):
    graph, signals = sp.Flowgraph(), []
    for seed, length in enumerate(data.draw(st.lists(st.integers(0, 60), min_size=1, max_size=3))):
        whole = np.random.default_rng(seed).integers(1, 100, (2, length))
        graph.connect(source := sp.ArraySource(whole, dtype=np.int64))
        signals.append(Signal(source.output, whole))
    return graph, grow(data, graph, signals, operations)


def assert_collected(expected):
    for sink, whole in expected:
        np.testing.assert_array_equal(sink.data, whole, strict=True)


@settings(max_examples=250)
@given(st.data(), st.integers(1, 70))
def test_a_finite_graph_ends_and_matches_at_any_frame_size(data, frame_size):
    graph, expected = finite_graph(data, STATELESS | SHORTENING)
    run_to_end(graph, frame_size=frame_size)
    assert_collected(expected)


@settings(max_examples=150)
@given(st.data(), st.lists(st.tuples(st.integers(0, 30), st.integers(1, 20)), min_size=1, max_size=3))
def test_a_finite_graph_matches_however_it_is_cut_into_runs(data, runs):
    graph, expected = finite_graph(data, STATELESS | SHORTENING)
    for vectors, frame_size in [*runs, (None, 16), (None, 5)]:
        run_to_end(graph, vectors, frame_size=frame_size)
    assert_collected(expected)


@settings(max_examples=120)
@given(st.data(), st.integers(1, 70), st.integers(1, 4))
def test_a_stateless_graph_matches_at_any_thread_count(data, frame_size, threads):
    graph, ramps, vectors = sp.Flowgraph(), [Ramp(), Ramp()], 288
    for ramp in ramps:
        graph.connect(ramp)
    signals = [Signal(ramp.output, np.arange(vectors)[None]) for ramp in ramps]
    expected = grow(data, graph, signals, STATELESS)
    profile = run_to_end(graph, vectors, frame_size=frame_size, threads=threads)
    for sink, whole in expected:
        np.testing.assert_array_equal(sink.data, whole[:, : sink.data.shape[1]])
    if vectors % graph.period == 0:  # so every step was whole
        assert profile.threads == min(threads, math.ceil(vectors / profile.frame_size))
        assert_collected(expected)


@settings(max_examples=120)
@given(st.data(), st.integers(0, 100), st.integers(1, 50), st.integers(1, 3))
def test_a_stateless_graph_gives_the_same_samples_from_any_position(data, position, frame_size, threads):
    graph, ramp = sp.Flowgraph(), Ramp()
    graph.connect(ramp)
    expected = grow(data, graph, [Signal(ramp.output, np.arange(432)[None])], STATELESS)
    for vectors in (0, 144, 144 - position % 144, 144):
        run_to_end(
            graph, vectors, frame_size=frame_size, threads=threads, position=None if vectors else position
        )
    for sink, whole in expected:
        for (_, first), frame in sink._frames.items():
            np.testing.assert_array_equal(frame, whole[:, first : first + frame.shape[1]])
