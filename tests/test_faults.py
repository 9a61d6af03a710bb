"""Faults that belong to no one module."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import streamproc as sp

PROJECT = Path(__file__).parent.parent / "pyproject.toml"


def test_a_large_fading_channel_is_designed_from_a_few_draws():
    """Its capacity hardly varies, and is the large-system limit of Verdú and Shamai."""
    size, snr = 256, 10
    report = sp.design_scenario(sp.Scenario(channel=f"rayleigh:{size}x{size}", covariance="identity", snr=10))
    root = np.sqrt(1 + 4 * snr)
    limit = size * (2 * np.log2((1 + root) / 2) - (root - 1) ** 2 / (4 * snr) / np.log(2))
    assert int(re.search(r"means over ([\d,]+)", str(report))[1].replace(",", "")) <= 20
    assert report.users[0].capacity == pytest.approx(limit, abs=3)  # one draw's deviation is 1.2 bits


@pytest.mark.parametrize(
    ("name", "first_sound"),
    [
        ("h5py", (3, 11)),  # earlier ones cannot load with NumPy 2
        ("sigmf", (1, 2, 10)),  # earlier ones write run_2.4GHz and run_2.5GHz to one file
        ("matplotlib", (3, 9)),  # earlier ones crash on a sweep's plot
    ],
)
def test_versions_known_to_fail_cannot_be_installed(name, first_sound):
    required = tomllib.loads(PROJECT.read_text("utf-8"))["project"]["dependencies"]
    lowest = dict(requirement.split(">=") for requirement in required)[name]
    assert tuple(map(int, lowest.split("."))) >= first_sound
