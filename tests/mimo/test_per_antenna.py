import cvxpy_designs
import numpy as np
import pytest
from design_checks import (
    coloured_noise,
    heard,
    odd_channel,
    powers,
    rate,
    rayleigh,
    seeds,
    whiten,
)
from hypothesis import given
from hypothesis import strategies as st

import streamproc as sp


@pytest.mark.parametrize("shape", [(4, 4), (2, 4), (4, 2)])
def test_the_rate_is_cvxpy_s(shape):
    random = np.random.default_rng(shape)
    channel, noise = rayleigh(random, *shape), coloured_noise(random, shape[0])
    limits, antennas = random.uniform(0.1, 5, shape[1]), np.eye(shape[1])[:, None]
    best = cvxpy_designs.cognitive(whiten(channel, noise), limits.sum(), antennas, limits)
    assert sp.optimize_per_antenna(channel, limits, noise).sum_rate == pytest.approx(best, abs=1e-5)


def test_one_receive_antenna_gets_every_antenna_at_full_power_and_in_phase():
    channel, limits = np.array([[1, 2j, -0.5, 0]]), np.array([1, 2, 3, 4])
    optimum = sp.optimize_per_antenna(channel, limits)
    assert optimum.sum_rate == pytest.approx(np.log2(1 + (abs(channel[0]) @ limits**0.5) ** 2), abs=1e-6)
    assert sp.diagonalize(channel, optimum.covariances[0]).streams == 1


@given(seeds, st.integers(1, 6), st.lists(powers, min_size=1, max_size=6))
def test_any_channel_converges_within_its_limits(seed, receive, limits):
    channel = odd_channel(np.random.default_rng(seed), receive, len(limits))
    optimum = sp.optimize_per_antenna(channel, limits)
    (sent,) = optimum.covariances
    assert optimum.converged and (sent.diagonal().real <= np.multiply(limits, 1 + 1e-9)).all()
    assert optimum.sum_rate == pytest.approx(rate(heard(channel, sent), []), abs=1e-5)
    assert optimum.sum_rate >= sp.capacity(channel, np.diag(limits)) - 1e-5


@pytest.mark.parametrize(("limits", "cause"), [([1, 2, 3], "3 antenna limits for 2"), ([1, -1], "antenna 2")])
def test_bad_limits_are_refused(limits, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.optimize_per_antenna(np.eye(2), limits)
