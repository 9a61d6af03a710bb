"""A block of your own: an amplifier that clips, and what that does to each sub-channel."""

import numpy as np

import streamproc as sp


class Clipper(sp.Block):
    """Limits each sample's magnitude and keeps its phase."""

    stateless = True  # it remembers nothing, so the graph may use every core

    def __init__(self, limit):
        self.limit = limit
        self.add_input()
        self.add_output()

    def process(self, x, out):
        out[:] = x * (self.limit / np.maximum(np.abs(x), self.limit))


H = [[1.0, 0.4j], [0.3, 0.9]]
design = sp.diagonalize(H, power=150)

for limit in (20, 12):
    transmitter = sp.Transmitter(design, "16qam")
    meter = sp.BerMeter("16qam", snr_db=design.snr_db, theory_exact=False)
    graph = sp.Flowgraph(seed=1)
    graph.connect(transmitter, Clipper(limit), sp.Channel(H), sp.Receiver(design, "16qam"), meter)
    graph.connect(transmitter.labels, meter.reference)
    graph.run(vectors=2e6)
    print(f"Clipped at {limit}; theory is for a linear amplifier.", meter.report(), sep="\n", end="\n\n")
