"""A 4×4 link in coloured noise, block by block, with a constellation chosen for each stream."""

import numpy as np

import streamproc as sp

rng = np.random.default_rng(1)
H = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
distance = np.abs(np.subtract.outer(range(4), range(4)))
Sz = 0.7**distance  # neighbouring antennas hear much the same noise
Sx = 20 * 0.4**distance

design = sp.diagonalize(H, Sx, Sz)
qams = sp.choose_modulation(snr_db=design.snr_db, target_ber=1e-4)
source, decoder = sp.SymbolSource(qams), sp.Decoder(design)
meter = sp.BerMeter(qams, snr_db=design.snr_db)

graph = sp.Flowgraph(seed=1)
graph.connect(source, sp.Precoder(design.precoder), sp.Channel(H, Sz), sp.Whitener(Sz), decoder)
graph.connect(decoder, sp.Slicer(qams), meter)
graph.connect(source.labels, meter.reference)
graph.connect(decoder, meter.estimate)
profile = graph.run(vectors=2e7)
print(meter.report(), profile, sep="\n\n")
