"""The modem's link in a picture: SNR and bit loading over frequency, and constellations."""

from typing import TYPE_CHECKING

import numpy as np

from streamproc.display.figures import new_figure
from streamproc.errors import InputError
from streamproc.modulation.constellation import MAX_BITS
from streamproc.values import Array, Real

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from streamproc.modem.report import AudioReport, Spectrum

COLOURS = "#1f77b4", "#ff7f0e"
REACH = 1.5  # of a constellation's axes
SYMBOLS = 5000  # in it: drawing holds the GIL, which a sound device's callback needs


def plot_audio(report: "AudioReport") -> "Figure":
    """For each eigen-channel: SNR and bits against frequency, and its commonest constellation."""
    if (spectrum := report.spectrum) is None:
        raise InputError("there is nothing to plot, since the channel was not measured")
    figure = new_figure(11, 7)
    axes = figure.subplot_mosaic([["snr", "0"], ["bits", "1"]], width_ratios=[2, 1])
    kilohertz = spectrum.frequencies / 1e3
    for k, colour in enumerate(COLOURS):
        name = f"eigen-channel {k + 1}"
        axes["snr"].plot(
            kilohertz, in_db(spectrum.measured_snr[k]), ".", color=colour, markersize=1, alpha=0.4
        )
        axes["snr"].plot(kilohertz, in_db(spectrum.snr[k]), color=colour, linewidth=0.5, label=name)
        axes["bits"].plot(kilohertz, spectrum.bits[k], ls="", marker=2 + k, color=colour, markersize=3)
        caption, symbols = constellation(spectrum, k)
        axes[str(k)].plot(symbols.real, symbols.imag, ".", color=colour, markersize=1, rasterized=True)
        axes[str(k)].set(xlim=(-REACH, REACH), ylim=(-REACH, REACH), aspect="equal")
        axes[str(k)].set_title(caption, fontsize="small")
    axes["snr"].set(ylabel="SNR, dB (line: predicted, dots: measured)")
    axes["snr"].legend()
    axes["bits"].set(xlabel="frequency, kHz", ylabel="bits per symbol", ylim=(-0.5, MAX_BITS + 0.5))
    axes["bits"].sharex(axes["snr"])
    for name in ("snr", "bits"):
        axes[name].grid(alpha=0.3)
    figure.suptitle(report.headline)
    return figure


def constellation(spectrum: "Spectrum", stream: int) -> tuple[str, Array]:
    """A caption, and recent symbols of the carriers that have an eigen-channel's commonest constellation."""
    qam = spectrum.commonest(stream)
    carriers = (spectrum.bits[stream] == qam.bits) & (qam.bits > 0)
    usage = f"{qam.name} on {carriers.sum()} carriers" if qam.bits else "off"
    symbols = spectrum.estimates[stream, carriers].T.ravel()
    return f"eigen-channel {stream + 1}: {usage}", symbols[np.isfinite(symbols)][-SYMBOLS:]


def in_db(ratios: Real) -> Real:
    """With NaN, which is not drawn, where there is no power."""
    return 10 * np.log10(np.where(ratios > 0, ratios, np.nan))
