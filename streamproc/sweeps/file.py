"""A sweep's result file, which is also its checkpoint."""

import hashlib
import json
import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.channels.fading import Fading
from streamproc.errors import InputError
from streamproc.formats.atomic import check_writable, write_atomically
from streamproc.formats.text import read_text
from streamproc.mimo.algebra import gram
from streamproc.modulation.qam import Qam
from streamproc.scenarios.network import Network
from streamproc.sweeps.report import SweepPoint, SweepReport

KIND, FORMAT = "streamproc sweep", 1
LISTED_ENTRIES = 4096  # a larger matrix is recorded by its digest


class SweepFile:
    """The points stored at `path`, by scheme and SNR. Those that a sweep does not ask for are kept."""

    def __init__(self, path: Path, network: Network, schemes: list[str], seed: int) -> None:
        check_writable(path)
        self.path = path
        self._header = {
            "kind": KIND,
            "format": FORMAT,
            "seed": seed,
            "schemes": schemes,
            "link": _described(network),
        }
        self._versions = [_versions()]
        self._points: dict[tuple[str, float], dict[str, Any]] = {}
        if path.exists():
            saved = _read(path)
            with self.reading():
                self._check_same(saved)
                self._versions = saved["versions"] + [v for v in self._versions if v not in saved["versions"]]
                self._points = {(point["scheme"], point["snr_db"]): point for point in saved["points"]}

    def counts(self, scheme: str, snr_db: float) -> dict[str, Any] | None:
        point = self._points.get((scheme, snr_db))
        return None if point is None else dict(point["counts"])

    def write(self, point: SweepPoint, counts: dict[str, Any]) -> None:
        self._points[point.scheme, point.snr_db] = point.to_dict() | {"counts": counts}
        content = {**self._header, "versions": self._versions, "points": list(self._points.values())}
        write_atomically(self.path, json.dumps(content | {"digest": _digest(content)}).encode())

    @contextmanager
    def reading(self) -> Iterator[None]:
        with _damage_reported(self.path):
            yield

    def _check_same(self, saved: dict[str, Any]) -> None:
        different = _difference(saved["link"], self._header["link"], "link")
        advice = "choose another file"
        if saved["seed"] != self._header["seed"]:
            different = "seed"
        elif not set(saved["schemes"]) <= set(self._header["schemes"]):  # type: ignore[call-overload]
            different = "scheme"
            advice = f"list {','.join(saved['schemes'])} too, or {advice}"
        if different:
            raise InputError(f"{self.path} is from another sweep, whose {different} differs: {advice}")


def load_sweep(path: str | os.PathLike[str]) -> SweepReport:
    """Open the file that a sweep wrote with `out`."""
    saved = _read(Path(path))
    with _damage_reported(Path(path)):
        return SweepReport([SweepPoint.from_dict(point) for point in saved["points"]])


def is_sweep_file(path: Path) -> bool:
    """Whether a sweep wrote this file, even if it is damaged now."""
    try:
        return bool(re.search(rf'"kind"\s*:\s*"{KIND}"', read_text(path)))
    except InputError:
        return False


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError):
        saved = None
    if not isinstance(saved, dict) or saved.get("kind") != KIND:
        raise InputError(f"{path} is not a file that a sweep wrote with --out, so it is left as it is")
    if saved.get("format") != FORMAT:
        raise InputError(
            f"{path} has format {saved.get('format')!r}, but this streamproc reads format {FORMAT}"
        )
    with _damage_reported(path):
        if saved["digest"] != _digest(saved):
            raise ValueError
    return saved


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path} is damaged or has been edited, so it is left as it is") from None


def _digest(content: dict[str, Any]) -> str:
    """Numbers are taken by value, so a tool may re-indent the file or write 1.0 as 1."""

    def by_value(number: str) -> float:
        return float(number) + 0.0  # not -0.0

    text = json.dumps([content[key] for key in ("seed", "schemes", "link", "points")])
    values = json.loads(text, parse_int=by_value, parse_float=by_value)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _versions() -> dict[str, str]:
    packages = "streamproc", "numpy", "scipy", "numba"
    return {"python": platform.python_version(), **{name: metadata.version(name) for name in packages}}


def _described(network: Network) -> dict[str, Any]:
    """All that decides the counts, but for the seed, the scheme and the SNR."""

    def plain(value: Any) -> Any:
        if isinstance(value, Fading):
            receive, transmit = map(plain, value._correlations)
            return {"shape": list(value.shape), "k_factor": value.k_factor, "rx": receive, "tx": transmit}
        if isinstance(value, np.ndarray) and value.size > LISTED_ENTRIES:
            entries = np.ascontiguousarray(value, "<c8").tobytes()
            return {"shape": list(value.shape), "sha256": hashlib.sha256(entries).hexdigest()}
        if isinstance(value, np.ndarray):
            return {"re": value.real.tolist(), "im": value.imag.tolist()}
        if isinstance(value, tuple):
            return list(map(plain, value))
        return value.name if isinstance(value, Qam) else value

    users = [
        {
            "channel": plain(network.channels[k, k]),
            "interference": {str(j + 1): plain(h) for (to, j), h in network.channels.items() if to == k != j},
            "covariance": None if user.root is None else plain(gram(user.root)),
            **{key: plain(getattr(user, key)) for key in ("power", "noise", "weight", "modulation")},
        }
        for k, user in enumerate(network.users)
    ]
    primaries = [{"channel": plain(channel), "limit": limit} for channel, limit in network.primaries]
    settings = {key: getattr(network, key) for key in ("target_ber", "coherence", "csi_error")}
    return {"network": network.kind, "users": users, "primaries": primaries, **settings}


def _difference(saved: Any, wanted: Any, name: str) -> str | None:
    """The name of the first thing that differs by more than rounding."""
    if isinstance(wanted, dict) and isinstance(saved, dict) and saved.keys() == wanted.keys():
        if "re" in wanted:
            old, new = (np.array([parts["re"], parts["im"]], float) for parts in (saved, wanted))
            return (
                None
                if old.shape == new.shape and np.abs(old - new).max() <= 1e-12 * np.abs(new).max()
                else name
            )
        inside = name in ("channel", "interference", "covariance", "noise")
        found = (_difference(saved[key], wanted[key], name if inside else key) for key in wanted)
    elif isinstance(wanted, list) and isinstance(saved, list) and len(saved) == len(wanted):
        found = (_difference(old, new, name) for old, new in zip(saved, wanted, strict=True))
    elif isinstance(wanted, float) and isinstance(saved, int | float):
        return None if abs(saved - wanted) <= 1e-12 * abs(wanted) else name
    else:
        return None if saved == wanted else name
    return next(filter(None, found), None)
