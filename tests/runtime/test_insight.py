"""Profiles and drawings."""

import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from runtime_blocks import Ramp, chain, repeat

import streamproc as sp
from streamproc.runtime.profile import Latencies

AWKWARD = 'a "b" \\N <i>&amp; #1; `c` | ]\r\nµ\\'


@pytest.mark.parametrize("stateless", [True, False])
def test_the_profile_counts_each_block_s_samples(stateless):
    graph, _ = chain(Ramp(stateless), repeat(3))
    with pytest.raises(sp.RunError, match="not run yet"):
        graph.profile()
    profile = graph.run(1000, threads=2, frame_size=64)
    assert [(block.name, block.samples) for block in profile.blocks] == [
        ("Ramp", 1000),
        ("lambda", 1000),
        ("ArraySink", 3000),
    ]
    assert (profile.vectors, profile.threads, profile.frame_size) == (1000, 1 + stateless, 64)
    assert 0 < sum(block.seconds for block in profile.blocks) <= profile.seconds * profile.threads
    assert 0 < profile.latency() <= 1.05 * profile.seconds
    assert graph.profile() == profile


def test_the_profile_shows_as_text_and_as_html():
    graph, sink = chain(Ramp())
    sink.name = "<b>"
    profile = graph.run(0)
    assert "0 vectors" in str(profile) and "<b>" in str(profile)
    assert "&lt;b&gt;" in profile._repr_html_()


def test_latency_percentiles_are_upper_bounds_within_a_step():
    latencies = Latencies()
    for k in range(1, 101):
        latencies.add(k * 1e-3)
    profile = sp.Profile(0, 0, 1, 1, [], dict(latencies.counts))
    for percentile in (1, 50, 99, 100):
        assert 1 <= profile.latency(percentile) / (percentile * 1e-3) < 1.05


def awkward_graph():
    graph, ramp, add = sp.Flowgraph(), Ramp(), sp.Add()
    ramp.name = AWKWARD
    graph.connect(ramp, add)
    graph.connect(Ramp(), add.inputs[1])
    graph.connect(Ramp())
    return graph


def test_dot():
    assert awkward_graph().to_dot().splitlines()[3:] == [
        r'  b0 [label="a \"b\" \\N <i>&amp;amp; #1; `c` | ] µ\\"];',
        '  b1 [label="Add"];',
        '  b2 [label="Ramp"];',
        '  b3 [label="Ramp 2"];',
        '  b0 -> b1 [label=""];',
        '  b2 -> b1 [label="input1"];',
        "}",
    ]


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_shows_an_awkward_name_as_it_is():
    dot = awkward_graph().to_dot().encode()
    picture = subprocess.run(["dot", "-Tsvg"], input=dot, capture_output=True, check=True).stdout
    assert " ".join(AWKWARD.split()) in ElementTree.fromstring(picture).itertext()


def test_mermaid():
    assert awkward_graph().to_mermaid().splitlines() == [
        "flowchart LR",
        r'  b0["a #34;b#34; \N #60;i#62;#38;amp; #35;1; #96;c#96; | ] µ\"]',
        '  b1["Add"]',
        '  b2["Ramp"]',
        '  b3["Ramp 2"]',
        "  b0 --> b1",
        '  b2 -->|"input1"| b1',
    ]


def test_a_notebook_shows_each_block_right_of_its_feeder_and_names_as_text():
    graph, source, gain, add = sp.Flowgraph(), sp.GaussianSource(), sp.Gain(2), sp.Add(3)
    gain.name = "<b>&\0"
    graph.connect(source, gain, add)
    graph.connect(source, add.inputs[1])
    texts = ElementTree.fromstring(graph._repr_svg_()).findall("{*}text")
    x = {text.text: float(text.get("x")) for text in texts}
    assert x["GaussianSource"] < x["<b>&"] == x["input1"] < x["Add"]
    graph.connect(add, add.inputs[2])
    assert "input2" in graph._repr_svg_()  # a loop, which only a run refuses
