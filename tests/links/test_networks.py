import functools
import json
from dataclasses import replace

import numpy as np
import pytest
from link_checks import (
    SCHEMES,
    SIGMAS,
    assert_errors_fit,
    assert_snr_fits,
    counts,
    example,
    gaussian,
    log_det,
)
from pytest import approx

import streamproc as sp
from streamproc import Primary, Scenario, User

VECTORS = 100_000
EXAMPLES = "interference", "cognitive_radio", "multiple_access", "broadcast"
KINDS = "link", "cognitive", "interference", "multiple-access", "broadcast"


@functools.cache
def awkward(kind):
    """Unequal antenna counts, coloured noise, and in each network a user with no streams."""
    h = functools.partial(gaussian, np.random.default_rng(3))
    if kind == "link":
        return Scenario(channel=h(2, 3), covariance=np.diag([300, 200, 100]), noise=[[1, 0.5j], [-0.5j, 2]])
    if kind == "cognitive":
        return Scenario(channel=h(4, 3), power=1000, primaries=[Primary(h(1, 3), 0), Primary(h(2, 3), 500)])
    users = {
        "interference": [
            User(np.zeros((1, 2))),
            User(h(3, 2), covariance_root=20 * h(2, 2), interference={1: h(3, 2), 3: 0.05 * h(3, 3)}),
            User(h(2, 3), covariance_root=20 * h(3, 3), interference={2: 0.05 * h(2, 2)}, noise=2),
        ],
        "multiple-access": [User(np.zeros((5, 2))), User(h(5, 1)), User(h(5, 2), power=0), User(h(5, 3))],
        "broadcast": [User(np.zeros((1, 5))), User(h(2, 5), noise=2), User(np.zeros((2, 5))), User(h(3, 5))],
    }
    return Scenario(network=kind, users=users[kind], power=5000)


def heard_by(scenario, covariances, k):
    """User k's background noise plus the signals that it does not cancel, from the definitions."""
    user = scenario.users[k]
    later = range(k + 1, len(covariances))
    paths = {
        "interference": {j - 1: h for j, h in user.interference.items()},
        "multiple-access": {j: scenario.users[j].channel for j in later},
        "broadcast": dict.fromkeys(later, user.channel),
    }[scenario.network]
    background = (user.noise or 1) * np.eye(len(user.channel))
    return background + sum(h @ covariances[j] @ h.conj().T for j, h in paths.items())


@pytest.mark.parametrize("modulation", ["qpsk", "gaussian"])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_scheme_on_every_network_measures_what_it_predicts(kind, scheme, modulation):
    report = sp.simulate(replace(awkward(kind), scheme=scheme, modulation=modulation), VECTORS, threads=1)
    assert report.vectors == VECTORS and len(report.streams) >= 2
    for stream in report.streams:
        assert_snr_fits(stream, VECTORS)
        assert stream.bits == (2 * VECTORS if modulation == "qpsk" else 0)
        if stream.theory_exact and stream.bits:
            assert_errors_fit(stream, stream.ber_theory)
    for user in report.users:
        assert bool(user.streams) != any("no streams" in note for note in user.notes)
    assert sp.RunReport.from_dict(json.loads(json.dumps(report.to_dict(), allow_nan=False))) == report


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", KINDS[2:])
def test_rates_are_the_log_determinants_of_what_is_really_sent(kind, scheme):
    scenario = replace(awkward(kind), scheme=scheme)
    users = sp.design_scenario(scenario).users
    sent = [user.transceiver.precoder @ user.transceiver.precoder.conj().T for user in users]
    for k, user in enumerate(users):
        capacity = log_det(scenario.users[k].channel, sent[k], heard_by(scenario, sent, k))
        assert user.capacity == approx(capacity, abs=1e-9)
        assert user.rate <= capacity + 1e-9
        assert scheme in ("zf", "mmse") or user.rate == approx(capacity, abs=1e-9)
        assert scheme != "ucd" or user.snr == approx(np.flip(user.snr), rel=1e-9)


def test_gaussian_interferers_reach_their_capacities_within_half_a_percent():
    report = sp.simulate(example("interference", modulation="gaussian"), 400_000)
    assert [user.measured_rate for user in report.users] == approx([6.09700, 5.27209], rel=0.005)
    assert all(stream.theory_exact for stream in report.streams)


@pytest.mark.parametrize("name", EXAMPLES)
def test_qam_with_few_errors_measures_the_predicted_snr(name):
    report = sp.simulate(example(name, snr=25, modulation="auto", target_ber=1e-7), VECTORS)
    live = [stream for stream in report.streams if stream.bits]
    assert len(live) >= 2 and max(stream.bits for stream in live) > 2 * VECTORS
    for stream in live:
        assert stream.errors < 10
        assert_snr_fits(stream, VECTORS)


@pytest.mark.parametrize(
    ("name", "settings", "exact"),
    [
        *(("given_covariance", {"scheme": scheme}, [True]) for scheme in SCHEMES[:3]),
        *(("given_covariance", {"scheme": scheme}, [False]) for scheme in SCHEMES[3:]),
        ("given_covariance", {"scheme": "mmse", "covariance": np.ones((2, 2))}, [True]),
        ("given_covariance", {"scheme": "ucd", "modulation": "gaussian"}, [True]),
        ("given_covariance", {"csi_error": 0.01}, [False]),
        ("cognitive_radio", {}, [True]),
        ("interference_printed", {}, [False, False]),
        ("multiple_access", {}, [False, False]),
        ("multiple_access", {"modulation": "gaussian"}, [True, True]),
        ("broadcast", {}, [False, True]),
    ],
)
def test_theory_is_exact_only_without_assumptions(name, settings, exact):
    report = sp.simulate(example(name, **settings), 1000)
    assert [{stream.theory_exact for stream in user.streams} for user in report.users] == [{e} for e in exact]
    assert ("not exact" in str(report) or "lower bound" in str(report)) == (not all(exact))


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(network="multiple-access", users=[User(10), User(5)]),
        example("given_covariance", scheme="ucd", snr=15),
    ],
)
def test_wrong_decisions_propagate_unless_the_symbols_are_gaussian(scenario):
    def worst_loss(modulation):
        report = sp.simulate(replace(scenario, modulation=modulation), VECTORS)
        return max(stream.snr_db - stream.measured_snr_db for stream in report.streams), report.notes

    (real, silent), (ideal, (note,)) = worst_loss("16qam"), worst_loss("gaussian")
    assert real > 0.3 and ideal < 0.1
    assert not silent and "true ones" in note


def test_tomlinson_harashima_costs_power_and_errors():
    first, second = sp.simulate(example("broadcast"), VECTORS).users
    spread = SIGMAS / np.sqrt(VECTORS)
    costs = first.precoding_cost, second.precoding_cost
    assert sum(cost.designed_power for cost in costs) == approx(10)
    # A uniform square has M / (M − 1) times the power of the M points in it.
    assert [cost.measured_power / cost.designed_power for cost in costs] == approx([1, 4 / 3], rel=spread)
    for stream, ideal in zip(second.streams, costs[1].dirty_paper_ber, strict=True):
        assert_errors_fit(stream, stream.ber_theory)
        assert stream.ber_theory == approx(2 * ideal, rel=0.01)  # each point has twice the neighbours


def test_primaries_hear_no_more_than_their_limits():
    silent, limited = sp.simulate(awkward("cognitive"), VECTORS).primaries
    assert silent.measured_power < 1e-8
    assert limited.measured_power == approx(500, rel=SIGMAS / np.sqrt(VECTORS))


def test_weight_shifts_rate_to_its_user():
    plain = example("interference")
    favoured = replace(plain, users=[plain.users[0], replace(plain.users[1], weight=5)])
    assert sp.design_scenario(favoured).users[1].rate > 5.27209 + 0.1


@pytest.mark.parametrize("settings", [{}, {"csi_error": 0.01, "coherence": 30_011}])
@pytest.mark.parametrize("kind", ["link", "multiple-access", "broadcast"])
def test_counts_depend_on_the_seed_alone(kind, settings):
    scenario = replace(awkward(kind), scheme="ucd", modulation="4096qam", **settings)
    one, three = (sp.simulate(scenario, VECTORS, threads=threads) for threads in (1, 3))
    in_parts = sp.Simulation(scenario)
    in_parts.run(777)
    assert counts(one) == counts(three) == counts(in_parts.run(VECTORS - 777, threads=2))
    assert counts(one) != counts(sp.simulate(scenario, VECTORS, seed=1))


def test_eight_interfering_users_run_on_the_threaded_path():
    h = functools.partial(gaussian, np.random.default_rng(8), 4, 4)
    users = [User(h(), interference={j: 0.05 * h() for j in range(1, 9) if j != k}) for k in range(1, 9)]
    simulation = sp.Simulation(Scenario(network="interference", users=users, power=10))
    report = simulation.run(VECTORS, threads=2)
    assert simulation.graph.profile().threads == 2
    assert all(user.streams for user in report.users)
    for stream in report.streams:
        assert_snr_fits(stream, VECTORS)


@pytest.mark.parametrize("name", [*EXAMPLES[1:], "rayleigh"])
def test_other_networks_run_on_the_threaded_path(name):
    simulation = sp.Simulation(example(name, scheme="mmse-sic", coherence=5000))
    simulation.run(3 * VECTORS, threads=2)  # more than one frame
    assert simulation.graph.profile().threads == 2


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("network", [None, *KINDS[2:]])
def test_zero_channels_give_no_streams_and_say_so(network, scheme):
    zero = np.zeros((2, 3))
    given = {"network": network, "users": [User(zero)] * 2} if network else {"channel": zero}
    report = sp.simulate(Scenario(**given, scheme=scheme, modulation="auto"), 100)
    assert report.vectors == 100 and not report.streams
    assert {(user.capacity, user.rate, user.measured_rate) for user in report.users} == {(0, 0, 0)}
    assert "The channel is zero" in str(report)


def test_power_that_cannot_arrive_is_reported():
    (user,) = sp.simulate(Scenario(channel=[[1, 0]], covariance=np.diag([3, 2])), 100).users
    assert (user.rate, user.unsent_power) == approx((2, 2))
    assert "2 is left unsent" in user.notes[0]


def test_snr_scales_all_noise_by_the_first_users_factor():
    users = [User(np.eye(2), power=8, noise=np.diag([1, 3])), User([[1]], power=1, noise=5)]
    first, second = sp.design_scenario(Scenario(network="interference", users=users, snr=10)).users
    assert first.transceiver.noise == approx(np.diag([0.4, 1.2]))
    assert second.transceiver.noise == approx(np.array([[2]]))


def test_streams_that_are_off_are_explained():
    users = [User(1, covariance=100, interference={2: 1}), User(1, covariance=1, modulation="off")]
    loud, silent = sp.simulate(Scenario(network="interference", users=users), 1000).users
    assert (loud.capacity, loud.rate, silent.measured_rate) == approx((np.log2(51), np.log2(101), 0))
    assert "may exceed" in loud.notes[0] and "is off" in silent.notes[0]


def test_rates_under_csi_error_come_with_a_caution():
    assert "error in its stream's gain" in sp.simulate(Scenario(channel=1, csi_error=0.1), 1000).notes[0]


def test_the_covariance_may_be_named_the_identity(tmp_path):
    (tmp_path / "link.toml").write_text('channel = "2 0 0; 0 1 0"\ncovariance = "Identity"')
    (user,) = sp.design_scenario(sp.load_scenario(tmp_path / "link.toml")).users
    assert user.capacity == approx(np.log2(5 * 2))
