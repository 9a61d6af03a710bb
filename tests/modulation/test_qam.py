import numpy as np
import pytest
from scipy import stats

import streamproc as sp
from streamproc.modulation.loading import load_bits

ORDERS = [2**bits for bits in range(1, 17)]


def enumerated_ber(qam, snr):
    """Σ P(decide j | sent i) · wrong bits, over every pair of levels on each axis."""
    sigma, wrong = np.sqrt(0.5 / snr), 0
    for axis, other in ((qam.points.real, qam.points.imag), (qam.points.imag, qam.points.real)):
        labels = np.flatnonzero(other == other[0])
        labels = labels[np.argsort(axis[labels])]
        levels = axis[labels]
        edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
        z = (edges - levels[:, None]) / sigma
        chance = np.where(z[:, :-1] > 0, -np.diff(stats.norm.sf(z)), np.diff(stats.norm.cdf(z)))
        wrong += (chance * np.bitwise_count(labels ^ labels[:, None])).sum() / len(labels)
    return wrong / qam.bits


def test_the_label_tables():
    assert sp.Qam(2).points.tolist() == [-1, 1]
    np.testing.assert_allclose(sp.Qam(4).points * np.sqrt(2), [-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j])
    np.testing.assert_allclose(
        sp.Qam(8).points * np.sqrt(6), [i + 1j * q for i in (-3, -1, 3, 1) for q in (-1, 1)]
    )
    np.testing.assert_allclose(
        sp.Qam(16).points * np.sqrt(10), [i + 1j * q for i in (-3, -1, 3, 1) for q in (-3, -1, 3, 1)]
    )
    np.testing.assert_allclose(sp.Qam(64).points[:8].imag * np.sqrt(42), [-7, -5, -1, -3, 7, 5, 1, 3])


@pytest.mark.parametrize("order", ORDERS)
def test_unit_power_and_neighbours_one_bit_apart(order):
    points = sp.Qam(order).points
    assert np.mean(abs(points) ** 2) == pytest.approx(1) and abs(points.mean()) < 1e-12
    for axis, other in ((points.real, points.imag), (points.imag, points.real)):
        rows = np.lexsort((axis, other)).reshape(len(set(other)), -1)
        assert (np.bitwise_count(rows[:, 1:] ^ rows[:, :-1]) == 1).all()
        np.testing.assert_allclose(np.diff(axis[rows]), np.diff(sorted(set(points.real)))[0])


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("snr_per_point", [0.01, 1, 30])
def test_theory_is_exact(order, snr_per_point):
    qam, snr = sp.Qam(order), snr_per_point * order
    assert qam.ber(snr) == pytest.approx(enumerated_ber(qam, snr), rel=1e-9, abs=0)


def test_theory_matches_closed_forms():
    q, snr = stats.norm.sf, np.array([0, 0.5, 10, 300])
    np.testing.assert_allclose(sp.Qam(2).ber(snr), q(np.sqrt(2 * snr)), 1e-11)
    np.testing.assert_allclose(sp.Qam(4).ber(snr), q(np.sqrt(snr)), 1e-11)
    d = np.sqrt(snr / 5)
    np.testing.assert_allclose(sp.Qam(16).ber(snr), (3 * q(d) + 2 * q(3 * d) - q(5 * d)) / 4, 1e-11)
    assert sp.Qam(2).ber(10**0.96) == pytest.approx(9.736e-6, rel=1e-3)  # the textbook 9.6 dB


@pytest.mark.parametrize("order", [0, 3, 2**17, -4, 2.5, "16"])
def test_other_orders_are_refused(order):
    with pytest.raises(sp.InputError, match="power of two"):
        sp.Qam(order)


def test_each_stream_gets_the_largest_constellation_that_meets_the_target():
    snr = 10 ** (np.arange(-5, 50, 1.5) / 10)
    for ratio, qam in zip(snr, sp.choose_modulation(snr, 1e-4), strict=True):
        meeting = [order for order in ORDERS[:12] if enumerated_ber(sp.Qam(order), ratio) <= 1e-4]
        assert qam.order == max(meeting, default=1)


def test_snr_may_be_given_in_decibels():
    assert sp.Qam(16).ber(snr_db=[10, 20]) == pytest.approx(sp.Qam(16).ber([10, 100]))
    assert sp.choose_modulation(snr_db=[-3, 20], target_ber=1e-3) == [sp.Qam(1), sp.Qam(16)]
    for arguments in ({}, {"snr": 1, "snr_db": 0}, {"snr": -3}):
        with pytest.raises(sp.InputError, match="snr_db"):
            sp.Qam(4).ber(**arguments)


@pytest.mark.parametrize("target", [0.3, 1e-2, 1e-9])
def test_loading_each_entry_agrees_with_choosing_for_each_stream(target):
    snr = np.r_[0, 10 ** np.linspace(-2, 7, 199)]
    expected = [qam.bits for qam in sp.choose_modulation(snr, target)]
    assert load_bits(snr.reshape(50, 4), target).ravel().tolist() == expected
    assert load_bits(1e9, target, most=14) == 14
