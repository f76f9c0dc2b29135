import json
from pathlib import Path

import numpy as np
import pytest

import geoacoustic as ga

CASES = json.loads((Path(__file__).parents[1] / "tests/reference/field.json").read_text())["cases"]
CASE = next(case for case in CASES if case["name"] == "elastic_155Hz")


def test_a_planned_elastic_field(benchmark, baseline, figures):
    env = ga.Environment.from_dict(CASE["environment"])
    places = [CASE[key] for key in ("frequency", "source_depth", "receiver_depths", "ranges")]
    plan = ga.FieldPlan(env.water, *places, tol=3e-3, min_speed=600)
    batch = ga.SeabedBatch.from_seabeds([env.seabed] * 100)
    found = benchmark(plan.predict, batch)[0, 0]
    decibels = np.abs(20 * np.log10(np.abs(found) / np.hypot(CASE["p_real"], CASE["p_imag"]))).max()
    assert decibels < 0.1
    seconds = benchmark.stats["min"] / len(batch)
    figures["elastic_155Hz at 200 ranges"] = (
        f"{seconds / min(baseline() for _ in range(3)):.3f} baselines "
        f"({seconds * 1e6:.0f} µs, {plan.nodes} nodes), within {decibels:.3f} dB"
    )


@pytest.mark.parametrize(
    ("water", "speed"),
    [("even", 1500), ("layered", [[0, 1520], [30, 1515], [50, 1495], [100, 1490]])],
)
def test_one_field_at_long_range(water, speed, benchmark, baseline, figures):
    sand = ga.Layer(thickness=10, cp=1600, density=1700, alpha_p=0.3)
    seabed = ga.Seabed([sand], ga.Layer(cp=1800, density=2000, alpha_p=0.5))
    env = ga.Environment(ga.Water(speed=speed, density=1025, depth=100), seabed)
    places = 500, 30, [50], np.linspace(100, 20_000, 200)
    found = benchmark.pedantic(ga.pressure_field, (env, *places), rounds=5)
    modal = ga.pressure_field(env, 500, 30, [50], places[3][-20:], solver="modes")
    assert np.linalg.norm(found[:, -20:] - modal) < 1e-3 * np.linalg.norm(modal)
    seconds = benchmark.stats["min"]
    figures[f"500 Hz at 200 ranges to 20 km, in {water} water"] = (
        f"{seconds / min(baseline() for _ in range(3)):.0f} baselines ({seconds * 1e3:.0f} ms)"
    )
