"""Time `MlDetector` against an exhaustive search in NumPy: 4×4 Rayleigh, 16-QAM, 20 dB, one thread each.

The search is one matrix product in single precision for a whole channel draw, with the candidates'
images and norms worked out once a draw. Both are timed on the same kind of signal, in CPU time.
"""

import itertools
import time

import numpy as np
from threadpoolctl import threadpool_limits

import streamproc as sp
from streamproc.tables import Table

POINTS = sp.Qam(16).points.astype(np.complex64)
LABELS = np.array(list(itertools.product(range(16), repeat=4))).T
CANDIDATES = POINTS[LABELS]
AMPLITUDE = np.sqrt(100 / 4)
VECTORS = 200_000


def exhaustive(y: np.ndarray, channels: np.ndarray, coherence: int) -> np.ndarray:
    """argmin ‖G s‖² − 2 Re yᴴ G s, as one real product in which a row of ones picks up the norms."""
    rows = np.vstack([-2 * y.real, -2 * y.imag, np.ones((1, y.shape[1]), np.float32)]).T
    found = []
    for channel, some in zip(channels.astype(np.complex64), np.split(rows, len(channels)), strict=True):
        images = channel @ CANDIDATES
        parts = np.vstack([images.real, images.imag])
        table = np.vstack([parts, np.einsum("ij,ij->j", parts, parts)])
        found += [(some[k : k + 25] @ table).argmin(axis=1) for k in range(0, coherence, 25)]
    return LABELS[:, np.concatenate(found)]


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def row(coherence: int, searched: int) -> list[str]:
    random = np.random.default_rng(0)
    channels = AMPLITUDE * sp.Fading(4, 4).draw(0, VECTORS // coherence)
    sequence = sp.MatrixSequence(channels, coherence)
    y = sp.run_block(sp.Channel(sequence), random.choice(POINTS, (4, VECTORS)))
    hard, soft = sp.MlDetector("16qam", sequence), sp.MlDetector("16qam", sequence, soft=True)
    ours, theirs, llrs = [], [], []
    for _ in range(3):
        seconds, labels = timed(sp.run_block, hard, y)
        ours.append(seconds / VECTORS)
        seconds, expected = timed(exhaustive, y[:, :searched], channels[: searched // coherence], coherence)
        theirs.append(seconds / searched)
        llrs.append(timed(sp.run_block, soft, y[:, : VECTORS // 20])[0] / (VECTORS // 20))
    us, numpy, soft_us = (1e6 * np.median(times) for times in (ours, theirs, llrs))
    same = (labels[:, :searched] == expected).all(axis=0).sum()
    times = f"{us:.2f}", f"{soft_us:.1f}", f"{numpy:.0f}", f"{numpy / us:,.0f}×"
    return [str(coherence), *times, f"{same:,} of {searched:,}"]


def ml() -> Table:
    with threadpool_limits(1):
        rows = [row(1, 200), row(100, 5000)]
    headings = ["coherence", "MlDetector", "soft", "NumPy", "ratio", "same decision"]
    return Table("ML detection, 4×4 Rayleigh, 16-QAM, 20 dB: µs a vector", headings, rows)
