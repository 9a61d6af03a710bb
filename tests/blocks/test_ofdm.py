import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamproc as sp


def ofdm_vectors(grid, rows=2, slots=3):
    parts = np.random.default_rng(0).normal(size=(rows, slots * grid.slot_vectors, 2))
    return (parts @ [1, 1j]).astype(np.complex64)


def sum_of_tones(grid, vectors):
    times = np.arange(-grid.prefix, grid.size)
    tones = np.exp(2j * np.pi * np.outer(grid.bins, times) / grid.size) / grid.size**0.5
    spectra = vectors.reshape(len(vectors), -1, grid.carriers, grid.symbols)
    samples = np.einsum("rkcs,ct->rkst", spectra, tones).reshape(len(vectors), -1)
    return 2**0.5 * samples.real if grid.real else samples


@st.composite
def ofdm_grids(draw):
    size, real = draw(st.integers(3, 40)), draw(st.booleans())
    band = sp.OfdmGrid(size, real=real).bins.tolist()
    used = draw(st.none() | st.lists(st.sampled_from(band), min_size=1, unique=True))
    return sp.OfdmGrid(size, draw(st.integers(0, 50)), symbols=draw(st.integers(1, 4)), used=used, real=real)


@settings(max_examples=40, deadline=None)
@given(ofdm_grids(), st.floats(0, 1))
def test_symbols_are_sums_of_tones_and_come_back(grid, early):
    vectors = ofdm_vectors(grid)
    samples = sp.run_block(sp.OfdmModulator(grid), vectors)
    assert samples.dtype == (np.float32 if grid.real else np.complex64)
    np.testing.assert_allclose(samples, sum_of_tones(grid, vectors), atol=1e-5)
    demodulator = sp.OfdmDemodulator(grid, advance=int(early * grid.prefix))
    np.testing.assert_allclose(sp.run_block(demodulator, samples), vectors, atol=1e-5)


@pytest.mark.parametrize("size", [1, 2, 4, 8, 32, 256])
@pytest.mark.parametrize(("prefix", "symbols", "gaps"), [(0, 8, 1), (3, 14, 1), (40, 17, 3)])
def test_many_symbols_of_a_power_of_two_are_the_same_tones(size, prefix, symbols, gaps):
    grid = sp.OfdmGrid(size, prefix, symbols=symbols, used=sp.OfdmGrid(size).bins[::gaps])
    vectors = ofdm_vectors(grid)
    samples = sp.run_block(sp.OfdmModulator(grid), vectors)
    np.testing.assert_allclose(samples, sum_of_tones(grid, vectors), atol=1e-5)
    np.testing.assert_allclose(sp.run_block(sp.OfdmDemodulator(grid), samples), vectors, atol=1e-5)


@pytest.mark.parametrize("real", [False, True])
def test_a_long_symbol_keeps_the_energy_of_its_vectors(real):
    grid = sp.OfdmGrid(16384, 8192, used=range(30, 7000), real=real)
    vectors = ofdm_vectors(grid, slots=1)
    bodies = sp.run_block(sp.OfdmModulator(grid), vectors)[:, grid.prefix :]
    assert np.linalg.norm(bodies) == pytest.approx(np.linalg.norm(vectors), rel=1e-5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sp.OfdmGrid(0), "FFT size"),
        (lambda: sp.OfdmGrid(8, -1), "prefix"),
        (lambda: sp.OfdmGrid(8, spacing=0), "spacing"),
        (lambda: sp.OfdmGrid(1024, symbols=10**6), "slot's length"),
        (lambda: sp.OfdmGrid(8, used=4), "must list"),
        (lambda: sp.OfdmGrid(8, used=[4]), "from -4 to 3"),
        (lambda: sp.OfdmGrid(8, used=[0], real=True), "from 1 to 3"),
        (lambda: sp.OfdmGrid(8, used=[1, 1]), "twice"),
        (lambda: sp.OfdmModulator(64), "OfdmGrid"),
        (lambda: sp.OfdmDemodulator(sp.OfdmGrid(8, 2), advance=3), "advance"),
    ],
)
def test_a_bad_grid_is_refused(make, cause):
    with pytest.raises(sp.InputError, match=cause):
        make()
