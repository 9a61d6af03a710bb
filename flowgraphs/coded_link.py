"""Theorem 1 with real bits: an ordinary LDPC code on each sub-channel comes close to capacity."""

import numpy as np

import streamproc as sp

rng = np.random.default_rng(1)
H = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
distance = np.abs(np.subtract.outer(range(4), range(4)))
Sz, Sx = 0.7**distance, 2 * 0.4**distance

design = sp.diagonalize(H, Sx, Sz)
frame = sp.choose_code(design.snr, target_bler=0.01)
source, decoder, meter = sp.BitSource(frame), sp.FecDecoder(frame), sp.BlockErrorMeter(frame)
air = sp.Channel(H, Sz)

graph = sp.Flowgraph(seed=1)
graph.connect(source, sp.FecEncoder(frame), sp.Mapper(frame.modulation), sp.Precoder(design.precoder), air)
graph.connect(air, sp.Whitener(Sz), sp.Decoder(design), sp.Demapper(frame, design.snr), decoder, meter)
graph.connect(source, meter.reference)
graph.connect(decoder.iterations, meter.iterations)
graph.run(vectors=30 * frame.vectors)
print(frame, meter.report(), f"capacity {sp.capacity(H, Sx, Sz):.4f}", sep="\n\n")
