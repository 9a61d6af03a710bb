"""What a reader should know of a wideband link."""

import numpy as np

from streamproc.scenarios.network import Network
from streamproc.scenarios.wideband import Band
from streamproc.values import decibels

NOTICEABLE = 0.05  # of the noise's power: 0.2 dB


def band_notes(band: Band, network: Network, stale: bool, fade_vectors: int) -> list[str]:
    grid, channel = band.grid, band.channel
    gain = float(channel.tap_powers(grid).sum())
    noise = gain and 10 ** (-network.snr_db / 10) / gain  # as a share of what arrives
    notes = ["Each stream is pooled over the carriers." + _overhead(band)]
    if late := channel.late_power(grid):
        echoes = len(channel.paths(grid)) - 1
        notes.append(
            f"The prefix of {grid.prefix:,} samples is too short for echoes of up to {echoes:,}, so "
            f"symbols interfere at {decibels(late / gain):.0f} dB. That sets an error floor: "
            f"use a prefix of {echoes}."
        )
    if (smeared := gain and channel.smeared_power(grid) / gain) > NOTICEABLE * noise:
        notes.append(
            f"The channel moves within a symbol, so carriers interfere at {decibels(smeared):.0f} dB, "
            "which sets an error floor: use a wider spacing."
        )
    times = (np.arange(grid.symbols) - (grid.symbols - 1) / 2) * grid.symbol_samples / grid.sample_rate
    if not grid.pilots and (drift := 2 * (1 - channel.correlation(times).real.mean())) > NOTICEABLE * noise:
        notes.append(
            f"A design is for the middle of its {grid.symbols:,} symbols, and the channel drifts from it by "
            f"{decibels(drift):.0f} dB, which sets an error floor: use pilots or a shorter coherence."
        )
    if channel.doppler:
        notes.append(
            f"The channel fades anew about every {fade_vectors:,} vectors. Means and intervals need a run "
            "many times that long."
        )
    if grid.pilots:
        notes.append("A measured SNR leaves out the estimate's error in its stream's own gain and phase.")
    if stale:
        notes.append(
            f"The transmitter's knowledge is {band.feedback_delay * 1e3:g} ms old. The receiver is made "
            "for the channel as it is, and the capacity is that of the covariance really sent."
        )
    elif band.feedback_delay:
        notes.append("The channel does not move, so feedback_delay changes nothing.")
    return notes


def _overhead(band: Band) -> str:
    grid, shares = band.grid, []
    if grid.prefix:
        shares.append(f"the prefix ({grid.prefix / grid.symbol_samples:.1%} of each symbol)")
    if grid.pilots:
        shares.append(f"the pilots ({grid.pilots} of {grid.slot_symbols} symbols)")
    return f" Only goodput pays for {' and '.join(shares)}." if shares else ""
