"""The ways a scenario may give a matrix: numbers, text, a file, real and imaginary parts, or a model."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.channels.fading import Fading
from streamproc.errors import InputError
from streamproc.formats.matrices import read_matrix
from streamproc.mimo.checks import as_matrix

MODEL = re.compile(r"\s*(rayleigh|rician)\s*(?::(.*))?", re.IGNORECASE)
MODEL_OPTIONS = {"k": "k_factor", "rx": "receive_correlation", "tx": "transmit_correlation"}
MODEL_HELP = "write a model as rayleigh:4x4 or rician:4x4,k=3, and add correlation as ,rx=0.5,tx=0.3"


def matrix_value(name: str, value: Any, folder: Path | None = None) -> Any:
    """Read whatever stands for a matrix. Plain numbers, models and `None` come back as they are."""
    try:
        if isinstance(value, str) and (model := MODEL.fullmatch(value)):
            return _fading(model[1].lower(), model[2] or "", folder)
        if isinstance(value, str | os.PathLike):
            return read_matrix(value, folder=folder)
        if isinstance(value, dict):
            return _from_parts(value)
        return _numbers(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def files_named(value: object, folder: Path) -> list[Path]:
    """The files that text anywhere in `value` could name: alone, before a :variable, or in a model."""
    if isinstance(value, dict | list):
        entries = value.values() if isinstance(value, dict) else value
        return [file for entry in entries for file in files_named(entry, folder)]
    if not isinstance(value, str):
        return []
    parts = {value, *map(str.strip, re.findall(r"=([^,]+)", value))}
    names = parts | {part.rpartition(":")[0] for part in parts}
    paths = [folder / os.path.expanduser(name) for name in names if "\0" not in name]  # noqa: PTH111
    return list(filter(os.path.isfile, paths))


def _numbers(value: Any) -> Any:
    """TOML has no complex numbers, so entries may be text such as "1+2j"."""
    if isinstance(value, list):
        return [_numbers(entry) for entry in value]
    if isinstance(value, bool):
        raise InputError(f"{value} is not a number")
    if not isinstance(value, str):
        return value
    try:
        return complex(re.sub(r"[iI](?=\)?$)", "j", value.replace(" ", "").replace("−", "-")))
    except ValueError:
        raise InputError(f"{value!r} is not a number") from None


def _from_parts(parts: dict[str, Any]) -> Any:
    if not parts or set(parts) - {"re", "im"}:
        raise InputError(
            f"a matrix given as a table has the keys re and im, not {', '.join(parts) or 'none'}"
        )
    real, imag = (as_matrix(key, parts[key], stack=True) if key in parts else 0 for key in ("re", "im"))
    if len(parts) == 2 and np.shape(real) != np.shape(imag):
        raise InputError(f"re is shaped {np.shape(real)}, but im is {np.shape(imag)}")
    return real + 1j * imag


def _fading(kind: str, text: str, folder: Path | None) -> Fading:
    size, *settings = (part.strip() for part in text.split(","))
    if not (shape := re.fullmatch(r"(\d{1,18})\s*[xX×]\s*(\d{1,18})", size)):
        raise InputError(MODEL_HELP)
    options: dict[str, Any] = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if key.lower() not in MODEL_OPTIONS or not value:
            raise InputError(f"{setting!r} is not understood: {MODEL_HELP}")
        try:
            options[MODEL_OPTIONS[key.lower()]] = float(value)
        except ValueError:
            options[MODEL_OPTIONS[key.lower()]] = (
                value if key.lower() == "k" else read_matrix(value, folder=folder)
            )
    if ("k_factor" in options) != (kind == "rician"):
        raise InputError(f"rician needs its linear factor k, and rayleigh has none: {MODEL_HELP}")
    return Fading(int(shape[1]), int(shape[2]), **options)
