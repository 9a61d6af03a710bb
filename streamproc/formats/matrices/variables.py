"""The named arrays in a file, and the choice of one before any is loaded."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from streamproc.errors import InputError
from streamproc.limits import check_size
from streamproc.values import Array

NUMBERS = "numbers"
TEXT = "text"
LISTED = 12  # names shown in a message


@dataclass(frozen=True)
class Variable:
    """What a file's header says of an array. `load` returns it as a matrix or (count, rows, columns)."""

    load: Callable[[], Array]
    shape: tuple[int, ...] | None = None  # as loaded; None where only reading tells
    kind: str = NUMBERS  # or what it holds instead, such as "a struct"


def load_one(variables: Mapping[str, Variable], name: str | None) -> Array:
    """Load the variable called `name`, or the only one there is. A file without names has the key ""."""
    name = _choose(variables, name)
    variable, label = variables[name], name or "it"
    if variable.kind != NUMBERS:
        raise InputError(f"{label} holds {variable.kind}, not a matrix of numbers")
    if variable.shape is not None:
        _check_shape(label, variable.shape)
    array = variable.load()
    _check_shape(label, array.shape)
    return array


def stack_shape(matlab_shape: Sequence[int]) -> tuple[int, ...]:
    """MATLAB's (rows, columns, count) as (count, rows, columns)."""
    return (*matlab_shape[2:], *matlab_shape[:2])


def stack_first(array: Array) -> Array:
    """Turn a (rows, columns, count) array into (count, rows, columns). A matrix stays as it is."""
    return np.moveaxis(array, 2, 0) if array.ndim == 3 else array


@contextmanager
def damage_reported(form: str) -> Iterator[None]:
    """Report any failure of a library's reader, which on damaged bytes may be of almost any type."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError("there is not enough memory to load it") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"this {form} file is damaged or cut short ({cause})") from None


def _choose(variables: Mapping[str, Variable], name: str | None) -> str:
    if not variables:
        raise InputError("it holds no matrix")
    if name is None:
        # A struct may hold the matrix that was meant, so only text is passed over.
        choices = {key: value for key, value in variables.items() if value.kind != TEXT} or variables
        if len(choices) == 1:
            return next(iter(choices))
        example = next((key for key, value in choices.items() if value.kind == NUMBERS), "NAME")
        raise InputError(f"it holds {_listing(choices)}: choose one by adding :{example} to the file's name")
    if "" in variables:
        raise InputError(f"its one matrix has no name, so leave out :{name}")
    if name not in variables:
        raise InputError(f"it has no variable {name}, only {_listing(variables)}")
    return name


def _listing(variables: Mapping[str, Variable]) -> str:
    entries = [_describe(name, variable) for name, variable in variables.items()]
    more = f" and {len(entries) - LISTED} more" if len(entries) > LISTED else ""
    return ", ".join(entries[:LISTED]) + more


def _describe(name: str, variable: Variable) -> str:
    name = name if name.isprintable() else repr(name)
    if variable.kind != NUMBERS:
        return f"{name} ({variable.kind})"
    if variable.shape is None:
        return name
    *counts, rows, columns = (1,) * (2 - len(variable.shape)) + variable.shape
    return f"{name} ({''.join(f'{count} of ' for count in counts)}{rows}×{columns})"


def _check_shape(label: str, shape: tuple[int, ...]) -> None:
    if len(shape) > 3:
        raise InputError(f"{label} has {len(shape)} dimensions, but a matrix has 2 and a stack has 3")
    if min(shape, default=1) < 1:
        raise InputError(f"{label} is empty")
    check_size(label, (1,) * (2 - len(shape)) + shape)
