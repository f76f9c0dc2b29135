"""Transmission loss as data, and as a check on predictions."""

import numpy as np
import pytest
from scipy import stats

import geoacoustic as ga
from conftest import geoacoustic
from geoacoustic.forward.field import field_at
from geoacoustic.io.loss import Windows, losses_from_arrays, read_losses
from geoacoustic.runs.run import Run

WATER = {"speed": 1500.0, "density": 1025.0, "bathymetry": [[0, 40], [4000, 42]]}
PRIOR = {"max_depth": 10, "interfaces": 0, "cp": [1550, 1850], "density": 1800, "alpha_p": 0.5}
DEPTHS, RANGES = np.array([12.0, 30.0]), np.arange(1000, 4000, 10.0)


def loss_of(cp, frequency, water=WATER):
    env = ga.Environment(
        ga.Water(**water), ga.Seabed([], ga.Layer(cp=cp, density=1800, alpha_p=0.5))
    )
    return -20 * np.log10(np.abs(ga.pressure_field(env, frequency, 20, DEPTHS, RANGES)))


def table(loss, /, **keys):
    places = {"depth": DEPTHS.repeat(len(RANGES)), "range": np.tile(RANGES, 2)}
    return (
        {"kind": "loss", "frequency": 120, "loss": loss.ravel(), "source_depth": 20} | places | keys
    )


def averaged(loss, each):
    return -10 * np.log10(np.mean(10 ** (-loss.reshape(2, -1, each) / 10), axis=2))


def test_windows_average_intensity_and_count_their_gaps():
    ranges = [100, 150, 210, 520, 590, 610, 100, 199]
    depths, losses = [5] * 6 + [9] * 2, [40, 50, 60, 70, 70, 70, 30, 30]
    order = np.random.default_rng(0).permutation(8)
    windows = Windows(losses_from_arrays(50, *np.array([depths, ranges, losses])[:, order]), 100)
    assert windows.loss == pytest.approx([-10 * np.log10(5.5e-5), 60, 70, 30])
    assert windows.steps.tolist() == [0, 1, 3, 0]
    assert windows.range == pytest.approx([125, 210, 1720 / 3, 149.5])


@pytest.mark.parametrize("water", [WATER, WATER | {"bathymetry": None, "depth": 40}])
def test_the_likelihood_is_that_of_a_dense_covariance(water):
    """The level and the coefficient are integrated here on grids."""
    measured = loss_of(1680, 120, water) + 2 + np.random.default_rng(1).normal(0, 1, (2, 300))
    data = table(measured, averaging=200, level=[-5, 5], sigma=0.6, tol=1e-4)
    run = {"data": data, "water": water, "prior": PRIOR}
    found, observations = ga.LogLikelihood(run)([1690]), Run.load(run, {}).observations(0)
    batch = ga.LogLikelihood(run).seabeds([1690])
    field = observations._plan.predict(batch._media, batch._offsets, np.empty(0), 1)
    predicted = observations._samples.averaged(field).reshape(2, -1)
    np.testing.assert_allclose(predicted, averaged(loss_of(1690, 120, water), 20), atol=0.25)
    misses = averaged(measured, 20) - predicted
    levels, lags = np.linspace(-5, 5, 401), np.abs(np.arange(15) - np.arange(15)[:, None])

    def density(coefficient):
        law = stats.multivariate_normal(cov=0.36 * coefficient**lags)
        return np.trapezoid(law.pdf(misses - levels[:, None, None]).prod(axis=1), levels) / 10

    mixed = (density(0.0) + np.mean([density(a) for a in (np.arange(60) + 0.5) * 0.95 / 60])) / 2
    assert found == pytest.approx(np.log(mixed), abs=0.05)


@pytest.mark.parametrize("floor", [{}, {"bathymetry": None, "depth": 40}])
@pytest.mark.filterwarnings("ignore:.*trapped modes miss")
def test_the_model_is_averaged_over_all_of_a_window_however_few_its_points(floor):
    """Over 30 modes beat far more quickly than these points could show."""
    water, sparse, dense = (
        ga.Water(**WATER | floor),
        np.arange(550, 4000, 100.0),
        np.arange(501, 4000, 2.0),
    )
    seabed = ga.Seabed([], ga.Layer(cp=1850, density=1800, alpha_p=0.1))
    fine = np.abs(
        ga.pressure_field(ga.Environment(water, seabed), 1000, 20, 12, dense, solver="modes")
    )
    at = Windows(losses_from_arrays(1000, 12, sparse, np.ones(35)), 700).stretches(water._depths_at)
    batch = ga.SeabedBatch.from_seabeds([seabed])
    field = field_at(water, batch, 1000, 20, (at.depths, at.ranges), "modes", 1, spans=at.spans)
    np.testing.assert_allclose(
        at.averaged(field)[0], -10 * np.log10(np.mean(fine.reshape(5, -1) ** 2, axis=1)), atol=0.1
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"range": np.tile(RANGES, 2) / 1000}, "in km"),
        ({"depth": np.repeat([12, 41], 300)}, "41 m deep at 1000 m"),
        ({"loss": np.full(600, -50.0)}, "change their sign"),
        ({"averaging": 3000}, "Shorten 'averaging'"),
        ({"averaging": 1}, "in km"),
        ({"frequencies": [200]}, "no data at 200 Hz"),
        ({"range_limits": [5000, 6000]}, "no loss to use"),
        ({"solver": "fast-field"}, "bathymetry needs"),
        ({"source_depth": 41}, "must lie in the water"),
        ({"depth": 12}, "come twice"),
    ],
)
def test_bad_loss_is_refused(keys, message):
    with pytest.raises(ga.InputError, match=message):
        ga.LogLikelihood(
            {"data": table(np.full(600, 50.0), **keys), "water": WATER, "prior": PRIOR}
        )


def test_a_file_may_name_its_units_and_leave_gaps(tmp_path):
    (path := tmp_path / "a.csv").write_text("freq,z,Range (km),TL (dB)\n50,5,1.5,60\n50,5,2,\n")
    assert read_losses(path).range.tolist() == [1500]


@pytest.mark.slow
def test_loss_gives_the_seabed_and_its_level_and_predicts_another_tone(tmp_path):
    random = np.random.default_rng(3)
    measured = loss_of(1680, 120) + 3 + random.normal(0, 0.5, (2, 15)).repeat(20, axis=1)
    data = table(measured, averaging=200, level=[-6, 6])
    core = {"kind": "cores", "file": tmp_path / "core.csv", "sigma": {"cp": 50.0}}
    core["file"].write_text("depth,cp\n1,1700\n")
    water = WATER | {"speed_sigma": 0.5, "speed_correlation": 300}
    result = ga.invert(
        data=[core, data],
        water=water,
        prior=PRIOR,
        sampler={"temperatures": 1},
        output=tmp_path / "r.nc",
    )
    summary = result["summary"]
    assert result.attrs["converged"]
    assert "cautions" not in result.attrs
    for name, truth, widest in (("cp", 1680, 25), ("level", 3, 1.5), ("sigma", 0.5, 0.5)):
        lower, median, upper = summary[name].values[:, 0]
        assert abs(median - truth) < 0.75 * (upper - lower) < 0.75 * widest  # three deviations
    geoacoustic("report", "r.nc", cwd=tmp_path)
    assert "Water" in (tmp_path / "r.html").read_text("utf-8")

    def checked(cp):
        loss = loss_of(cp, 170) - 2 + random.normal(0, 0.5, (2, 15)).repeat(20, axis=1)
        rows = np.c_[np.full(600, 170), data["depth"], data["range"], loss.ravel()]
        np.savetxt(tmp_path / "m.csv", rows, "%g", ",", header="frequency,depth,range,loss")
        return ga.predict(result, measured=tmp_path / "m.csv", draws=50).sel(tone=170)

    right, wrong = checked(1680), checked(1570)
    assert right["level"] == pytest.approx(-2, abs=0.4)
    assert right["rms_miss"] < 0.8 < 1.5 < wrong["rms_miss"]
    assert right["share_inside_with_errors"] > 0.85 > 0.7 > wrong["share_inside_with_errors"]
    options = "--measured", "m.csv", "--draws", "20", "--level", "-2"
    said = geoacoustic("predict", "r.nc", *options, cwd=tmp_path).stdout
    assert "of 30 measured values lie inside" in said
    assert "measured_loss" in (tmp_path / "predict.csv").read_text("utf-8")


@pytest.mark.slow
def test_a_level_at_its_bound_and_a_steep_slope_are_cautioned():
    water = WATER | {"bathymetry": [[0, 40], [3800, 42], [4000, 70]]}
    data = table(loss_of(1680, 120) + 9, averaging=200, level=[-2, 2])
    with pytest.warns(UserWarning):  # noqa: PT030
        result = ga.invert(data=data, water=water, prior=PRIOR, sampler={"max_evaluations": 5000})
    assert "the level presses" in result.attrs["cautions"]
    assert "too steep for adiabatic modes" in result.attrs["cautions"]
    assert "The water's sound speed" in result.attrs["taken_as_exact"]
