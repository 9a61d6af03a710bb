import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from slow_link import covariance, gaussian, nearest, sigmas

import streamproc as sp

QAM, WIDTH = sp.Qam(16), 8 / np.sqrt(10)


def triangular(order):
    """Feedback under which streams are decided in this order."""
    turns = np.argsort(order)
    return gaussian(1, len(order), len(order)) * (turns[:, None] > turns)


@given(st.permutations(range(4)), st.integers(1, 700))
def test_decisions_are_fed_back_in_turn(order, frame_size):
    feedback, x = triangular(order), gaussian(2, 4, 600)
    expected, decided = x.copy(), np.zeros_like(x)
    for stream in order:
        expected[stream] -= feedback[stream] @ decided
        decided[stream] = QAM.points[nearest(QAM, expected[stream])]
    out = sp.run_block(sp.DecisionFeedback(QAM, feedback), x, frame_size=frame_size)
    np.testing.assert_allclose(out, expected, atol=1e-5)


@given(st.permutations(range(3)), st.integers(1, 700))
def test_the_modulo_receiver_sees_neither_interference_nor_dither(order, frame_size):
    feedback, symbols = triangular(order), QAM.points[nearest(QAM, gaussian(2, 3, 600))]
    interference, dither = 5 * gaussian(3, 2, 3, 600)
    precancel = sp.TomlinsonHarashima(QAM, feedback)
    sent = sp.run_block(precancel, symbols, interference, dither, frame_size=frame_size)
    assert np.abs(sent.view(np.float32)).max() <= WIDTH / 2 + 1e-5
    heard = sent + feedback @ sent + interference
    np.testing.assert_allclose(
        sp.run_block(sp.Modulo(QAM), heard, dither, frame_size=frame_size), symbols, atol=1e-4
    )


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8qam", "64qam"])
def test_ber_behind_a_modulo_agrees_with_its_own_theory(name):
    graph, source, meter = sp.Flowgraph(), sp.SymbolSource(name), sp.BerMeter(name, [4], modulo=True)
    graph.connect(source, sp.Channel(1, noise=0.25), sp.Modulo(name), sp.Slicer(name), meter)
    graph.connect(source.labels, meter.reference)
    graph.run(400_000)
    stream = meter.report().streams[0]
    assert sigmas(stream.errors, stream.bits, stream.ber_theory) < 4


def test_wrong_decisions_propagate_past_the_first_stream():
    channel = gaussian(5, 3, 3)
    design = sp.design_transceiver(channel, 8 * covariance(6, 3), scheme="ucd")
    graph, transmitter, meter = sp.Flowgraph(), sp.Transmitter(design, QAM), sp.BerMeter(QAM, design.snr)
    graph.connect(transmitter, sp.Channel(channel), sp.Receiver(design, QAM), meter)
    graph.connect(transmitter.labels, meter.reference)
    graph.run(400_000)
    last, _, first = meter.report().streams
    assert last.ber_interval[0] > last.ber_theory and last.ber_interval[0] > first.ber_interval[1]


def test_feedback_with_a_loop_is_refused():
    with pytest.raises(sp.InputError, match="triangular"):
        sp.DecisionFeedback(QAM, [[0, 1], [1, 0]])


@pytest.mark.parametrize("coherence", [1, 5, 45])
@pytest.mark.parametrize("kind", ["qam", "psk", "loaded"])
def test_each_draw_has_its_own_order_and_constellations(coherence, kind):
    random, x = np.random.default_rng(coherence), gaussian(2, 4, 200)
    stack, bits = (
        np.array([triangular(random.permutation(4)) for _ in range(31)]),
        random.integers(0, 7, (9, 4)),
    )
    modulation = {"qam": QAM, "psk": sp.Psk(8), "loaded": sp.MatrixSequence(bits, 7)}[kind]
    expected, decided = x.copy(), np.zeros_like(x)
    for i in range(200):
        feedback = stack[i // coherence % 31]
        for stream in np.argsort(np.count_nonzero(feedback, axis=1)):
            one = sp.Qam(2 ** bits[i // 7 % 9, stream]) if kind == "loaded" else modulation
            expected[stream, i] -= feedback[stream] @ decided[:, i]
            decided[stream, i] = one.points[np.argmin(abs(one.points - expected[stream, i]))]
    block = sp.DecisionFeedback(modulation, sp.MatrixSequence(stack, coherence))
    np.testing.assert_allclose(sp.run_block(block, x, frame_size=67), expected, atol=1e-5)


def test_precancelling_over_short_draws_is_undone():
    stack = np.array([triangular(order) for order in ([0, 1, 2], [2, 1, 0], [1, 2, 0])])
    symbols = QAM.points[nearest(QAM, gaussian(2, 3, 90))]
    sent = sp.run_block(sp.TomlinsonHarashima(QAM, sp.MatrixSequence(stack, 1)), symbols, 0 * symbols)
    heard = sent + np.einsum("nij,jn->in", np.tile(stack, (30, 1, 1)), sent)
    np.testing.assert_allclose(sp.run_block(sp.Modulo(QAM), heard), symbols, atol=1e-4)


@pytest.mark.parametrize("block", [sp.TomlinsonHarashima, sp.Modulo])
def test_a_modulo_needs_qam(block):
    with pytest.raises(sp.InputError, match=r"needs one QAM .* not 8psk"):
        block("8psk")
