import errno
import importlib
import json
import multiprocessing
import os
import random
import shutil
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from link_checks import counts, example

import streamproc as sp
from streamproc import InputError, RunError, Scenario

sweeping = importlib.import_module("streamproc.sweeps.sweep")

STORED = Path(__file__).parents[1] / "stored" / "format1"
LINK = Scenario(channel="1 0.3j; 0.2 0.8", covariance="1 0; 0 1")
SMALL = {"snr": [0, 14], "vectors": 100_000}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "sweep.json"


@pytest.fixture
def pieces(monkeypatch):
    """The (start, stop) of each piece that is run."""
    seen, submit = [], sweeping.Threads.submit

    def spy(self, model, start, stop):
        seen.append((start, stop))
        return submit(self, model, start, stop)

    monkeypatch.setattr(sweeping.Threads, "submit", spy)
    return seen


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "link", [LINK, Scenario(channel="rayleigh:2x1", coherence=333)], ids=["fixed", "fading"]
)
def test_a_sweep_killed_at_random_moments_resumes_to_the_same_counts(link, out, monkeypatch):
    settings = {"snr": [10, 14, 17], "errors": 1500, "vectors": 3_000_000, "threads": 1}
    unbroken = sp.sweep(link, **settings)
    monkeypatch.setattr(sweeping, "SAVE_SECONDS", 0)  # so that kills land in writes too
    processes, moments, done = multiprocessing.get_context("fork"), random.Random(1), [0]

    def child(begun):
        def progress(report):
            further = sum(point.vectors for point in report.points) - done[-1]
            if further > 0:
                begun.set()
            if further > 200_000:  # however late the kill is, it finds the sweep unfinished
                time.sleep(60)

        sp.sweep(link, **settings, out=out, progress=progress)

    for _ in range(5):
        process = processes.Process(target=child, args=[begun := processes.Event()], daemon=True)
        process.start()
        assert begun.wait(60)
        time.sleep(moments.uniform(0, 0.02))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        done.append(sum(point.vectors for point in sp.load_sweep(out).points))
    assert done == sorted(set(done)) and done[-1] < sum(point.vectors for point in unbroken.points)
    assert counts(sp.sweep(link, **settings, out=out)) == counts(unbroken) == counts(sp.load_sweep(out))


@pytest.mark.parametrize(
    "link", [LINK, example("multiple_access", csi_error=0.01)], ids=["fixed", "searched"]
)
def test_pieces_stay_long_enough_to_be_worth_starting(link, pieces, monkeypatch):
    usual = sp.sweep(link, [5], errors=1e9, vectors=(vectors := 1200 if link.csi_error else 70_000))
    pieces.clear()
    monkeypatch.setattr(sweeping, "PIECE_SECONDS", 0)  # as if starting one took all its time
    assert counts(sp.sweep(link, [5], errors=1e9, vectors=vectors)) == counts(usual)
    assert 3 <= len(pieces) <= 6


def test_a_finished_sweep_is_not_run_again(out, pieces):
    first = sp.sweep(LINK, **SMALL, out=out)
    pieces.clear()
    assert sp.sweep(LINK, **SMALL, out=out) == first == sp.load_sweep(out)
    assert not pieces


@pytest.mark.parametrize("small", [{"vectors": 100_001, "errors": 2000}, {"errors": 10}])
def test_a_larger_budget_extends_the_points(out, pieces, small):
    (before,) = sp.sweep(LINK, [11], **small, out=out).points
    pieces.clear()
    extended = sp.sweep(LINK, [11], errors=2000, out=out)
    assert pieces[0][0] == before.vectors
    assert counts(extended) == counts(sp.sweep(LINK, [11], errors=2000))


def test_points_and_schemes_are_added_and_none_is_dropped(out):
    sp.sweep(LINK, [0], vectors=100, out=out)
    sp.sweep(LINK, [1], vectors=100, schemes=["zf", "diagonal"], out=out)
    saved = [(point.scheme, point.snr_db) for point in sp.load_sweep(out).points]
    assert saved == [("diagonal", 0), ("zf", 1), ("diagonal", 1)]


def test_an_interrupt_saves_what_was_counted(out):
    def interrupt(_report):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sp.sweep(LINK, [30], out=out, progress=interrupt)
    (point,) = sp.load_sweep(out).points
    assert (point.vectors, point.stopped_by) == (65_536, None)


def test_a_full_disk_leaves_the_last_good_file(out, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sp.sweep(LINK, [0], vectors=100_000, out=out)
    good = out.read_bytes()
    with monkeypatch.context() as disk, pytest.raises(RunError, match="is unchanged: No space left"):
        disk.setattr(os, "fsync", full)
        sp.sweep(LINK, **SMALL, out=out)
    assert out.read_bytes() == good and list(out.parent.iterdir()) == [out]
    assert counts(sp.sweep(LINK, **SMALL, out=out)) == counts(sp.sweep(LINK, **SMALL))


@pytest.mark.parametrize(
    ("link", "settings", "name"),
    [
        (replace(LINK, channel="1 0.3j; 0.2 0.8000001"), {}, "channel"),
        (replace(LINK, channel="rayleigh:2x2"), {}, "channel"),
        (replace(LINK, noise="1 0; 0 2"), {}, "noise"),
        (replace(LINK, covariance="1.5 0; 0 0.5"), {}, "covariance"),
        (replace(LINK, modulation="16qam"), {}, "modulation"),
        (replace(LINK, csi_error=0.1), {}, "coherence|csi_error"),
        (replace(LINK, scheme="zf"), {}, "scheme"),
        (example("broadcast"), {}, "network"),
        (LINK, {"seed": 1}, "seed"),
    ],
)
def test_a_file_from_another_link_is_refused_untouched(out, link, settings, name):
    sp.sweep(LINK, [0], vectors=100, out=out)
    before = out.read_bytes()
    with pytest.raises(InputError, match=f"another sweep, whose ({name}) differs"):
        sp.sweep(link, [0], vectors=200, out=out, **settings)
    assert out.read_bytes() == before


def test_a_large_stack_is_known_by_its_digest(out):
    stack = np.ones((5000, 1, 1))
    sp.sweep(Scenario(channel=stack), [0], vectors=100, out=out)
    assert out.stat().st_size < 10_000
    stack[-1] = 2
    with pytest.raises(InputError, match="channel differs"):
        sp.sweep(Scenario(channel=stack), [0], vectors=100, out=out)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda _: "my thesis", "not a file that a sweep wrote"),
        (lambda _: "", "not a file that a sweep wrote"),
        (lambda _: "\0\1\2\0\0\0\0", "not a text file"),
        (lambda _: "9" * 5000, "not a file that a sweep wrote"),
        (lambda _: '{"format": 1, "points": []}', "not a file that a sweep wrote"),
        (lambda text: text[:-50], "not a file that a sweep wrote"),
        (lambda text: text.replace('"format": 1', '"format": 2', 1), "has format 2"),
        (lambda text: text.replace('"vectors": [100]', '"vectors": [101]'), "damaged or has been edited"),
        (lambda text: text.replace('"bits": 200', '"bits": 201'), "damaged or has been edited"),
        (lambda text: text.replace('"digest"', '"other"'), "damaged or has been edited"),
    ],
)
def test_a_file_that_is_not_ours_is_refused_untouched(out, change, message):
    sp.sweep(LINK, [0], vectors=100, out=out)
    out.write_text(before := change(out.read_text()))
    with pytest.raises(InputError, match=message):
        sp.sweep(LINK, [0], vectors=200, out=out)
    with pytest.raises(InputError, match=message):
        sp.load_sweep(out)
    assert out.read_text() == before


def test_a_file_that_another_tool_saved_again_still_resumes(out):
    sp.sweep(LINK, [0], vectors=100, out=out)
    whole = json.loads(out.read_text(), parse_float=lambda text: int(x) if (x := float(text)) % 1 == 0 else x)
    out.write_text(json.dumps(whole, indent=2, sort_keys=True), "utf-16", newline="\r\n")
    assert counts(sp.sweep(LINK, **SMALL, out=out)) == counts(sp.sweep(LINK, **SMALL))


def test_the_stored_scenarios_open_whole():
    link, network = (sp.load_scenario(STORED / name) for name in ("link.toml", "network.toml"))
    assert (link.channel.shape, link.channel.k_factor, link.channel.receive_correlation) == ((2, 2), 2, 0.5)
    assert (link.covariance == [[2, 0.5j], [-0.5j, 1]]).all() and link.noise == [[1, 0.2], [0.2, 2]]
    assert (link.scheme, link.modulation, link.snr) == ("mmse", ["16qam", "qpsk"], 12)
    assert (link.coherence, link.csi_error) == (300, 0.001)
    assert (link.primaries[0].channel, link.primaries[0].limit) == ([[0.5, 0.1j]], 1)
    first, second = network.users
    assert (network.network, network.modulation, network.target_ber) == ("interference", "auto", 1e-4)
    assert (first.power, first.weight, first.noise, first.interference["2"]) == (10, 2, 0.5, [[0.1], [0.2]])
    assert (second.channel.tolist(), second.covariance_root, second.modulation) == ([[1 - 1j]], [[2]], "bpsk")
    assert [len(user.modulations) for user in sp.design_scenario(network).users] == [2, 1]


def test_the_stored_sweep_opens_whole_and_resumes(out, pieces):
    """The counts tie it to the random kernels. link.toml holds the command that made it."""
    stored = json.loads(shutil.copy(STORED / "sweep.json", out).read_text())
    assert list(stored) == ["kind", "format", "seed", "schemes", "link", "versions", "points", "digest"]
    opened = json.loads(json.dumps(sp.load_sweep(out).to_dict()))["points"]
    assert opened == [{key: point[key] for key in point if key != "counts"} for point in stored["points"]]
    link, settings = sp.load_scenario(STORED / "link.toml"), {"snr": [0, 10], "vectors": 20_000, "seed": 7}
    resumed = sp.sweep(link, **settings, out=out)
    assert [start for start, _ in pieces] == [10_000, 10_000]
    assert counts(resumed) == counts(sp.sweep(link, **settings))
