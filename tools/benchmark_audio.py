"""A file through PortAudio and each modelled cable and room, in real time. It takes about four minutes.

It needs what with_loopback.py does. Run alone, it takes the names of cables.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from streamproc.tables import Table

CABLES = "line", "wandering", "crosstalk", "mono", "laptop", "desk", "room"
FILE_BYTES = 400_000
HEADERS = [
    *("cable", "payload kbit/s", "capacity", "raw BER", "predicted", "block errors"),
    *("dropouts", "level dBFS", "FFT + prefix", "start-up s", "cores"),
]


def timed(*arguments: str) -> None:
    """Print the command's JSON, with its share of a core. The loopback runs this, so its own is left out."""
    began = time.perf_counter()
    line = [sys.executable, "-m", "streamproc", "audio", "--device", "pulse", "--json", *arguments]
    report, used = json.loads(subprocess.check_output(line)), os.times()
    cores = (used.children_user + used.children_system) / (time.perf_counter() - began)
    print(json.dumps(report | {"cores": cores}))


def transfer(cable: str) -> dict:
    data, loopback = np.random.default_rng(0).bytes(FILE_BYTES), Path(__file__).with_name("with_loopback.py")
    with tempfile.TemporaryDirectory() as folder:
        sent, received = Path(folder, "in"), Path(folder, "out")
        sent.write_bytes(data)
        inner = [sys.executable, __file__, "--send", sent, "--receive", received]
        output = subprocess.check_output([sys.executable, loopback, "--cable", cable, "--", *inner])
        if received.read_bytes() != data:
            sys.exit(f"the file did not cross {cable} whole")
    return json.loads(output)


def row(cable: str) -> list[str]:
    report = transfer(cable)
    streams = report["streams"]
    bits, codes = sum(stream["bits"] for stream in streams), [stream["code"] for stream in streams]
    return [
        cable,
        *(f"{report[key] / 1e3:.0f}" for key in ("bit_rate", "capacity")),
        *(f"{sum(s[key] * s['bits'] for s in streams) / bits:.2e}" for key in ("ber", "ber_theory")),
        " of ".join(str(sum(code[key] for code in codes)) for key in ("block_errors", "blocks")),
        str(report["dropouts"]),
        f"{report['level_dbfs']:g}",
        f"{report['fft_size']} + {report['prefix']}",
        *(f"{report[key]:.2f}" for key in ("startup_seconds", "cores")),
    ]


def audio(cables: tuple[str, ...] = CABLES) -> Table:
    note = "Capacity is as measured, with echoes past the prefix as noise. Cores are of the whole command."
    return Table(f"{FILE_BYTES // 1000} kB through PortAudio", HEADERS, list(map(row, cables)), [note])


if __name__ == "__main__":
    if "--send" in sys.argv:
        timed(*sys.argv[1:])
    else:
        print(audio(tuple(sys.argv[1:]) or CABLES).text())
