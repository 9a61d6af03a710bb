"""Exact BER as a table of cubics, for kernels that need it at a new SNR in every channel draw."""

import functools

import numpy as np

from streamproc.kernels.draws import OCTAVES, PIECES
from streamproc.modulation.constellation import Constellation
from streamproc.values import Real

NODES = (1 + np.polynomial.chebyshev.chebpts1(4)) / 2


def theory_of(constellation: Constellation, snr: Real, modulo: bool) -> Real:
    """The exact BER, or zeros where there is no formula."""
    return constellation.ber(snr, modulo=modulo) if has_theory(constellation) else np.zeros_like(snr)


def has_theory(constellation: Constellation) -> bool:
    return type(constellation)._ber is not Constellation._ber


@functools.lru_cache(16)
def curves_of(constellations: tuple[Constellation, ...], modulo: bool) -> Real:
    """The coefficients of log2 BER, (constellations, pieces, 4): good to 1e-7 of any BER above 1e-280."""
    snr = np.multiply.outer(2.0 ** np.array(OCTAVES), 1 + np.add.outer(np.arange(PIECES), NODES) / PIECES)
    snr = snr.reshape(-1, 4)
    ber = np.array([theory_of(one, snr, modulo) for one in constellations]).reshape(-1, *snr.shape)
    logarithm = np.log2(np.where((ber > 1e-300).all(axis=-1, keepdims=True), ber, 2.0**-1020))
    curves: Real = logarithm @ np.linalg.inv(np.vander(NODES, increasing=True)).T
    return curves
