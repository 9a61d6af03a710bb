import numpy as np
import pytest

import streamproc as sp


@pytest.mark.parametrize(
    ("order", "bits", "gap"), [(4, 1, 0.19), (16, 2, 0.51), (64, 4, 0.96), (1024, 8, 1.42)]
)
def test_known_gaps_to_capacity(order, bits, gap):
    assert sp.mutual_information(sp.Qam(order), (2**bits - 1) * 10 ** (gap / 10)) == pytest.approx(
        bits, abs=0.004
    )


@pytest.mark.parametrize(
    ("name", "modulo"), [("bpsk", False), ("32qam", False), ("8psk", False), ("16qam", True)]
)
def test_it_is_what_the_demappers_llrs_carry(name, modulo):
    """A bit whose LLR is L has the entropy of a coin with odds e^L."""
    rng, points = np.random.default_rng(1), sp.Mapper(name).modulation.points
    heard = rng.choice(points, 40_000) + rng.normal(0, 6**-0.5, 80_000).view(complex)
    llr = np.abs(sp.run_block(sp.Demapper(name, 3, modulo=modulo), heard).reshape(40_000, -1))
    known = (1 - (np.log1p(np.exp(-llr)) + llr / (1 + np.exp(llr))) / np.log(2)).sum(axis=1)
    assert sp.mutual_information(name, 3, modulo=modulo) == pytest.approx(
        known.mean(), abs=4 * known.std() / 200
    )


def test_limits():
    assert sp.mutual_information("qpsk", [0, 1e-6, 1e9]) == pytest.approx([0, 1e-6 / np.log(2), 2], rel=2e-3)
    assert sp.mutual_information("off", 9) == 0
