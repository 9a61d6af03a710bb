import numpy as np
import pytest
from slow_link import gaussian

import streamproc as sp


class Inverter(sp.Block):
    stateless = True

    def __init__(self, channel):
        self.add_input(), self.add_output()
        self.inverse = channel.map(np.linalg.inv)

    def process(self, y, out):
        out[:] = np.einsum("nij,jn->in", self.inverse.at(self.position, y.shape[1]), y)


@pytest.mark.parametrize("coherence", [1, 7])
def test_a_block_of_one_s_own_gets_the_matrices_of_its_frame(coherence):
    channel, x = sp.MatrixSequence(sp.Fading(2, 2), coherence, seed=3), gaussian(1, 2, 100)
    assert (channel.take(5, 4) == sp.Fading(2, 2).draw(5, 4, key=3)).all()
    y = sp.run_block(sp.Channel(channel, 0), x)
    np.testing.assert_allclose(sp.run_block(Inverter(channel), y, frame_size=13), x, atol=1e-4)


@pytest.mark.parametrize("scheme", ["diagonal", "zf", "mmse-sic"])
def test_both_ends_take_the_designs_of_a_sequence(scheme):
    channel = sp.MatrixSequence(sp.Fading(3, 2), 5)
    design = channel.design(np.eye(2), 1e-4, scheme=scheme)
    alone = sp.design_transceiver(channel.take(9, 1)[0], np.eye(2), 1e-4, scheme=scheme)
    np.testing.assert_allclose(design.snr.take(9, 1)[0], alone.snr)
    graph, transmitter, meter = sp.Flowgraph(), sp.Transmitter(design, "16qam"), sp.BerMeter("16qam")
    graph.connect(transmitter, sp.Channel(channel, 1e-4), sp.Receiver(design, "16qam"), meter)
    graph.connect(transmitter.labels, meter.reference)
    graph.run(1000)
    assert [(stream.bits, stream.errors) for stream in meter.report().streams] == [(4000, 0)] * 2


@pytest.mark.parametrize("coherence", [1, 14, 100])
def test_no_draw_is_made_twice(coherence):
    asked = []

    def ones(first, count):
        asked.append(count)
        return np.ones((count, 4, 4), complex)

    graph, vectors = sp.Flowgraph(), 1 << 18
    graph.connect(sp.GaussianSource(4), sp.Channel(sp.MatrixSequence(ones, coherence)), sp.PowerProbe())
    graph.run(vectors, threads=1)
    assert sum(asked) < 1.01 * vectors / coherence


@pytest.mark.parametrize(("second", "exact"), [(np.diag([1, 2]), True), (np.ones((2, 2)), False)])
def test_a_meter_takes_its_theory_from_the_designs(second, exact):
    channel = sp.MatrixSequence([np.eye(2), second], 50)
    design = channel.design(np.eye(2), 0.1, scheme="zf")
    graph, transmitter, meter = sp.Flowgraph(), sp.Transmitter(design, "qpsk"), sp.BerMeter("qpsk", design)
    graph.connect(transmitter, sp.Channel(channel, 0.1), sp.Receiver(design, "qpsk"), meter)
    graph.connect(transmitter.labels, meter.reference)
    graph.run(1000)
    stream = meter.report().streams[0]
    assert stream.theory_exact == exact
    assert stream.ber_theory == pytest.approx(sp.Qam(4).ber(design.snr.take(0, 2)[:, 0]).mean(), rel=1e-3)


def test_a_thread_makes_only_the_draws_of_its_history_again():
    made = []

    def matrices(first, count):
        made.extend(range(first, first + count))
        return np.ones((count, 1, 1))

    graph, sequence = sp.Flowgraph(), sp.MatrixSequence(matrices, 100, batch=4)
    graph.connect(sp.GaussianSource(1), sp.MatrixMultiply(sequence), sp.FirFilter([1, 1]), sp.PowerProbe())
    made.clear()
    graph.run(800, position=800, frame_size=400, threads=1)
    assert made == list(range(7, 16))
