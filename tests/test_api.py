import ast
import re
import subprocess
import sys
from pathlib import Path

import public_api

import streamproc as sp

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "streamproc"


def test_the_public_api_is_the_pinned_one():
    pinned, present = set(public_api.PINNED.read_text(encoding="utf-8").splitlines()), set(public_api.lines())
    assert not pinned - set(public_api.kept()), (
        "released names, arguments, defaults and flags must keep working"
    )
    assert not present - pinned, "pin what is new with: python tests/public_api.py"


def test_every_public_name_has_a_docstring_and_a_place_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in sp.__all__ if not re.search(rf"`{name}\b", reference)] == []
    assert [name for name in sp.__all__ if not getattr(sp, name).__doc__] == []


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "streamproc")


def test_imports_keep_to_the_layers_of_the_architecture_page():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)/` \|.*\|(.*)\|$", page, re.MULTILINE)
    basics = {path.stem for path in PACKAGE.glob("[a-z]*.py")}
    assert {layer for layer, _ in rows} == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    above = set()
    for layer, listed in rows:
        allowed = set(re.findall(r"\w+", listed))
        assert allowed <= above
        for path in (PACKAGE / layer).rglob("*.py"):
            assert set(imported_layers(path)) <= allowed | basics | {layer}, path
        above.add(layer)
    assert {layer for name in basics for layer in imported_layers(PACKAGE / f"{name}.py")} <= basics


def test_heavy_libraries_wait_until_they_are_used():
    code = "import sys, streamproc.cli, streamproc.sweeps.sweep; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    heavy = "cvxpy dask h5py matplotlib pyqtgraph scipy.io scipy.signal sigmf sounddevice soundfile soxr"
    assert "numpy" in loaded and not loaded & set(heavy.split())
