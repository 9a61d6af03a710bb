"""Noise that may differ from carrier to carrier."""

import numpy as np
from numpy.typing import ArrayLike

from streamproc.errors import InputError
from streamproc.mimo.checks import as_covariance, as_matrix, as_noise, white_if_number
from streamproc.values import Complex


def as_carrier_noise(noise: ArrayLike | None, receive: int, carriers: int, singular: bool = False) -> Complex:
    """S_z, (receive, receive), or one for each carrier, (carriers, receive, receive).

    A number σ² stands for σ² I, and so does each of a list of numbers, one for each carrier.
    """

    def checked(name: str, value: ArrayLike) -> Complex:
        if singular:
            return as_covariance(name, white_if_number(name, value, receive), receive, "receive")
        return as_noise(name, value, receive)

    stack = as_matrix("noise", 1 if noise is None else noise, stack=True)
    if stack.ndim == 2 and stack.size > 1 and 1 in stack.shape:
        stack = stack.reshape(-1, 1, 1)
    if stack.ndim == 2 or len(stack) == 1:
        return checked("noise", stack.item() if stack.size == 1 else stack.reshape(stack.shape[-2:]))
    if len(stack) != carriers:
        raise InputError(f"noise is given for {len(stack):,} carriers, but there are {carriers:,}")
    stack = stack * np.eye(receive) if stack.shape[1:] == (1, 1) else stack
    return np.array([checked(f"the noise of carrier {k}", matrix) for k, matrix in enumerate(stack, start=1)])
