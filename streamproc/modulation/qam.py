"""Gray-labelled rectangular QAM, from BPSK to 65536 points, and the names of modulations."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamproc.errors import InputError
from streamproc.modulation.constellation import MAX_BITS, PSK_ORDERS, Constellation, Psk
from streamproc.modulation.theory import axis_errors, gray
from streamproc.values import Array, Complex, Real

ALL_ORDERS = tuple(1 << bits for bits in range(MAX_BITS + 1))
ORDERS = ALL_ORDERS[:13]  # those that are chosen unasked
NAMES = {1: "off", 2: "bpsk", 4: "qpsk"}


@dataclass(frozen=True)
class Qam(Constellation):
    """A constellation of `order` points with unit mean power. Order 1 is a stream that is off.

    A label is the Gray code of the I level followed by that of the Q level, lowest level first.
    With an odd number of bits, I has the extra one.
    """

    order: int

    def __post_init__(self) -> None:
        if self.order not in ALL_ORDERS:
            raise InputError(f"a QAM order must be a power of two up to {ALL_ORDERS[-1]}, not {self.order!r}")
        object.__setattr__(self, "order", int(self.order))

    @property
    def name(self) -> str:
        return NAMES.get(self.order, f"{self.order}qam")

    @property
    def points(self) -> Complex:
        """The point of each label, shaped (order,)."""
        i, q = (2 * np.argsort(gray(np.arange(levels))) + 1 - levels for levels in levels_of(self))
        return np.asarray(half_step(self) * np.add.outer(i, 1j * q), np.complex128).ravel()

    def _ber(self, snr: Real, modulo: bool) -> Real:
        distance = half_step(self) * np.sqrt(2 * snr) if self.bits else np.zeros_like(snr)
        i, q = levels_of(self)
        errors = axis_errors(i, distance, modulo)
        ber: Real = (errors + (errors if i == q else axis_errors(q, distance, modulo))) / max(self.bits, 1)
        return ber


Modulation = Constellation | str | Sequence[Constellation | str]
OFF = Qam(1)


def levels_of(qam: Constellation) -> tuple[int, int]:
    """The number of levels on I and on Q."""
    return 1 << (qam.bits + 1) // 2, 1 << qam.bits // 2


def half_step(qam: Constellation) -> float:
    """Half the distance between neighbouring points."""
    i, q = levels_of(qam)
    return math.sqrt(3 / (i * i + q * q - 2)) if qam.bits else 0.0


def wrapped_power(qam: Constellation) -> float:
    """The power of a signal that is uniform over the constellation's rectangle: M / (M − 1) if square."""
    return half_step(qam) ** 2 * sum(levels**2 for levels in levels_of(qam)) / 3


def as_qam(value: Constellation | str) -> Constellation:
    """A constellation of any kind, from itself or its name."""
    if isinstance(value, Constellation):
        return value
    name = re.sub(r"[\s_-]", "", str(value).lower())
    for order in ALL_ORDERS:
        if name in (NAMES.get(order), f"{order}qam", f"qam{order}"):
            return Qam(order)
        if order in PSK_ORDERS and name in (f"{order}psk", f"psk{order}"):
            return Psk(order)
    raise InputError(
        f"unknown modulation {value!r}: use bpsk, qpsk, 8qam, 16qam, … 65536qam, 8psk, 16psk, … or off"
    )


def as_qams(modulation: Modulation) -> Constellation | tuple[Constellation, ...]:
    """One constellation for every stream, or from a list or a comma list, one each."""
    if isinstance(modulation, str) and "," in modulation:
        modulation = modulation.split(",")
    if isinstance(modulation, list | tuple):
        return tuple(map(as_qam, modulation))
    return as_qam(modulation)  # type: ignore[arg-type]


def per_stream(modulation: Modulation, streams: int) -> tuple[Constellation, ...]:
    qams = as_qams(modulation)
    if not isinstance(qams, tuple):
        return (qams,) * streams
    if len(qams) != streams:
        raise InputError(f"modulation lists {len(qams)} constellations, but the stream count is {streams}")
    return qams


def grids_of(qams: Sequence[Constellation]) -> Array:
    """The kernels' view: a row each of bits on I, bits on Q, and the half step, which is −1 if not QAM."""
    rows = [
        ((qam.bits + 1) // 2, qam.bits // 2, half_step(qam)) if isinstance(qam, Qam) else (qam.bits, 0, -1)
        for qam in qams
    ]
    return np.array(rows, np.float32).reshape(-1, 3)
