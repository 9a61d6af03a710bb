"""The wideband link in Sionna (`pip install sionna-no-rt`), on the CPU.

It is timed twice: across the taps, as the others run it, and carrier by carrier, which skips OFDM.
"""

from functools import partial

import torch
from numpy_ofdm import ANTENNAS, CARRIERS, PREFIX, REACH, SNR_DB, SPACING, SPREAD, SYMBOLS, report
from sionna.phy.channel import ApplyTimeChannel, cir_to_time_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator
from sionna.phy.utils import complex_normal

RATE, SAMPLES = CARRIERS * SPACING, SYMBOLS * (PREFIX + CARRIERS)
NOISE = ANTENNAS * 10 ** (-SNR_DB / 10)


@torch.no_grad()
def run(slots: int, in_time: bool) -> list[int]:
    source, mapper, slicer = BinarySource(), Mapper("qam", 4), Demapper("maxlog", "qam", 4, hard_out=True)
    tdl = TDL("C", SPREAD, 3.5e9, num_rx_ant=ANTENNAS, num_tx_ant=ANTENNAS)
    modulator, demodulator = OFDMModulator(PREFIX), OFDMDemodulator(CARRIERS, 0, PREFIX)
    line = ApplyTimeChannel(SAMPLES, PREFIX + 1)
    errors = torch.zeros(ANTENNAS, dtype=torch.int64)
    for _ in range(slots):
        taps = cir_to_time_channel(RATE, *tdl(1, 1, RATE), -REACH, PREFIX - REACH)
        h = torch.fft.fftshift(torch.fft.fft(taps[0, 0, :, 0, :, 0], CARRIERS), -1).permute(2, 0, 1)
        values, v = torch.linalg.eigh(h.mH @ h)
        sent = source([CARRIERS, ANTENNAS, 4 * SYMBOLS])
        x = v @ mapper(sent)
        if in_time:
            samples = line(modulator(x.permute(1, 2, 0))[None, None], taps, NOISE)
            y = demodulator(samples)[0, 0].permute(2, 0, 1)
        else:
            y = h @ x + NOISE**0.5 * complex_normal(x.shape)
        estimate = (h @ v).mH @ y / values.clamp(min=1e-12)[..., None]
        errors += (slicer(estimate, torch.tensor(1.0)) != sent).sum(dim=(0, 2))
    return errors.tolist()[::-1]


if __name__ == "__main__":
    report("sionna", partial(run, in_time=True), 10)
    report("sionna, carrier by carrier", partial(run, in_time=False), 100)
