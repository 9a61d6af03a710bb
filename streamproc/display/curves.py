"""Plots against SNR. Each function returns a matplotlib figure and opens no window."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamproc.display.chart import DASHES, Chart, theory_name
from streamproc.errors import InputError
from streamproc.modulation.ensemble import rayleigh_ber
from streamproc.scenarios.network import GAUSSIAN
from streamproc.sweeps.capacity import CapacityReport
from streamproc.sweeps.report import SweepPoint, SweepReport, of_scheme
from streamproc.values import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Labels = str | Sequence[str | None] | None

ERROR_RATES = {
    "ber": "bit error rate, with 95% interval",
    "ser": "symbol error rate",
    "bler": "block error rate, with 95% interval",
}
QUANTITIES = ERROR_RATES | {"goodput": "goodput (bit/s/Hz)", "rate": "measured rate (bit/s/Hz)"}
LONGEST_MODULATIONS = 4  # more than so many are left out of titles
DOTS, LONG = (0, (0.5, 0.7)), (0, (2, 1))


class _Family(NamedTuple):
    """One scheme of one report."""

    name: str
    points: list[Any]


def plot_sweep(
    report: SweepReport,
    *more: SweepReport,
    ax: "Axes | None" = None,
    label: Labels = None,
    quantity: str | None = None,
    streams: bool | None = None,
    ebn0: bool | None = None,
) -> "Figure":
    """Measured curves against SNR, with intervals, and theory as pale bands.

    Args:
        ax: axes to add the curves to.
        label: a name for each report.
        quantity: "ber", "ser", "bler", "goodput" or "rate". By default it is the rate of Gaussian symbols,
            the goodput of a code whose rates are chosen, the BLER of any other code, or else the BER.
        streams: whether each stream has a curve. By default it has, unless several things are compared.
        ebn0: whether to plot against Eb/N0. By default, if that is what the sweeps stepped.
    """
    reports = _checked((report, *more), SweepReport)
    families, title = _families(reports, label)
    points = [point for family in families for point in family.points]
    quantity = as_quantity(quantity) or _usual_quantity(points)
    axis = "ebn0_db" if (all(one.axis == "ebn0" for one in reports) if ebn0 is None else ebn0) else "snr_db"
    chart = Chart(ax)
    if quantity in ERROR_RATES:
        alone = len(families) == 1 and ax is None and label is None
        _error_rates(chart, families, quantity, axis, alone if streams is None else streams)
        if axis == "snr_db" and chart.is_new:
            _ebn0_scale(chart.axes, points)
    else:
        _rates(chart, families, quantity, axis)
    return chart.finish(title, "Eb/N0 (dB)" if axis == "ebn0_db" else "SNR (dB)", QUANTITIES[quantity])


def plot_capacity(
    report: CapacityReport, *more: CapacityReport, ax: "Axes | None" = None, label: Labels = None
) -> "Figure":
    """Capacity with its interval, outage capacity, and each scheme's rate. `label` names each report."""
    reports, chart = _checked((report, *more), CapacityReport), Chart(ax)
    links = list(dict.fromkeys(one.link for one in reports))
    for one, name in zip(reports, _labels(label, len(reports)), strict=True):
        owner = name or (one.link if len(links) > 1 else "")
        curves = {scheme: one.to_arrays(scheme) for scheme in dict.fromkeys(p.scheme for p in one.points)}
        drawn: list[Array] = []
        for scheme, curve in curves.items():
            if not any(np.allclose(curve["capacity"], other) for other in drawn):
                whose = f" of {scheme}" * bool(drawn)
                drawn.append(curve["capacity"])
                interval = curve["capacity_low"], curve["capacity_high"]
                chart.curve(_joined(owner, f"capacity{whose}"), curve["snr_db"], drawn[-1], interval)
                if one.outage:
                    outage = f"{100 * one.outage:g}% outage capacity{whose}"
                    interval = curve["outage_low"], curve["outage_high"]
                    chart.curve(_joined(owner, outage), curve["snr_db"], curve["outage_capacity"], interval)
        for scheme, curve in curves.items():
            if len(curves) > 1 or not np.allclose(curve["rate"], curve["capacity"]):
                interval = curve["rate_low"], curve["rate_high"]
                chart.curve(_joined(owner, scheme), curve["snr_db"], curve["rate"], interval)
    return chart.finish(links[0] if len(links) == 1 else "", "SNR (dB)", "bit/s/Hz")


def as_quantity(quantity: str | None) -> str | None:
    if quantity not in (None, *QUANTITIES):
        raise InputError(f"unknown quantity {quantity!r}: use {', '.join(QUANTITIES)}")
    return quantity


def _usual_quantity(points: list[SweepPoint]) -> str:
    streams = [stream for point in points for stream in point.streams]
    if any(point.automatic_rates for point in points):
        return "goodput"
    if streams and all(stream.modulation == GAUSSIAN for stream in streams):
        return "rate"
    coded = [bool(stream.code) for stream in streams if stream.bits or stream.code]
    return "bler" if coded and all(coded) else "ber"


def _checked(reports: tuple[Any, ...], kind: type) -> tuple[Any, ...]:
    for one in reports:
        if not isinstance(one, kind):
            raise InputError(f"expected a {kind.__name__}, not {type(one).__name__}")
    return reports


def _labels(label: Labels, count: int) -> Sequence[str | None]:
    labels = [None] * count if label is None else [label] if isinstance(label, str) else list(label)
    if len(labels) != count:
        raise InputError(f"give a label for each of the {count} results, not {len(labels)}")
    return labels


def _joined(*parts: str | None) -> str:
    return ", ".join(filter(None, parts))


def _families(reports: Sequence[SweepReport], label: Labels) -> tuple[list[_Family], str]:
    """Each is named by what sets it apart, and the title says what all have in common."""
    found = []
    for report, name in zip(reports, _labels(label, len(reports)), strict=True):
        schemes = list(dict.fromkeys(point.scheme for point in report.points))
        for scheme in schemes:
            points = of_scheme(report.points, scheme)
            given = name and _joined(name, scheme if len(schemes) > 1 else "")
            found.append((given, points, (points[0].link, _modulation(points), scheme)))
    kinds = [{facts[k] for _, _, facts in found} - {""} for k in range(3)]
    families = [
        _Family(given or _joined(*(facts[k] for k in range(3) if len(kinds[k]) > 1)) or facts[2], points)
        for given, points, facts in found
    ]
    return families, _joined(*(next(iter(kind)) for kind in kinds if len(kind) == 1))


def _modulation(points: list[SweepPoint]) -> str:
    if any(point.automatic_rates for point in points):
        return "coded"
    streams = [stream for point in points for stream in point.streams]
    names = list(dict.fromkeys(stream.modulation for stream in streams))
    rates = {f"rate {s.code.info_bits / s.code.coded_bits:.2g}" for s in streams if s.code and s.bits}
    code = rates.pop() if len(rates) == 1 else "coded" * bool(rates)
    return _joined("/".join(names) * (len(names) <= LONGEST_MODULATIONS), code)


def _error_rates(chart: Chart, families: list[_Family], quantity: str, axis: str, streams: bool) -> None:
    seen: list[float] = []
    for name, points in families:
        users = max(len(point.users) for point in points)
        for user in range(1, users + 1):
            count = max(len(point.users[user - 1].streams) for point in points)
            apart = streams and count > 1
            for stream in [*(range(1, count + 1) if apart else ()), None]:
                curve = SweepReport(points).to_arrays(user=user, stream=stream)
                if np.isnan(curve[quantity]).all():
                    continue
                part = f"stream {stream}" if stream else "all streams" * apart
                own = name if len(families) > 1 or not chart.is_new or not (apart or users > 1) else ""
                seen += _error_curve(
                    chart, _joined(own, f"user {user}" * (users > 1), part), curve, quantity, axis
                )
                if quantity == "ber":
                    _theory(
                        chart,
                        curve,
                        axis,
                        points,
                        whole=not stream,
                        rough=streams and bool(stream or not apart),
                    )
    chart.logarithmic(min(seen, default=1e-3))
    if not seen and chart.is_new:
        nothing = {
            "ber": "no bits were sent",
            "ser": "no symbol errors were counted",
            "bler": "no blocks were sent",
        }
        chart.axes.text(0.5, 0.5, nothing[quantity], ha="center", transform=chart.axes.transAxes)


def _error_curve(chart: Chart, name: str, curve: dict[str, Array], quantity: str, axis: str) -> list[float]:
    """Draw it, and give the heights that must be in view."""
    x, y = curve[axis], curve[quantity]
    interval = (curve[f"{quantity}_low"], curve[f"{quantity}_high"]) if f"{quantity}_low" in curve else None
    chart.curve(name, x, np.where(y > 0, y, np.nan), interval)
    bounds = interval[1][y == 0] if interval else np.empty(0)
    chart.bounds(x[y == 0][: len(bounds)], bounds)
    return [*y[y > 0], *bounds / 1.5]


def _theory(
    chart: Chart, curve: dict[str, Array], axis: str, points: list[SweepPoint], whole: bool, rough: bool
) -> None:
    """The best that is known. What is only `rough` would clutter a comparison."""
    x, ber, form = curve[axis], np.maximum(curve["ber_theory"], 1e-300), points[0].closed_form
    if whole and form and all(point.closed_form == form for point in points):
        snr_db = np.linspace(curve["snr_db"][0], curve["snr_db"][-1], 200)
        chart.theory("closed form", snr_db + x[0] - snr_db[0], rayleigh_ber(snr_db=snr_db, **form))
    elif not np.isnan(ber).all() and ((exact := curve["theory_exact"].all()) or rough):
        fading = any(stream.draws for point in points for stream in point.streams)
        dashes = LONG if not exact else DOTS if fading else "-"
        chart.theory(theory_name(exact, curve["theory_bound"].any(), fading), x, ber, dashes)


def _rates(chart: Chart, families: list[_Family], quantity: str, axis: str) -> None:
    """Summed over users, under each capacity that differs from the others by more than chance."""
    capacities: list[dict[float, tuple[float, float]]] = []
    for name, points in families:
        x = np.array([getattr(point, axis) for point in points], float)
        chart.curve(name, x, _summed(points, "goodput" if quantity == "goodput" else "measured_rate"))
        if quantity == "rate":
            chart.theory("predicted rate", x, _summed(points, "rate"))
        capacity, error = _summed(points, "capacity"), np.nan_to_num(_summed(points, "capacity_error"))
        own = dict(zip(x, zip(capacity, error, strict=True), strict=True))
        if not np.isnan(capacity).all() and not any(_covers(other, own) for other in capacities):
            dashes = DASHES[len(capacities) % len(DASHES)]
            chart.limit("capacity" + f" of {name}" * bool(capacities), x, capacity, dashes)
            capacities.append(own)


def _summed(points: list[SweepPoint], name: str) -> Array:
    values = np.array([[getattr(user, name) for user in point.users] for point in points], float)
    return values.sum(axis=1)


def _covers(drawn: dict[float, tuple[float, float]], own: dict[float, tuple[float, float]]) -> bool:
    return all(
        x in drawn and abs(value - drawn[x][0]) <= 4 * (error + drawn[x][1]) + 1e-6 * value
        for x, (value, error) in own.items()
    )


def _ebn0_scale(axes: "Axes", points: Sequence[SweepPoint]) -> None:
    """A second scale if the bits per vector never change, or else a label at each SNR, if all agree on it."""
    known = sorted({(p.snr_db, round(p.ebn0_db, 2)) for p in points if p.ebn0_db is not None})
    offsets = [point.snr_db - point.ebn0_db for point in points if point.ebn0_db is not None]
    if known and np.ptp(offsets) < 0.01:
        shift = (lambda x: np.subtract(x, offsets[0]), lambda x: np.add(x, offsets[0]))
        axes.secondary_xaxis("top", functions=shift).set_xlabel("Eb/N0 (dB)")
    elif known and len(dict(known)) == len(known):
        ticks = known[:: len(known) // 12 + 1]
        top = axes.secondary_xaxis("top")
        top.set_xticks([snr for snr, _ in ticks], [f"{ebn0:.1f}" for _, ebn0 in ticks])
        top.set_xlabel("Eb/N0 (dB)")
