"""Time a 4×4 link with a 32-tap `FirFilter` on one thread and on two, and compare their counts."""

import numpy as np

import streamproc as sp
from streamproc.tables import Table

VECTORS = 1 << 24
TURNS = 5


def run(threads: int) -> tuple[float, list[int]]:
    """Vectors a second, and each stream's errors."""
    channel = np.eye(4) + 0.3 * sp.Fading(4, 4).draw(0, 1)[0]
    design = sp.diagonalize(channel, power=200)
    transmitter, meter, graph = sp.Transmitter(design, "16qam"), sp.BerMeter("16qam"), sp.Flowgraph()
    echoes = sp.FirFilter(0.05 ** np.arange(32).clip(0, 1) * 0.8 ** np.arange(32))
    graph.connect(transmitter, echoes, sp.Channel(channel), sp.Receiver(design, "16qam"), meter)
    graph.connect(transmitter.labels, meter.reference)
    profile = graph.run(VECTORS, threads=threads)
    return profile.vectors / profile.seconds, [stream.errors for stream in meter.report().streams]


def history() -> Table:
    turns = [(run(1), run(2)) for _ in range(TURNS)]
    one, two = np.median([[speed for speed, _ in turn] for turn in turns], axis=0)
    same = len({tuple(errors) for turn in turns for _, errors in turn}) == 1
    row = [f"{one / 1e6:.1f}", f"{two / 1e6:.1f}", f"{two / one:.2f}×", "the same" if same else "DIFFERENT"]
    headings = ["one thread", "two threads", "ratio", "counts"]
    return Table("4×4, 16-QAM, with a 32-tap FirFilter: M vectors/s", headings, [row])
