"""Benchmarks report ratios measured in the same run. They assert no time."""

import pytest

from problems import baseline_seconds

FIGURES = {}


@pytest.fixture
def figures():
    """Figures to print at the end, by name."""
    return FIGURES


@pytest.fixture
def baseline():
    """Times the vectorised NumPy forward model, in seconds for one seabed."""
    return baseline_seconds


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("figures")
    for name, value in FIGURES.items():
        terminalreporter.write_line(f"{name}: {value}")
