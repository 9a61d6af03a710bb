"""What the channel's rank, and the precision that it came in, do to a design."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from slow_link import covariance, gaussian

import streamproc as sp

RECEIVERS = "zf", "mmse", "mmse-sic"
RANK_ONE = np.outer([1, 0.3 + 0.7j, -0.2j, 0.9], [0.6, -0.1j, 0.7 + 0.3j, 1.1]).astype(np.complex64)


@pytest.mark.parametrize("scheme", RECEIVERS)
@pytest.mark.parametrize("channel", [[[1, 2j]], [[1, 1], [2, 2]], [[1, 0], [1, 0]], gaussian(1, 5, 1, 2)])
def test_receivers_keep_the_precoder_whatever_the_rank(scheme, channel):
    given_columns = np.array([[1, 1], [1, -1]])
    design = sp.design_transceiver(channel, scheme=scheme, precoder=given_columns)
    assert (design.precoder == given_columns).all()
    design = sp.design_transceiver(channel, np.eye(2), scheme=scheme)
    assert design.streams == 2 and design.crosstalk and not np.any(design.unsent_power)
    assert np.isin(abs(design.precoder), (0, 1)).all()


def test_two_streams_into_one_antenna_interfere():
    design = sp.design_transceiver([[1, 2j]], np.eye(2), 0.1, scheme="mmse")
    np.testing.assert_allclose(design.snr, [4 / 1.1, 1 / 4.1])
    np.testing.assert_allclose(design.snr_db, 10 * np.log10([4 / 1.1, 1 / 4.1]))


def test_zero_forcing_falls_back_on_the_pseudo_inverse_and_counts_its_leakage():
    channel = gaussian(1, 3, 2) @ gaussian(2, 2, 4)
    design = sp.design_transceiver(channel, scheme="zf", precoder=np.eye(4))
    inverse = np.linalg.pinv(channel, rtol=1e-10)
    response = inverse @ channel
    np.testing.assert_allclose(design.equalizer, inverse / response.diagonal()[:, None])
    signal = abs(response.diagonal()) ** 2
    rest = (abs(response) ** 2).sum(axis=1) - signal + (abs(inverse) ** 2).sum(axis=1)
    np.testing.assert_allclose(design.snr, signal / rest)
    assert design.crosstalk and not sp.design_transceiver(channel[:, :2], np.eye(2), scheme="zf").crosstalk


@pytest.mark.parametrize("scheme", RECEIVERS)
def test_a_column_in_the_null_space_has_no_snr_and_spoils_no_other(scheme):
    design = sp.design_transceiver([[0.1, 0.3], [0.2, 0.6]], scheme=scheme, precoder=[[1, 3], [3, -1]])
    np.testing.assert_allclose(design.snr, [5, 0])
    assert design.snr_db[1] == -np.inf


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_single_precision_rounding_is_not_rank(dtype):
    channel = RANK_ONE.astype(dtype)
    design = sp.diagonalize(channel, np.eye(4))
    assert (design.streams, design.unsent_power) == (1, pytest.approx(3))
    assert sp.diagonalize([channel, 2 * channel], np.eye(4)).streams == 1
    assert np.linalg.matrix_rank(sp.water_fill(channel, 1e20), rtol=1e-10) == 1
    rate = np.log2(1e20 * np.linalg.norm(channel) ** 2)
    assert sp.capacity(channel, 1e20 * np.eye(4)) == pytest.approx(rate)


@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(1, 11), st.integers(-20, 20))
def test_channels_and_covariances_worked_out_in_single_precision_keep_their_rank(seed, size, rank, scale):
    left, right = gaussian(seed, size, rank).astype("c8"), gaussian(seed + 1, rank, size).astype("c8")
    assert sp.diagonalize(10.0**scale * left @ right, np.eye(size)).streams == min(size, rank)
    assert sp.diagonalize(np.eye(size), left @ left.conj().T).streams == min(size, rank)


@pytest.mark.parametrize(
    "channel",
    [
        np.diag([1, 2.0**-30]),
        np.diag([0.7, 1e-10]).astype(np.float32),
        (np.diag([1, 1e-9]) @ gaussian(1, 2, 2)).astype(np.complex64),
        [[10000, 9999], [10001, 10000]],
        [[1, 1], [1, 1 + 1e-10]],
    ],
)
def test_a_weak_stream_that_the_values_do_hold_is_kept(channel):
    design = sp.diagonalize(channel, np.eye(2))
    assert design.streams == 2 and (design.channel == channel).all()


def test_drawn_fading_is_taken_as_exact():
    design = sp.MatrixSequence(lambda _, count: np.tile(RANK_ONE, (count, 1, 1)), 1).design(np.eye(4))
    assert design.snr.take(0, 2).all()
    assert np.count_nonzero(sp.MatrixSequence([RANK_ONE], 1).design(np.eye(4)).snr.take(0, 1)) == 1


def test_capacity_and_water_filling_take_stacks():
    stack, noise = gaussian(1, 20, 3, 4), covariance(2, 3)
    best = sp.water_fill(stack, 2, noise)
    np.testing.assert_allclose(best, [sp.water_fill(one, 2, noise) for one in stack], atol=1e-12)
    for sent in (best, best[0]):
        heard = np.linalg.solve(noise, stack @ sent @ stack.conj().swapaxes(1, 2))
        expected = np.linalg.slogdet(np.eye(3) + heard)[1] / np.log(2)
        np.testing.assert_allclose(sp.capacity(stack, sent, noise), expected)
    with pytest.raises(sp.InputError, match="3 covariances for 20 channels"):
        sp.capacity(stack, best[:3])
    with pytest.raises(sp.InputError, match="semi-definite"):
        sp.capacity(stack[:2], [np.eye(4), -1e-9 * np.eye(4)])
