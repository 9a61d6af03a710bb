"""The seven blocks together, against theory."""

import numpy as np
import pytest
from link_checks import snr_spread_db
from slow_link import covariance, gaussian, sigmas

import streamproc as sp

H, SX, SZ = gaussian(1, 4, 4) + np.eye(4), 3 * covariance(2, 4), covariance(3, 4)


def link(modulation, sent=SX, noise=SZ, *, whiten=True, merge=True, seed=1, channel=H):
    design = sp.diagonalize(channel, sent, noise)
    source, meter = sp.SymbolSource(modulation, design.streams), sp.BerMeter(modulation, design.snr)
    graph, decoder, whitener = sp.Flowgraph(seed, merge=merge), sp.Decoder(design), sp.Whitener(noise)
    graph.connect(source, sp.Precoder(design.precoder), air := sp.Channel(channel, noise))
    graph.connect(air, *[whitener] * whiten, decoder, sp.Slicer(modulation), meter)
    graph.connect(source.labels, meter.reference)
    graph.connect(decoder, meter.estimate)
    return graph, meter


def measured(*arguments, vectors=400_000, threads=None, frame_size=None, **options):
    graph, meter = link(*arguments, **options)
    graph.run(vectors, threads=threads, frame_size=frame_size)
    return meter.report().streams


def errors(*arguments, **options):
    return [stream.errors for stream in measured(*arguments, **options)]


@pytest.mark.parametrize("order", [2**bits for bits in range(1, 13)])
def test_ber_and_snr_agree_with_theory(order):
    streams = measured(sp.Qam(order), SX * order / 4)
    assert sum(stream.errors > 100 for stream in streams) >= 2
    for stream in streams:
        assert sigmas(stream.errors, stream.bits, stream.ber_theory) < 4
        assert stream.measured_snr_db == pytest.approx(stream.snr_db, abs=4 * snr_spread_db(stream, 400_000))


def test_dropping_the_whitener_breaks_the_agreement():
    for stream in measured("16qam", whiten=False):
        assert sigmas(stream.errors, stream.bits, stream.ber_theory) > 20


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (5, 2), (33, 40)])
def test_wide_tall_and_rank_deficient_channels_agree_with_theory(shape):
    receive, transmit = shape
    channel = gaussian(4, receive, 3) @ gaussian(5, 3, transmit) / np.sqrt(receive * transmit)
    streams = measured("qpsk", np.eye(transmit), np.eye(receive), channel=channel, vectors=50_000)
    assert len(streams) == min(*shape, 3)
    assert max(sigmas(stream.errors, stream.bits, stream.ber_theory) for stream in streams) < 4


def test_each_stream_has_its_own_modulation_and_may_be_off():
    streams = measured("256qam,32qam,bpsk,off")
    assert [stream.bits for stream in streams] == [3_200_000, 2_000_000, 400_000, 0]
    assert max(sigmas(stream.errors, stream.bits, stream.ber_theory) for stream in streams[:3]) < 4
    assert (streams[3].errors, streams[3].ber) == (0, None)


def test_one_seed_gives_one_count_at_any_thread_count_and_frame_size():
    counts = errors("64qam", vectors=300_001, threads=1)
    for threads, frame_size in ((2, None), (7, None), (3, 999)):
        assert errors("64qam", vectors=300_001, threads=threads, frame_size=frame_size) == counts
    assert errors("64qam", vectors=300_001, seed=2) != counts


def test_merging_changes_only_rounding():
    (merged, _), (plain, _) = link("64qam"), link("64qam", merge=False)
    assert [len(graph.run(1).blocks) for graph in (merged, plain)] == [4, 7]
    assert np.abs(np.subtract(errors("64qam"), errors("64qam", merge=False))).max() <= 3


def test_a_link_in_watts_gives_the_same_ber():
    in_watts = errors("64qam", SX * 1e-3, SZ * 1e-13, channel=H * 1e-5, merge=False)
    assert np.abs(np.subtract(in_watts, errors("64qam"))).max() <= 3


def test_the_antennas_carry_the_covariance_and_the_channel_adds_the_noise():
    design, count = sp.diagonalize(H, SX, SZ), 400_000
    graph, sent, heard = sp.Flowgraph(), sp.CovarianceProbe(), sp.CovarianceProbe()
    graph.connect(transmitter := sp.Transmitter(design, "16qam"), sent)
    graph.connect(transmitter, sp.Channel(H, SZ), heard)
    graph.run(count)
    for probe, expected in ((sent, SX), (heard, H @ SX @ H.conj().T + SZ)):
        power = expected.diagonal().real
        assert (abs(probe.covariance - expected) < 4 * np.sqrt(np.outer(power, power) / count)).all()


@pytest.mark.parametrize("changing", [sp.Fading(2, 2), np.ones((3, 2, 2))])
def test_a_changing_channel_is_pointed_to_matrix_sequence(changing):
    with pytest.raises(sp.InputError, match="MatrixSequence"):
        sp.Channel(changing)


@pytest.mark.parametrize(
    ("sent", "following", "warns"),
    [
        (SX, lambda design: [sp.Slicer("qpsk")], True),
        (SX, lambda design: [sp.MatrixMultiply(np.eye(4)), sp.Head(5), sp.Slicer("qpsk")], True),
        (SX, lambda design: [sp.DecisionFeedback("qpsk", design.feedback), sp.Slicer("qpsk")], False),
        (SX, lambda design: [sp.Modulo("qpsk"), sp.Slicer("qpsk")], False),
        (SX, lambda design: [sp.FunctionBlock(lambda x: x), sp.Slicer("qpsk")], False),
        (SX, lambda design: [], False),
        (None, lambda design: [sp.Slicer("qpsk")], False),  # water-filled streams need no cancelling
    ],
)
def test_a_decoder_whose_feedback_is_left_out_says_so(sent, following, warns, caplog):
    design, graph = sp.design_transceiver(H, sent, SZ, scheme="mmse-sic"), sp.Flowgraph()
    graph.connect(sp.GaussianSource(4), sp.Decoder(design), *following(design), sp.ArraySink())
    graph.run(10)
    assert ("use Receiver" in caplog.text) == warns
