"""A cap on the threads of BLAS, which otherwise spin beside a graph's own."""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_caps: list[int] = []  # the setting is the whole process's, and graphs may overlap in any order
_uncapped: dict[str, int] = {}


@contextmanager
def blas_threads(most: int | None) -> Iterator[None]:
    """Hold BLAS to `most` threads, or leave it alone for `None`. It never gets more than it had."""
    cap = sys.maxsize if most is None else most
    with _lock:
        _caps.append(cap)
        _apply()
    try:
        yield
    finally:
        with _lock:
            _caps.remove(cap)
            _apply()


def _apply() -> None:
    for library in _libraries("scipy.linalg" in sys.modules):
        own = _uncapped.setdefault(library.filepath, library.num_threads or 1)
        if (wanted := min([own, *_caps])) != library.num_threads:
            library.set_num_threads(wanted)
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()  # or threadpoolctl would ignore the next thread
    if not _caps:
        _uncapped.clear()


@functools.cache
def _libraries(_with_scipy: bool) -> list[Any]:
    """The search takes milliseconds, so it is repeated only when SciPy has brought a BLAS of its own."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
