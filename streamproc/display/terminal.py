"""Results on standard output, and live progress on standard error."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Protocol, TextIO

from streamproc.errors import RunError
from streamproc.tables import Table, Tabular

SPARE_COLUMNS = "SER", "95% interval", "bits", "modulation"  # left out in turn if the terminal is narrow
WORK_PER_REDRAW = 20  # times as long as the last one took, since a long table is slow to draw
SPELLINGS = {"×": "x", "÷": "/", "…": "...", "²": "^2", "−": "-", "±": "+-", "≥": ">=", "≤": "<="}


class Report(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def show(report: Report, as_json: bool) -> None:
    """Print a report as tables, or as one strict JSON object."""
    text = json.dumps(report.to_dict(), allow_nan=False) if as_json else str(report)
    try:
        print(encodable(text, sys.stdout), flush=True)
    except OSError as error:
        abandon(sys.stdout)
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has all that it wants
            raise RunError(f"the results could not be printed: {error.strerror or error}") from error


def abandon(stream: TextIO) -> None:
    """Send the rest of a stream that has failed to nowhere, or the flush at exit would fail again."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def encodable(text: str, stream: TextIO) -> str:
    """With the signs that the stream's encoding lacks spelled out."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    lacking = {sign for sign in set(text) if not sign.encode(encoding, "ignore").decode(encoding)}
    return text.translate({ord(sign): SPELLINGS.get(sign, "?") for sign in lacking})


@contextmanager
def live_progress(total: float | None) -> Iterator[Callable[[float, object], None]]:
    """Gives `update(done, report)`, which redraws the report and a bar if standard error is a terminal."""
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn, TimeRemainingColumn
    from rich.text import Text

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda _done, _report: None
        return
    bar = Progress(BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    task = bar.add_task("", total=total)
    with Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False) as live:
        due = 0.0

        def update(done: float, report: object) -> None:
            nonlocal due
            if (began := time.monotonic()) < due:
                return
            bar.update(task, completed=done)
            lines = encodable(_text(report, console.width), sys.stderr).splitlines()
            room = max(console.height - 2, 4)
            shown = lines if len(lines) <= room else lines[:2] + lines[2 - room :]
            live.update(Group(Text("\n".join(shown), no_wrap=True), bar.get_renderable()), refresh=True)
            due = began + WORK_PER_REDRAW * (time.monotonic() - began)

        yield update


def _text(report: object, width: int) -> str:
    if not isinstance(report, Tabular):
        return str(report)
    return "\n\n".join(_narrowed(table, width).text() for table in report.tables())


def _narrowed(table: Table, width: int) -> Table:
    for spare in SPARE_COLUMNS:
        if len(replace(table, title="", notes=()).text().partition("\n")[0]) > width:
            kept = [k for k, header in enumerate(table.headers) if header != spare]
            headers, *rows = ([line[k] for k in kept] for line in (table.headers, *table.rows))
            table = replace(table, headers=headers, rows=rows) if spare in table.headers else table
    return table
