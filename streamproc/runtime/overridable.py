"""A property that gives way to an attribute of the same name."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class overridable(Generic[Value]):
    """For a new name on a class that users subclass: with `property`, their own attribute would fail."""

    def __init__(self, getter: Callable[[Any], Value]) -> None:
        self._getter, self.__doc__ = getter, getter.__doc__

    def __get__(self, instance: object, _owner: type | None = None) -> Value:
        return self if instance is None else self._getter(instance)  # type: ignore[return-value]
