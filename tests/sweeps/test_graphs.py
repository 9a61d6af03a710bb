"""Sweeping a flowgraph of one's own."""

from functools import partial

import numpy as np
import pytest
from link_checks import SIGMAS, assert_errors_fit, counts, qpsk_ber, rayleigh_qpsk_ber
from pytest import approx

import streamproc as sp
from streamproc import InputError, RunError


def awgn(snr_db, between=lambda: [], channel=1):
    source, meter, graph = sp.SymbolSource("qpsk"), sp.BerMeter("qpsk"), sp.Flowgraph()
    graph.connect(source, sp.Channel(channel, 10 ** (-snr_db / 10)), *between(), sp.Slicer("qpsk"), meter)
    graph.connect(source.labels, meter.reference)
    return graph, meter


class Settling(sp.Block):
    """Inverts its first thousand samples, as an equalizer errs until it has learned."""

    def __init__(self):
        self.seen = 0
        self.add_input()
        self.add_output()

    def process(self, x, out):
        out[:] = x * np.where(self.seen + np.arange(x.shape[1]) < 1000, -1, 1)
        self.seen += x.shape[1]


def test_a_function_gets_the_stop_rule_and_its_counts_are_those_of_one_run():
    report = sp.sweep(awgn, [0, 11], errors=200)
    assert [(p.scheme, p.stopped_by, p.vectors > 65_536) for p in report.points] == [
        ("awgn", "errors", False),
        ("awgn", "errors", True),
    ]
    for point in report.points:
        graph, meter = awgn(point.snr_db)
        graph.run(point.vectors)
        assert counts(point) == counts(meter.report())
        assert_errors_fit(point.streams[0], qpsk_ber(10 ** (point.snr_db / 10)))
        assert point.ebn0_db == approx(point.snr_db - 10 * np.log10(2))
    assert counts(sp.sweep(awgn, [0], seed=1)) != counts(report)[:1]
    assert len(report.to_csv().splitlines()) == 3


def test_fading_gets_its_interval_and_waits_for_enough_draws():
    channel = sp.MatrixSequence(sp.Fading(1, 1), 50)
    inverse = partial(sp.MatrixMultiply, channel.map(np.reciprocal))
    (point,) = sp.sweep(partial(awgn, between=lambda: [inverse()], channel=channel), [10]).points
    (stream,), (low, high) = point.streams, point.streams[0].ber_interval
    assert point.vectors == 4096 * 50 and high - low > 3 * np.ptp(sp.ber_interval(stream.errors, stream.bits))
    assert abs(stream.ber - rayleigh_qpsk_ber(10)) < SIGMAS * (high - low) / 3.92


def test_it_resumes_unless_the_graph_now_counts_differently(tmp_path, caplog):
    out = tmp_path / "own.json"
    sp.sweep(awgn, [6, 12], vectors=70_000, out=out)
    assert counts(sp.sweep(awgn, [12], out=out)) == counts(sp.sweep(awgn, [12]))
    assert "set aside" not in caplog.text
    before = out.read_bytes()
    with pytest.raises(InputError, match="whose graph differs"):
        sp.sweep(partial(awgn, channel=0.9), [30], out=out)
    with pytest.raises(InputError, match="another sweep"):
        sp.sweep(sp.Scenario(channel=1), [6], out=out)
    assert out.read_bytes() == before


def test_a_block_keeps_its_state_through_a_point_even_when_it_is_resumed(tmp_path):
    build, out = partial(awgn, between=lambda: [Settling()]), tmp_path / "own.json"
    for vectors in (100_000, 200_000):
        report = sp.sweep(build, [40], errors=1e6, vectors=vectors, out=out)
        assert counts(report) == counts(sp.load_sweep(out)) == [(vectors, [(2 * vectors, 2000)])]
    with pytest.raises(InputError, match="Settling keeps state"):
        sp.sweep(build, [40], cluster="local")


def test_what_cannot_be_swept_is_named():
    def finite(_snr_db):
        source, meter, graph = sp.ArraySource(np.ones((1, 10), sp.SIGNAL)), sp.EvmProbe(), sp.Flowgraph()
        graph.connect(source, meter)
        graph.connect(source, meter.reference)
        return graph, meter

    same = awgn(0)
    for build, message in [
        (lambda snr_db: awgn(snr_db)[0], "return graph, meter"),
        (lambda snr_db: (awgn(snr_db)[0], sp.BerMeter("qpsk")), "not connected"),
        (lambda _: same, "a new graph and meter at each call"),
    ]:
        with pytest.raises(InputError, match=message):
            sp.sweep(build, [0])
    with pytest.raises(InputError, match="for a Scenario"):
        sp.sweep(awgn, [0], schemes=["zf"])
    with pytest.raises(RunError, match="endless sources"):
        sp.sweep(finite, [0])
