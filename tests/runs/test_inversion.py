import tomllib

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import geoacoustic as ga
import twins
from geoacoustic.sampling.diagnostics import diagnose

QUICK = {"seed": 4, "max_evaluations": 60_000}


def test_converges_on_the_truth(site):
    result = ga.open_result(site / "result.nc")
    assert (result.attrs["converged"], result.attrs["failed_evaluations"]) == (1, 0)
    lower, _, upper = result["summary"]["cp"].sel(depth=[0.4, 1.5], method="nearest").values
    assert np.all((lower < [1480, 1680]) & (upper > [1480, 1680]) & (upper - lower < 100))
    assert result["summary"]["interfaces"].sel(quantile=0.5) == 1
    assert result["summary"]["rms_residual"] == pytest.approx(0.02, rel=0.3)
    assert abs(result["summary"]["interface_probability"].idxmax() - 0.8) < 0.05
    rhat, ess = diagnose(np.moveaxis(result["posterior"]["cp"].values.astype(float), 2, 0))
    assert rhat.max() <= 1.05
    assert ess.min() >= 200


@pytest.mark.slow
def test_tempering_weighs_two_separate_modes(monkeypatch):
    monkeypatch.setattr("geoacoustic.sampling.site._LEAST_DRAWS", 1900)

    # At normal incidence, a light and a heavy half-space give the same |R|.
    def reflection(density):
        return np.abs(density - 1025) / (density + 1025)

    result = ga.invert(
        data={
            "kind": "reflection",
            "wave": "plane",
            "frequencies": [100],
            "angles": [90],
            "magnitude": [[0.2]],
            "sigma": 0.002,
        },
        water=twins.WATER,
        prior={"max_depth": 1, "interfaces": 0, "cp": 1500, "density": [500, 2000]},
        sampler={"ladders": 8},
    )

    grid = np.linspace(500, 2000, 300_001)
    posterior = stats.norm.pdf(0.2, reflection(grid), 0.002)
    heavy = result["posterior"]["density"].values[..., 0] > 1025
    assert result.attrs["converged"]
    assert "cautions" not in result.attrs  # it has the prior's mean and width, but not its shape
    assert heavy.mean() == pytest.approx(posterior[grid > 1025].sum() / posterior.sum(), abs=0.03)


@pytest.mark.filterwarnings("ignore::geoacoustic.ConvergenceWarning")
@pytest.mark.slow
def test_one_seed_gives_one_result_on_any_threads(site):
    settings = {"seed": 4, "max_evaluations": 400_000}  # enough for the search to run too
    one, two, three = (ga.invert(site / "run.toml", sampler=settings, threads=n) for n in (1, 2, 3))
    xr.testing.assert_identical(one, two)
    xr.testing.assert_identical(one, three)
    other = ga.invert(site / "run.toml", sampler=settings | {"seed": 5})
    assert other["posterior"]["cp"].mean() != one["posterior"]["cp"].mean()


@pytest.mark.parametrize("budget", [1000, 60_000])
def test_a_spent_budget_is_loud_and_never_exceeded(site, budget):
    with pytest.warns(ga.ConvergenceWarning, match="budget ran out"):
        result = ga.invert(site / "run.toml", sampler={"max_evaluations": budget})
    assert result.attrs["converged"] == 0
    assert 0.8 * budget < result.attrs["likelihood_evaluations"] <= budget


@pytest.mark.filterwarnings("ignore::geoacoustic.ConvergenceWarning")
def test_arrays_give_the_same_result_as_the_file(site):
    tables = tomllib.loads((site / "run.toml").read_text()) | {"sampler": QUICK}
    rows = np.loadtxt(site / "data.csv", delimiter=",", skiprows=1).reshape(2, 16, 4)
    arrays = {
        "frequencies": rows[:, 0, 0],
        "angles": rows[0, :, 1],
        "magnitude": rows[..., 2],
        "sigma": rows[..., 3],
    }
    from_arrays = ga.invert(tables, data={"kind": "reflection", "wave": "plane", **arrays})
    xr.testing.assert_equal(from_arrays, ga.invert(site / "run.toml", sampler=QUICK))


@pytest.mark.parametrize(
    ("sigma", "name", "truth"), [("unknown", "sigma", 0.02), ("scaled", "sigma_factor", 1)]
)
def test_unknown_noise_is_recovered(site, sigma, name, truth):
    data = {"kind": "reflection", "wave": "plane", "file": site / "data.csv", "sigma": sigma}
    found = ga.invert(site / "run.toml", data=data)["summary"][name].values
    mud = ga.Layer(thickness=0.8, cp=1480, density=1400, alpha_p=0.1)
    env = ga.Environment(
        twins.WATER, ga.Seabed([mud], ga.Layer(cp=1680, density=1900, alpha_p=0.1))
    )
    rows = np.loadtxt(site / "data.csv", delimiter=",", skiprows=1).reshape(2, 16, 4)
    noise = rows[..., 2] - np.abs(ga.plane_reflection(env, [500, 900], rows[0, :, 1]))
    # What the posterior would be if the seabed were known.
    squares = np.sum((noise * truth / 0.02) ** 2, axis=1)
    expected = np.sqrt(squares / stats.chi2.isf([[0.025], [0.5], [0.975]], 16))
    np.testing.assert_allclose(found, expected, rtol=0.2)


def test_prior_only_returns_the_prior(site):
    result = ga.invert(site / "run.toml", sampler={"prior_only": True, "temperatures": 1})
    counts = np.bincount(result["posterior"]["interfaces"].values.ravel())
    np.testing.assert_allclose(counts / counts.sum(), [0.4, 0.4, 0.2], atol=0.06)
    np.testing.assert_allclose(result["summary"]["cp"].mean("depth"), [1459, 1625, 1791], atol=20)


@pytest.mark.slow
@pytest.mark.release
def test_porosity_is_recovered_from_spherical_waves():
    grains = {"gamma_p": 5e7, "material_index": 0.08}
    mud = ga.Layer.grain_shearing(thickness=0.9, porosity=0.72, **grains)
    seabed = ga.Seabed([mud], ga.Layer.grain_shearing(porosity=0.45, **grains))
    geometry = {"frequencies": [400, 900], "ranges": np.linspace(4, 34, 16), "height": 15}
    clean = ga.ReflectionPlan(twins.WATER, **geometry).predict(
        ga.SeabedBatch.from_seabeds([seabed])
    )
    noisy = clean[0] + 0.01 * np.random.default_rng(2).standard_normal((2, 16))
    result = ga.invert(
        data={"kind": "reflection", **geometry, "magnitude": noisy, "sigma": 0.01},
        water=twins.WATER,
        prior={
            "max_depth": 2,
            "interfaces": 1,
            "sediment": "grain-shearing",
            "porosity": [0.3, 0.9],
            "gamma_p": [1e6, 5e8],
            "material_index": [0.02, 0.2],
        },
        sampler={"temperatures": 2},
        result={"frequencies": [100, 1000]},
    )
    lower, _, upper = result["summary"]["porosity"].sel(depth=[0.4, 1.5], method="nearest").values
    assert np.all((lower < [0.72, 0.45]) & (upper > [0.72, 0.45]) & (upper - lower < 0.12))
    speeds = result["posterior"]["cp_spectrum"]
    np.testing.assert_allclose(speeds.sel(spectrum_frequency=1000), result["posterior"]["cp"])
    assert (speeds.diff("spectrum_frequency") > 0).all()


@pytest.mark.slow
@pytest.mark.release
def test_a_third_partys_ping(third_party):
    data = {
        "kind": "reflection",
        "file": third_party / "benchmark-track" / "p020_1000_2400.txt",
        "format": "ping-text",
        "wave": "plane",
        "frequencies": [1000, 1200, 2000, 2400],
        "sigma": "unknown",
    }
    prior = {"max_depth": 4, "interfaces": [0, 10], "poisson_mean": 3, "cp": [1450, 1750]}
    prior |= {"density": [1200, 2200], "alpha_p": [0.0015, 1.7]}
    result = ga.invert(data=data, prior=prior)
    assert result.attrs["converged"]
    speeds = (
        result["summary"]["cp"].sel(quantile=0.5).sel(depth=[0.3, 1, 2.2, 3.6], method="nearest")
    )
    np.testing.assert_allclose(speeds, [1482, 1628, 1551, 1679], atol=30)
