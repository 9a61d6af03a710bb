"""A table of text that prints well in a terminal and in a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Table:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def text(self) -> str:
        lines = [line for line in (self.headers, *self.rows) if line and self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ["  ".join(map(str.rjust, line, widths)).rstrip() for line in lines]
        return "\n".join(filter(None, [self.title, *body, *self.notes]))

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = row("th", self.headers) + "".join(row("td", cells) for cells in self.rows)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<table><caption>{escape(self.title)}</caption>{body}</table>{notes}"


class Tabular:
    """A result that shows itself as tables, under `print` and in a notebook."""

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n\n".join(table.text() for table in self.tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self.tables())


def cell(value: float | None, style: str) -> str:
    """A number in the given format, or a dash where there is none."""
    return "-" if value is None else format(value, style)


def table_of(title: str, rows: Sequence[dict[str, str]], notes: Sequence[str] = ()) -> Table:
    """From each row's cells by header, without the columns that are empty throughout."""
    names = dict.fromkeys(name for row in rows for name in row)
    headers = [name for name in names if any(row.get(name, "-") != "-" for row in rows)]
    return Table(title, headers, [tuple(row.get(name, "") for name in headers) for row in rows], notes)
