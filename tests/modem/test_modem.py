"""The whole modem, through modelled cables and rooms."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import streamproc as sp
from streamproc.devices.cable import CableFilter, as_cable

RATE = 48_000
DATA = np.random.default_rng(0).bytes(400_000)
SMALL = DATA[:20_000]


class Fault(sp.Block):
    """Passes sound on, with `change(sound, times)` in place of each frame. It may change the length."""

    def __init__(self, change):
        self.change = change
        self.add_input(dtype=np.float32, streams=2, rate=1024)
        self.add_output(dtype=np.float32, streams=2, rate=50 * 1024)

    def process(self, sound, out):
        changed = self.change(sound, self.position + np.arange(sound.shape[1]))
        out[:, : changed.shape[1]] = changed
        return changed.shape[1]


def dropout(kind, start, length):
    def change(sound, times):
        hit = (start <= times) & (times < start + length)
        if kind == "gap":
            return np.insert(sound, np.flatnonzero(times == start).repeat(length), 0, axis=1)
        return sound[:, ~hit] if kind == "cut" else sound * ~hit

    return Fault(change)


def after(seconds, change):
    return Fault(lambda sound, times: np.where(times < seconds * RATE, sound, change(sound)))


def wire(gain=0.3, noise_dbfs=-60, delay=0, **fields):
    mix = (gain * np.eye(2)).tolist()
    return sp.SimulatedCable({"mix": mix, "noise_dbfs": noise_dbfs, "ppm": 50} | fields, delay)


def run(*channel, data=None, seconds=None, level=-15, played=None):
    transmitter = sp.ModemTransmitter(data, level=level)
    receiver, graph = sp.ModemReceiver(transmitter, seconds=seconds), sp.Flowgraph(seed=1)
    graph.connect(transmitter, *channel, receiver)
    if played:
        graph.connect(transmitter, played)
    graph.run()
    return receiver.report()


def assert_as_predicted(report):
    for stream in report.streams:
        assert stream.ber == pytest.approx(stream.ber_theory, rel=0.3)
        assert stream.measured_snr_db == pytest.approx(stream.snr_db, abs=0.6)


# The capacities come from the cables' own responses and noise spectra, from 20 Hz to 21 kHz.
@pytest.mark.parametrize(
    ("cable", "streams", "kbits", "capacity", "ppm"),
    [("wandering", 2, 520, 769, 40), ("crosstalk", 2, 335, 454, -100), ("mono", 1, 240, 326, 20)],
)
def test_a_cable_carries_its_rate_soon(cable, streams, kbits, capacity, ppm):
    report = run(sp.SimulatedCable(cable, delay=int(0.8 * RATE)), seconds=1.5, level="auto")
    assert kbits * 1e3 <= report.bit_rate == pytest.approx(8 * report.delivered_bytes / report.seconds)
    assert report.capacity == pytest.approx(capacity * 1e3 - 14e3 * (-15 - report.level_dbfs), rel=0.025)
    assert report.clock_ppm == pytest.approx(ppm, abs=0.1)
    assert report.startup_seconds <= 2.5
    assert (len(report.streams), report.dropouts, report.trainings) == (streams, 0, 1)
    assert sum(stream.code.block_errors for stream in report.streams) == report.bad_packets
    assert sum(stream.code.blocks for stream in report.streams) == report.packets
    assert_as_predicted(report)


@pytest.mark.parametrize(("room", "streams", "kbits"), [("laptop", 1, 100), ("room", 2, 70)])
def test_a_room_gets_a_longer_prefix_and_a_level_that_rises_by_steps(room, streams, kbits):
    played = sp.ArraySink()
    report = run(sp.SimulatedCable(room), data=SMALL, level="auto", played=played)
    assert (report.data, len(report.streams)) == (SMALL, streams)
    assert report.bit_rate >= kbits * 1e3 and report.prefix >= 2048
    powers = np.mean(played.data.reshape(2, -1, 1024) ** 2, axis=2).max(axis=0)
    loudest = 10 * np.log10(np.maximum.accumulate(powers))
    assert loudest[0] < -33 and np.diff(loudest).max() < 11.5 and loudest[-1] < -13.5
    assert_as_predicted(report)


def test_the_measured_channel_is_the_cables():
    report = sp.run_modem(sp.SimulatedCable("crosstalk"), seconds=0.1).to_dict()
    assert np.allclose(report["gain_db"], 20 * np.log10([[0.35, 0.55], [0.5, 0.3]]), atol=0.2)
    assert np.allclose(report["noise_dbfs"], -50, atol=0.5)


@pytest.mark.parametrize(
    ("mix", "ppm", "delay", "streams"),
    [
        pytest.param([[0, 0.7], [0.7, 0]], 300, 1, 2, id="swapped"),
        pytest.param([[-0.7, 0], [0, 0.7]], -300, 2 * RATE, 2, id="inverted and late"),
        pytest.param([[0.03, 0.003], [0.003, 0.03]], -300, 777, 2, id="weak"),
        pytest.param([[0.4, 0.4], [0.4, 0.4]], 0, 9000, 2, id="told apart by the crosstalk's delay alone"),
        pytest.param([[0, 0], [0, -0.5]], 300, 16_000, 1, id="right alone"),
    ],
)
def test_other_cables(mix, ppm, delay, streams):
    report = sp.run_modem(wire(delay=delay, mix=mix, ppm=ppm, hum=0.003), SMALL, level="auto")
    assert report.data == SMALL
    assert (len(report.streams), report.dropouts) == (streams, 0)
    assert report.clock_ppm == pytest.approx(ppm, abs=0.5)


def test_a_perfect_loopback_fills_every_carrier_of_data_at_the_level_given():
    played = sp.ArraySink()
    report = run(data=bytes(20_000), level=-20, played=played)
    assert report.data == bytes(20_000)
    assert np.mean(report.spectrum.bits == 16) > 0.97 and set(report.spectrum.bits.flat) == {0, 16}
    assert 10 * np.log10(np.mean(played.data[:, -16_000:] ** 2, axis=1).max()) == pytest.approx(-20, abs=0.2)


@pytest.mark.parametrize(
    ("gain", "noise_dbfs", "level", "reason"),
    [(0.3, -60, -15, "ceiling"), (3, -60, -26, "clipping"), (0.7, -120, -35, "enough")],
)
def test_the_level_rises_only_while_it_helps_and_nothing_clips(gain, noise_dbfs, level, reason):
    report = run(wire(gain, noise_dbfs), seconds=0.1, level="auto")
    assert (report.level_dbfs, report.level_reason, report.clipped_samples) == (level, reason, 0)
    assert f"Level: {level} dBFS, chosen" in str(report)


def test_the_level_comes_down_again_if_it_brings_distortion():
    report = run(Fault(lambda sound, _: np.tanh(3 * sound) / 3), wire(0.5, -70), seconds=0.1, level="auto")
    assert report.level_dbfs < -24 and report.bit_rate > 300e3


@pytest.mark.parametrize(
    ("kind", "start", "length"),
    [
        ("gap", 27_000, 3),
        ("gap", 29_000, 20_000),
        ("cut", 33_900, 1),
        ("cut", 30_000, 12_000),
        ("mute", 28_000, 900),
    ],
)
def test_a_dropout_is_counted_apart_from_the_ber_and_costs_no_bytes(kind, start, length):
    report = run(dropout(kind, start, length), wire(), data=DATA[:30_000])
    assert (report.data, report.dropouts, report.trainings) == (DATA[:30_000], 1, 1)
    assert 0 < report.lost_symbols <= (12 if length == 12_000 else 4)
    assert report.bad_packets > 0
    assert_as_predicted(report)


@pytest.mark.parametrize(
    ("kind", "start", "length", "startup"),
    [
        ("gap", 1000, 2, 0.4),
        ("cut", 9500, 1, 0.4),
        ("gap", 6350, 1, 0.4),
        ("gap", 12_000, 40, 0.4),
        ("mute", 3000, 4000, 0.8),
    ],
)
def test_a_slip_in_a_probe_spoils_no_design_and_a_small_one_costs_no_time(kind, start, length, startup):
    report = run(dropout(kind, start, length), sp.SimulatedCable("crosstalk"), seconds=0.1)
    assert report.capacity == pytest.approx(454e3, rel=0.03)
    assert report.startup_seconds < startup and report.dropouts == 0


def test_slips_in_burst_after_burst_of_a_room_are_not_taken_for_a_new_channel():
    def slip(sound, times):
        return np.repeat(sound, 1 + 2 * np.isin(times, 205_000 + 20_480 * np.arange(4)), axis=1)

    report = run(Fault(slip), sp.SimulatedCable("desk"), data=DATA[:50_000], level="auto")
    assert (report.data, report.trainings) == (DATA[:50_000], 1)
    assert report.bad_packets > 20 and report.dropouts


def test_a_clock_that_turns_out_wrong_is_measured_again():
    cables = CableFilter(as_cable("line")), CableFilter(replace(as_cable("line"), ppm=240))
    switch = Fault(lambda sound, times: [cable(sound.T).T for cable in cables][int(times[0] > 0.6 * RATE)])
    report = run(switch, data=DATA[:40_000])
    assert (report.data, report.trainings) == (DATA[:40_000], 2)
    assert report.clock_ppm == pytest.approx(240, abs=0.5) and report.seconds < 4


def test_a_step_in_gain_is_followed_and_is_no_dropout():
    report = run(wire(), after(0.6, lambda sound: 1.41 * sound), data=DATA[:40_000])
    assert (report.data, report.dropouts, report.trainings) == (DATA[:40_000], 0, 1)
    assert report.bad_packets <= 12  # one burst's


def test_more_noise_lowers_the_rate_with_no_new_training():
    rng = np.random.default_rng(2)
    report = run(
        wire(), after(0.6, lambda sound: sound + rng.normal(0, 0.002, sound.shape)), data=DATA[:40_000]
    )
    assert (report.data, report.dropouts, report.trainings) == (DATA[:40_000], 0, 1)
    assert all(stream.code.block_errors and stream.ber > stream.ber_theory for stream in report.streams)


def test_swapped_channels_are_measured_again_and_show_in_the_ber(caplog):
    report = run(after(0.6, lambda sound: sound[::-1]), wire(mix=[[0.5, 0.1], [0, 0.3]]), data=DATA[:40_000])
    assert (report.data, report.dropouts, report.trainings) == (DATA[:40_000], 0, 2)
    assert report.seconds < 3 and report.streams[0].ber > 0.1
    assert "measuring it again" in caplog.text


def test_a_cable_that_is_pulled_out_ends_the_run(monkeypatch):
    monkeypatch.setattr("streamproc.modem.receiver.LATER_PATIENCE", 1)
    with pytest.raises(sp.RunError, match="hears nothing of the modem any more"):
        run(dropout("mute", RATE // 2, 100 * RATE), wire(), data=DATA)


def test_an_unplugged_cable_is_noticed_in_five_quiet_seconds():
    played = sp.ArraySink()
    with pytest.raises(sp.RunError, match=r"hears nothing.*-70 dBFS.*check"):
        run(sp.SimulatedCable("unplugged"), level="auto", played=played)
    assert played.data.shape[1] < 5 * RATE and np.abs(played.data).max() < 0.1


def test_memory_stays_flat():
    held = []

    def weigh(sound, times):
        if times[0] > 0.6 * RATE:
            tracemalloc.start()
            held.append(tracemalloc.get_traced_memory()[0])
        return sound

    try:
        run(Fault(weigh), wire(), seconds=4.5)
    finally:
        tracemalloc.stop()
    *_, early, _, late = np.array_split(held, 7)
    assert late.min() - early.min() < 300_000  # each burst that was kept would add more


def test_a_run_counts_the_transmitters_steps():
    played, graph = sp.ArraySink(), sp.Flowgraph()
    graph.connect(sp.ModemTransmitter(), played)
    graph.run(10)
    assert played.data.shape == (2, 10_240) and played.data.std() == pytest.approx(10 ** (-15 / 20), rel=0.05)


@pytest.mark.parametrize(("gain", "level", "end"), [(3, -15, "input"), (0.3, -6, "output")])
def test_clipping_is_warned_of_once(caplog, gain, level, end):
    assert sp.run_modem(wire(gain), b"loud", level=level).data == b"loud"
    assert [message.split(":")[0] for message in caplog.messages] == [f"the {end} is clipping"]
