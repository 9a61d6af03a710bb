"""What the tests of scenarios, sweeps and the command line share."""

import math
from pathlib import Path

import numpy as np
from scipy import stats

import streamproc as sp

FLOWGRAPHS = Path(__file__).parents[1] / "flowgraphs"
SCHEMES = "diagonal", "svd", "zf", "mmse", "mmse-sic", "ucd"
SIGMAS = 4.5  # a fair result is this far out once in 150,000 times


def example(name, **overrides):
    return sp.load_scenario(FLOWGRAPHS / f"{name}.toml", **overrides)


def gaussian(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / math.sqrt(2)


def log_det(channel, covariance, noise):
    heard = channel @ covariance @ channel.conj().T
    return (np.linalg.slogdet(noise + heard)[1] - np.linalg.slogdet(noise)[1]) / math.log(2)


def qpsk_ber(snr):
    return stats.norm.sf(np.sqrt(snr))


def rayleigh_qpsk_ber(snr_db):
    per_bit = 10 ** (snr_db / 10) / 2
    return (1 - math.sqrt(per_bit / (1 + per_bit))) / 2


def counts(report):
    """All that must be exactly reproducible, of a run or a sweep."""
    runs = getattr(report, "points", [report])
    return [(run.vectors, [(stream.bits, stream.errors) for stream in run.streams]) for run in runs]


def assert_errors_fit(stream, ber):
    """The count is a fair draw for bits that err independently."""
    low, high = stats.binom.interval(1 - 2 * stats.norm.sf(SIGMAS), stream.bits, ber)
    assert low <= stream.errors <= high


def snr_spread_db(stream, vectors):
    """A measured SNR's standard error. Its two powers have relative variances of at most 1 / n each, and the
    square of its fitted gain 2 / (n SNR)."""
    return 10 / math.log(10) * math.sqrt((2 + 2 / 10 ** (stream.snr_db / 10)) / vectors)


def assert_snr_fits(stream, vectors):
    assert abs(stream.measured_snr_db - stream.snr_db) < SIGMAS * snr_spread_db(stream, vectors)
