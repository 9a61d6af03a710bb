"""The modem's parts, against formulas and known channels."""

import numpy as np
import pytest
from scipy.optimize import brentq

from streamproc.channels.sounding import Sounding
from streamproc.devices.tape import Tape
from streamproc.modem.bursts import Burst, Plan, carrier_power, grid_of
from streamproc.modem.design import design_modem
from streamproc.modem.timing import find_in, lags_of

GRID = grid_of(2048, 64)
PROBE = Burst(Plan(GRID, -15), 0).known
NOISE = np.array([[2, 1j], [-1j, 1]]) * 1e-5


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def heard_through(channel, sent, seed):
    noise = np.linalg.cholesky(NOISE) @ gaussian(seed, *sent.swapaxes(0, 1).shape)
    return (channel @ sent.swapaxes(0, 1) + noise).swapaxes(0, 1)


@pytest.mark.parametrize("cycles", [0.002, 0.2, 0.44])
def test_the_tape_reads_a_tone_between_its_samples(cycles):
    tape, times = Tape(1, 1000), np.random.default_rng(0).uniform(2100, 2900, 500)
    for part in np.split(np.cos(2 * np.pi * cycles * np.arange(3000))[None], 10, axis=1):
        tape.append(part)
    error = tape.at(times)[0] - np.cos(2 * np.pi * cycles * times)
    assert np.mean(error**2) < 0.5 * 10 ** (-65 / 10)


def test_known_sound_is_found_under_louder_noise_and_noise_is_not():
    track, noise = GRID.modulate(PROBE), 0.5 * np.random.default_rng(1).standard_normal((2, 16_384))
    assert find_in(track, noise) is None
    noise[:, 7000:] -= track[::-1, : 16_384 - 7000]
    assert find_in(track, noise) == -7000


@pytest.mark.parametrize("lag", [-40.3, 0.004, 7.5])
def test_lag_is_measured_to_a_fraction_of_a_sample(lag):
    products = np.abs(gaussian(4, 1, GRID.carriers)) * np.exp(-2j * np.pi * GRID.bins * lag / GRID.size)
    assert lags_of(products, GRID.bins, GRID)[0] == pytest.approx([lag], abs=1e-6)


def test_a_probe_measures_the_channel_and_noise():
    channel = gaussian(5, GRID.carriers, 2, 2)
    sounding = Sounding(PROBE, heard_through(channel, PROBE, 6))
    # Four standard deviations, of means over 1,792 errors and over 896 · 4 residuals.
    error = np.mean(np.abs(sounding.channel - channel)[:, 0] ** 2)
    assert error == pytest.approx(2e-5 / (6 * carrier_power(GRID, -15)), rel=0.1)
    assert np.allclose(sounding.noise.mean(axis=0), NOISE, atol=0.07 * 2e-5)


def test_a_moving_channel_is_followed_more_closely_than_by_the_longest_memory():
    channel, step = gaussian(5, GRID.carriers, 2, 2), 0.02 * gaussian(6, GRID.carriers, 2, 2)
    sounding = Sounding(PROBE, heard_through(channel, PROBE, 7))
    for burst in range(10):
        channel, sent = channel + step, 0.3 * gaussian(10 + burst, 2, GRID.carriers, 4)
        sounding.follow(sent, heard_through(channel, sent, 30 + burst), np.full(GRID.carriers, 2))
    assert np.linalg.norm(sounding.channel - channel) < np.linalg.norm(step)  # 16 symbols would lag by three


@pytest.fixture(scope="module")
def sounding():
    channel = gaussian(7, GRID.carriers, 2, 2) * np.geomspace(3, 0.003, GRID.carriers)[:, None, None]
    return Sounding(PROBE, heard_through(channel, PROBE, 8))


def test_the_design_gives_independent_subchannels_at_its_level(sounding):
    design = design_modem(sounding, GRID, -15)
    loaded = design.frame.loading > 0
    assert 0 < loaded.mean() < 1 and design.frame.loading.max() > 12
    effective = sounding.channel @ design.precoder
    gains = adjoint(effective) @ np.linalg.inv(sounding.noise) @ effective
    snr = design.snr * loaded * (1 + loaded.sum(axis=1, keepdims=True) / 6)
    plain = (snr < 1e5).all(axis=1) & (loaded == (design.snr > 0)).all(axis=1)
    assert np.allclose(gains[plain], snr[plain, None] * np.eye(2), atol=1e-5)
    powers = (np.abs(design.precoder) ** 2).sum(axis=(0, 2)) + (np.abs(design.pilots) ** 2).sum(axis=0)
    assert 10 * np.log10(powers.max() / GRID.size) == pytest.approx(-15, abs=0.1)


def test_capacity_is_water_filled_over_all_carriers(sounding):
    gains = np.linalg.eigvalsh(adjoint(sounding.channel) @ np.linalg.inv(sounding.noise) @ sounding.channel)
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).mean() - carrier_power(GRID, -15), 0, 100)
    capacity = np.log2(np.maximum(level * gains, 1)).sum() / GRID.size
    assert design_modem(sounding, GRID, -15).capacity == pytest.approx(capacity, rel=0.01)
