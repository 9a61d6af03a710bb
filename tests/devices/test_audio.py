"""The sound device blocks, on a stand-in for sounddevice."""

import numpy as np
import pytest

import streamproc as sp
from streamproc.devices import stream
from streamproc.devices.ring import Ring

SOUND = np.random.default_rng(0).uniform(-1, 1, (2, 5000)).astype(np.float32)


def record(source, samples):
    graph, sink = sp.Flowgraph(), sp.ArraySink()
    graph.connect(source, sink)
    graph.run(samples)
    return sink.data


def test_ring_keeps_order_as_it_wraps_and_fills():
    rng, ring, count = np.random.default_rng(1), Ring(7, 1), np.arange(500)[:, None]
    written, taken = 0, []
    while len(taken) < len(count):
        written += ring.write(count[written : written + rng.integers(10)])
        assert len(ring) == written - len(taken) <= 7
        out = np.empty((rng.integers(10), 1))
        taken += list(out[: ring.read(out), 0])
    assert taken == list(range(500))


def test_source_gives_every_sample_in_order(sounddevice):
    assert np.array_equal(record(sp.AudioSource(), 5000), np.tile(np.arange(5000), (2, 1)))
    assert sounddevice.streams[0].closed


def test_sink_plays_everything_between_silences(sounddevice):
    sp.run_block(sp.AudioSink(latency=1), SOUND)
    played = np.vstack(sounddevice.streams[0].played).T
    before, sound, after = np.split(played, [48_000, 53_000], axis=1)
    assert np.array_equal(sound, SOUND)
    assert not before.any() and not after.any()


def test_duplex_is_a_delay(sounddevice):
    delay = 48_000 + stream.BLOCK
    heard = sp.run_block(sp.AudioDuplex(latency=1), np.pad(SOUND, [(0, 0), (0, delay)]))
    assert np.array_equal(heard, np.pad(SOUND, [(0, 0), (delay, 0)]))


def test_the_drivers_complaints_are_counted(sounddevice):
    sounddevice.status, source = "input overflow", sp.AudioSource()
    record(source, 3 * stream.BLOCK)
    assert source.glitches >= 3


def test_a_device_that_stops_calling_back_times_out(sounddevice, monkeypatch):
    monkeypatch.setattr(stream, "TIMEOUT_SECONDS", 0.3)
    sounddevice.calls = 2
    with pytest.raises(sp.RunError, match="has not responded"):
        record(sp.AudioSource(), 48_000)


def test_an_exception_in_the_callback_reaches_the_caller(sounddevice, monkeypatch):
    monkeypatch.setattr(Ring, "write", lambda _, sound: len(sound) and 1 / 0)
    with pytest.raises(sp.RunError, match="callback failed: ZeroDivisionError"):
        record(sp.AudioSource(), 48_000)


def test_a_busy_device_is_named_and_released(sounddevice):
    sounddevice.busy = True
    with pytest.raises(sp.RunError, match=r"Card 1.*could not be opened: Device unavailable"):
        record(sp.AudioSource(), 100)
    assert sounddevice.streams[0].closed


@pytest.mark.parametrize(
    ("device", "rate", "channels"),
    [(None, 48_000, 2), ("card", 48_000, 2), (1, 44_100, 1), ("1", 44_100, 1), ("usb", 44_100, 1)],
)
def test_choosing_an_input(sounddevice, device, rate, channels):
    source = sp.AudioSource(device)
    assert (source.sample_rate, len(record(source, 10))) == (rate, channels)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sp.AudioSink("usb"), "several.*USB headset.*USB speaker"),
        (lambda: sp.AudioSource("speaker"), "no sound input is device 'speaker'"),
        (lambda: sp.AudioSource(9), "--list-devices"),
        (lambda: sp.AudioSource(1, channels=2), "2 input channels are needed.*has 1"),
        (lambda: sp.AudioSource(sample_rate=8000), "cannot run at 8000 Hz"),
        (lambda: sp.AudioDuplex((1, 2)), "cannot run at"),
        (lambda: sp.AudioSink(latency=-1), "latency"),
    ],
)
def test_bad_devices_are_refused(sounddevice, make, message):
    with pytest.raises(sp.InputError, match=message):
        make()


@pytest.mark.parametrize("device", [("jack in", None), (None, "jack out")])
def test_with_one_device_named_the_other_comes_from_its_host(sounddevice, device):
    sounddevice.devices += [("Jack in", 2, 0, 48_000), ("Jack out", 0, 2, 48_000)]
    sounddevice.hosts = {3: 1, 4: 1}
    sp.run_block(sp.AudioDuplex(device, latency=0), SOUND[:, :100])
    assert sounddevice.opened == [3, 4]


def test_a_host_that_lacks_the_other_direction_is_named(sounddevice):
    sounddevice.hosts = {2: 1}
    with pytest.raises(sp.InputError, match="no default sound input under JACK"):
        sp.AudioDuplex((None, "speaker"))
