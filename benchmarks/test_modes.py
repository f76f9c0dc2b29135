import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import geoacoustic as ga

HERE = Path(__file__).parent
CASES = json.loads((HERE.parent / "tests/reference/modes.json").read_text())["cases"]
CASE = next(case for case in CASES if case["name"] == "mud_patch")
ENV = ga.Environment.from_dict(CASE["environment"])
MODES, ACCURACY = 7, 0.05
FREQUENCY, MODE, SPEED = np.transpose(
    [
        (result["frequency"], index + 1, result["group_speed"][index])
        for index in range(MODES)
        for result in CASE["results"]
        if index < len(result["group_speed"])
    ]
)


@pytest.fixture(scope="module")
def pykrak():
    if "PYKRAK_PYTHON" not in os.environ:
        pytest.skip("PYKRAK_PYTHON does not name a Python that has pykrak and numpy<2.4")
    task = json.dumps({"case": CASE, "modes": MODES, "accuracy": ACCURACY})
    command = [os.environ["PYKRAK_PYTHON"], HERE / "pykrak_timing.py"]
    return json.loads(subprocess.check_output(command, input=task, text=True).splitlines()[-1])


def test_a_cold_solve_with_a_plan(pykrak, benchmark, figures):
    # Like pykrak, at the cheapest setting that is accurate enough on this case.
    batch = ga.SeabedBatch.from_seabeds([ENV.seabed])
    plans = (
        ga.DispersionPlan(ENV.water, FREQUENCY, MODE, tol) for tol in (0.8, 0.4, 0.2, 0.1, 0.05)
    )
    plan = next(plan for plan in plans if np.abs(plan.predict(batch)[0] - SPEED).max() <= ACCURACY)
    benchmark(plan.predict, batch)
    seconds = benchmark.stats["min"]
    figures["DispersionPlan, from cold"] = (
        f"{pykrak[0] / seconds:.0f} times pykrak ({seconds * 1e6:.0f} µs against "
        f"{pykrak[0] * 1e3:.0f} ms at {pykrak[1]} points a wavelength, {pykrak[2]} a layer)"
    )


@pytest.mark.parametrize("tol", [1e-5, 3e-8])
def test_normal_modes(pykrak, benchmark, figures, tol):
    frequencies = np.unique(FREQUENCY)
    found = benchmark(ga.normal_modes, ENV, frequencies, MODES, tol=tol).group_speed.T
    assert np.abs(found[~np.isnan(found)] - SPEED).max() <= ACCURACY
    seconds = benchmark.stats["min"]
    figures[f"normal_modes, tol={tol}"] = (
        f"{pykrak[0] / seconds:.0f} times pykrak ({seconds * 1e6:.0f} µs)"
    )
