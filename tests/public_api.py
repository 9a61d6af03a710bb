"""The public API as lines of text. Run this file to add what is new to tests/stored/api.txt."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer

import streamproc as sp
from streamproc.cli import app

PINNED = Path(__file__).parent / "stored" / "api.txt"


def parameters(name, function):
    """A line for each parameter, with its place and default, so that new ones break nothing."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    for place, p in enumerate(listed):
        if not p.name.startswith("_"):
            where = f"{place}: " if p.kind < p.KEYWORD_ONLY else ""
            yield f"{name}({where}{p.replace(annotation=p.empty)})"


def members(name, kind, inherited_too):
    if "__init__" in dir(kind) and inspect.isfunction(kind.__init__):
        yield from parameters(name, kind.__init__)
    ours = [base for base in kind.__mro__ if base.__module__.startswith("streamproc")]
    inherited = {key for base in ours[1:] if base.__name__ in sp.__all__ for key in dir(base)}
    names = {key for base in ours for key in vars(base)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for key in sorted(names if inherited_too else names - inherited):
        if not key.startswith("_"):
            yield f"{name}.{key}"
            if inspect.isfunction(member := getattr(kind, key, None)):
                yield from parameters(f"{name}.{key}", member)


def lines(inherited_too=False):
    for name in sp.__all__:
        yield name
        value = getattr(sp, name)
        if inspect.isfunction(value):
            yield from parameters(name, value)
        elif inspect.isclass(value):
            yield from members(name, value, inherited_too)
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield from (f"streamproc {name} {flag}" for flag in option.opts + option.secondary_opts)


def kept():
    """Every line that still holds: a member may move to a base class, and a parameter gain a default."""
    for line in lines(inherited_too=True):
        yield from (line, re.sub(r"=.*\)$", ")", line))


if __name__ == "__main__":
    pinned = PINNED.read_text(encoding="utf-8").splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*pinned, *lines()})) + "\n", encoding="utf-8")
