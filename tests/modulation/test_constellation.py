import pickle

import numpy as np
import pytest
from scipy import integrate, special

import streamproc as sp


def integrated_psk_ber(psk, snr):
    """From the density of the received phase, sector by sector."""

    def density(angle):
        along = np.sqrt(snr) * np.cos(angle)
        return (
            np.exp(-snr) / np.sqrt(np.pi) + along * np.exp(along**2 - snr) * special.erfc(-along)
        ) / np.sqrt(4 * np.pi)

    labels, half, wrong = np.argsort(np.angle(psk.points) % (2 * np.pi)), np.pi / psk.order, 0
    for move in range(1, psk.order):
        chance = integrate.quad(density, (2 * move - 1) * half, (2 * move + 1) * half, epsabs=0)[0]
        wrong += chance * np.bitwise_count(labels ^ np.roll(labels, move)).mean()
    return wrong / psk.bits


@pytest.mark.parametrize("order", [8, 16, 64])
@pytest.mark.parametrize("snr", [0, 0.1, 10, 600])
def test_psk_theory_is_exact(order, snr):
    psk = sp.Psk(order)
    assert psk.ber(snr) == pytest.approx(integrated_psk_ber(psk, snr), rel=1e-7, abs=0)


@pytest.mark.parametrize("order", [2, 4])
def test_small_psk_is_qam_turned(order):
    snr = [0, 1, 30, 500]
    np.testing.assert_allclose(sp.Psk(order).ber(snr), sp.Qam(order).ber(snr), 1e-9)


def test_psk_is_gray_round_the_circle():
    np.testing.assert_allclose(sp.Psk(8).points[[0, 1, 3, 2, 6, 7, 5, 4]], 1j ** (np.arange(8) / 2), 0, 1e-15)
    assert sp.Slicer("8-PSK").modulation == sp.Psk(8) != sp.Qam(8)


def test_own_points_are_scaled_and_compare_by_value():
    own = sp.Constellation([0, 2, 2j, -4 - 2j])
    np.testing.assert_allclose(own.points * np.sqrt(7), [0, 2, 2j, -4 - 2j])
    assert (own.name, own.bits, own.order) == ("4-point", 2, 4)
    assert len({own, sp.Constellation(own.points), pickle.loads(pickle.dumps(own))}) == 1
    assert own != sp.Constellation(own.points[::-1])
    with pytest.raises(sp.InputError, match="no formula"):
        own.ber(10)


@pytest.mark.parametrize("points", [[1], [1, 2, 3], [1, 1], [1, np.nan], [[1, 2], [3, 4]], "ab", None])
def test_bad_points_are_refused(points):
    with pytest.raises(sp.InputError, match="constellation"):
        sp.Constellation(points)
