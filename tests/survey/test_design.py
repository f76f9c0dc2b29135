import numpy as np
import pytest
from scipy.optimize import least_squares

import geoacoustic as ga
from conftest import geoacoustic
from geoacoustic.model.survey import PRESETS
from geoacoustic.survey.design import design, usable_angles


def test_the_malta_auv_is_as_published():
    found = design({"processing": {"frequencies": [1000.0, 2000.0]}}, preset="malta-auv")
    assert found["angle"].values[[-1, 0]] == pytest.approx([29, 67], abs=0.5)
    assert found["thinnest_layer"] == pytest.approx(0.15, abs=0.005)
    assert 2 * found["fresnel_across"].sel(frequency=1000).median() == pytest.approx(7.4, abs=0.2)
    assert found["ping_footprint"].sel(frequency=2000) == pytest.approx(24, abs=1.5)
    assert found["usable"].all()
    assert not found.attrs["warnings"]


def test_each_hertz_of_ping_rate_gives_twelve_angles():
    counts = [
        int(design(preset="p-geoss", ping_rate=rate)["angles_per_gather"]) for rate in (1, 2, 9)
    ]
    assert counts == [13, 25, 48]


@pytest.mark.parametrize(("depth", "lowest"), [(6.0, 60), (4.0, 45)])
def test_multipaths_set_the_lowest_angle(depth, lowest):
    found = design(preset="p-geoss", receiver_depth=depth, element="omni", depth=1.0)
    assert found["lowest_clear_angle"] == pytest.approx(lowest, abs=1)
    assert usable_angles(found).min(initial=90) > lowest
    assert usable_angles(found, "usable_with_nulls").min() < lowest - 10
    assert "Tetrahedral elements would win back" in found.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("exponent", "cutoff", "risk"), [(4.43, 2, 1), (4.43, 0.03, 0), (2.85, 2, 0)]
)
def test_focusing_needs_a_steep_spectrum_and_a_long_cutoff(exponent, cutoff, risk):
    roughness = {"strength": 0.001, "exponent": exponent, "cutoff": cutoff}
    found = design({"design": {"roughness": roughness}}, preset="malta-auv")
    assert found["focusing"].mean() == risk
    assert any("focus" in text for text in found.attrs["warnings"]) == risk


def test_the_uncertainty_is_that_of_repeated_fits():
    def seabed(x):
        layer = {"thickness": x[0], "cp": x[1], "density": x[2], "alpha_p": x[3]}
        return {"layers": [layer], "halfspace": {"cp": x[4], "density": x[5], "alpha_p": x[6]}}

    truth, bands = np.array([0.8, 1550, 1600, 1.0, 1700, 1950, 2.0]), [1000.0, 1250.0]
    description = {"design": seabed(truth) | {"sigma": 0.001}, "processing": {"frequencies": bands}}
    expected = design(description, preset="malta-auv")["uncertainty"].values.ravel()
    water = {"speed": 1512.3, "density": 1029.0}
    offsets = PRESETS["malta-auv"]["offsets"]
    plan = ga.ReflectionPlan(
        ga.Water(**water), bands, offsets, 24.0, 50.0, precision="double", max_depth=1.0
    )

    def predict(x):
        env = ga.Environment.from_dict({"water": water} | seabed(x))
        return plan.predict(ga.SeabedBatch.from_seabeds([env.seabed])).ravel()

    noisy = predict(truth) + np.random.default_rng(0).normal(0, 0.001, (40, 64))
    fits = [
        least_squares(lambda x, d=d: predict(x) - d, truth, x_scale=truth, ftol=1e-3).x
        for d in noisy
    ]
    np.testing.assert_allclose(np.std(fits, axis=0), expected[~np.isnan(expected)], rtol=0.35)


def test_the_command_takes_the_template(tmp_path):
    geoacoustic("init", "--kind", "pings", cwd=tmp_path)
    said = geoacoustic(
        "design", "run.toml", "--receiver-depth", 79, "-o", "a.html", cwd=tmp_path
    ).stdout
    assert "warning: Other paths overlap" in said
    assert "half-space" in said
    assert (tmp_path / "a.html").read_text().count("<img") == 3
    assert "--preset" in geoacoustic("design", cwd=tmp_path, status=2).stderr
    slip = geoacoustic("design", "--preset", "p-geoss", "--pulse-length", 4, cwd=tmp_path, status=2)
    assert "in ms" in slip.stderr
