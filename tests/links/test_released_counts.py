"""On a fixed channel, a seed gives the counts that it gave in the first release."""

import json
from pathlib import Path

import numpy as np
import pytest
from link_checks import example

import streamproc as sp

STORED = Path(__file__).parents[1] / "stored" / "format1" / "counts.jsonl"
RUNS = [json.loads(line) for line in STORED.read_text(encoding="utf-8").splitlines()]


@pytest.mark.parametrize(
    "run", RUNS, ids=lambda run: "{scenario}-{keys[scheme]}-{keys[modulation]}".format(**run)
)
def test_counts_for_a_seed_stay_as_they_were(run):
    streams = sp.simulate(example(run["scenario"], **run["keys"]), 20_001, seed=3).streams
    bits, errors = np.reshape(run["counts"], (-1, 2)).T
    assert [stream.bits for stream in streams] == bits.tolist()
    # Another processor's rounding may tip a decision, and feedback may pass that on.
    assert [stream.errors for stream in streams] == pytest.approx(errors, abs=4)
