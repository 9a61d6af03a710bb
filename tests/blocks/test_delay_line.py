import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamproc as sp


def complex_normal(*shape, seed=0):
    return (np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5).astype(np.complex64)


def direct_sum(taps, x):
    """y[n] = Σ_l taps[n, l] x[n − l], in double precision."""
    past = np.hstack([np.zeros((len(x), taps.shape[1])), x])
    delayed = [past[:, taps.shape[1] - delay :][:, : x.shape[1]] for delay in range(taps.shape[1])]
    return np.einsum("nlrt,ltn->rn", taps, delayed)


def through_the_air(channel, grid, vectors, noise=0):
    samples = sp.run_block(sp.OfdmModulator(grid), vectors)
    return sp.run_block(
        sp.OfdmDemodulator(grid), sp.run_block(sp.TappedDelayLine(channel, grid, noise), samples)
    )


@pytest.mark.parametrize("doppler", [0, 1e-3, 50, 2000, 30e3])
def test_it_is_the_direct_sum(doppler):
    grid, tdl = sp.OfdmGrid(32, 5, symbols=6), sp.Tdl("d", 3, 2, 2e-6, doppler)
    x = complex_normal(2, 2 * grid.slot_samples)
    y = sp.run_block(sp.TappedDelayLine(tdl, grid, noise=0), x)
    np.testing.assert_allclose(y, direct_sum(tdl.taps(grid, np.arange(x.shape[1])), x), atol=1e-4)


@settings(max_examples=25, deadline=None)
@given(st.integers(1, 9), st.integers(0, 4), st.integers(1, 3), st.integers(1, 40), st.integers(1, 3))
def test_a_stack_of_responses_is_played_in_order(size, prefix, symbols, length, count):
    grid, stack = sp.OfdmGrid(size, prefix, symbols=symbols), complex_normal(count, length, 2, 3)
    x = complex_normal(3, 5 * grid.slot_samples, seed=1)
    taps = stack[np.arange(x.shape[1]) // grid.slot_samples % count]
    y = sp.run_block(sp.TappedDelayLine(stack, grid, noise=0), x)
    np.testing.assert_allclose(y, direct_sum(taps, x), atol=1e-4)


def test_each_carrier_sees_the_response_that_designs_use():
    tdl, grid = sp.Tdl("c", 3, 2, 1e-6), sp.OfdmGrid(64, 28, symbols=2, used=range(-20, 30))
    x = complex_normal(2, 3 * grid.slot_vectors)
    wanted = sp.run_block(sp.MatrixMultiply(tdl.responses(grid)), x)
    np.testing.assert_allclose(through_the_air(tdl, grid, x), wanted, atol=1e-4)


def test_a_short_prefix_leaks_the_predicted_power():
    taps = np.zeros((25, 1, 1))
    taps[[0, 24], 0, 0] = 1, 0.5
    grid = sp.OfdmGrid(64, 8)
    x = complex_normal(1, 400 * 64)
    sent, heard = x.reshape(400, 64), through_the_air(taps, grid, x).reshape(400, 64)
    gains = 1 + 0.5 * np.exp(-2j * np.pi * grid.bins * 24 / 64)
    leaked = sp.TappedDelayLine(taps, grid).channel.late_power(grid)
    assert leaked == pytest.approx(2 * 0.25 * 16 / 64)
    assert (abs(heard - gains * sent) ** 2).mean() == pytest.approx(leaked, rel=0.06)


def test_motion_within_a_symbol_gives_the_known_interference():
    grid, tdl = sp.OfdmGrid(32), sp.Tdl("a", 2, 2, 0, doppler=3e3)
    x = complex_normal(2, 2000 * 32)
    error = through_the_air(tdl, grid, x) - sp.run_block(sp.MatrixMultiply(tdl.responses(grid)), x)
    assert tdl.smeared_power(grid) == pytest.approx(
        (np.pi * 0.1) ** 2 / 6 - (np.pi * 0.1) ** 4 / 60, rel=2e-3
    )
    assert (abs(error) ** 2).mean() / 2 == pytest.approx(tdl.smeared_power(grid), rel=0.1)


@pytest.mark.parametrize("levels", [None, [1, 10, 0, 0.1]])
def test_noise_has_its_covariance_on_each_carrier(levels):
    grid, colour = sp.OfdmGrid(4, 1, symbols=5), np.array([[2, 1j], [-1j, 1]])
    noise = colour if levels is None else np.multiply.outer(levels, colour)
    z = through_the_air(np.ones((1, 2, 1)), grid, np.zeros((1, 40_000), np.complex64), noise)
    z = z.reshape(2, -1, 4, 5)
    measured = np.einsum("rkcs,tkcs->crt", z, z.conj()) / 10_000
    np.testing.assert_allclose(measured, np.broadcast_to(noise, measured.shape), rtol=0.06, atol=1e-9)


@pytest.mark.parametrize("noise", [0.1, np.linspace(0.01, 0.3, 16).reshape(-1, 1, 1)])
def test_threads_and_frames_change_no_count(noise):
    grid, tdl, qam = sp.OfdmGrid(16, 8, symbols=3), sp.Tdl("a", 2, 2, 1e-6, 500), sp.Qam(16)
    counts = []
    for threads, frame_size in [(1, None), (2, 48), (2, 1000)]:
        graph, source, meter = sp.Flowgraph(), sp.SymbolSource(qam, 2), sp.BerMeter(qam)
        graph.connect(
            source,
            sp.OfdmModulator(grid),
            sp.TappedDelayLine(tdl, grid, noise),
            sp.OfdmDemodulator(grid),
            sp.MatrixMultiply(tdl.responses(grid).map(np.linalg.inv)),
            sp.Slicer(qam),
            meter,
        )
        graph.connect(source.labels, meter.reference)
        assert graph.run(48 * 100, threads=threads, frame_size=frame_size).held_by is None
        counts.append([stream.errors for stream in meter.report().streams])
    assert counts[0] == counts[1] == counts[2]
    assert 0 < counts[0][0] < 48 * 100


@pytest.mark.parametrize(
    ("taps", "noise", "cause"),
    [
        (np.ones((2, 2)), 1, "must be shaped"),
        ([[[np.nan]]], 1, "NaN"),
        ([[[1e-45]]], 1, "complex64 cannot carry"),
        (np.ones((1, 2, 2)), np.ones((3, 1, 1)), "3 carriers, but there are 4"),
        (np.ones((1, 2, 2)), [[[1]], [[1]], [[-1]], [[1]]], "carrier 3"),
    ],
)
def test_bad_input_is_refused(taps, noise, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.TappedDelayLine(taps, sp.OfdmGrid(4), noise)
