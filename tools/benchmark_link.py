"""The reference link in streamproc and in each installed peer."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from peers.reference_link import BITS_PER_SYMBOL, reference_link

import streamproc as sp
from streamproc.tables import Table

PEERS = Path(__file__).parent / "peers"
PEER_SAMPLES = {"numpy": 1 << 25, "gnuradio": 1 << 25, "sionna": 1 << 22}
SAMPLES = 1 << 29  # vectors × antennas
REPEATS = 5


class Discard(sp.Block):
    stateless = True

    def __init__(self) -> None:
        self.add_input()

    def process(self, frame: object) -> None:
        pass


def link_graph(
    antennas: int, merge: bool = True, rate: float | None = None
) -> tuple[sp.Flowgraph, sp.BerMeter]:
    """The public seven-block flowgraph, behind a throttle if there is a rate."""
    link = reference_link(antennas)
    channel, noise, qam = link.channel, link.noise_covariance, sp.Qam(16)
    design = sp.diagonalize(channel, link.transmit_covariance, noise)
    source, meter = sp.SymbolSource(qam, design.streams), sp.BerMeter(qam, design.snr)
    graph = sp.Flowgraph(seed=1, merge=merge)
    air, paced = sp.Channel(channel, noise), [sp.Throttle(rate)] if rate else []
    graph.connect(source, *paced, sp.Precoder(design.precoder), air)
    graph.connect(air, sp.Whitener(noise), sp.Decoder(design), sp.Slicer(qam), meter)
    graph.connect(source.labels, meter.reference)
    return graph, meter


def vectors_per_second(graph: sp.Flowgraph, vectors: int, threads: int | None) -> float:
    """The median of a few warm runs, timed from outside, as the peers are."""
    graph.run(1 << 16)
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        graph.run(vectors, threads=threads)
        times.append(time.perf_counter() - began)
    return vectors / median(times)


def find_peers(pythons: list[str]) -> dict[str, str]:
    """For each peer that is installed, the first Python that has it."""
    found = {}
    for peer in PEER_SAMPLES:
        for python in filter(os.path.exists, [*pythons, sys.executable, "/usr/bin/python3"]):
            if peer == "numpy" and python != sys.executable:
                continue
            if not subprocess.run([python, "-c", f"import {peer}"], capture_output=True).returncode:
                found[peer] = python
                break
    return found


def run_peer(peer: str, python: str, antennas: int, repeats: int = 3) -> tuple[float, list[float]]:
    """The peer's median Mbit/s and its BERs. NumPy's BLAS has all threads or one, whichever is faster."""
    vectors = max(PEER_SAMPLES[peer] // antennas // max(antennas // 16, 1), 1 << 13)
    command = [python, "-B", PEERS / f"{peer}_link.py", f"--antennas={antennas}", f"--vectors={vectors}"]
    results = []
    for extra in [{}, {"OPENBLAS_NUM_THREADS": "1"}] if peer == "numpy" else [{}]:
        outputs = [
            subprocess.check_output(command, env=os.environ | extra, text=True) for _ in range(repeats)
        ]
        runs = [json.loads(output.splitlines()[-1]) for output in outputs]
        results.append((median(run["mbit_per_s"] for run in runs), runs[0]["ber"]))
    return max(results)


def two_threads(antennas: int) -> float:
    vectors = SAMPLES // antennas // max(antennas // 16, 1) // 4
    return vectors_per_second(link_graph(antennas)[0], vectors, 2) * antennas * BITS_PER_SYMBOL / 1e6


def baseline_table(sizes: list[int], baseline: Path) -> Table:
    """NumPy, the other checkout and this one take turns, each in a process of its own."""

    def in_checkout(root: Path, antennas: int) -> float:
        code = f"import benchmark_link; print(benchmark_link.two_threads({antennas}))"
        paths = {"PYTHONPATH": f"{root.resolve()}{os.pathsep}{PEERS.parent}"}
        return float(subprocess.check_output([sys.executable, "-c", code], env=os.environ | paths, cwd=root))

    rows = []
    for size in sizes:
        turns = [
            [
                run_peer("numpy", sys.executable, size, 1)[0],
                *(in_checkout(root, size) for root in (baseline, PEERS.parents[1])),
            ]
            for _ in range(REPEATS)
        ]
        numpy, before, now = map(median, zip(*turns, strict=True))
        rates = [f"{rate:,.0f}" for rate in (numpy, before, now)]
        rows.append([f"{size}×{size}", *rates, f"{now / numpy:.1f}", f"{now / before:.2f}"])
    headers = ["", "NumPy", "baseline", "this", "× NumPy", "× baseline"]
    return Table(f"16-QAM on two threads, median Mbit/s of {REPEATS}", headers, rows)


def link_table(antennas: int, peers: dict[str, str]) -> Table:
    vectors, mbits = SAMPLES // antennas // max(antennas // 16, 1), antennas * BITS_PER_SYMBOL / 1e6
    results = {peer: run_peer(peer, python, antennas) for peer, python in peers.items()}
    fastest = max(rate for rate, _ in results.values())
    noise = sp.Flowgraph()
    noise.connect(sp.GaussianSource(antennas), Discard())
    shares = {}
    for threads in sorted({1, 2, noise.run(1 << 24).threads}):
        ceiling = vectors_per_second(noise, vectors, threads)
        for merge in (True, False):
            graph, meter = link_graph(antennas, merge)
            rate, streams = vectors_per_second(graph, vectors, threads), meter.report().streams
            name = f"streamproc, threads={threads}, merge={merge}"
            results[name], shares[name] = (
                (rate * mbits, [stream.ber for stream in streams]),
                f"{rate / ceiling:.0%}",
            )

    def ends(bers: list[float]) -> list[str]:
        return [f"{bers[0]:.3e}", f"{bers[-1]:.3e}"]

    rows = [
        [name, f"{rate:,.0f}", f"{rate / fastest:.2f}", shares.get(name, "-"), *ends(bers)]
        for name, (rate, bers) in results.items()
    ]
    rows.append(["theory", "-", "-", "-", *ends([stream.ber_theory for stream in streams])])
    headers = ["", "Mbit/s", "× fastest peer", "of noise ceiling", "first BER", "last BER"]
    missing = [f"{peer} is not installed." for peer in PEER_SAMPLES if peer not in peers]
    return Table(f"{antennas}×{antennas}, 16-QAM", headers, rows, missing)
