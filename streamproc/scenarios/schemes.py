"""The names of the schemes."""

import re

from streamproc.errors import InputError
from streamproc.mimo import transceiver

ML, ALAMOUTI = "ml", "alamouti"
SCHEMES = (*transceiver.SCHEMES, ML, ALAMOUTI)


def as_scheme(name: object) -> str:
    if (plain := plain_name(name)) not in SCHEMES:
        if "," in str(plain):
            raise InputError(f"scheme takes one name, not {name!r}: sweep and capacity compare a list")
        raise InputError(f"unknown scheme {plain!r}: use {', '.join(SCHEMES)}")
    return str(plain)


def plain_name(name: object) -> object:
    """MMSE_SIC and "Multiple access" as the manual writes them."""
    return re.sub(r"[\s_]+", "-", name.strip().lower()) if isinstance(name, str) else name
