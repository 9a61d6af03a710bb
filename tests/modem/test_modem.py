"""The whole modem, through modelled cables."""

import math
import tracemalloc

import numpy as np
import pytest

import streamproc as sp
from streamproc.modem.ofdm import BURST_SAMPLES, SYMBOL_SAMPLES
from streamproc.modem.packets import PACKET_BITS

RATE = 48_000
DATA = np.random.default_rng(0).bytes(400_000)
SMALL = DATA[:30_000]


class Fault(sp.Block):
    """Passes sound on, with `change(sound, times)` in place of each frame. It may change the length."""

    def __init__(self, change):
        self.change = change
        self.add_input(dtype=np.float32, streams=2, rate=SYMBOL_SAMPLES)
        self.add_output(dtype=np.float32, streams=2, rate=50 * SYMBOL_SAMPLES)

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


def run(*channel, data=None, seconds=None, rate=RATE):
    transmitter = sp.ModemTransmitter(data)
    receiver, graph = sp.ModemReceiver(transmitter, rate, seconds=seconds), sp.Flowgraph(seed=1)
    graph.connect(transmitter, *channel, receiver)
    graph.run()
    return receiver.report()


def worst_ber(report):
    return max(stream.ber for stream in report.streams)


# The capacities come from the cables' own responses and noise spectra, from 20 Hz to 21 kHz.
@pytest.mark.parametrize(
    ("cable", "streams", "kbits", "capacity", "ppm"),
    [("line", 2, 300, 769, 40), ("crosstalk", 2, 190, 454, -100), ("mono", 1, 140, 326, 20)],
)
def test_a_file_arrives_at_speed(cable, streams, kbits, capacity, ppm):
    report = sp.run_modem(sp.SimulatedCable(cable, delay=RATE // 2), DATA)
    assert report.data == DATA
    assert kbits * 1e3 <= report.bit_rate == pytest.approx(8 * len(DATA) / report.seconds)
    assert report.capacity == pytest.approx(capacity * 1e3, rel=0.02)
    assert report.clock_ppm == pytest.approx(ppm, abs=0.1)
    assert report.startup_seconds <= 5
    assert (len(report.streams), report.dropouts, report.trainings) == (streams, 0, 1)
    assert worst_ber(report) < 1e-4
    for stream in report.streams:
        assert stream.measured_snr_db == pytest.approx(stream.snr_db, abs=0.3)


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
        pytest.param([[0, 0], [0, -0.5]], 300, BURST_SAMPLES, 1, id="right alone"),
    ],
)
def test_other_cables(mix, ppm, delay, streams):
    cable = sp.SimulatedCable({"mix": mix, "noise_dbfs": -60, "ppm": ppm, "hum": 0.003}, delay)
    report = sp.run_modem(cable, SMALL)
    assert report.data == SMALL
    assert (len(report.streams), report.dropouts) == (streams, 0)
    assert report.clock_ppm == pytest.approx(ppm, abs=0.5)
    assert worst_ber(report) < 1e-4


def test_a_perfect_loopback_fills_every_carrier():
    report = run(data=bytes(30_000))
    assert report.data == bytes(30_000)
    assert (report.spectrum.bits == 12).all()


def test_the_meter_counts_the_errors_that_the_measured_snr_implies():
    rng = np.random.default_rng(2)
    hiss = Fault(
        lambda sound, times: (
            sound + rng.normal(0, np.where(times < 4.5 * BURST_SAMPLES, 0.01, 0.0135), sound.shape)
        )
    )
    report = run(hiss, seconds=1.5)
    spectrum, stream = report.spectrum, report.streams[0]
    bits, snrs = spectrum.bits[0], spectrum.measured_snr[0]
    ber = sum(b * sp.Qam(1 << int(b)).ber(snr) for b, snr in zip(bits, snrs, strict=True)) / bits.sum()
    assert stream.errors > 30
    assert abs(stream.errors - ber * stream.bits) < 4 * math.sqrt(ber * stream.bits)


@pytest.mark.parametrize(
    ("kind", "burst", "length"),
    [("gap", 6.53, 3), ("gap", 6.3, 20_000), ("cut", 6.4, 1), ("cut", 6.9, 4096), ("mute", 6.2, 40_000)],
)
def test_a_dropout_costs_only_the_packets_that_it_hits(kind, burst, length):
    data, start = DATA[:150_000], int(burst * BURST_SAMPLES)
    report = run(dropout(kind, start, length), sp.SimulatedCable("line"), data=data)
    symbols = 1 if kind == "gap" else math.ceil(length / SYMBOL_SAMPLES) + 1
    packets = math.ceil(symbols * report.spectrum.bits.sum() / PACKET_BITS) + 1
    assert report.data == data
    assert (report.dropouts, report.trainings) == (1, 1)
    assert 0 < report.lost_symbols <= symbols
    assert 0 < report.bad_packets <= packets
    assert worst_ber(report) < 1e-4


@pytest.mark.parametrize("length", [2, 500])
@pytest.mark.parametrize("burst", [1.03, 1.53, 2.03, 2.53])
def test_a_slip_in_training_does_not_spoil_the_design(burst, length):
    report = run(
        dropout("gap", int(burst * BURST_SAMPLES), length), sp.SimulatedCable("crosstalk"), seconds=1
    )
    assert report.capacity == pytest.approx(454e3, rel=0.02)
    assert report.startup_seconds < 3.5
    assert report.dropouts == 0 and worst_ber(report) < 1e-4


def test_a_cable_that_changes_is_measured_again(caplog):
    swap = Fault(lambda sound, times: np.where(times < 2.2 * RATE, sound, sound[::-1]))
    report = run(swap, sp.SimulatedCable("line"), data=DATA[:80_000])
    assert (report.data, report.trainings) == (DATA[:80_000], 2)
    assert "measuring it again" in caplog.text


def test_a_cable_that_is_pulled_out_ends_the_run():
    with pytest.raises(sp.RunError, match="hears nothing of the modem any more"):
        run(dropout("mute", 2 * RATE, 100 * RATE), sp.SimulatedCable("line"), data=DATA)


def test_an_unplugged_cable_is_noticed_in_five_seconds_of_sound():
    played = sp.ArraySink()
    transmitter, graph = sp.ModemTransmitter(), sp.Flowgraph()
    graph.connect(transmitter, sp.SimulatedCable("unplugged"), sp.ModemReceiver(transmitter))
    graph.connect(transmitter, played)
    with pytest.raises(sp.RunError, match=r"hears nothing.*-70 dBFS.*check"):
        graph.run()
    assert played.data.shape[1] < 5 * RATE


def test_a_long_run_holds_lock_with_flat_memory():
    held = []

    def weigh(sound, times):
        if times[0] > 46 * RATE:  # the bursts' numbers wrap at 49 s
            tracemalloc.start()
            held.append(tracemalloc.get_traced_memory()[0])
        return sound

    try:
        report = run(Fault(weigh), sp.SimulatedCable("crosstalk"), seconds=51)
    finally:
        tracemalloc.stop()
    assert (report.dropouts, report.trainings) == (0, 1)
    assert worst_ber(report) < 1e-5
    _, early, late = np.array_split(held, 3)
    assert late.min() - early.min() < 50_000  # one burst's labels, kept each time, would be 160 kB


def test_the_sound_fades_in_to_its_level():
    transmitter, played, graph = sp.ModemTransmitter(bytes(50_000), level=-20), sp.ArraySink(), sp.Flowgraph()
    graph.connect(transmitter, sp.ModemReceiver(transmitter))
    graph.connect(transmitter, played)
    graph.run(1000)
    assert played.data.shape[1] < 4 * RATE  # it ended with the receiver
    assert np.abs(played.data[:, : RATE // 20]).max() < 0.01
    levels = 10 * np.log10(np.mean(played.data.reshape(2, -1, BURST_SAMPLES) ** 2, axis=2))
    assert np.allclose(levels.max(axis=0)[1:], -20, atol=0.2)


@pytest.mark.parametrize(("gain", "level", "end"), [(3, -15, "input"), (0.3, -6, "output")])
def test_clipping_is_warned_of_once(caplog, gain, level, end):
    cable = sp.SimulatedCable({"mix": [[gain, 0], [0, gain]], "noise_dbfs": -60})
    assert sp.run_modem(cable, b"loud", level=level).data == b"loud"
    assert [message.split(":")[0] for message in caplog.messages] == [f"the {end} is clipping"]
