"""Designing a link's precoder and decoder: Liu and Zhang's Theorem 1, and the schemes it is compared with."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamproc.errors import InputError
from streamproc.mimo import receivers
from streamproc.mimo.algebra import (
    eigen_root,
    gram,
    hermitian_power,
    rounding_of,
    row_power,
    sum_rate,
    sum_rates,
    total,
)
from streamproc.mimo.capacity import water_filled_svd
from streamproc.mimo.checks import as_channel, as_covariance, as_noise, size_of
from streamproc.mimo.stacks import gain_of, is_small, product, scaled, svd
from streamproc.mimo.uniform import uniform_precoder
from streamproc.tables import Table, Tabular, cell
from streamproc.values import Array, Complex, Real, as_number, decibels

SCHEMES = ("diagonal", "svd", "zf", "mmse", "mmse-sic", "ucd")
RECEIVERS = {
    "zf": receivers.zero_forcing,
    "mmse": receivers.mmse,
    "mmse-sic": receivers.v_blast,
    "ucd": receivers.decision_feedback,
}


@dataclass(frozen=True, eq=False)
class Transceiver(Tabular):
    """A design for N receive and M transmit antennas and D streams.

    Streams come strongest first, or in the order of a precoder that was given.
    The diagonal of U^H W H V is `gains`. For a stack of channels, what depends on the channel gains
    a leading axis, and a stream with no power in one of them has zeros there.
    """

    scheme: str
    channel: Complex = field(repr=False)  # H, (N, M)
    noise: Complex = field(repr=False)  # S_z, (N, N)
    whitener: Complex = field(repr=False)  # W = S_z^(−½), (N, N)
    covariance_root: Complex = field(repr=False)  # any R with R R^H = S_x
    precoder: Complex = field(repr=False)  # V, (M, D)
    decoder: Complex = field(repr=False)  # U, (N, D), with columns of unit length
    feedback: Complex | None = field(repr=False)  # B, (D, D): decisions to subtract, if the scheme has any
    gains: Real  # φ, (D,)
    snr: Real  # linear, (D,), with what remains of the other streams counted as noise
    capacity: Any  # C(S_x) in bit/s/Hz
    crosstalk: bool = False  # whether streams hear one another, so that a BER from `snr` is approximate

    @property
    def streams(self) -> int:
        return int(self.gains.shape[-1])

    @property
    def covariance(self) -> Complex:
        """S_x, (M, M)."""
        return gram(self.covariance_root)

    @property
    def equalizer(self) -> Complex:
        """diag(1/φ) U^H, (D, N): from the whitened signal to estimates on the constellation's scale."""
        return scaled(self.decoder, receivers.reciprocal(self.gains), conjugate=True).swapaxes(-1, -2)

    @property
    def snr_db(self) -> Real:
        """`snr` in dB: −∞ for a stream that does not arrive."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(self.snr)

    @property
    def rate(self) -> Any:
        """Σ log2(1 + SNR), in bit/s/Hz."""
        return sum_rate(self.snr)[()]

    @property
    def unsent_power(self) -> Any:
        """The power of S_x in directions that would not arrive, and so are not sent."""
        asked, sent = (total(row_power(matrix)) for matrix in (self.covariance_root, self.precoder))
        return np.where(asked - sent > 1e-12 * asked, asked - sent, 0.0)[()]

    def tables(self) -> list[Table]:
        snr = np.atleast_2d(self.snr).mean(axis=0)
        rows = [[str(k), cell(decibels(value), ".2f")] for k, value in enumerate(snr, start=1)]
        title = (
            f"{self.scheme}: rate {np.mean(self.rate):.5f} of capacity {np.mean(self.capacity):.5f} bit/s/Hz"
        )
        return [Table(title, ["stream", "SNR dB"], rows)]


def diagonalize(
    channel: ArrayLike,
    covariance: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    *,
    power: float | None = None,
) -> Transceiver:
    """Theorem 1: split y = H x + z into independent sub-channels, and lose none of C(S_x).

    With the SVD S_z^(−½) H S_x^½ = U Λ Q^H, the precoder is S_x^½ Q and the decoder is U.
    H is (receive, transmit) or a stack of such. S_z is the identity by default. With no covariance,
    `power` (linear, 1 by default) is water-filled.
    """
    return design_transceiver(channel, covariance, noise, power=power)


def design_transceiver(
    channel: ArrayLike,
    covariance: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    *,
    power: float | None = None,
    scheme: str = "diagonal",
    precoder: ArrayLike | None = None,
) -> Transceiver:
    """As `diagonalize`, for any scheme: diagonal, svd, zf, mmse, mmse-sic or ucd.

    The receivers zf, mmse and mmse-sic send along the covariance's eigenvectors, whatever the channel's
    rank. Where it cannot keep them apart, zf uses the pseudo-inverse, and `crosstalk` is true.
    A `precoder` V, (transmit, streams), stands for the covariance V V^H, and these three then send its
    columns, in their order.
    """
    matrix = as_channel("channel", channel, stack=True)
    return trimmed(designer(matrix.shape[-2:], covariance, noise, power, scheme, precoder)(matrix))


def designer(
    shape: tuple[int, ...],
    covariance: ArrayLike | None,
    noise: ArrayLike | None,
    power: float | None,
    scheme: str,
    precoder: ArrayLike | None,
) -> Callable[[Array], Transceiver]:
    """Check all but the channel, and return the function that designs for channels of this shape."""
    receive, transmit = shape
    if sum(given is not None for given in (covariance, power, precoder)) > 1:
        raise InputError("give only one of covariance, power and precoder: each fixes the transmit power")
    root = None
    if covariance is not None:
        root = root_of(as_covariance("covariance", covariance, transmit))
    elif precoder is not None:
        root = as_root("precoder", precoder, transmit)
    return partial(
        transceive,
        power=as_number("power", 1 if power is None else power, least=0),
        noise=as_noise("noise", noise, receive),
        root=root,
        scheme=as_scheme(scheme),
        sort=precoder is None,
    )


def as_scheme(name: object) -> str:
    if name not in SCHEMES:
        raise InputError(f"unknown scheme {name!r}: use {', '.join(SCHEMES)}")
    return str(name)


def as_root(name: str, value: ArrayLike, transmit: int) -> Complex:
    root = as_channel(name, value)
    if len(root) != transmit:
        raise InputError(f"{name} is {size_of(root)}, but the channel has {transmit} transmit antennas")
    return root


def root_of(covariance: Complex) -> Complex:
    """S^½ with as many columns as its rank, and at least one."""
    root = eigen_root(covariance)
    return root[:, : max(1, int(root.any(axis=0).sum()))]


def transceive(
    channel: Array, noise: Array, root: Array | None, power: float, scheme: str, sort: bool = True
) -> Transceiver:
    """The design for checked matrices or stacks, with dead streams left in as zeros."""
    whitener = hermitian_power(noise, -0.5)
    # White noise only scales the singular values, which spares a stack a pass over its matrices.
    gain = gain_of(whitener) if is_small(channel) and scheme not in RECEIVERS else None
    white = channel if gain else product(whitener, channel)
    if root is None or scheme == "svd":
        budget = power if root is None else total(row_power(root))
        decoder, gains, precoder = water_filled_svd(white, budget, gain or 1)
        root = precoder
    else:
        decoder, gains, precoder = _theorem_one(white, root, gain or 1)
    snr, feedback, crosstalk = gains**2, None, False
    capacity = sum_rates(snr) if snr.ndim == 2 else sum_rate(snr)[()]
    if scheme in RECEIVERS:
        rank = np.asarray((gains > 0).sum(axis=-1))
        sent = uniform_precoder(precoder, gains) if scheme == "ucd" else root
        streams = sent.any(axis=-2).sum(axis=-1)
        crosstalk = bool(((rank < streams) & (rank > 0)).any()) if scheme == "zf" else sent.shape[-1] > 1
        receiver = RECEIVERS[scheme]
        if scheme == "zf" and (crosstalk or white.ndim > 2):
            receiver = partial(receivers.pseudo_inverse, rank=rank)
        precoder, decoder, feedback, gains, snr = receivers.receive(
            receiver, white, sent, sort=sort and scheme != "ucd"
        )
    return Transceiver(
        scheme, channel, noise, whitener, root, precoder, decoder, feedback, gains, snr, capacity, crosstalk
    )


def trimmed(design: Transceiver) -> Transceiver:
    """Without the streams that never have any power, and with none if nothing arrives."""
    live = design.precoder.any(axis=tuple(range(design.precoder.ndim - 1))) & design.gains.any()
    feedback = None if design.feedback is None else design.feedback[..., live][..., live, :]
    columns = {name: getattr(design, name)[..., live] for name in ("precoder", "decoder", "gains", "snr")}
    return replace(design, feedback=feedback, crosstalk=design.crosstalk and int(live.sum()) > 1, **columns)


def _theorem_one(white: Array, root: Array, gain: float) -> tuple[Array, Real, Array]:
    decoder, values, right = svd(product(white, root))
    # What rounding leaves of a null direction scales with the two factors, not with their product.
    if is_small(white) and gain_of(root) is not None:
        scale = np.sqrt(len(root) * total(values**2))
    else:
        scale = np.sqrt(total(row_power(white)) * total(row_power(root)))
    arrives, precoder = values > rounding_of(white) * scale[..., None], product(root, right)
    if arrives.all():
        return decoder, gain * values, precoder
    return decoder, gain * values * arrives, precoder * arrives[..., None, :]
