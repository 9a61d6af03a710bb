"""What a report says of its link, beside the counts."""

import numpy as np
import pytest
from link_checks import assert_errors_fit, gaussian, log_det, qpsk_ber
from pytest import approx
from scipy import optimize

import streamproc as sp
from streamproc import InputError, Scenario
from streamproc.links.gap import gap_db

STACK = gaussian(np.random.default_rng(0), 30, 3, 2)


@pytest.mark.parametrize("use", [sp.design_scenario, lambda link: sp.simulate(link, 100)])
def test_a_report_starts_with_what_was_read(use):
    report = use(Scenario(channel=STACK))
    assert str(report).startswith("3 receive × 2 transmit, 30 matrices\n")
    user = report.to_dict()["users"][0]
    assert (user["receive_antennas"], user["transmit_antennas"]) == (3, 2)


def test_axes_name_the_order_of_an_array_or_of_a_scenarios_file(tmp_path):
    np.save(tmp_path / "h.npy", STACK.transpose(2, 1, 0))
    (tmp_path / "link.toml").write_text('channel = "h.npy"\naxes = "transmit,receive,count"')
    links = sp.load_scenario(tmp_path / "link.toml"), Scenario(channel=STACK.T, axes="transmit,receive,count")
    capacity = np.mean([log_det(h, sp.water_fill(h), np.eye(3)) for h in STACK])
    assert [sp.design_scenario(link).users[0].capacity for link in links] == approx([capacity] * 2)


def test_matrices_with_nan_are_skipped_and_counted():
    stack = STACK.copy()
    stack[[3, 7], 1, 0] = np.nan
    report = sp.design_scenario(Scenario(channel=stack))
    assert report.draws == 28 and "Skipped 2 of the 30" in report.notes[0]


def test_a_weak_channel_gets_a_hint_and_normalize_mends_it():
    weak, mended, in_watts = (
        sp.simulate(Scenario(channel=1e-4 * STACK, **keys), 3000)
        for keys in ({"snr": 20}, {"snr": 20, "normalize": True}, {"snr": 100})
    )
    assert "--normalize" in str(weak) and "normalize" not in str(mended) + str(in_watts)
    unit = Scenario(channel=STACK / np.sqrt(np.mean(np.abs(STACK) ** 2)), snr=20)
    assert mended.users[0].capacity == approx(sp.design_scenario(unit).users[0].capacity)


def test_a_stack_that_is_replayed_is_not_called_many_draws():
    text = str(sp.simulate(Scenario(channel=STACK, coherence=10), 30 * 10 * 1000))
    assert "same 30 channels" in text and "30,000 channel draws" not in text


def test_a_mean_over_draws_has_only_the_digits_that_it_has():
    title = sp.design_scenario(Scenario(channel="rayleigh:4x4", snr=10)).tables()[0].title
    assert len(title.split("capacity ")[1].split(",")[0].split(".")[1]) == 2


def test_a_single_precision_channel_keeps_its_rank():
    channel = np.outer([1, 0.3 + 0.7j, -0.2j, 0.9], [0.6, -0.1j, 0.7 + 0.3j, 1.1]).astype(np.complex64)
    (user,) = sp.simulate(Scenario(channel=channel, covariance="identity", normalize=True), 10).users
    assert len(user.streams) == 1 and user.unsent_power == approx(3)


@pytest.mark.parametrize("scheme", ["diagonal", "zf", "mmse-sic"])
@pytest.mark.parametrize("snr", [-10, 20])
def test_rates_under_csi_error_are_achievable(scheme, snr):
    link = Scenario(channel="rayleigh:4x4", covariance="identity", scheme=scheme, snr=snr, csi_error=10)
    (user,) = sp.simulate(link, 100_000).users
    assert user.rate < user.capacity / 2 and user.measured_rate < user.capacity / 2


def test_ebn0_counts_the_bits_of_the_streams_that_are_on():
    both = sp.simulate(Scenario(channel=np.eye(2), ebn0=4), 200_000)
    one = sp.simulate(Scenario(channel=np.diag([1, 0.01]), ebn0=4), 200_000)
    assert [len(both.streams), len(one.streams)] == [2, 1]
    for stream in both.streams + one.streams:
        assert stream.ber_theory == approx(qpsk_ber(2 * 10**0.4))
        assert_errors_fit(stream, stream.ber_theory)


@pytest.mark.parametrize("keys", [{"snr": 3}, {"modulation": "auto"}, {"code": "ldpc", "modulation": "qpsk"}])
def test_ebn0_needs_known_bits_and_no_snr(keys):
    with pytest.raises(InputError, match="ebn0"):
        sp.design_scenario(Scenario(channel=1, ebn0=3, **keys))


def test_the_gap_is_the_rise_in_noise_that_costs_as_much():
    def capacity(rise_db):
        return np.mean([log_det(h, np.eye(2), 10 ** (rise_db / 10) * np.eye(3)) for h in STACK])

    eigenvalues = np.linalg.svd(STACK, compute_uv=False) ** 2
    wanted = optimize.brentq(lambda rise: capacity(rise) - 0.7 * capacity(0), 0, 20)
    assert gap_db(eigenvalues, 0.7) == approx(wanted, abs=1e-4)


def test_a_networks_stacks_stay_in_step_when_one_has_nan():
    first, second = STACK.copy(), STACK[::-1].copy()
    first[3], second[7] = np.nan, np.nan
    clean = [np.delete(stack, [3, 7], axis=0) for stack in (first, second)]
    skipped, deleted = (
        sp.design_scenario(
            Scenario(network="multiple-access", covariance="identity", users=list(map(sp.User, stacks)))
        )
        for stacks in ([first, second], clean)
    )
    assert skipped.draws == 28 and skipped.users[0].capacity == approx(deleted.users[0].capacity)


def test_a_stream_that_cannot_arrive_is_named():
    (user,) = sp.simulate(Scenario(channel="1 0; 1 0", covariance="identity", scheme="mmse"), 100).users
    assert [stream.bits for stream in user.streams] == [200, 0] and "counts no bits" in user.notes[-1]


def test_a_stack_of_zeros_has_a_capacity_of_zero():
    (user,) = sp.simulate(Scenario(channel=np.zeros((3, 2, 2))), 300).users
    assert (user.capacity, user.rate) == (0, 0)
