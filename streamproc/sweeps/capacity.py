"""Capacity and each scheme's rate against SNR, from designs alone: no symbols are sent."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import bdtr, stdtrit

from streamproc.errors import InputError
from streamproc.limits import MAX_STACK
from streamproc.links.model import Model
from streamproc.links.reports import FORMAT
from streamproc.mimo.algebra import sum_rate
from streamproc.scenarios.checking import as_scenario, check
from streamproc.scenarios.network import GAUSSIAN, Network
from streamproc.scenarios.scenario import Scenario
from streamproc.scenarios.schemes import ML
from streamproc.sweeps.links import alike_warnings
from streamproc.sweeps.ranges import Snrs, scheme_names, snr_values
from streamproc.sweeps.report import as_arrays, as_csv, of_scheme
from streamproc.sweeps.rows import Row
from streamproc.tables import Table, Tabular, table_of
from streamproc.values import Array, Real, as_count, as_number

MOST_DRAWS, FEWEST_DRAWS = 100_000, 200  # of a fading model, by default
ENTRIES = 16 * MOST_DRAWS  # a larger matrix takes longer, and its capacity varies less

Interval = tuple[float, float]
OpenInterval = tuple[float, float | None]  # too few draws give no upper end


@dataclass(frozen=True)
class CapacityPoint:
    """Means over the channels in bit/s/Hz, summed over users, with 95% intervals."""

    snr_db: float
    scheme: str
    capacity: float
    capacity_interval: Interval
    rate: float
    rate_interval: Interval
    outage_capacity: float | None
    outage_interval: OpenInterval | None

    def row(self) -> Row:
        row = {name: value for name, value in vars(self).items() if not name.endswith("_interval")}
        for name in ("capacity", "rate", "outage"):
            row[f"{name}_low"], row[f"{name}_high"] = getattr(self, f"{name}_interval") or (None, None)
        return row


@dataclass(frozen=True)
class CapacityReport(Tabular):
    """`to_dict` gives the JSON of `streamproc capacity`. Each point is over the same `draws` channels."""

    points: list[CapacityPoint]
    link: str
    draws: int
    outage: float | None
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self)}

    def to_csv(self) -> str:
        """A row for each point."""
        rows = [point.row() for point in self.points]
        return as_csv(tuple(rows[0]), rows)

    def to_arrays(self, scheme: str | None = None) -> dict[str, Array]:
        """The CSV's columns for one scheme, in order of SNR."""
        return as_arrays([point.row() for point in of_scheme(self.points, scheme)])

    def tables(self) -> list[Table]:
        rows = [
            {
                "scheme": point.scheme,
                "SNR dB": f"{point.snr_db:g}",
                "capacity": _cell(point.capacity, point.capacity_interval),
                "rate": _cell(point.rate, point.rate_interval),
                f"{100 * (self.outage or 0):g}% outage": _cell(point.outage_capacity, point.outage_interval),
            }
            for point in self.points
        ]
        return [table_of(f"{self.link}\nRates in bit/s/Hz", rows, self.notes)]


def capacity_curve(
    scenario: Scenario,
    snr: Snrs,
    *,
    schemes: Sequence[str] | None = None,
    outage: float | None = None,
    draws: float | None = None,
    seed: int = 0,
    progress: Callable[[CapacityReport], object] | None = None,
) -> CapacityReport:
    """Ergodic capacity E[C(S_x)] and each scheme's mean rate at each SNR in dB, a list or "START:STEP:STOP".

    The outage capacity is the rate that the channel fails to carry with probability `outage`.
    `draws` is by default a whole stack, or 100,000 of a fading model: fewer beyond 4×4, and 200 if each
    needs a search. Modulation and code play no part. `progress` is called with the results so far.
    """
    network, snrs = check(_with_ideal_symbols(as_scenario(scenario))), snr_values(snr)
    names = scheme_names(schemes, scenario.scheme)
    # ml has no streams of its own, and loses nothing.
    networks = {name: network.with_scheme("mmse-sic" if name == ML else name) for name in names}
    if outage is not None and not 0 < (outage := as_number("outage", outage)) < 1:
        raise InputError(f"outage is a probability between 0 and 1, such as 0.1, not {outage:g}")
    for warning in alike_warnings(network, names):
        logging.getLogger("streamproc").warning("%s", warning)
    count = _count(network, draws)
    report = CapacityReport([], network.summary, count, outage, _notes(network, count, outage))
    for name in names:
        for snr_db in snrs:
            capacity, rate = _rates(Model(networks[name].at_snr(snr_db), seed), count)
            means = (*_mean(capacity), *_mean(capacity if name == ML else rate))
            point = CapacityPoint(snr_db, name, *means, *_quantile(capacity, outage))
            report = replace(report, points=[*report.points, point])
            if progress:
                progress(report)
    return report


def _with_ideal_symbols(scenario: Scenario) -> Scenario:
    unused: dict[str, Any] = dict.fromkeys(
        ("snr", "ebn0", "code", "code_rate", "info_bits", "target_bler", "iterations")
    )
    users = [replace(user, modulation=None) for user in scenario.users]
    return replace(scenario, scheme="diagonal", modulation=GAUSSIAN, users=users, **unused)


def _count(network: Network, draws: float | None) -> int:
    """How many channels to take. On a wideband link, each is all the carriers at one time."""
    asked = None if draws is None else as_count("draws", draws, 2, MAX_STACK)
    if network.coherence is None:
        return 1
    if network.stack_length and not network.csi_error:
        return min(asked or MAX_STACK, network.stack_length // network.carriers)
    entries = network.carriers * sum(math.prod(h.shape[-2:]) for h in network.channels.values())
    usual = max(0 if network.optimized else min(ENTRIES // entries, MOST_DRAWS), FEWEST_DRAWS)
    return asked or max(usual, (network.stack_length or 0) // network.carriers)


def _rates(model: Model, count: int) -> Real:
    """The capacity and the rate of each channel, shaped (2, count)."""
    carriers, apart, parts = model.network.carriers, model.medium.trial, []
    total = count * carriers
    spans = [(first, min(model.batch, total - first)) for first in range(0, total, model.batch)]
    if apart > carriers:  # a channel that drifts is looked at once in each fade
        spans = [(k * apart, carriers) for k in range(count)]
    for span in spans:
        draws = model.draws(*span)
        parts.append(np.reshape([sum(draws.capacities), sum(map(sum_rate, draws.snr))], (2, -1)))
    rates: Real = np.hstack(parts).reshape(2, count, -1).mean(axis=-1)
    return rates


def _mean(values: Real) -> tuple[float, Interval]:
    """With Student's interval."""
    mean, count = float(values.mean()), len(values)
    half = float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count)) if count > 1 else 0.0
    return mean, (max(mean - half, 0.0), mean + half)


def _quantile(values: Real, probability: float | None) -> tuple[float | None, OpenInterval | None]:
    """With the interval between two order statistics, which holds for any distribution."""
    if probability is None:
        return None, None
    value, count = float(np.quantile(values, probability, method="inverted_cdf")), len(values)
    if count == 1:
        return value, (value, value)
    ends = [0.0, *np.sort(values).tolist(), None]
    below, above = np.searchsorted(bdtr(np.arange(count), count, probability), [0.025, 0.975])
    return value, (ends[below], ends[above + 1])


def _notes(network: Network, count: int, outage: float | None) -> list[str]:
    notes = [*network.notes, *["Rates are summed over the users."] * (len(network.users) > 1)]
    if count > 1 and network.stack_length:
        notes.append(
            f"Means are over {count:,} of the stack's channels. The 95% intervals are for other channels "
            "like them, and take these to be independent."
        )
    elif count > 1:
        notes.append(f"Means and their 95% intervals are over {count:,} channel draws.")
    if outage and 1 < count < 10 / outage:
        notes.append("There are too few channels for so rare an outage: see how wide its interval is.")
    return notes


def _cell(value: float | None, interval: OpenInterval | None) -> str:
    if value is None or interval is None:
        return "-"
    low, high = interval
    if high is None:
        return f"{value:.3g} (from {low:.3g})"
    if high - low <= 1e-9 * value:
        return f"{value:.5f}"
    half = max(high - value, value - low)
    decimals = min(max(1 - math.floor(math.log10(half)), 0), 5)
    return f"{value:.{decimals}f} ± {half:.{decimals}f}"
