"""A sample of the sweep in benchmarks/accuracy.py."""

import pytest

import differential


@pytest.mark.parametrize("seed", [*range(1, 25), 56, 359, 610, 837, 1623])
def test_no_field_misses_its_tolerance_in_silence(seed):
    outcomes = list(differential.fields(differential.draw(seed)))
    assert [name for name, error, spoke in outcomes if not (spoke or error <= 1)] == []
    assert [name for name, _, spoke in outcomes if spoke and "modes" not in name] == []


@pytest.mark.parametrize("seed", [0, 4, 8, 640, 896, 1156])
def test_no_reflection_misses_its_tolerance_in_silence(seed):
    outcomes = list(differential.reflections(differential.draw(seed)))
    assert [name for name, error, spoke in outcomes if not (spoke or error <= 1)] == []
    assert [name for name, _, spoke in outcomes if spoke and "levin" not in name] == []


@pytest.mark.parametrize("seeds", [range(40), [78, 81, 176, 344, 747, 1416]], ids=["first", "hard"])
def test_no_mode_is_missed_or_misses_its_tolerance(seeds):
    outcomes = [(seed, *o) for seed in seeds for o in differential.modes(differential.draw(seed))]
    assert len(outcomes) > 20
    assert [(seed, name) for seed, name, error, _ in outcomes if not error <= 1] == []
