"""The modem's parts, against formulas and known channels."""

import numpy as np
import pytest
from scipy.optimize import brentq

from streamproc.modem import ofdm
from streamproc.modem.clock import Clock
from streamproc.modem.design import TARGET_BER, design_modem
from streamproc.modem.markers import find_markers, lag_between, marker, read_marker
from streamproc.modem.sounding import Sounding, sound_channel
from streamproc.modem.tape import Tape

NOISE = np.array([[2, 1j], [-1j, 1]]) * 1e-3


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def test_a_symbol_is_a_sum_of_cosines_with_unit_power():
    spectrum = ofdm.random_phases((2, ofdm.CARRIERS), 9)
    time = np.arange(-ofdm.PREFIX, ofdm.FFT_SIZE)
    tones = np.exp(2j * np.pi * np.outer(ofdm.BINS, time) / ofdm.FFT_SIZE)
    expected = np.sqrt(2 / ofdm.CARRIERS) * (spectrum @ tones).real
    assert np.allclose(ofdm.to_sound(spectrum[..., None]), expected)


@pytest.mark.parametrize("cycles", [0.002, 0.2, 0.44])
def test_the_tape_reads_a_tone_between_its_samples(cycles):
    tape, times = Tape(1, 1000), np.random.default_rng(0).uniform(1100, 1900, 500)
    for part in np.split(np.cos(2 * np.pi * cycles * np.arange(2000))[None], 4, axis=1):
        tape.append(part)
    error = tape.at(times)[0] - np.cos(2 * np.pi * cycles * times)
    assert np.mean(error**2) < 0.5 * 10 ** (-65 / 10)


def test_a_marker_is_found_in_noise_as_loud_as_itself():
    sound = np.random.default_rng(1).standard_normal((2, 12_000))
    sound[:, 4321 : 4321 + ofdm.SYMBOL_SAMPLES] -= ofdm.to_sound(marker(5, False)[..., None])[::-1]
    assert find_markers(sound) == [4321 + ofdm.PREFIX]


def test_a_marker_is_read_through_an_unknown_channel_and_noise_is_not():
    noise = gaussian(2, 2, ofdm.CARRIERS)
    assert read_marker(gaussian(3, 2, 2) @ marker(130, True) + 0.3 * noise) == (2, True)
    assert read_marker(noise) is None


@pytest.mark.parametrize("lag", [-40.3, 0.004, 7.5])
def test_lag_is_measured_to_a_fraction_of_a_sample(lag):
    gains = gaussian(4, 2, ofdm.CARRIERS)
    delayed = gains * np.exp(-2j * np.pi * ofdm.BINS * lag / ofdm.FFT_SIZE)
    assert lag_between(delayed, gains) == pytest.approx(lag, abs=1e-6)


def test_a_run_of_small_slips_does_not_move_the_clock():
    clock, length = Clock(), ofdm.BURST_SAMPLES * (1 - 100e-6)
    slips = [0, 0, 0, 8, 12, 16, 2, 5, 1, 0]
    assert [clock.read(length + slip) for slip in slips] == [not slip for slip in slips]
    assert clock.ratio == pytest.approx(1 - 100e-6, abs=1e-9)


def test_sounding_finds_the_channel_and_noise_despite_a_ruined_symbol():
    channel, sent = gaussian(5, ofdm.CARRIERS, 2, 2), np.tile(ofdm.training(), 2).swapaxes(0, 1)
    heard = channel @ sent + np.linalg.cholesky(NOISE) @ gaussian(6, *sent.shape)
    heard[..., 7] = 0
    sounding = sound_channel(sent, heard)
    # Four standard deviations, of means over 896 errors and over 448 · 27 residuals.
    assert np.mean(np.abs(sounding.channel - channel)[:, 0] ** 2) == pytest.approx(2e-3 / 29, rel=0.14)
    assert np.allclose(sounding.noise.mean(axis=0), NOISE, atol=0.04 * 2e-3)


@pytest.fixture(scope="module")
def design():
    channel = gaussian(7, ofdm.CARRIERS, 2, 2) * np.geomspace(3, 0.01, ofdm.CARRIERS)[:, None, None]
    return design_modem(Sounding(channel, np.tile(NOISE, (ofdm.CARRIERS, 1, 1)), energy=1e12), power=0.1)


def test_the_design_gives_independent_subchannels_with_the_snrs_that_it_predicts(design):
    loaded = design.bits.T > 0
    assert 0 < loaded.mean() < 1
    both = loaded[:, :, None] & loaded[:, None, :]
    gains = design.equalizer @ design.sounding.channel @ design.precoder
    noise = design.equalizer @ NOISE @ adjoint(design.equalizer)
    assert np.allclose(gains * both, np.eye(2) * both)
    assert np.allclose(noise * design.snr.T[:, None] * both, np.eye(2) * both)
    assert design.ber.max() <= TARGET_BER


def test_the_design_keeps_to_its_power(design):
    assert 0.099 < np.mean(np.sum(np.abs(design.precoder) ** 2, axis=2), axis=0).max() <= 0.1 + 1e-12


def test_capacity_is_water_filled_over_all_carriers(design):
    channel = design.sounding.channel
    gains = np.linalg.eigvalsh(adjoint(channel) @ np.linalg.inv(NOISE) @ channel)
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).mean() - 0.1, 0, 100)
    assert design.capacity == pytest.approx(np.log2(np.maximum(level * gains, 1)).sum())
