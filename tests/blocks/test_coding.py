import json

import numpy as np
import pytest
from coded_links import parallel_link
from scipy.special import logsumexp

import streamproc as sp
from streamproc.modulation.constellation import MAX_BITS

SNR = np.array([1.3, 4.5, 0])


def small_frame():
    return sp.CodeFrame("qpsk,16qam,off", [sp.Ldpc5G(100, 200), sp.Ldpc5G(150, 300), None], 300)


def slow_llrs(points, estimates, snr):
    """`points` is (copies, order)."""
    logs = logsumexp(-(np.abs(estimates[:, None, None] - points) ** 2) * snr[:, None, None], axis=1)
    labels = np.arange(points.shape[1])
    ones = [labels >> power & 1 == 1 for power in range(len(labels).bit_length() - 1)][::-1]
    return np.array([logsumexp(logs[:, ~one], axis=1) - logsumexp(logs[:, one], axis=1) for one in ones]).T


@pytest.mark.parametrize("points", [*(sp.Qam(1 << bits) for bits in (1, 2, 3, 4, 7, 12)), sp.Psk(8)], ids=str)
def test_llrs_are_exact_with_each_draws_snr(points):
    rng = np.random.default_rng(1)
    snr = rng.exponential(points.order, (15, 1))
    estimates = rng.normal(size=(1, 206)).view(complex)
    each = snr.repeat(7)[:103]
    llr = sp.run_block(sp.Demapper(points, sp.MatrixSequence(snr, 7)), estimates, frame_size=32)
    exact = slow_llrs(points.points[None], estimates[0], each).ravel()
    assert llr[0].clip(-60, 60) == pytest.approx(exact.clip(-60, 60), abs=3e-3, rel=1e-3)
    assert (sp.run_block(sp.Demapper(points), estimates, each) == llr).all()


def test_the_largest_qam_is_demapped():
    labels = np.random.default_rng(1).integers(0, 1 << MAX_BITS, 50)
    qam = sp.Qam(1 << MAX_BITS)
    llr = sp.run_block(sp.Demapper(qam, 1e6), qam.points[labels]).reshape(50, MAX_BITS)
    assert ((llr < 0) @ (1 << np.arange(MAX_BITS)[::-1]) == labels).all()


def test_modulo_llrs_count_the_copies_of_the_constellation():
    qam, estimates = sp.Qam(16), np.random.default_rng(1).uniform(-1.26, 1.26, (1, 200)).view(complex)
    copies = np.add.outer(np.arange(-2, 3), 1j * np.arange(-2, 3)).reshape(-1, 1) * 8 / 10**0.5
    exact = slow_llrs(qam.points + copies, estimates[0], np.full(100, 2.0))
    assert sp.run_block(sp.Demapper(qam, 2, modulo=True), estimates)[0] == pytest.approx(
        exact.ravel(), abs=1e-3
    )


def test_short_labels_are_padded_with_zeros_and_an_snr_is_needed():
    llr = sp.run_block(sp.Demapper("bpsk,off,8qam", [1, 1, 1]), np.ones((3, 5))).reshape(3, 5, 3)
    assert (llr[0] == [-4, 0, 0]).all() and not llr[1].any()
    with pytest.raises(sp.InputError, match="needs either"):
        sp.run_block(sp.Demapper("qpsk"), [1])
    with pytest.raises(sp.InputError, match="shaped"):
        sp.Demapper("qpsk,qpsk", [1, 2, 3])


def test_the_meter_counts_what_differs_between_fair_bits_and_decoded_ones():
    frame, sent, decoded = small_frame(), sp.ArraySink(), sp.ArraySink()
    graph, meter = parallel_link(frame, SNR)
    graph.run(300)
    meter.reset()
    graph.connect(meter.reference.feed, sent)
    graph.connect(meter.input.feed, decoded)
    graph.run(50 * 300, position=0)
    report, bits = meter.report(), frame.unpack(sent.data)
    wrong = (sent.data != decoded.data).reshape(3, 50, -1)[1].reshape(50, 4, 150)
    assert abs(bits.mean() - 0.5) < 2 / len(bits) ** 0.5 and sent.data.sum() == bits.sum()
    stream = report.streams[1]
    assert (stream.blocks, stream.block_errors, stream.info_errors) == (
        200,
        wrong.any(axis=2).sum(),
        wrong.sum(),
    )
    assert 0 < stream.bler < 1 < stream.mean_iterations and report.streams[2] is None
    assert [[i, b] for i, s, b in meter.failed_blocks if s == 1] == np.argwhere(wrong.any(axis=2)).tolist()
    assert report.delivered_bits[1] == 150 * (200 - stream.block_errors)
    assert report.goodput == sum(report.delivered_bits) / 15_000 and "goodput" in str(report)


def test_counts_do_not_depend_on_threads_frames_or_saving():
    def run(frames, first=0, **options):
        graph, meter = parallel_link(small_frame(), SNR, coherence=1000)
        graph.run(frames * 300, position=first * 300, **options)
        return meter

    whole, parts = run(61, threads=1), run(22, threads=2, frame_size=600)
    parts.load(json.loads(json.dumps(run(39, 22).save())))
    assert parts.report() == whole.report() and parts.failed_blocks == whole.failed_blocks
    with pytest.raises(sp.InputError, match="not the counts"):
        parts.load({"blocks": [1]})


def test_blocks_that_fade_together_widen_the_interval():
    snr = sp.MatrixSequence(np.random.default_rng(1).choice([0.01, 99], (40, 1)).repeat(3, axis=1), 1200)
    graph, meter = parallel_link(small_frame(), snr, coherence=1200)
    graph.run(40 * 1200)
    stream = meter.report().streams[0]
    assert np.ptp(stream.bler_interval) > 0.9 * np.ptp(sp.ber_interval(round(40 * stream.bler), 40))
    assert "40 trials" in str(meter.report())
