import numpy as np
import pytest
from runtime_blocks import noise

import streamproc as sp


def test_the_pairs_are_alamouti_s():
    sent = sp.run_block(sp.AlamoutiEncoder(), [1 + 2j, 3 + 4j])
    assert sent.tolist() == [[1 + 2j, -3 + 4j], [3 + 4j, 1 - 2j]]


@pytest.mark.parametrize("coherence", [2, 6])
def test_without_noise_the_symbols_come_back(coherence):
    symbols, channel = noise(1, 60), sp.MatrixSequence(sp.Fading(3, 2), coherence)
    y = sp.run_block(sp.Channel(channel, 0), sp.run_block(sp.AlamoutiEncoder(), symbols))
    np.testing.assert_allclose(
        sp.run_block(sp.AlamoutiDecoder(channel), y, frame_size=10), symbols, atol=1e-5
    )


def test_2x1_bpsk_has_the_ber_of_two_branch_diversity():
    fading = sp.MatrixSequence(sp.Fading(1, 2), 2).map(lambda h: np.sqrt(10 / 2) * h)
    graph, source, meter = sp.Flowgraph(), sp.SymbolSource("bpsk"), sp.BerMeter("bpsk")
    graph.connect(source, sp.AlamoutiEncoder(), sp.Channel(fading), decoder := sp.AlamoutiDecoder(fading))
    graph.connect(decoder, sp.Slicer("bpsk"), meter)
    graph.connect(source.labels, meter.reference)
    graph.run(1_000_000)
    p = (1 - np.sqrt(5 / 6)) / 2
    expected = p**2 * (3 - 2 * p)
    assert meter.report().streams[0].ber == pytest.approx(expected, abs=4 * np.sqrt(expected / 500_000))


@pytest.mark.parametrize(
    ("channel", "cause"),
    [(np.ones((2, 3)), "2 columns"), (sp.MatrixSequence(np.ones((4, 1, 2)), 3), "of 2, not 3")],
)
def test_a_channel_that_does_not_fit_is_refused(channel, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.AlamoutiDecoder(channel)
