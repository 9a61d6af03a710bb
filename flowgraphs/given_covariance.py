"""Liu and Zhang's first example: a covariance that the channel's own SVD cannot serve."""

import streamproc as sp

H = [[0.8147, 0.1270], [0.9058, 0.9134]]
Sx = [[0.2896, -0.5654], [-0.5654, 1.8275]]

design = sp.diagonalize(H, Sx)
print(design, end="\n\n")
print(sp.design_transceiver(H, Sx, scheme="zf"), end="\n\n")

transmitter, receiver = sp.Transmitter(design, "bpsk"), sp.Receiver(design, "bpsk")
meter = sp.BerMeter("bpsk", snr_db=design.snr_db)

graph = sp.Flowgraph(seed=1)
graph.connect(transmitter, sp.Channel(H), receiver, meter)
graph.connect(transmitter.labels, meter.reference)
graph.connect(receiver.estimate, meter.estimate)
graph.run(vectors=1e7)
print(meter.report())
