import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from runtime_blocks import noise

import streamproc as sp
from streamproc.modulation.qam import per_stream


def all_costs(y, channels, each):
    """Every candidate's labels, (streams, candidates), and its ‖y − G s‖², (samples, candidates)."""
    labels = np.array(list(itertools.product(*(range(c.order) for c in each)))).T
    symbols = np.array([c.points[row] for c, row in zip(each, labels, strict=True)])
    return labels, (np.abs(y.T[:, :, None] - channels @ symbols) ** 2).sum(axis=1)


def random_link(names, receive, snr_db, coherence, seed, rank=None):
    each, random = per_stream(names, len(names)), np.random.default_rng(seed)
    stack = noise(12 * receive, len(each), seed).reshape(12, receive, -1) * 10 ** (snr_db / 20)
    if rank:
        stack = stack[:, :, :rank].astype(complex) @ noise(rank, len(each), seed + 1)
    sequence = sp.MatrixSequence(stack, coherence)
    y = sp.run_block(sp.Channel(sequence), [random.choice(c.points, 12) for c in each], seed=seed)
    return sequence, y, *all_costs(y, sequence.at(0, 12), each)


OWN = sp.Constellation([0, 1, 3j, -2 - 1j])
MIXED = st.lists(st.sampled_from([sp.Qam(1), "bpsk", "qpsk", "8psk", "8qam", OWN]), min_size=1, max_size=4)
LINKS = st.one_of(MIXED, st.sampled_from([["16qam"] * 3, ["64qam", "32qam"], ["bpsk"] * 10]))


@given(LINKS, st.integers(1, 5), st.integers(-10, 30), st.integers(1, 5), st.integers(0, 999), st.booleans())
def test_labels_and_llrs_are_those_of_an_exhaustive_search(names, receive, snr_db, coherence, seed, flat):
    sequence, y, labels, costs = random_link(names, receive, snr_db, coherence, seed, rank=int(flat))
    rounding = 1e-5 * np.sqrt(costs.max()) * (1 + np.sqrt(costs.min(axis=1).max()))
    decided = sp.run_block(sp.MlDetector(names, sequence), y, frame_size=7)
    index = np.ravel_multi_index(decided, labels.max(axis=1) + 1)
    np.testing.assert_allclose(costs[np.arange(12), index], costs.min(axis=1), atol=rounding)

    llrs = sp.run_block(sp.MlDetector(names, sequence, soft=True), y, frame_size=5).reshape(
        len(names), 12, -1
    )
    expected = np.zeros_like(llrs)
    for s, constellation in enumerate(per_stream(names, len(names))):
        for j in range(constellation.bits):
            one = labels[s] >> (constellation.bits - 1 - j) & 1 == 1
            expected[s, :, j] = costs[:, one].min(axis=1) - costs[:, ~one].min(axis=1)
    np.testing.assert_allclose(llrs, expected, rtol=1e-4, atol=rounding)


def test_4x4_16qam_decides_exactly_as_the_search():
    sequence, y, labels, costs = random_link(["16qam"] * 4, 4, 5, 1, seed=1)
    decided = sp.run_block(sp.MlDetector("16qam", sequence), y)
    np.testing.assert_array_equal(decided, labels[:, costs.argmin(axis=1)])


def test_the_largest_search_finds_every_bit():
    channel, sent = 20 * noise(8, 8), np.random.default_rng(0).integers(16, size=(8, 5))
    y = channel @ sp.Qam(16).points[sent]
    np.testing.assert_array_equal(sp.run_block(sp.MlDetector("16qam", channel), y), sent)
    llrs = sp.run_block(sp.MlDetector("16qam", channel, soft=True), y)
    np.testing.assert_array_equal((llrs.reshape(8, 5, 4) < 0) @ [8, 4, 2, 1], sent)


def test_bpsk_in_2x2_rayleigh_fading_has_the_published_ber():
    fading = sp.MatrixSequence(sp.Fading(2, 2), 1).map(lambda h: np.sqrt(10 / 2) * h)
    graph, source, meter = sp.Flowgraph(), sp.SymbolSource("bpsk", 2), sp.BerMeter("bpsk")
    graph.connect(source, sp.Channel(fading), sp.MlDetector("bpsk", fading), meter)
    graph.connect(source.labels, meter.reference)
    graph.run(500_000)
    # At worst both bits of a vector fail together.
    ber = np.mean([stream.ber for stream in meter.report().streams])
    assert ber == pytest.approx(6.96e-3, abs=4 * np.sqrt(6.96e-3 / 500_000))


@pytest.mark.parametrize(
    ("channel", "sample"), [(np.zeros((2, 2)), 1), (np.eye(2), np.nan), (np.eye(2), 1e30)]
)
def test_a_dead_channel_and_wild_samples_give_valid_labels(channel, sample):
    assert sp.run_block(sp.MlDetector("qpsk", channel), np.full((2, 9), sample)).max() < 4


@pytest.mark.parametrize(
    ("modulation", "shape", "cause"),
    [
        ("64qam", (6, 6), "32 bits a vector"),
        ("16qam", (1, 5), "12 bits"),
        ("qpsk,qpsk", (3, 3), "count is 3"),
    ],
)
def test_a_search_too_large_is_refused(modulation, shape, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.MlDetector(modulation, np.ones(shape))
