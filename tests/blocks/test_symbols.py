import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from slow_link import gaussian, nearest, output_of

import streamproc as sp

QAMS = [sp.Qam(2**bits) for bits in range(17)]


def test_the_source_sends_uniform_labels_on_their_points():
    symbols, labels = output_of(sp.SymbolSource(QAMS), 200_000)
    for qam, sent, drawn in zip(QAMS, symbols, labels, strict=True):
        np.testing.assert_allclose(sent, qam.points[drawn], atol=1e-6)
        assert qam.order == 1 or stats.chisquare(np.bincount(drawn, minlength=qam.order)).pvalue > 1e-4


@pytest.mark.parametrize("qam", QAMS[1:], ids=lambda qam: qam.name)
def test_no_bit_of_a_label_repeats_at_any_lag(qam):
    labels = output_of(sp.SymbolSource(qam), 1 << 15)[1][0]
    spectra = np.fft.rfft(2.0 * (labels >> np.arange(qam.bits)[:, None] & 1) - 1)
    correlations = np.fft.irfft(spectra[:, None] * spectra.conj()) / np.sqrt(len(labels))
    correlations[..., 0] *= 1 - np.eye(qam.bits)
    assert np.abs(np.delete(correlations, 1 << 14, axis=-1)).max() < 6.5  # once in 1e10 values


@given(st.integers(0, 2**40), st.integers(0, 1200), st.integers(7, 600))
def test_sources_depend_on_position_alone(start, skip, frame_size):
    for source in (sp.SymbolSource(QAMS), sp.GaussianSource(2)):
        whole = output_of(source, 1300, position=start)
        parts = output_of(source, 1300 - skip, position=start + skip, frame_size=frame_size)
        for expected, part in zip(whole, parts, strict=True):
            np.testing.assert_array_equal(part, expected[:, skip:])


@pytest.mark.parametrize("frame_size", [1, 37, None])
def test_the_slicer_finds_the_nearest_point_and_the_mapper_goes_back(frame_size):
    symbols = gaussian(1, len(QAMS), 300).astype(np.complex64)
    labels = sp.run_block(sp.Slicer(QAMS), symbols, frame_size=frame_size)
    points = sp.run_block(sp.Mapper(QAMS), labels, frame_size=frame_size)
    for k, qam in enumerate(QAMS):
        np.testing.assert_array_equal(labels[k], nearest(qam, symbols[k]))
        np.testing.assert_allclose(points[k], qam.points[labels[k]], atol=1e-6)


def test_wild_values_get_valid_labels():
    wild = [complex(np.inf, -np.inf), 1e30 + 1e30j]
    assert sp.run_block(sp.Slicer("16qam"), wild).tolist() == [[0b1000, 0b1010]]


def test_a_label_outside_the_constellation_is_an_error():
    with pytest.raises(sp.BlockError, match="too large"):
        sp.run_block(sp.Mapper("qpsk"), [0, 4])


MIXED = [sp.Psk(8), sp.Qam(16), sp.Constellation(gaussian(9, 32)), sp.Psk(2), sp.Qam(1)]


def test_any_constellation_is_sent_sliced_mapped_and_packed():
    symbols, labels = output_of(sp.SymbolSource(MIXED), 3000)
    noisy = (symbols + 0.3 * gaussian(2, *symbols.shape)).astype(np.complex64)
    decided = sp.run_block(sp.Slicer(MIXED), noisy, frame_size=333)
    for k, one in enumerate(MIXED):
        assert set(labels[k]) == set(range(one.order))
        np.testing.assert_allclose(symbols[k], one.points[labels[k]], atol=1e-6)
        np.testing.assert_array_equal(decided[k], nearest(one, noisy[k]))
    np.testing.assert_array_equal(sp.run_block(sp.Mapper(MIXED), labels), symbols)
    data = sp.run_block(sp.LabelsToBytes(MIXED), labels)
    np.testing.assert_array_equal(sp.run_block(sp.BytesToLabels(MIXED), data), labels)


@given(st.integers(1, 90), st.integers(5, 700))
def test_bits_may_be_loaded_draw_by_draw(coherence, frame_size):
    table = np.random.default_rng(coherence).integers(0, 17, (23, 2))
    loading, bits = sp.MatrixSequence(table, coherence), table[np.arange(600) // coherence % 23].T
    symbols, labels = output_of(sp.SymbolSource(loading), 600, frame_size=frame_size)
    np.testing.assert_array_equal(labels, output_of(sp.SymbolSource(loading), 600)[1])
    assert abs(np.mean((labels + 0.5) / 2.0**bits) - 0.5) < 0.05  # 6σ
    for count in np.unique(bits):
        np.testing.assert_allclose(
            symbols[bits == count], QAMS[count].points[labels[bits == count]], atol=1e-6
        )
    np.testing.assert_array_equal(sp.run_block(sp.Slicer(loading), symbols, frame_size=frame_size), labels)
    np.testing.assert_array_equal(sp.run_block(sp.Mapper(loading), labels, frame_size=frame_size), symbols)


@pytest.mark.parametrize(
    ("bits", "message"), [(17, "0 to 16"), (-1, "0 to 16"), (2.5, "integers"), (1, "too large")]
)
def test_bad_loading_is_named(bits, message):
    with pytest.raises(sp.BlockError, match=message):
        sp.run_block(sp.Mapper(sp.MatrixSequence([[bits]], 4)), [0, 3])


@pytest.mark.parametrize("name", ["16qam", "8psk"])
def test_nan_at_a_slicer_is_named_once_and_the_rest_is_decided(name, caplog):
    symbols = np.ones((3, 99), complex)
    clean = sp.run_block(sp.Slicer(name), symbols)
    symbols[1, 1::2] = complex(1, np.nan)
    labels = sp.run_block(sp.Slicer(name), symbols, frame_size=33)
    assert caplog.text.count("Slicer: NaN arrived on stream 2") == 1
    assert (labels == clean)[np.isfinite(symbols)].all() and labels.max() < 16


@pytest.mark.parametrize("taker", [sp.Mapper, sp.LabelsToBytes])
def test_labels_of_another_constellation_are_refused(taker):
    graph, source = sp.Flowgraph(), sp.SymbolSource("16qam")
    graph.connect(source.labels, taker("16qam"))
    graph.run(8)
    source.modulation = "qpsk"
    with pytest.raises(sp.WiringError, match=r"gives qpsk, but .* takes 16qam"):
        graph.run(8)
