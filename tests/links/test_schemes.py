"""The textbook's curves at 10 dB, for BPSK with S_x = I in i.i.d. Rayleigh fading, and the scheme layers."""

import numpy as np
import pytest
from link_checks import assert_errors_fit, counts, gaussian, log_det, qpsk_ber
from pytest import approx

import streamproc as sp
from streamproc import InputError, Scenario, User

# Closed forms for zf and alamouti. The others are simulated values, known to half a unit in their last digit.
TEXTBOOK = {
    ("2x2", "zf"): (4.356e-2, 5e-6),
    ("2x2", "mmse"): (2.41e-2, 5e-5),
    ("2x2", "mmse-sic"): (8.8e-3, 5e-5),
    ("2x2", "ml"): (6.96e-3, 5e-6),
    ("1x2", "alamouti"): (5.53e-3, 5e-6),
    ("1x2", "mmse"): (0.163, 5e-4),
}


@pytest.mark.parametrize(("size", "scheme"), TEXTBOOK)
def test_overall_ber_is_the_textbooks(size, scheme):
    keys = {"covariance": "identity", "modulation": "bpsk", "snr": 10, "coherence": 2}
    (user,) = sp.simulate(Scenario(channel=f"rayleigh:{size}", scheme=scheme, **keys), 400_000).users
    (ber, rounding), (low, high) = TEXTBOOK[size, scheme], user.ber_interval
    assert len(user.streams) == (1 if scheme == "alamouti" else 2)
    assert abs(user.ber - ber) < high - low + rounding < ber / 5  # four standard errors


def test_zero_forcing_says_when_it_uses_the_pseudo_inverse():
    wide, square = (
        sp.simulate(Scenario(channel=h, covariance="identity", scheme="zf"), 100).users[0]
        for h in ([[1, 0.5]], [[1, 0.5], [0, 1]])
    )
    assert (
        "pseudo-inverse" in wide.notes[0] and [stream.theory_exact for stream in wide.streams] == [False] * 2
    )
    assert not square.notes and all(stream.theory_exact for stream in square.streams)


def test_alamouti_gathers_the_whole_channels_power_in_coloured_noise():
    channel, noise = gaussian(np.random.default_rng(1), 2, 2), np.array([[1, 0.4], [0.4, 2]])
    report = sp.simulate(Scenario(channel=channel, noise=noise, power=3, scheme="alamouti"), 99_999)
    snr = 1.5 * np.trace(channel.conj().T @ np.linalg.solve(noise, channel)).real
    assert report.vectors == 100_000
    assert report.users[0].capacity == approx(log_det(channel, 1.5 * np.eye(2), noise))
    assert report.users[0].rate == approx(np.log2(1 + snr))
    assert_errors_fit(report.streams[0], qpsk_ber(snr))


def test_ml_on_a_diagonalized_link_decides_as_the_slicer_does():
    keys = {"channel": "rayleigh:3x3", "snr": 3, "modulation": "16qam", "coherence": 5}
    ml, diagonal = (sp.simulate(Scenario(scheme=name, **keys), 20_000) for name in ("ml", "diagonal"))
    assert [s.bits for s in ml.streams] == [s.bits for s in diagonal.streams]
    assert ml.users[0].errors == approx(diagonal.users[0].errors, rel=0.03)  # the noise is rotated
    assert ml.users[0].rate == ml.users[0].capacity and ml.streams[0].ber_theory is None


def test_ml_counts_are_the_same_on_any_threads():
    users = [User("rayleigh:3x2", covariance="identity")] * 2
    link = Scenario(network="multiple-access", users=users, scheme="ml", snr=10, coherence=7)
    assert counts(sp.simulate(link, 30_000, threads=1)) == counts(sp.simulate(link, 30_000, threads=3))


def test_each_antenna_keeps_to_its_limit_and_no_capacity_is_lost():
    channel, limits = gaussian(np.random.default_rng(2), 3, 3), [0.5, 4, 1]
    simulation, probe = sp.Simulation(Scenario(channel=channel, antenna_power="0.5,4,1")), sp.PowerProbe()
    simulation.graph.connect(simulation.users[0].transmitted, probe)
    (user,) = simulation.run(400_000).users
    assert probe.power == approx(limits, rel=4.5 / np.sqrt(400_000))
    assert user.rate == approx(sp.optimize_per_antenna(channel, limits).sum_rate)
    assert user.rate < sp.design_scenario(Scenario(channel=channel, power=5.5)).users[0].capacity


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channel": np.eye(3), "scheme": "alamouti"}, "two transmit antennas"),
        ({"channel": "rayleigh:2x2", "scheme": "alamouti", "coherence": 1}, "even coherence"),
        ({"channel": 1, "scheme": "ml", "modulation": "gaussian"}, "cannot take Gaussian"),
        ({"channel": np.eye(2), "antenna_power": [1, 2, 3]}, "3 limits for 2 transmit"),
        ({"channel": np.eye(2), "antenna_power": 1, "power": 1}, "give only one"),
        ({"channel": np.eye(2), "antenna_power": 1, "scheme": "svd"}, "would break antenna_power"),
    ],
)
def test_what_cannot_be_combined_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        sp.design_scenario(Scenario(**keys))
