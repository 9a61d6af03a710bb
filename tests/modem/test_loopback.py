"""A file through real sounddevice and a private PulseAudio."""

import ctypes.util
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

LOOPBACK = Path(__file__).parents[2] / "tools" / "with_loopback.py"


def missing_packages():
    present = {
        "pulseaudio": shutil.which("pulseaudio"),
        "pulseaudio-utils": shutil.which("pacat"),
        "libportaudio2": ctypes.util.find_library("portaudio"),
        "libasound2-plugins": any(
            any(Path("/usr").glob(f"{lib}/alsa-lib/*pcm_pulse.so")) for lib in ("lib*", "lib/*")
        ),
    }
    return [package for package, found in present.items() if not found]


def test_a_file_crosses_a_real_sound_server(tmp_path):
    if missing := missing_packages():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"not installed: {', '.join(missing)}")
    data = np.random.default_rng(0).bytes(60_000)
    (tmp_path / "in").write_bytes(data)
    # By name, since the default device of a machine without PulseAudio as its server is a loudspeaker.
    audio = ["-m", "streamproc", "audio", "--device", "pulse", "--send", "in", "--receive", "out", "--json"]
    command = [sys.executable, LOOPBACK, "--cable", "crosstalk", "--", sys.executable, *audio]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            out, _ = process.communicate(timeout=180)
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    assert process.returncode == 0
    assert (tmp_path / "out").read_bytes() == data
    # Not the rate or the BER: on a busy machine, they depend on the dropouts.
    assert json.loads(out)["clock_ppm"] == pytest.approx(-100, abs=15)
