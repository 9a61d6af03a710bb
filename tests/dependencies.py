"""One quick use of each dependency. tools/lowest.py runs these; the suite itself goes deeper."""

import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from slow_link import sigmas

import streamproc as sp
from streamproc.display.scope import Scope

LINK = sp.Scenario(channel=np.diag([2, 1]), snr=8)
SIGNAL = np.arange(2000).reshape(2, 1000) * (1 + 0.5j)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    done = subprocess.run([sys.executable, "-m", "streamproc", *line.split()], capture_output=True, text=True)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    return done.stdout


def played(source):
    graph, sink = sp.Flowgraph(), sp.ArraySink()
    graph.connect(source, sink)
    graph.run(1000)
    return sink.data


def test_help():
    assert "--channel" in command("run --help")


def test_a_link_agrees_with_theory_and_is_drawn(tmp_path):
    streams = json.loads(command("run --vectors 1e5 --json --plot run.png"))["users"][0]["streams"]
    assert max(sigmas(s["errors"], s["bits"], s["ber_theory"]) for s in streams if s["bits"]) < 4
    assert (tmp_path / "run.png").stat().st_size


def test_a_sweep_on_a_cluster_is_saved_and_drawn(tmp_path):
    command("sweep --snr 0:3:6 --errors 50 --cluster local --threads 1 --out a.json --plot a.pdf")
    assert len(sp.load_sweep("a.json").points) == 3 and (tmp_path / "a.pdf").stat().st_size


def test_a_coded_link_under_fading():
    report = sp.simulate(sp.Scenario(channel="rayleigh:2x2", snr=20, code="ldpc"), 20_000)
    assert 0 < report.users[0].goodput < report.users[0].capacity


def test_matlab_files():
    scipy.io.savemat("v7.mat", {"s": {"H": SIGNAL}})
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        file.create_dataset("H", data=SIGNAL.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open("v73.mat", "r+b") as file:  # noqa: PTH123
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert sp.read_matrix("v7.mat:s.H").tolist() == sp.read_matrix("v73.mat").tolist() == SIGNAL.tolist()


def test_recordings():
    sp.run_block(sp.SigmfSink("run_2.4GHz"), SIGNAL)
    sp.run_block(sp.SigmfSink("run_2.5GHz"), -SIGNAL)
    sp.run_block(sp.WavSink("x.wav", 8000, iq=True), SIGNAL)
    for source in sp.SigmfSource("run_2.4GHz"), sp.WavSource("x.wav", iq=True):
        np.testing.assert_array_equal(played(source), SIGNAL)


def test_sockets():
    sender, sink = sp.Flowgraph(), sp.ZmqSink(0, pattern="pub")
    sender.connect(sp.ArraySource(SIGNAL), sink)
    with sender:
        np.testing.assert_array_equal(played(sp.ZmqSource(sink.address, 2, pattern="sub")), SIGNAL)


def test_the_modem():
    assert sp.run_modem(sp.SimulatedCable("line"), seconds=0.5).bit_rate > 100_000


def test_the_scope(qt):
    scope = Scope(LINK, sp.Simulation, sp.Simulation.start)
    scope.window.show()
    scope.simulation.run(10_000)
    scope.draw()
    assert not scope.window.grab().isNull()
    scope.window.close()
