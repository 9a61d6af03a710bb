import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from link_checks import SIGMAS, assert_errors_fit, counts, gaussian, log_det, qpsk_ber, rayleigh_qpsk_ber
from pytest import approx
from scipy import integrate, special, stats

import streamproc as sp
from streamproc import Fading, Scenario, User

DRAWS = 40_000
SPREAD = SIGMAS / np.sqrt(DRAWS)  # of a mean of products of unit-power entries


def expected(function, distribution):
    """The mean over a distribution of power gains."""
    return integrate.quad(lambda gain: function(gain) * distribution.pdf(gain), 0, 40, points=[1e-3, 0.1])[0]


def test_kronecker_correlation():
    transmit = np.array([[1, 0.6j], [-0.6j, 1]])
    receive = 0.7 ** np.abs(np.subtract.outer(range(3), range(3)))
    entries = Fading(3, 2, 0, 0.7, transmit).draw(0, DRAWS).reshape(DRAWS, -1)
    assert entries.T @ entries.conj() / DRAWS == approx(np.kron(receive, transmit.T), abs=SPREAD)
    assert np.abs(entries.T @ entries / DRAWS).max() < 2 * SPREAD  # circular
    assert np.abs(entries[1:].T @ entries[:-1].conj() / DRAWS).max() < SPREAD  # independent draws


@pytest.mark.parametrize("k", [0, 3])
def test_amplitudes_are_rician_with_unit_power(k):
    entries = Fading(2, 2, k_factor=k).draw(0, DRAWS // 4, key=5).ravel()
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(np.abs(entries), law.cdf).pvalue > 1e-4
    assert entries.mean() == approx(np.sqrt(k / (k + 1)), abs=SPREAD)


@given(st.integers(0, 10**15), st.integers(1, 9), st.integers(1, 5), st.integers(0, 2**64 - 1))
def test_a_draw_depends_on_its_index_and_key_alone(first, skipped, antennas, key):
    model = Fading(antennas, 3)
    assert (model.draw(first, skipped + 2, key)[skipped:] == model.draw(first + skipped, 2, key)).all()


def test_rayleigh_qpsk_matches_its_closed_form_from_0_to_30_db():
    coherence = 10
    link = Scenario(channel="rayleigh:1x1", coherence=coherence)
    for point in sp.sweep(link, "0:5:30", errors=1e9, vectors=coherence * DRAWS).points:
        (stream,), snr, ber = point.streams, 10 ** (point.snr_db / 10), rayleigh_qpsk_ber(point.snr_db)
        square = expected(lambda gain, snr=snr: qpsk_ber(snr * gain) ** 2, stats.expon)
        between, within = square - ber**2, (ber - square) / (2 * coherence)
        assert stream.ber == approx(ber, abs=SIGMAS * np.sqrt((between + within) / DRAWS))
        assert stream.ber_theory == approx(ber, abs=SIGMAS * np.sqrt(between / DRAWS))
        ergodic = np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2)
        assert point.users[0].capacity == approx(ergodic, abs=2 * SPREAD)  # its deviation is under 2 bits


@pytest.mark.parametrize(
    ("link", "ber"),
    [
        (Scenario(channel=1, snr=9), qpsk_ber(10**0.9)),
        (Scenario(channel="rayleigh:1x1", snr=10, coherence=100), rayleigh_qpsk_ber(10)),
        (Scenario(channel="rayleigh:1x1", snr=25, coherence=100), rayleigh_qpsk_ber(25)),
    ],
    ids=["fixed", "fading", "rare-fades"],
)
def test_the_interval_covers_the_true_ber(link, ber):
    streams = [sp.simulate(link, 30_000, seed=seed, threads=1).streams[0] for seed in range(200)]
    low, high = np.array([stream.ber_interval for stream in streams]).T
    assert np.mean((low <= ber) & (ber <= high)) >= 0.9
    assert np.median(high) < 10 * ber  # 0 to 1 would cover it too


def test_zero_forcing_has_the_diversity_of_the_spare_antennas():
    link = Scenario(channel="rayleigh:3x2", covariance=4 * np.eye(2), scheme="zf", coherence=1)
    streams = sp.simulate(link, DRAWS).streams
    ber = expected(lambda gain: qpsk_ber(4 * gain), stats.gamma(2))
    assert np.mean([stream.ber for stream in streams]) == approx(ber, abs=np.sqrt(ber) * SPREAD)


def test_a_stack_is_played_in_order_and_then_again():
    stack, coherence = np.array([2, 0.5j, -1]).reshape(3, 1, 1), 1001
    simulation = sp.Simulation(Scenario(channel=stack, noise=1e-10, coherence=coherence))
    sent, received = sp.ArraySink(), sp.ArraySink()
    simulation.graph.connect(simulation.users[0].transmitted, sent)
    simulation.graph.connect(simulation.users[0].received, received)
    simulation.run(5 * coherence)
    assert (received.data / sent.data)[0] == approx(np.repeat([2, 0.5j, -1, 2, 0.5j], coherence), abs=1e-3)
    assert simulation.default_vectors == 334 * 3 * coherence


def test_a_stack_reports_means_and_a_dead_stream_counts_no_bits():
    stack = np.array([np.diag([2, 1]), np.diag([3, 0]), np.zeros((2, 2))])
    link = Scenario(channel=stack, covariance=np.eye(2), coherence=10_000)
    (user,) = sp.simulate(link, 60_000).users
    capacity = np.log2(5 * 2 * 10) / 3
    assert [user.capacity, user.rate, sp.design_scenario(link).users[0].capacity] == approx([capacity] * 3)
    assert [stream.bits for stream in user.streams] == [80_000, 40_000]
    for stream, snrs in zip(user.streams, [[4, 9], [1]], strict=True):
        assert stream.ber_theory == approx(qpsk_ber(snrs).mean())
        assert_errors_fit(stream, stream.ber_theory)
    assert "covers 2 of the stack's 3" in str(sp.simulate(link, 20_000))


def test_csi_error_designs_from_the_estimate_and_sends_through_the_truth():
    variance, draws = 0.02, 5000
    link = Scenario(channel=1, snr=30, csi_error=variance, coherence=20)
    simulation, sent, decoded = sp.Simulation(link), sp.ArraySink(), sp.ArraySink()
    simulation.graph.connect(simulation.users[0].transmitted, sent)
    simulation.graph.connect(simulation.users[0].decoded, decoded)
    (user,) = simulation.run(20 * draws).users
    # The receiver divides by the estimate, so the signal comes out 1 / |1 + e| times its size.
    sizes = (np.abs(sent.data) / np.abs(decoded.data)).reshape(draws, 20).mean(axis=1)
    law = stats.rice(np.sqrt(2 / variance), scale=np.sqrt(variance / 2))
    assert stats.kstest(sizes, law.cdf).pvalue > 1e-4
    # One stream has no crosstalk, so a receiver that learned its gain would lose nothing.
    assert user.rate == approx(np.log2(1001))
    assert user.measured_rate == approx(user.rate, abs=SIGMAS * np.sqrt(2 / (20 * draws)) / np.log(2))
    assert user.capacity == approx(np.log2(1001))


@pytest.mark.parametrize("csi_error", [0, 0.01])
@pytest.mark.parametrize("network", ["interference", "multiple-access", "broadcast"])
def test_networks_are_redesigned_for_each_draw(network, csi_error):
    cross = [{2: Fading(3, 2)}, {1: Fading(3, 2)}] if network == "interference" else [{}, {}]
    users = [User(Fading(3, 2), covariance=5 * np.eye(2), interference=paths) for paths in cross]
    link = Scenario(network=network, users=users, modulation="gaussian", coherence=500, csi_error=csi_error)
    users = sp.simulate(link, 200_000).users
    for user in users:
        assert user.measured_rate == approx(user.rate, abs=2 * SIGMAS * np.sqrt(2 / 200_000) / np.log(2))
    lost = sum(user.capacity - user.rate for user in users)
    assert lost > 0.1 if csi_error else abs(lost) < 1e-9


def test_a_search_is_repeated_for_each_channel_of_a_stack():
    first, second = gaussian(np.random.default_rng(2), 2, 3, 2, 2)
    link = Scenario(network="multiple-access", users=[User(first), User(second)], power=10, coherence=100)
    best = [sp.optimize_multiple_access(pair, 10).sum_rate for pair in zip(first, second, strict=True)]
    assert sum(user.capacity for user in sp.simulate(link, 300).users) == approx(np.mean(best))


def test_each_draw_is_water_filled():
    stack = gaussian(np.random.default_rng(4), 20, 3, 3)
    capacity = np.mean([log_det(h, sp.water_fill(h, 2), np.eye(3)) for h in stack])
    assert sp.simulate(Scenario(channel=stack, power=2), 2000).users[0].rate == approx(capacity)


def test_fading_counts_are_the_same_on_any_threads():
    link = Scenario(channel="rician:3x2,k=1,rx=0.5", scheme="mmse-sic", snr=5, coherence=37)
    assert counts(sp.simulate(link, 100_000, threads=1)) == counts(sp.simulate(link, 100_000, threads=3))
