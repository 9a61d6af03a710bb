"""A coded link over parallel sub-channels."""

import numpy as np

import streamproc as sp
from streamproc.channels.sequence import combine


def parallel_link(frame, snr, **options):
    """`snr` is shaped (streams,), or is a sequence of such."""
    source, decoder, graph = sp.BitSource(frame), sp.FecDecoder(frame), sp.Flowgraph(seed=1)
    meter, identity = sp.BlockErrorMeter(frame, **options), np.eye(frame.streams)
    air = sp.Channel(combine(lambda s: identity * s[..., None] ** 0.5, snr))
    equalizer = sp.MatrixMultiply(combine(lambda s: identity * s[..., None].clip(1e-9) ** -0.5, snr))
    graph.connect(source, sp.FecEncoder(frame), sp.Mapper(frame.modulation), air, equalizer)
    graph.connect(equalizer, sp.Demapper(frame, snr), decoder, meter)
    graph.connect(source, meter.reference)
    graph.connect(decoder.iterations, meter.iterations)
    return graph, meter


def measured(frame, snr, frames, **options):
    graph, meter = parallel_link(frame, snr, **options)
    graph.run(frames * frame.vectors, threads=1)
    return meter.report()
