import numpy as np
import pytest
from runtime_blocks import noise

import streamproc as sp

X = noise(3, 20)
frame_sizes = pytest.mark.parametrize("frame_size", [1, 4, 5, 64])


@frame_sizes
@pytest.mark.parametrize("samples", [0, 1, 4, 20, 21])
def test_head(frame_size, samples):
    np.testing.assert_array_equal(sp.run_block(sp.Head(samples), X, frame_size=frame_size), X[:, :samples])


@frame_sizes
@pytest.mark.parametrize("samples", [0, 1, 4, 7, 25])
def test_delay(frame_size, samples):
    expected = np.pad(X, [(0, 0), (samples, 0)])[:, :20]
    np.testing.assert_array_equal(sp.run_block(sp.Delay(samples), X, frame_size=frame_size), expected)


def test_a_delay_starts_a_new_signal_with_zeros():
    delay = sp.Delay(2)
    sp.run_block(delay, X)
    assert sp.run_block(delay, b"\1\2\3").tolist() == [[0, 0, 1]]


@frame_sizes
def test_split_and_merge_undo_each_other(frame_size):
    parts = sp.run_block(sp.SplitStreams([2, 0, 1]), X, frame_size=frame_size)
    assert [len(part) for part in parts] == [2, 0, 1]
    np.testing.assert_array_equal(parts[2], X[2:])
    np.testing.assert_array_equal(sp.run_block(sp.MergeStreams(3), *parts, frame_size=frame_size), X)


def test_a_split_must_account_for_every_stream():
    with pytest.raises(sp.WiringError, match=r"gives \(3, n\).*takes \(2, n\)"):
        sp.run_block(sp.SplitStreams([1, 1]), X)


@pytest.mark.parametrize(
    ("block", "argument"),
    [(sp.Head, -1), (sp.Delay, 0.5), (sp.SplitStreams, 2), (sp.SplitStreams, [3, -1]), (sp.MergeStreams, 0)],
)
def test_bad_counts_are_refused(block, argument):
    with pytest.raises(sp.InputError):
        block(argument)


@frame_sizes
@pytest.mark.parametrize(("kind", "argument"), [(sp.Delay, 2), (sp.FirFilter, [0, 0, 1])])
def test_a_subclass_s_own_process_gets_plain_frames_in_order(frame_size, kind, argument):
    class Echo(kind):
        def process(self, frame, out):
            super().process(frame, out)
            out += frame

    echo = Echo(argument)
    np.testing.assert_allclose(
        sp.run_block(echo, X, frame_size=frame_size), X + np.pad(X, [(0, 0), (2, 0)])[:, :-2], atol=1e-6
    )
    assert not echo.stateless
