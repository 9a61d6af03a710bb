"""Checking the arguments that list one entry per user, and stacking users of unequal sizes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamproc.errors import InputError
from streamproc.limits import MAX_USERS, check_size
from streamproc.mimo.algebra import adjoint, eigen_root, gram, hermitian_power
from streamproc.mimo.checks import MAGNITUDES, as_channel, as_covariance, as_noise
from streamproc.values import Array, Complex, Real, as_number

Matrices = Sequence[ArrayLike] | Array
OptionalMatrices = Sequence[ArrayLike | None] | Array
Numbers = float | Sequence[float] | Array


def is_list(value: object) -> bool:
    """Whether `value` has entries in order."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def as_list(name: str, value: Any, count: int | None = None, each: str = "user") -> list[Any]:
    """Return `value` as a list, of `count` entries where that is known."""
    if not is_list(value):
        raise InputError(f"{name} must be a list with one entry per {each}, not {type(value).__name__}")
    if count is not None and len(value) != count:
        raise InputError(f"{name} must have one entry per {each}: {count}, not {len(value)}")
    if len(value) > MAX_USERS:
        raise InputError(f"{name} has {len(value):,} entries, but the limit is {MAX_USERS}")
    return list(value)


def as_users(channels: object) -> list[Any]:
    """Return the entries of `channels`, which set the number of users."""
    entries = as_list("channels", channels)
    if not entries:
        raise InputError("channels is empty: a network needs at least one user")
    return entries


def as_channels(channels: Matrices) -> list[Complex]:
    """Return one matrix per user."""
    return [as_listed_matrix(f"user {k}'s channel", entry) for k, entry in enumerate(as_users(channels), 1)]


def as_listed_matrix(name: str, entry: Any) -> Complex:
    """Return an entry of a list of matrices. A flat one may be the row of a bare matrix."""
    matrix = as_channel(name, entry)
    if np.ndim(entry) == 1:
        raise InputError(f"{name} is a flat row: give a list of matrices, as in [H1, H2], or [H] for one")
    return matrix


def as_amount(name: str, value: object) -> float:
    """Return a power, limit or weight: zero, or a positive number of a size to compute with."""
    amount = as_number(name, value, least=0)
    if amount and not MAGNITUDES[0] <= amount <= MAGNITUDES[1]:
        raise InputError(f"{name} is {amount:.0e}: rescale it to within 1e-60 to 1e60")
    return amount


def as_amounts(name: str, values: object, count: int, each: str = "user") -> Real:
    """Return an amount for each user, from a list or from one number for all. `name` is singular."""
    if not is_list(values):
        return np.full(count, as_amount(name, values))
    entries = as_list(f"{name}s", values, count, each)
    return np.array([as_amount(f"{each} {k}'s {name}", entry) for k, entry in enumerate(entries, 1)])


def as_budgets(
    powers: Numbers, fixed: OptionalMatrices | None, sizes: Sequence[int]
) -> tuple[Real, dict[int, Complex]]:
    """Return the power to optimise for each user, and by index the covariances of those that are fixed.

    A fixed user has no power to optimise, whatever its entry says.
    """
    entries = [] if fixed is None else as_list("fixed", fixed, len(sizes))
    given = {
        k: as_covariance(f"user {k + 1}'s fixed covariance", entry, sizes[k])
        for k, entry in enumerate(entries)
        if entry is not None
    }
    listed = as_list("powers", powers, len(sizes)) if is_list(powers) else [powers] * len(sizes)
    return as_amounts("power", [0 if k in given else p for k, p in enumerate(listed)], len(sizes)), given


def as_whitener(name: str, noise: ArrayLike | None, size: int) -> Complex:
    """Return S_z^(−½) for a noise covariance, or the identity for `None`."""
    checked = as_noise(name, noise, size)
    return checked if noise is None else hermitian_power(checked, -0.5)


def as_whiteners(noises: OptionalMatrices | None, sizes: Sequence[int]) -> list[Complex]:
    """Return S_z^(−½) for each user's receiver."""
    entries = [None] * len(sizes) if noises is None else as_list("noises", noises, len(sizes))
    return [as_whitener(f"user {k + 1}'s noise", entry, sizes[k]) for k, entry in enumerate(entries)]


def padded(matrices: Sequence[Complex]) -> Complex:
    """Stack matrices of any shapes. The zeros that fill them out are antennas that do nothing."""
    shape = len(matrices), max(m.shape[0] for m in matrices), max(m.shape[1] for m in matrices)
    check_size("channels", shape)
    stack = np.zeros(shape, np.complex128)
    for slot, matrix in zip(stack, matrices, strict=True):
        slot[: matrix.shape[0], : matrix.shape[1]] = matrix
    return stack


def fixed_roots(given: dict[int, Complex], sizes: Sequence[int]) -> Complex:
    """The padded stack of S^½ for the users that are fixed, with zeros for the rest."""
    return padded(
        [eigen_root(given[k]) if k in given else np.zeros((n, n), complex) for k, n in enumerate(sizes)]
    )


def covariance_of(root: Complex) -> Complex:
    """V V^H, Hermitian to the last bit."""
    product = gram(root)
    covariance: Complex = (product + adjoint(product)) / 2
    return covariance


def unpadded(roots: Complex, sizes: Sequence[int], given: dict[int, Complex]) -> tuple[Complex, ...]:
    """Each user's covariance at its own size: the one given, or else that of its root."""
    return tuple(given[k] if k in given else covariance_of(roots[k, :n]) for k, n in enumerate(sizes))
