"""A coded QPSK link in Sionna, on the CPU, with its default decoder. Arguments: k, n and the SNR in dB."""

import json
import sys
import time

import torch
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

BATCHES = 4, 16  # blocks at once: the faster counts
ITERATIONS = 20


@torch.no_grad()
def main(k: int, n: int, snr_db: float) -> None:
    encoder = LDPC5GEncoder(k, n, num_bits_per_symbol=2)
    decoder = LDPC5GDecoder(encoder, hard_out=True, num_iter=ITERATIONS)
    source, mapper, air, demapper = BinarySource(), Mapper("qam", 2), AWGN(), Demapper("app", "qam", 2)
    noise, rates, failed = torch.tensor(10 ** (-snr_db / 10)), [], []
    for blocks in (1, *BATCHES):  # the first warms it up
        began, sent = time.perf_counter(), source([blocks, k])
        decoded = decoder(demapper(air(mapper(encoder(sent)), noise), noise))
        failed += (decoded != sent).any(dim=1).tolist()
        rates.append(blocks * k / (time.perf_counter() - began) / 1e6)
    print(json.dumps({"mbit_per_s": max(rates), "bler": sum(failed) / len(failed), "iterations": ITERATIONS}))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
