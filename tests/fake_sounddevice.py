import sys
import threading

import numpy as np
import pytest


class FakeStream:
    """Calls back in real time. A duplex one hears its last block, and an input hears a count."""

    def __init__(self, library, inputs, outputs, callback, samplerate, blocksize, **_):
        self.library, self.callback, self.rate = library, callback, samplerate
        self.heard = np.zeros((blocksize, inputs), np.float32)
        self.out = np.zeros((blocksize, outputs), np.float32)
        self.played, self.closed = [], False
        self.ended, self.thread = threading.Event(), threading.Thread(target=self.run, daemon=True)
        library.streams.append(self)

    def run(self):
        size = len(self.out)
        while len(self.played) < self.library.calls and not self.ended.wait(size / self.rate):
            count = len(self.played) * size + np.arange(size)[:, None]
            self.heard[:] = self.out[:, : self.heard.shape[1]] if self.out.size else count
            self.out[:] = np.nan  # PortAudio does not clear it either
            buffers = [buffer for buffer in (self.heard, self.out) if buffer.size]
            try:
                self.callback(*buffers, size, None, self.library.status)
            except self.library.CallbackAbort:
                return
            self.played.append(self.out.copy())

    def start(self):
        if self.library.busy:
            raise self.library.PortAudioError("Device unavailable")
        self.thread.start()

    def stop(self, **_):
        self.ended.set()
        self.thread.join()

    abort = stop

    def close(self, **_):
        self.closed = True


class FakeSounddevice:
    class PortAudioError(Exception):
        pass

    class CallbackAbort(Exception):
        pass

    class default:
        device = (0, 0)

    def __init__(self):
        # Name, inputs, outputs, and the only rate that it takes.
        self.devices = [
            ("Card 1", 2, 2, 48_000),
            ("USB headset", 1, 2, 44_100),
            ("USB speaker", 0, 2, 48_000),
        ]
        self.hosts = {}  # by device, for those that are not under the first host API
        self.streams, self.calls, self.status, self.busy = [], np.inf, "", False

    def query_devices(self):
        keys = "name", "max_input_channels", "max_output_channels", "default_samplerate"
        return [
            dict(zip(keys, row, strict=True), index=k, hostapi=self.hosts.get(k, 0))
            for k, row in enumerate(self.devices)
        ]

    def query_hostapis(self, index=None):
        if index is None:
            return self.query_hostapis(0), self.query_hostapis(1)
        host = {"name": ("ALSA", "JACK")[index]}
        own = [device for device in self.query_devices() if device["hostapi"] == index]
        for way in ("input", "output"):
            able = (device["index"] for device in own if device[f"max_{way}_channels"])
            host[f"default_{way}_device"] = next(able, -1)
        return host

    def check_input_settings(self, device, samplerate, **_):
        if samplerate != self.devices[device][-1]:
            raise self.PortAudioError("Invalid sample rate")

    check_output_settings = check_input_settings

    def Stream(self, channels, **options):
        self.opened = options["device"]
        if len({self.hosts.get(index, 0) for index in self.opened}) > 1:
            raise self.PortAudioError("Illegal combination of I/O devices")
        return FakeStream(self, *channels, **options)

    def InputStream(self, channels, **options):
        return FakeStream(self, channels, 0, **options)

    def OutputStream(self, channels, **options):
        return FakeStream(self, 0, channels, **options)


@pytest.fixture
def sounddevice(monkeypatch):
    library = FakeSounddevice()
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    return library
