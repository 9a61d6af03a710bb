"""Plots of a run and of a sweep. Each function returns a matplotlib figure and opens no window."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from streamproc.blocks.report import StreamReport
from streamproc.links.reports import RunReport
from streamproc.modulation.qam import as_qam
from streamproc.scenarios.network import GAUSSIAN
from streamproc.sweeps.report import SweepPoint, SweepReport
from streamproc.tables import cell
from streamproc.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS, PANELS_PER_ROW = 16, 4
LEGEND_ENTRIES = 24
MARKERS = "osD^PX*h"


def plot_run(report: RunReport, decoded: Sequence[Array]) -> "Figure":
    """Each stream's constellation, and its BER beside theory. `decoded` is (streams, n) for each user."""
    names, streams = stream_names(report), report.streams
    samples = [row for user in decoded for row in user][:PANELS]
    columns = max(1, min(len(samples), PANELS_PER_ROW))
    rows = math.ceil(len(samples) / columns)
    figure = _figure(max(7.0, 2.7 * columns), 2.7 * rows + 3.4)
    # Laid out apart, so that the legend below does not squeeze the constellations.
    parts = figure.add_gridspec(2, 1, height_ratios=[2.7 * rows + 0.01, 3.2])
    upper, lower = (figure.add_subfigure(parts[k]) for k in range(2))
    for k, symbols in enumerate(samples):
        _constellation(upper.add_subplot(rows, columns, k + 1), names[k], streams[k], symbols)
    axes = lower.add_subplot()
    places = list(range(1, len(streams) + 1))
    _measured(axes, places, streams, color="C0", marker="o")
    for place, ber, stream in zip(places, _theory(streams), streams, strict=True):
        axes.plot([place - 0.3, place + 0.3], [ber, ber], _dashes(stream.theory_exact), color="C1", lw=1)
    if len(streams) <= PANELS:
        axes.set_xticks(places, names)
    axes.set_xlim(0.5, max(len(streams), 1) + 0.5)
    _finish(axes, streams, "stream", [], theory={"color": "C1"})
    shown = f", the first {PANELS} constellations" if len(streams) > PANELS else ""
    figure.suptitle(f"{report.scheme}, {report.vectors:,} vectors{shown}")
    return figure


def plot_sweep(report: SweepReport) -> "Figure":
    """BER against SNR for each stream of each scheme: points with 95% intervals, and theory as lines."""
    curves: dict[tuple[str, str], list[tuple[float, StreamReport]]] = defaultdict(list)
    for point in sorted(report.points, key=lambda point: point.snr_db):
        for name, stream in zip(stream_names(point), point.streams, strict=True):
            curves[point.scheme, name].append((point.snr_db, stream))
    schemes = list(dict.fromkeys(point.scheme for point in report.points))
    names = sorted({name for _, name in curves}, key=lambda name: [int(part) for part in name.split(".")])
    figure = _figure(8.5, 5.2)
    axes = figure.add_subplot()
    for (scheme, name), curve in curves.items():
        snrs, streams = zip(*curve, strict=True)
        colour = f"C{schemes.index(scheme) if len(schemes) > 1 else names.index(name)}"
        _measured(axes, snrs, streams, color=colour, marker=MARKERS[names.index(name) % len(MARKERS)])
        dashes = _dashes(all(stream.theory_exact for stream in streams))
        axes.plot(snrs, _theory(streams), dashes, color=colour, linewidth=1)
    everything = [stream for point in report.points for stream in point.streams]
    modulations = {stream.modulation for stream in everything}
    keys: list[dict[str, Any]] = []
    if len(schemes) > 1:
        keys += [{"label": scheme, "color": f"C{k}", "linewidth": 5} for k, scheme in enumerate(schemes)]
    for k, name in enumerate(names[:LEGEND_ENTRIES]):
        colour = "0.3" if len(schemes) > 1 else f"C{k}"
        own = {stream.modulation for key in curves if key[1] == name for _, stream in curves[key]}
        label = f"stream {name}" + (f", {own.pop()}" if len(own) == 1 < len(modulations) else "")
        keys.append({"label": label, "color": colour, "marker": MARKERS[k % len(MARKERS)], "ls": ""})
    _finish(axes, everything, "SNR (dB)", keys, theory={"color": "0.3"})
    _ebn0_axis(axes, report.points)
    figure.suptitle(", ".join(name for group in (schemes, modulations) if len(group) == 1 for name in group))
    return figure


def stream_names(report: RunReport) -> list[str]:
    """1, 2, … for a link, and user.stream in a network."""
    return [
        f"{u}.{k + 1}" if len(report.users) > 1 else str(k + 1)
        for u, user in enumerate(report.users, start=1)
        for k in range(len(user.streams))
    ]


def ideal_points(stream: StreamReport) -> Array:
    return np.empty(0, complex) if stream.modulation == GAUSSIAN else as_qam(stream.modulation).points


def reach(stream: StreamReport) -> float:
    """Half the width of a view that holds a stream's constellation and most of its noise."""
    outermost = 2.5 if stream.modulation == GAUSSIAN else float(ideal_points(stream).real.max())
    return min(outermost + 0.2 + 2.5 * 10 ** (-(stream.snr_db or 0) / 20), 8.0)


def _figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def _constellation(axes: "Axes", name: str, stream: StreamReport, symbols: Array) -> None:
    axes.plot(symbols.real, symbols.imag, ".", markersize=1.5, alpha=0.35, rasterized=True)
    points, limit = ideal_points(stream), reach(stream)
    if len(points) <= 256:
        axes.plot(points.real, points.imag, "+", color="C3", markersize=5 if len(points) <= 64 else 2)
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    axes.set_title(f"stream {name}: {stream.modulation}, {cell(stream.snr_db, '.1f')} dB", fontsize=10)


def _dashes(exact: bool) -> str:
    return "-" if exact else "--"


def _theory(streams: Sequence[StreamReport]) -> list[float]:
    return [math.nan if s.ber_theory is None else max(s.ber_theory, 1e-300) for s in streams]


def _measured(axes: "Axes", places: Sequence[float], streams: Sequence[StreamReport], **style: Any) -> None:
    seen = [(x, s.ber, *s.ber_interval) for x, s in zip(places, streams, strict=True) if s.errors]
    if seen:
        x, ber, low, high = np.array(seen, float).T
        axes.errorbar(
            x, ber, np.abs([ber - low, high - ber]), ls="", markersize=4, capsize=2, elinewidth=0.8, **style
        )
    bounds = [(x, s.ber_interval[1]) for x, s in zip(places, streams, strict=True) if s.bits and not s.errors]
    if bounds:
        axes.plot(*np.transpose(bounds), "v", color=style["color"], markerfacecolor="none")


def _finish(
    axes: "Axes",
    streams: Sequence[StreamReport],
    label: str,
    keys: list[dict[str, Any]],
    theory: dict[str, str],
) -> None:
    from matplotlib.lines import Line2D

    counted = [stream for stream in streams if stream.bits]
    lowest = min((stream.ber or stream.ber_interval[1] for stream in counted), default=1e-3)
    axes.set_ylim(10 ** math.floor(math.log10(lowest / 3)), 1)
    axes.set(yscale="log", xlabel=label, ylabel="bit error rate, with 95% interval")
    axes.grid(alpha=0.3)
    for exact in sorted({stream.theory_exact for stream in counted}, reverse=True):
        name = "theory" if exact else "theory, not exact"
        keys = [*keys, {"label": name, "ls": _dashes(exact), "lw": 1, **theory}]
    if any(not stream.errors for stream in counted):
        keys = [
            *keys,
            {"label": "no errors: upper bound", "color": "0.3", "marker": "v", "mfc": "none", "ls": ""},
        ]
    if not counted:
        axes.text(0.5, 0.5, "no bits were sent", ha="center", transform=axes.transAxes)
    if keys:
        handles = [Line2D([], [], **key) for key in keys]
        axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)


def _ebn0_axis(axes: "Axes", points: Sequence[SweepPoint]) -> None:
    """A second scale if the bits per vector never change, or else a label at each point they agree on."""
    known = [(point.snr_db, point.ebn0_db) for point in points if point.ebn0_db is not None]
    offsets = [snr - ebn0 for snr, ebn0 in known]
    if not known:
        return
    if np.ptp(offsets) < 0.01:
        top = axes.secondary_xaxis(
            "top", (lambda x: np.subtract(x, offsets[0]), lambda x: np.add(x, offsets[0]))
        )
    else:
        labels: dict[float, set[str]] = defaultdict(set)
        for snr, ebn0 in known:
            labels[snr].add(f"{ebn0:.1f}")
        ticks = sorted(labels)[:: math.ceil(len(labels) / 12)]
        top = axes.secondary_xaxis("top")
        top.set_xticks(ticks, ["\n".join(sorted(labels[snr], key=float)) for snr in ticks])
    top.set_xlabel("Eb/N0 (dB)")
