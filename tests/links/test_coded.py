"""Coded scenarios: goodput, the gap to capacity, and what a code is combined with."""

import json
from dataclasses import replace

import numpy as np
import pytest
from link_checks import SIGMAS, assert_errors_fit, counts, example, gaussian, log_det
from pytest import approx
from scipy import stats

import streamproc as sp
from streamproc import InputError, Scenario, User
from streamproc.links.transfer import Transfer
from streamproc.scenarios.demo import DEMO


def codes(report):
    return [stream.code for stream in report.streams if stream.code]


def assert_meets_target(report, target=0.01):
    """No stream has more block errors than twice the target explains."""
    assert codes(report)
    for code in codes(report):
        assert code.block_errors <= stats.binom.isf(stats.norm.sf(SIGMAS), code.blocks, 2 * target)


@pytest.mark.parametrize(("snr", "gap"), [(0, 2.0), (10, 2.0), (20, 2.5), (30, 3.0)])
def test_the_demo_link_comes_close_to_its_capacity(snr, gap):
    report = sp.simulate(replace(DEMO, snr=snr, code="ldpc"), 300_000)
    (user,) = report.users
    assert 0.5 < user.gap_db < gap
    assert_meets_target(report)
    for stream in filter(lambda stream: stream.bits, user.streams):
        assert stream.ber == approx(stream.ber_theory, abs=2 * SIGMAS * np.sqrt(stream.errors) / stream.bits)


def test_goodput_and_gap_follow_their_definitions():
    channel, noise = gaussian(np.random.default_rng(3), 3, 2), np.diag([0.1, 0.2, 0.05])
    link = Scenario(channel=channel, noise=noise, covariance=[[2, 1], [1, 1]], code="ldpc", target_bler=0.5)
    report = sp.simulate(link, 200_000)
    (user,) = report.users
    delivered = sum((code.blocks - code.block_errors) * code.info_bits for code in codes(report))
    assert any(code.block_errors for code in codes(report))
    assert user.goodput == approx(delivered / report.vectors)
    assert log_det(channel, np.array(link.covariance), noise * 10 ** (user.gap_db / 10)) == approx(
        user.goodput, 1e-4
    )
    assert sp.RunReport.from_dict(json.loads(json.dumps(report.to_dict()))) == report


def test_theorem_one_with_a_real_code_beats_zero_forcing_with_a_perfect_one():
    assert sp.simulate(example("given_covariance", code="ldpc"), 500_000).users[0].goodput > 0.72


def test_an_uncoded_link_has_no_goodput():
    user = sp.simulate(DEMO, 10).to_dict()["users"][0]
    assert [user["goodput"], user["gap_db"], user["streams"][0]["code"]] == [None] * 3


def test_given_rates_and_sizes_are_kept_and_ebn0_is_per_information_bit():
    keys = {"modulation": "qpsk,16qam", "code_rate": "1/2,0.75", "info_bits": 1200, "iterations": 3}
    report = sp.simulate(
        Scenario(channel=np.eye(2), covariance="identity", code="ldpc", ebn0=3, **keys), 1000
    )
    assert [(code.info_bits, code.coded_bits) for code in codes(report)] == [(1200, 2400), (1200, 1600)]
    assert report.streams[0].snr_db == approx(3 + 10 * np.log10((1 + 3) / 2), abs=0.05)
    assert codes(report)[1].mean_iterations == 3


def test_cancelling_decoded_blocks_leaves_the_raw_errors_of_theory():
    """Cancelling raw decisions, of which a tenth are wrong, would leave far more."""
    link = replace(DEMO, snr=15, code="ldpc", scheme="mmse-sic", modulation="qpsk", code_rate=0.5)
    report = sp.simulate(link, 50_000)
    assert not any(code.block_errors for code in codes(report))
    assert_errors_fit(report.streams[-1], report.streams[-1].ber_theory)


@pytest.mark.parametrize("scheme", ["mmse-sic", "ucd"])
@pytest.mark.parametrize("channel", [DEMO.channel, "rayleigh:4x4"], ids=["fixed", "fading"])
def test_successive_decoding_delivers_what_a_linear_receiver_cannot(scheme, channel):
    link = replace(DEMO, channel=channel, snr=15, code="ldpc", coherence=4)
    linear, successive = (sp.simulate(replace(link, scheme=name), 100_000) for name in ("mmse", scheme))
    assert successive.users[0].goodput > linear.users[0].goodput
    assert successive.users[0].gap_db < 3
    assert_meets_target(successive)


@pytest.mark.parametrize("name", ["interference", "multiple_access", "broadcast", "cognitive_radio"])
def test_every_network_can_be_coded(name):
    report = sp.simulate(example(name, code="ldpc"), 100_000)
    capacity = sum(user.capacity for user in report.users)
    assert 0.65 * capacity < sum(user.goodput for user in report.users) < capacity
    assert_meets_target(report)


@pytest.mark.parametrize(
    "keys", [{}, {"scheme": "ml"}, {"scheme": "alamouti"}, {"csi_error": 0.02}, {"covariance": None}], ids=str
)
def test_a_code_under_fading_meets_its_target_on_any_threads(keys):
    link = Scenario(**{"channel": "rayleigh:2x2", "covariance": "identity", "snr": 8, "coherence": 20} | keys)
    one, three = (sp.simulate(replace(link, code="ldpc"), 100_000, threads=n) for n in (1, 3))
    assert counts(one) == counts(three) and codes(one) == codes(three)
    assert 0.45 * one.users[0].capacity < one.users[0].goodput < one.users[0].capacity
    assert_meets_target(one)


def test_a_user_that_gets_nothing_has_no_goodput():
    users = [User(1, power=10), User(1, power=0), User(1e-4)]
    report = sp.simulate(Scenario(network="interference", users=users, code="ldpc"), 1000)
    assert [(user.goodput, user.gap_db) for user in report.users[1:]] == [(0, None)] * 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"code": "turbo"}, "unknown code"),
        ({"code": None, "code_rate": 0.5}, "code_rate needs a code"),
        ({"code_rate": "3/2"}, "between 0 and 1"),
        ({"code_rate": "1/0"}, "must be a number"),
        ({"code_rate": [0.5, 0.5]}, "lists 2 rates"),
        ({"modulation": "gaussian"}, "cannot be coded"),
        ({"target_bler": 1}, "target_bler must be at most"),
    ],
)
def test_bad_codes_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        sp.design_scenario(replace(DEMO, **{"code": "ldpc"} | keys))


@pytest.mark.parametrize("size", [0, 1, 60_000])
def test_a_file_arrives_whole(size):
    data = np.random.default_rng(0).bytes(size)
    transfer = Transfer(replace(DEMO, snr=15), data)
    assert "arrived whole" in transfer.run().notes[-1]
    assert transfer.whole and transfer.data == data


def test_a_damaged_or_unfinished_file_never_passes_for_whole():
    data = np.random.default_rng(0).bytes(30_000)
    damaged = Transfer(replace(DEMO, snr=12, code="ldpc", modulation="16qam", code_rate=0.5), data)
    assert "Failed blocks, as frame.stream.block: 1.3.1" in damaged.run().notes[-1]
    assert not damaged.whole and len(damaged.data) == len(data) and damaged.data[:500] == data[:500]
    unfinished = Transfer(replace(DEMO, snr=10), data)
    assert "incomplete" in unfinished.run(1).notes[-1] and not unfinished.whole
