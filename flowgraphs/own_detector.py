"""A detector of your own, swept beside two of ours on one figure: MMSE, then parallel cancellation."""

import numpy as np

import streamproc as sp


class ParallelCanceller(sp.Block):
    """For BPSK: takes the other streams' MMSE decisions out of each stream, and combines what is left."""

    stateless = True

    def __init__(self, channel, noise):
        self.channel, self.noise = channel, noise
        self.add_input(streams=2)
        self.add_output(streams=2)

    def process(self, y, out):
        H = self.channel.at(self.position, y.shape[1])  # (samples, receive, transmit)
        gram, matched = H.conj().mT @ H, H.conj().mT @ y.T[..., None]
        decided = np.sign(np.linalg.solve(gram + self.noise * np.eye(2), matched).real)
        out[:] = (matched - (gram * (1 - np.eye(2))) @ decided)[..., 0].T


def parallel_cancellation(snr_db):
    channel = sp.MatrixSequence(sp.Fading(2, 2), coherence=10)
    noise = 2 / 10 ** (snr_db / 10)  # each of two antennas sends a power of 1
    source, meter, graph = sp.SymbolSource("bpsk", 2), sp.BerMeter("bpsk"), sp.Flowgraph()
    graph.connect(
        source, sp.Channel(channel, noise), ParallelCanceller(channel, noise), sp.Slicer("bpsk"), meter
    )
    graph.connect(source.labels, meter.reference)
    return graph, meter


link = sp.Scenario(channel="rayleigh:2x2", covariance="identity", modulation="bpsk", coherence=10)
ours = sp.sweep(link, "0:4:16", schemes=["mmse", "ml"], stop_on="total")
mine = sp.sweep(parallel_cancellation, "0:4:16", stop_on="total")
print(mine)
sp.plot_sweep(ours, mine, label=[None, "parallel cancellation"]).savefig("own_detector.png")
