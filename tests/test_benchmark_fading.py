"""The fading benchmark must time the same link as its peer."""

import benchmark_fading
import numpy as np


def test_our_simulation_and_the_numpy_peer_measure_the_same_fading_link(monkeypatch):
    monkeypatch.syspath_prepend(benchmark_fading.PEER.parent)
    import numpy_fading

    vectors = 1 << 15
    streams = benchmark_fading.simulation(4, 1).run(vectors).users[0].streams
    ours, theirs = np.array([stream.errors for stream in streams]), np.array(numpy_fading.run(4, 1, vectors))
    # A vector has at most 4 errors on a stream, so a count's variance is at most 4 times its mean.
    assert ours[-1] > 10_000 and (abs(ours - theirs) <= 4 * np.sqrt(4 * (ours + theirs))).all()
