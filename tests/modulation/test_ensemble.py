import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

import streamproc as sp


def proakis_bpsk(branch_snr, branches):
    mu = math.sqrt(branch_snr / (1 + branch_snr))
    wrong = 1 / (2 * (1 + branch_snr) * (1 + mu))  # (1 − μ) / 2, without the cancellation
    return wrong**branches * sum(math.comb(branches - 1 + k, k) * (1 - wrong) ** k for k in range(branches))


@given(st.floats(-60, 70), st.integers(1, 32))
def test_mrc_is_the_textbook_sum(snr_db, receive):
    expected = proakis_bpsk(10 ** (snr_db / 10), receive)
    assert sp.rayleigh_ber("bpsk", snr_db, receive) == approx(expected, rel=1e-9, abs=0)


def test_zero_forcing_and_alamouti_share_the_power():
    assert sp.rayleigh_ber("bpsk", 10, 2, 2, "zf") == approx(4.356e-2, rel=2e-4)
    assert sp.rayleigh_ber("bpsk", 10, 1, 2, "alamouti") == approx(5.53e-3, rel=1e-3)
    assert sp.rayleigh_ber("qpsk", [[0, 10]], 4, 3, "zf") == approx(
        np.array([[proakis_bpsk(1 / 6, 2), proakis_bpsk(10 / 6, 2)]])
    )


def test_a_large_constellation_agrees_with_adaptive_quadrature():
    expected, _ = integrate.quad(lambda s: sp.Qam(64).ber(s) * stats.gamma.pdf(s, 3, scale=100), 0, np.inf)
    assert sp.rayleigh_ber("64qam", 20, 3) == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "arguments", [(0, 2, 2), (0, 1, 2, "zf"), (0, 1, 3, "alamouti"), (0, 1, 1, "ml"), (np.nan,), ("0:9",)]
)
def test_what_has_no_closed_form_is_refused(arguments):
    with pytest.raises(sp.InputError):
        sp.rayleigh_ber("bpsk", *arguments)
