"""The wideband link as a careful NumPy user writes it: a slot at a time, in single precision.

4×4 TDL-C at 300 ns, 1,024 carriers, 16-QAM and S_x = I, with a new draw and design every 14 symbols.
The signal crosses the taps in the time domain, by fast convolution. The decomposition is `eigh` of H^H H,
which is quicker than `svd`. It works out no theory and no intervals.
"""

import argparse
import csv
import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy_link import BIT_COUNT, LEVELS, SCALE

ANTENNAS, CARRIERS, PREFIX, SYMBOLS = 4, 1024, 96, 14
SPACING, SPREAD, SNR_DB = 30e3, 300e-9, 20
REACH = 6  # of the interpolator, in samples
BLOCK = 1280  # the FFT of the convolution
TABLE = Path(__file__).parents[2] / "streamproc/channels/tdl.csv"


def path_filters() -> np.ndarray:
    """(paths, taps): windowed sincs with a total power of 1."""
    rows = [row for row in csv.reader(TABLE.read_text().splitlines()) if row[0] == "TDL-C"]
    delays, powers_db = np.array([row[2:4] for row in rows], float).T
    delays *= SPREAD * SPACING * CARRIERS
    offsets = np.arange(-REACH, delays.max() + REACH) - delays[:, None]
    window = np.i0(5 * np.sqrt((1 - (offsets / REACH) ** 2).clip(0))) * (abs(offsets) < REACH)
    filters = np.sinc(offsets) * window * 10 ** (powers_db[:, None] / 20)
    return (filters / np.linalg.norm(filters)).astype(np.complex64)


def run(slots: int) -> list[int]:
    """Bit errors per stream, strongest first."""
    from scipy import fft  # quicker than NumPy's own in single precision

    rng, filters = np.random.default_rng(1), path_filters()
    spread, length = np.float32((ANTENNAS * 10 ** (-SNR_DB / 10) / 2) ** 0.5), PREFIX + CARRIERS
    tail = np.zeros((ANTENNAS, BLOCK - length), np.complex64)
    errors = np.zeros(ANTENNAS, np.int64)
    for _ in range(slots):
        gains = rng.standard_normal((ANTENNAS, ANTENNAS, 2 * len(filters)), np.float32).view(np.complex64)
        taps = gains * 0.5**0.5 @ filters
        h = np.ascontiguousarray(fft.fft(taps, CARRIERS).transpose(2, 0, 1))
        values, v = np.linalg.eigh(h.conj().swapaxes(1, 2) @ h)
        u = (h @ v).conj().swapaxes(1, 2) / np.maximum(values, 1e-12)[..., None]

        sent = rng.integers(0, 4, (CARRIERS, ANTENNAS, 2 * SYMBOLS), np.uint8)
        bodies = fft.ifft((v @ LEVELS.take(sent).view(np.complex64)).transpose(1, 2, 0), norm="ortho")
        spectra = fft.fft(np.concatenate([bodies[..., -PREFIX:], bodies], axis=-1), BLOCK)
        response = fft.fft(taps, BLOCK)[:, :, None]
        mixed = response[:, 0] * spectra[0]
        for antenna in range(1, ANTENNAS):
            mixed += response[:, antenna] * spectra[antenna]
        blocks = fft.ifft(mixed, overwrite_x=True)
        received = rng.standard_normal((ANTENNAS, SYMBOLS, 2 * length), np.float32).view(np.complex64)
        received *= spread
        received += blocks[..., :length]
        received[:, 0, : BLOCK - length] += tail
        received[:, 1:, : BLOCK - length] += blocks[:, :-1, length:]
        tail = blocks[:, -1, length:]

        vectors = np.ascontiguousarray(fft.fft(received[..., PREFIX:], norm="ortho").transpose(2, 0, 1))
        level = np.clip((u @ vectors).view(np.float32) * (0.5 / SCALE) + 2, 0, 3).astype(np.uint8)
        errors += BIT_COUNT.take(level ^ (level >> 1) ^ sent).sum(axis=(0, 2), dtype=np.int64)
    return errors[::-1].tolist()


def report(peer: str, link: Callable[[int], list[int]], slots: int) -> None:
    """Time a warm run, and print it as one line of JSON."""
    parser = argparse.ArgumentParser(description=f"Time the wideband link in {peer}.")
    parser.add_argument("--slots", type=int, default=slots)
    slots = parser.parse_args().slots
    link(1)
    began = time.perf_counter()
    errors = link(slots)
    rate = slots / (time.perf_counter() - began)
    ber = [count / (4 * CARRIERS * SYMBOLS * slots) for count in errors]
    print(json.dumps({"peer": peer, "slots_per_s": rate, "ber": ber}))


if __name__ == "__main__":
    report("numpy", run, 200)
