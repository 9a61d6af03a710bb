"""Rayleigh fading with 16-QAM at 20 dB, through `sp.Simulation` and in NumPy, in one run."""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import streamproc as sp
from streamproc.tables import Table, cell

PEER = Path(__file__).parent / "peers" / "numpy_fading.py"
REPEATS = 5
SECONDS = 0.5  # of each timed run
THREADS = 2
LINKS = {  # the peer runs those with nothing but antennas: S_x = I, and Theorem 1
    "4×4": (4, {}),
    "2×2": (2, {}),
    "8×8": (8, {}),
    "4×4, water-filling": (4, {"covariance": None}),
    "4×4, mmse-sic": (4, {"scheme": "mmse-sic"}),
}


def simulation(antennas: int, coherence: int, **keys: object) -> sp.Simulation:
    link = {"covariance": "identity", "snr": 20, "modulation": "16qam", "coherence": coherence}
    return sp.Simulation(sp.Scenario(channel=sp.Fading(antennas, antennas), **link | keys))


def our_rate(link: sp.Simulation, vectors: int) -> float:
    """Mbit/s of the bits that were counted, with the report's theory and intervals included."""
    before, began = link.report().users[0].bits, time.perf_counter()
    bits = link.run(vectors, threads=THREADS).users[0].bits - before
    return bits / (time.perf_counter() - began) / 1e6


def peer_rate(antennas: int, coherence: int) -> float:
    """Mbit/s, with BLAS held to one thread, which is its quickest on matrices this small."""
    chunks = max(int(640 * SECONDS * min(coherence, 25) / antennas**2), 1)
    options = f"--antennas={antennas}", f"--coherence={coherence}", f"--chunks={chunks}"
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output([sys.executable, "-B", PEER, *options], env=environment))[
        "mbit_per_s"
    ]


def compare(antennas: int, coherence: int, keys: dict) -> tuple[float, float | None]:
    """The medians of ours and the peer's, taken in turns so that both meet the same load."""
    link, trial = simulation(antennas, coherence, **keys), 1 << 19
    link.run(trial // 8)
    vectors = int(SECONDS * our_rate(link, trial) * 1e6 / (4 * antennas) // trial + 1) * trial
    turns = [(our_rate(link, vectors), 0 if keys else peer_rate(antennas, coherence)) for _ in range(REPEATS)]
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    return ours, theirs or None


def fading() -> Table:
    rows = []
    for name, (antennas, keys) in LINKS.items():
        for coherence in (1, 100):
            ours, theirs = compare(antennas, coherence, keys)
            ratio = theirs and ours / theirs
            rows.append([name, str(coherence), f"{ours:,.1f}", cell(theirs, ",.1f"), cell(ratio, ".1f")])
    title = f"Rayleigh fading, 16-QAM, {THREADS} threads: median Mbit/s of {REPEATS} runs"
    return Table(title, ["", "coherence", "streamproc", "NumPy", "× NumPy"], rows)


if __name__ == "__main__":
    print(fading().text())
