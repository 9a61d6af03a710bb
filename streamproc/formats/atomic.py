"""Writing a file so that a crash or a full disk leaves either the old content or the new, and locking it."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from streamproc.errors import InputError, RunError


def check_writable(path: Path) -> None:
    """Refuse a path that cannot be written, before any time is spent on what goes in it."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"{path}: it is a folder, not a file")
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):  # noqa: PTH110
        raise InputError(f"{path}: there is no permission to write it")


def write_atomically(path: Path, data: bytes) -> None:
    """Write beside `path`, flush to the disk, and rename."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        raise RunError(f"{path} could not be written and is unchanged: {error.strerror or error}") from error


@contextlib.contextmanager
def locked(path: Path, refusal: str) -> Iterator[None]:
    """Keep `path` from all others who ask for it here. The system frees the lock of a killed process.

    The lock is on a file beside it, since each write puts a new file in its place.
    """
    if path.exists() and not path.is_file():
        yield
        return
    target = path.resolve()
    beside = target.with_name(f".{target.name[:100]}.lock")
    while True:
        try:
            descriptor = os.open(beside, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"{path}: its lock {beside} cannot be made: {error.strerror}") from None
        with os.fdopen(descriptor, "rb"):
            if not _lock(descriptor):
                raise InputError(f"{path}: {refusal}")
            if not os.fstat(descriptor).st_nlink:  # its last holder removed it after it was opened here
                continue
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    beside.unlink()
            return


def _lock(descriptor: int) -> bool:
    """False if another holds it. On a file system that has no locks, nobody does."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


def _replace(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name[:100]}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
