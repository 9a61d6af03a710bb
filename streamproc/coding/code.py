"""What a channel code must offer, so that users can bring their own."""

from typing import Protocol

import numpy as np

from streamproc.errors import InputError
from streamproc.values import Array, as_count


class Code(Protocol):
    """A binary block code, from `k` message bits to `n` coded bits. Several threads may call it at once.

    A code that iterates may also have `decode_counting(llr)`, which gives the bits and each block's
    iterations. A frame sends the first coded bits on the strongest bits of the constellation.
    """

    @property
    def k(self) -> int: ...

    @property
    def n(self) -> int: ...

    def encode(self, bits: Array) -> Array:
        """From (…, k) bits, one to a byte, to (…, n)."""

    def decode(self, llr: Array) -> Array:
        """From (…, n) LLRs, ln P(0)/P(1), to (…, k) bits."""


def as_code(code: object) -> Code:
    if missing := [name for name in ("k", "n", "encode", "decode") if not hasattr(code, name)]:
        raise InputError(f"a code needs k, n, encode and decode: {type(code).__name__} has no {missing[0]}")
    checked: Code = code  # type: ignore[assignment]
    as_count("a code's n", checked.n, least=as_count("a code's k", checked.k))
    return checked


def as_bits(name: str, bits: object) -> Array:
    """Zeros and ones as a contiguous uint8 array."""
    given = np.asarray(bits)
    if given.dtype == np.uint8:
        binary = given.max(initial=0) <= 1
    else:
        binary = given.dtype.kind in "biuf" and ((given == 0) | (given == 1)).all()
    if not binary:
        raise InputError(f"{name} must be zeros and ones, one to an entry")
    return np.ascontiguousarray(given, np.uint8)


def encoded(code: Code, messages: Array) -> Array:
    """Codewords (blocks, n) for whole messages. Kernels read them, so a user's code is checked."""
    blocks = messages.reshape(-1, code.k)
    return _checked(code, "encode", code.encode(blocks), (len(blocks), code.n))


def decoded(code: Code, llr: Array) -> tuple[Array, Array]:
    """Messages (blocks, k), and each block's iterations, which are 0 if the code does not count them."""
    counting = getattr(code, "decode_counting", None)
    bits, iterations = counting(llr) if counting else (code.decode(llr), np.zeros(len(llr), np.int32))
    return _checked(code, "decode", bits, (len(llr), code.k)), np.asarray(iterations)


def _checked(code: Code, method: str, bits: Array, shape: tuple[int, int]) -> Array:
    name = f"what {type(code).__name__}.{method} gives"
    if np.shape(bits) != shape:
        raise InputError(f"{name} must be shaped {shape}, not {np.shape(bits)}")
    return as_bits(name, bits)
