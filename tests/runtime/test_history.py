"""Blocks with a history are cloned, and give what one thread would."""

import numpy as np
import pytest
from runtime_blocks import Ramp, chain, decimate, noise, run_to_end
from scipy import signal

import streamproc as sp


class Tallying(sp.Block):
    """Passes steps of seven samples on as nine, and notes those that it is given."""

    stateless = True

    def __init__(self):
        self.add_input(dtype=None, rate=7)
        self.add_output(dtype=None, rate=9)
        self.fresh, self.again = [], []

    def process(self, x, out):
        (self.again if self.replaying else self.fresh).append(x.shape[1])
        out[:] = np.pad(x.reshape(-1, 7), [(0, 0), (2, 0)], "wrap").ravel()


@pytest.mark.parametrize("threads", [1, 3])
def test_chained_filters_are_cloned_and_match_scipy(threads):
    taps, graph, raw, sink = noise(1, 32)[0], sp.Flowgraph(), sp.ArraySink(), sp.ArraySink()
    graph.connect(
        source := sp.GaussianSource(2), sp.FirFilter(taps), sp.Delay(5), sp.Resampler(3, 2, taps), sink
    )
    graph.connect(source, raw)
    profile = run_to_end(graph, 2000, threads=threads, frame_size=10)
    filtered = np.pad(signal.lfilter(taps.astype(complex), 1, raw.data), [(0, 0), (5, 0)])
    np.testing.assert_allclose(sink.data, signal.upfirdn(taps, filtered, 3, 2)[:, :3000], atol=1e-3)
    assert (profile.threads, profile.held_by, raw.data.shape) == (threads, None, (2, 2000))


def test_merged_blocks_on_either_side_of_a_history_give_the_same_samples():
    def received(**options):
        before, after = [sp.Precoder([[2]]), sp.Channel([[1]])], [sp.Whitener([[4]]), sp.Precoder([[1j]])]
        graph, sink = chain(sp.GaussianSource(), *before, sp.FirFilter([1, 2, 3]), *after)
        assert len(graph.run(**options).blocks) == 5
        return sink.data

    whole = received(vectors=500, threads=1)
    np.testing.assert_array_equal(
        received(vectors=400, position=100, frame_size=9, threads=3), whole[:, 100:]
    )


def test_only_the_step_before_a_run_is_taken_again_and_no_sink_sees_it():
    graph, sink = chain(Ramp(), tallying := Tallying(), sp.Delay(4))
    graph.connect(tallying, early := sp.ArraySink())
    graph.run(700, position=7000, threads=1, frame_size=14)
    assert (sum(tallying.fresh), tallying.again, early.data.shape) == (700, [7], (1, 900))
    assert sink.data[0, :6].tolist() == [6996, 6997, 6998, 6999, 7005, 7006]


@pytest.mark.parametrize("threads", [1, 4])
def test_a_change_upstream_does_not_change_the_past(threads):
    graph, sink = chain(sp.ArraySource([1], repeat=True), gain := sp.Gain(1), sp.Delay(50))
    graph.at(95, lambda: setattr(gain, "gain", 2))
    run_to_end(graph, 200, threads=threads, frame_size=2)
    gain.gain = 3
    run_to_end(graph, 100, threads=threads, frame_size=2)
    assert sink.data[0].tolist() == [0] * 50 + [1] * 95 + [2] * 105 + [3] * 50


def test_a_long_run_makes_its_history_again_far_less_often_than_once_a_frame():
    graph, _ = chain(Ramp(), tallying := Tallying(), sp.Delay(4))
    graph.run(7000, threads=2, frame_size=7)
    assert len(tallying.fresh) == 1000
    assert sum(tallying.again) <= 7000 / 20


def test_a_source_with_state_is_never_run_again():
    graph, sink = chain(Ramp(stateless=False), sp.Delay(2))
    graph.run(4, position=10)
    assert sink.data.tolist() == [[0, 0, 10, 11]]


def test_a_delay_too_long_for_a_history_is_still_right():
    x = np.arange(200_000, dtype=np.uint32)
    delayed = sp.run_block(sp.Delay(70_000), x, frame_size=30_000)
    np.testing.assert_array_equal(delayed[0], np.pad(x, (70_000, 0))[: len(x)])


def test_the_profile_names_the_block_that_held_the_graph_to_one_thread():
    assert "Head held the graph to one thread: it is not stateless" in str(chain(Ramp(), sp.Head(9))[0].run())
    profile = chain(Ramp(), decimate(10_007), decimate(10_009))[0].run(10)
    assert profile.held_by == "lambda 2"
    assert "only every 100,160,063 vectors" in str(profile)


def test_the_whole_periods_of_any_run_are_cloned():
    graph, sink = chain(Ramp(), sp.Delay(2), decimate(7), sp.Delay(1))
    assert [graph.run(100, threads=2, frame_size=7).threads for _ in range(3)] == [2, 2, 2]
    assert sink.data[0].tolist() == [0, 0, *range(5, 285, 7)]


def test_a_long_period_is_cloned():
    graph, sink = chain(Ramp(), decimate(601), decimate(499))
    assert graph.period == 601 * 499
    assert graph.run(4 * graph.period, threads=2).threads == 2
    assert sink.data.tolist() == [[k * 601 * 499 for k in range(4)]]


@pytest.mark.parametrize("stateless", [False, True])
def test_a_source_s_step_may_stand_for_many_vectors(stateless):
    graph, sink = chain(ramp := Ramp(stateless))
    ramp.vectors_per_step = 10
    assert (graph.period, graph.run(50).vectors, sink.data.tolist()) == (10, 50, [[0, 1, 2, 3, 4]])
