"""Rebuild streamproc/coding/calibration.json, from which `choose_code` works. It takes a few minutes.

Each trial draws a message and a noise shape, and bisects for the SNR from which that block decodes.
`streamproc/coding/thresholds.py` describes the model. Run this after any change to the decoder.
"""

import json
from pathlib import Path

import numpy as np

import streamproc as sp
from streamproc.coding import thresholds
from streamproc.coding.ldpc import ITERATIONS
from streamproc.coding.thresholds import MEASURED_BITS, quality

# Thresholds bend where a column of the graph is just used up, so rates are message columns ÷ sent columns.
RATES = {
    1: 22 / np.array([132, 88, 66, 54, 44, 37, 33, 30, 28, 27, 26, 25, 24.5, 24, 23.6, 23.2]),
    2: 10 / np.array([200, 100, 75, 60, 50, 40, 33, 27, 23, 20, 17, 15, 13, 12, 11.5]),
}
LENGTHS = {1: [300, 800, 2000, 4000, 8448], 2: [20, 50, 120, 292, 600, 1500, 3824]}
PASSES = [3, 5, 8, 12, ITERATIONS, 50]
STEPS = 10
rng = np.random.default_rng(38212)


def measure(
    graph: int, k: int, rate: float, trials: int, bits: int = 2, iterations: int = ITERATIONS
) -> np.ndarray:
    """Each trial's gap in dB."""
    qam, symbols = sp.Qam(1 << bits), int(np.ceil(k / rate / bits))
    code = sp.Ldpc5G(k, symbols * bits, iterations=iterations, base_graph=graph)
    frame, messages = sp.CodeFrame(qam, code, symbols), rng.integers(0, 2, (trials, k), np.uint8)
    sent = qam.points.astype(np.complex64)[frame.encode(messages.reshape(1, -1)).reshape(trials, symbols)]
    noise = rng.standard_normal((trials, 2 * symbols), np.float32).view(np.complex64) * np.float32(0.5**0.5)
    grid = np.arange(-30, 60, 0.1)
    ideal = grid[np.argmax(sp.mutual_information(qam, 10 ** (grid / 10)) > code.rate * bits)]
    step = 5 if k < 2000 or iterations < 12 else 2
    decibels = np.full(trials, ideal + step)
    for _ in range(STEPS):
        snr = 10 ** (decibels / 10)
        heard = sent + noise * (snr[:, None] ** -0.5).astype(np.float32)
        llr = sp.run_block(sp.Demapper(qam, snr), heard)
        failed = (frame.decode(llr.reshape(1, -1))[0].reshape(trials, k) != messages).any(axis=1)
        decibels, step = decibels + np.where(failed, step, -step), step / 2
    return quality(sp.mutual_information(qam, 10 ** (decibels / 10)) / bits) - quality(code.rate)


def smoothed(by_order: np.ndarray) -> np.ndarray:
    """No lower than a parabola in the bits, or else the choice would favour whichever order was lucky."""
    powers = np.vander(np.arange(len(by_order)), 3)[:, :2]
    return np.maximum(by_order, powers @ np.linalg.lstsq(powers, by_order)[0])


def calibrate(graph: int) -> dict[str, np.ndarray]:
    rates, longest = RATES[graph], LENGTHS[graph][-1]
    by_length = [[measure(graph, k, r, 240 if k < 1000 else 128) for r in rates] for k in LENGTHS[graph]]
    gap, spread = (np.array([[how(cell) for cell in row] for row in by_length]) for how in (np.mean, np.std))
    plain = np.array(by_length[-1])
    by_order = [plain, *([measure(graph, longest, r, 32, bits=b) for r in rates] for b in MEASURED_BITS[1:])]
    by_passes = [[measure(graph, longest, r, 48, iterations=passes) for r in rates] for passes in PASSES]
    # A standard deviation needs many trials, so it is pooled: a factor for each length, rate and iterations.
    logs = np.log(spread)
    pooled = np.exp(logs.mean(axis=0) + logs.mean(axis=1, keepdims=True) - logs.mean())
    widening = np.exp(np.log(np.std(by_passes, axis=2)).mean(axis=1, keepdims=True)) * np.ones(len(rates))
    gap_by_iterations, default = np.mean(by_passes, axis=2) - gap[-1], PASSES.index(ITERATIONS)
    gap_by_iterations[default] = 0
    tables = {
        "gap": gap,
        "spread": pooled,
        "gap_by_order": smoothed(np.array([np.mean(row, axis=1) for row in by_order]) - gap[-1]),
        "gap_by_iterations": gap_by_iterations,
        "spread_by_iterations": widening / widening[default],
    }
    # Below the lowest rate, repetition keeps Eb/N0 as it is, while an ideal code's falls on to ln 2.
    tables = {name: np.hstack([table[:, :1], table]) for name, table in tables.items()}
    tables["gap"][:, 0] += quality(rates[0]) - 10 * np.log10(2 * rates[0] * np.log(2))
    return {
        "rates": np.r_[0, rates],
        "lengths": np.array(LENGTHS[graph]),
        "iterations": np.array(PASSES),
        **tables,
    }


if __name__ == "__main__":
    tables = {graph: {name: a.round(3).tolist() for name, a in calibrate(graph).items()} for graph in RATES}
    text = json.dumps(tables).replace("], ", "],\n").replace("}, ", "},\n")
    Path(thresholds.__file__).with_name("calibration.json").write_text(text + "\n", encoding="ascii")
