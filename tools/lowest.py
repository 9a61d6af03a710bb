#!/usr/bin/env python3
"""Run pytest with each dependency at the lowest version that pyproject.toml allows.

python3 tools/lowest.py                  (a quick test of each dependency)
python3 tools/lowest.py tests/formats    (any other tests)
"""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / "build" / "lowest"
PYTHON = VENV / ("Scripts" if os.name == "nt" else "bin") / "python"
TEST_TOOLS = ["hypothesis", "pytest", "pytest-xdist"]


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [
        one for name, group in project["optional-dependencies"].items() if name != "dev" for one in group
    ]
    return [requirement.replace(">=", "==") for requirement in project["dependencies"] + extras]


def main() -> int:
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    install = ["install", "--quiet", "--no-compile", "--editable", ".", *lowest_versions(), *TEST_TOOLS]
    if subprocess.call([PYTHON, "-m", "pip", *install], cwd=ROOT):
        sys.exit("pip could not install the lowest versions.")
    os.environ["NUMBA_CACHE_DIR"] = str(VENV / "kernels")  # or two versions of numba would undo each other's
    return subprocess.call([PYTHON, "-m", "pytest", *(sys.argv[1:] or ["tests/dependencies.py"])], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
