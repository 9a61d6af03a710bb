"""Opening users' files, and decoding their text whichever program saved it."""

import codecs
import locale
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path

from streamproc.errors import InputError

MAX_TEXT_BYTES = 256 << 20  # NumPy's savetxt writes 220 MB for the largest complex matrix
START_BYTES = 1 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins this one
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Return a file's text with no byte-order mark, and with every line ending in a line feed."""
    with opened(path) as file:
        return decode(file)


@contextmanager
def opened(path: Path) -> Iterator[BufferedReader]:
    """Open a file for reading. Faults in reading it become an `InputError` that starts with its path."""
    label = str(path) if str(path).isprintable() else repr(str(path))
    try:
        if "\0" in str(path):
            raise FileNotFoundError
        if path.is_dir():
            raise InputError("it is a folder, not a file")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{label}: no such file") from None
    except OSError as error:
        raise InputError(f"{label}: it cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def first_lines(file: BufferedReader) -> str:
    """Roughly the first MiB of a file as text, by which to refuse it unread. A pipe shows what it has."""
    if file.seekable():
        start = file.read(START_BYTES)
        file.seek(0)
    else:
        start = file.peek()
    return _tidy(start.decode(_wide_encoding(start) or "utf-8", "replace"))


def decode(file: BufferedReader) -> str:
    """Return the text of an open file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    data = _read_within_limit(file)
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError("it is not a text file, or it is cut short") from None
    else:
        text = _decode_narrow(data.removeprefix(codecs.BOM_UTF8))
    if "\0" in text:
        raise InputError("it is not a text file")
    return _tidy(text)


def _tidy(text: str) -> str:
    return text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _read_within_limit(file: BufferedReader) -> bytes:
    size = os.fstat(file.fileno()).st_size  # 0 for a pipe, whose length shows only in reading
    if size > MAX_TEXT_BYTES or len(data := file.read(size or MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
        raise InputError(f"it is past the limit of {MAX_TEXT_BYTES >> 20} MiB for a text file")
    return data


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by where the zero bytes of ASCII characters fall."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:4096]
    zeros = [sample[offset::4].count(0) for offset in range(4)]
    if sum(zeros) <= len(sample) / 16:
        return None
    if min(zeros[2:]) == len(sample) // 4 > 0:
        return "utf-32-le"
    if min(zeros[:2]) == len(sample) // 4 > 0:
        return "utf-32-be"
    return "utf-16-le" if sum(zeros[1::2]) > sum(zeros[::2]) else "utf-16-be"


def _decode_narrow(data: bytes) -> str:
    """Fall back line by line, so that one line from another editor does not garble the rest."""
    with suppress(UnicodeDecodeError):
        return data.decode()
    return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    for encoding in ("utf-8", locale.getencoding(), "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    return line.decode("latin-1")
