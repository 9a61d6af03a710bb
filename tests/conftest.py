import importlib
import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers(config):
    """The whole suite uses every core. Tests that are picked by path or by name run in this process."""
    if config.option.file_or_dir or config.option.keyword:
        return 0
    for library in "OPENBLAS", "MKL", "OMP":  # the workers already fill the cores
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    return None


@pytest.fixture
def qt(monkeypatch):
    """Offscreen Qt. It needs system libraries, which CI installs and a user's server may lack."""
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    try:
        importlib.import_module("PySide6.QtWidgets")
    except ImportError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"Qt cannot be loaded: {error}")
