"""Saying what an array's axes are, and what reading it showed."""

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from streamproc.errors import InputError
from streamproc.formats.matrices import arrange, load_matrices, read_matrix

TAPS = np.arange(120).reshape(5, 4, 3, 2) * (1 + 2j)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("axes")

    def save(array, suffix=".npy"):
        path = folder / f"H{suffix}"
        np.save(path, array) if suffix == ".npy" else scipy.io.savemat(path, {"H": array})
        return path

    return save


@given(st.permutations(range(5)), st.sampled_from([".npy", ".mat"]), st.sampled_from(["carrier", "tap"]))
def test_axes_in_any_order(saved, order, suffix, wideband):
    stored = np.stack([TAPS.real, TAPS.imag], -1).astype(np.int16).transpose(order)
    axes = [["count", wideband, "receive", "transmit", "iq"][axis] for axis in order]
    for found in load_matrices(saved(stored, suffix), axes=", ".join(axes)), arrange(stored, axes):
        assert_array_equal(found.array, TAPS, strict=True)
        assert (found.wideband, found.skipped) == (wideband, 0)


def test_the_last_count_runs_fastest_and_one_antenna_needs_no_axis(saved):
    stack = read_matrix(saved(TAPS.transpose(0, 2, 1, 3)), axes="count,receive,count,transmit")
    assert_array_equal(stack, TAPS.reshape(20, 3, 2))
    assert read_matrix("1 2 3; 4 5 6", axes="count,receive").shape == (2, 3, 1)
    assert read_matrix("1 2 3", axes="transmit,receive").shape == (3, 1)
    assert read_matrix(saved(TAPS[0]), axes="tap,receive,transmit").shape == (4, 3, 2)


@pytest.mark.parametrize("fields", [("real", "imag"), ("I", "Q"), ("r", "i"), ("im", "re")])
def test_records_of_i_and_q(saved, fields):
    records = np.array([[(1, 2), (3, 4)]], [(name, "i2") for name in fields])
    expected = [[2 + 1j, 4 + 3j]] if fields[0] == "im" else [[1 + 2j, 3 + 4j]]
    assert read_matrix(saved(records)).tolist() == arrange(records).array[0].tolist() == expected


def test_nan_skips_a_whole_entry_of_a_stack(saved):
    taps = TAPS.copy()
    taps[1, 2, 0, 0] = np.nan
    found = load_matrices(saved(taps), axes="count,tap,receive,transmit")
    assert_array_equal(found.array, TAPS[[0, 2, 3, 4]])
    assert found.skipped == 1 and arrange(taps, "count,count,receive,transmit").array.shape == (19, 3, 2)
    assert_array_equal(read_matrix(saved(taps[1])), taps[1])
    assert_array_equal(arrange(taps[1, 2]).array, taps[1:2, 2])
    with pytest.raises(InputError, match="every matrix"):
        arrange(taps[1:2, 2])


@pytest.mark.parametrize(
    ("shape", "suffix", "advice"),
    [
        ((2, 2, 500), ".npy", "for 500 matrices of 2×2, give --axes receive,transmit,count"),
        ((30, 3, 2), ".mat", "for 30 matrices of 3×2, give --axes count,receive,transmit"),
        ((16, 16, 100), ".npy", "for 100 matrices of 16×16"),
        *[(shape, ".npy", None) for shape in [(500, 2, 2), (2, 4, 8), (10, 4, 64), (2, 64, 64)]],
        *[(shape, ".mat", None) for shape in [(2, 2, 500), (4, 4, 2), (64, 4, 100)]],
    ],
)
def test_the_likelier_order_is_warned_of(saved, caplog, shape, suffix, advice):
    read_matrix(path := saved(np.ones(shape), suffix), axes="count,receive,transmit")
    assert not caplog.records
    read_matrix(path)
    assert advice in caplog.text if advice else not caplog.records


@pytest.mark.parametrize(
    ("shape", "axes", "cause"),
    [
        ((2, 2, 5000), None, "limit is 2048 antennas.*2×2×5000.*--axes receive,transmit,count"),
        ((5, 4, 3, 2), "count,receive,transmit", "5×4×3×2, with 4 axes, but --axes names 3"),
        ((4, 2, 3), "receive,transmit,iq", "3 entries, not 2"),
        ((3, 3, 2), "receive,transmit,iq", "complex already"),
        ((2, 2), "rx,tx", "'rx', but an axis is one of"),
        ((2, 2), "receive,receive", "receive twice"),
        ((2, 2), "tap,carrier", "both"),
        ((2, 2, 2), "count,count,receive", "no transmit"),
        ((2, 2), "", "list of names"),
        ((2, 2), 2, "list of names"),
    ],
)
def test_wrong_axes_are_named(saved, shape, axes, cause):
    with pytest.raises(InputError, match=cause):
        read_matrix(saved(np.full(shape, 1j)), axes=axes)
