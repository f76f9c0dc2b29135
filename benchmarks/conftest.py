"""Benchmarks report ratios measured in the same run. They assert no time."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FIGURES = {}


@pytest.fixture
def figures():
    """Figures to print at the end, by name."""
    return FIGURES


@pytest.fixture
def baseline():
    """Times the vectorised NumPy forward model, in seconds for one seabed."""
    script = (
        Path(os.environ.get("GEOACOUSTIC_DATA", "")).absolute().parent / "tools" / "baseline.py"
    )
    if "GEOACOUSTIC_DATA" not in os.environ or not script.exists():
        pytest.skip("the baseline is tools/baseline.py, beside the folder GEOACOUSTIC_DATA")
    return lambda: float(subprocess.check_output([sys.executable, script]))


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for name, value in FIGURES.items():
        terminalreporter.write_line(f"{name}: {value}")
