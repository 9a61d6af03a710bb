"""A receiver that learns S_z from silence and H from pilots, and a link designed from what it learned."""

import numpy as np

import streamproc as sp

H = np.array([[1.0, 0.4j], [0.3, 0.9], [-0.5, 0.2 + 0.6j]])  # neither end is told these
Sz = np.array([[1.0, 0.6, 0.2], [0.6, 1.0, 0.6], [0.2, 0.6, 1.0]])
POWER, TRAINING = 40, 5000


def listen(source, seed):
    """The covariance of what is sent stacked on what is heard: blocks S_x, H S_x and H S_x H^H + S_z."""
    graph, both, probe = sp.Flowgraph(seed), sp.MergeStreams(2), sp.CovarianceProbe()
    graph.connect(source, both, probe)
    graph.connect(source, sp.Channel(H, Sz), both.inputs[1])
    graph.run(TRAINING)
    return probe.covariance


learned_noise = listen(sp.ArraySource(np.zeros((2, TRAINING))), seed=1)[2:, 2:]
pilots = listen(sp.NoiseSource(POWER / 2, streams=2), seed=2)
learned_channel = pilots[2:, :2] @ np.linalg.inv(pilots[:2, :2])
for name, miss in {"H": learned_channel - H, "S_z": learned_noise - Sz}.items():
    print(f"largest error in {name}: {np.abs(miss).max():.4f}")

design = sp.diagonalize(learned_channel, noise=learned_noise, power=POWER)
transmitter, receiver = sp.Transmitter(design, "16qam"), sp.Receiver(design, "16qam")
meter = sp.BerMeter("16qam", snr_db=design.snr_db, theory_exact=False)

graph = sp.Flowgraph(seed=3)
graph.connect(transmitter, sp.Channel(H, Sz), receiver, meter)
graph.connect(transmitter.labels, meter.reference)
graph.connect(receiver.estimate, meter.estimate)
graph.run(vectors=1e7)
print(meter.report())
capacity = sp.diagonalize(H, noise=Sz, power=POWER).capacity
print(f"measured rate {meter.report().measured_rate:.4f} of the true capacity {capacity:.4f}")
