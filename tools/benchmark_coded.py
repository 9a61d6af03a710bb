"""The coded link's speed beside NumPy's uncoded link and Sionna's coded one, and its block error rates."""

import csv
import json
import subprocess
import sys
import timeit
from pathlib import Path

import numpy as np
from benchmark_link import PEERS, find_peers, run_peer, vectors_per_second

import streamproc as sp
from streamproc.tables import Table, cell

K, N, SNR_DB = 8448, 16896, 1.6
REFERENCE = Path(__file__).parents[1] / "tests" / "coding" / "ldpc_bler.csv"


def coded_graph(frame: sp.CodeFrame, snr_db: float) -> tuple[sp.Flowgraph, sp.BlockErrorMeter]:
    """Random messages through the public blocks, in white noise."""
    snr, graph = 10 ** (snr_db / 10), sp.Flowgraph(seed=1)
    source, decoder, meter = sp.BitSource(frame), sp.FecDecoder(frame), sp.BlockErrorMeter(frame)
    air = sp.Channel(np.eye(frame.streams), 1 / snr)
    graph.connect(source, sp.FecEncoder(frame), sp.Mapper(frame.modulation), air)
    graph.connect(air, sp.Demapper(frame, snr), decoder, meter)
    graph.connect(source, meter.reference)
    graph.connect(decoder.iterations, meter.iterations)
    return graph, meter


def decoder_alone(code: sp.Ldpc5G, blocks: int) -> tuple[float, float, float]:
    """Mbit/s, BLER and mean iterations on one thread, from float LLRs to bits."""
    rng, snr = np.random.default_rng(1), 10 ** (SNR_DB / 10)
    messages = rng.integers(0, 2, (blocks, code.k), np.uint8)
    llr = rng.normal(2 * snr * (1 - 2.0 * code.encode(messages)), 2 * snr**0.5).astype(np.float32)
    decoded, iterations = code.decode_counting(llr)
    seconds = min(timeit.repeat(lambda: code.decode(llr), number=1, repeat=10))
    return messages.size / seconds / 1e6, (decoded != messages).any(axis=1).mean(), iterations.mean()


def coded(pythons: list[str], blocks: int = 16_000) -> Table:
    peers, code = find_peers(pythons), sp.Ldpc5G(K, N)
    frame, uncoded = sp.CodeFrame("qpsk", code), run_peer("numpy", sys.executable, 4)[0]
    results = {"NumPy, uncoded 4×4 16-QAM": (uncoded, None, None)}
    if "sionna" in peers:
        command = [peers["sionna"], "-B", PEERS / "sionna_coded.py", str(K), str(N), str(SNR_DB)]
        run = json.loads(subprocess.check_output(command, text=True).splitlines()[-1])
        results["Sionna, whole link"] = run["mbit_per_s"], run["bler"], run["iterations"]
    for threads in (1, 2):
        graph, meter = coded_graph(frame, SNR_DB)
        vectors, report = vectors_per_second(graph, blocks * frame.vectors, threads), meter.report()
        figures = vectors * report.goodput / 1e6, report.streams[0].bler, report.streams[0].mean_iterations
        results[f"streamproc, whole link, threads={threads}"] = figures
    results["streamproc, decoder alone, one thread"] = decoder_alone(code, min(blocks, 200))
    rows = [
        [name, f"{rate:.4g}", f"{rate / uncoded:.3g}", cell(failed, ".2g"), cell(passes, ".1f")]
        for name, (rate, failed, passes) in results.items()
    ]
    title = f"5G LDPC, k {K}, rate {K / N:g}, QPSK at {SNR_DB} dB: information bits"
    missing = [] if "sionna" in peers else ["sionna is not installed."]
    return Table(title, ["", "Mbit/s", "× NumPy", "BLER", "iterations"], rows, missing)


def bler(blocks: int = 4000) -> Table:
    """Each reference row of flooding sum-product, beside this decoder with as many layered iterations."""
    rows = []
    for row in csv.DictReader(REFERENCE.read_text(encoding="ascii").splitlines()):
        code = sp.Ldpc5G(int(row["k"]), int(row["n"]), iterations=int(row["decoder"].rpartition("-")[2]))
        frame = sp.CodeFrame(row["modulation"], code)
        graph, meter = coded_graph(frame, float(row["snr_db"]))
        graph.run(blocks * frame.vectors)
        ours = meter.report().streams[0]
        counts = f"{row['block_errors']}/{row['blocks']}", f"{ours.block_errors}/{ours.blocks}"
        shares = f"{int(row['block_errors']) / int(row['blocks']):.4f}", f"{ours.bler:.4f}"
        setting = row["k"], row["n"], row["modulation"], row["snr_db"], str(code.iterations)
        rows.append([*setting, counts[0], shares[0], counts[1], shares[1]])
    headers = ["k", "n", "modulation", "SNR dB", "iterations", "reference", "BLER", "streamproc", "BLER"]
    return Table("Block errors in white noise, beside flooding sum-product", headers, rows)
