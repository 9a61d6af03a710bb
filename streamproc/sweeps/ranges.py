"""The SNRs and schemes that a curve is asked for."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import islice

from streamproc.errors import InputError
from streamproc.limits import MAX_SWEEP_POINTS
from streamproc.scenarios.network import SNR_RANGE_DB
from streamproc.scenarios.schemes import as_scheme
from streamproc.values import as_number

Snrs = Iterable[float] | float | str


def scheme_names(schemes: Sequence[str] | None, default: str) -> list[str]:
    """Each scheme once, from a list or a comma list."""
    wanted = schemes.split(",") if isinstance(schemes, str) else schemes or [default]
    return list(dict.fromkeys(map(as_scheme, wanted)))


def snr_values(snr: Snrs, name: str = "snr") -> list[float]:
    """A list from numbers, a comma list, START:STOP or START:STEP:STOP. A range includes its end."""
    if isinstance(snr, str):
        snr = (value for part in _parts(name, snr) for value in _range(name, part))
    given = list(islice(snr, MAX_SWEEP_POINTS + 1)) if isinstance(snr, Iterable) else [snr]
    if not 0 < len(given) <= MAX_SWEEP_POINTS:
        raise InputError(f"{name} must have from 1 point to the limit of {MAX_SWEEP_POINTS:,}")
    values = [round(as_number(name, value, -SNR_RANGE_DB, SNR_RANGE_DB), 9) + 0.0 for value in given]
    return list(dict.fromkeys(values))


def _parts(name: str, text: str) -> list[str]:
    if re.search(r":\d+,\d+:", text) and text.count(":") == 2:
        raise InputError(
            f"{name} {text} may have a decimal comma: use a point, or write out each range's step"
        )
    return text.replace("−", "-").split(",")


def _range(name: str, text: str) -> list[float]:
    try:
        start, *middle, stop = (
            as_number(name, float(number)) for number in (text.split(":") if ":" in text else [text, text])
        )
        (step,) = middle or [1.0]
    except ValueError:
        raise InputError(f"{name} must be START:STEP:STOP in dB, such as -5:2.5:20, not {text!r}") from None
    steps = (stop - start) / step if step else -1
    if not steps >= 0:
        raise InputError(f"{name} {text} is empty: its step does not lead from its start to its stop")
    if steps >= MAX_SWEEP_POINTS:
        raise InputError(f"{name} {text} has more than the limit of {MAX_SWEEP_POINTS:,} points")
    if steps < 1 - 1e-9 and start != stop:
        raise InputError(f"{name} {text} has a step longer than its range: the order is START:STEP:STOP")
    return [start + k * step for k in range(math.floor(steps + 1e-9) + 1)]
