"""Uncertain water in run files and results, and the arrays of SAGA files."""

import numpy as np
import pytest

import geoacoustic as ga
from geoacoustic.data.ocean import Ocean
from geoacoustic.data.water import WaterSettings, anchored
from geoacoustic.io.field import read_saga

WATER = {"speed": [[0, 1515], [50, 1495]], "density": 1025, "depth": 50}
UNCERTAIN = WATER | {"speed_sigma": 2.0, "speed_correlation": 40.0}
SAND = ga.Seabed([], ga.Layer(cp=1750, density=1900, alpha_p=0.5))
PRIOR = {"max_depth": 10, "interfaces": 0, "cp": [1600, 2000], "density": 1900, "alpha_p": 0.5}
CURVES = {"frequency": np.tile([90.0, 130, 180, 240], 3), "mode": np.repeat([1, 2, 3], 4)}


def ocean(keys):
    return Ocean(WaterSettings.parse(keys, "[water]"), "field")


def covariance(found):
    return found.water._profile()[:, 0], found.functions.T @ found.functions


@pytest.mark.parametrize("length", [6.0, 25.0, 400.0])
def test_the_functions_have_the_stated_deviation_and_correlation(length):
    depths, found = covariance(ocean(UNCERTAIN | {"speed_correlation": length}))
    expected = 4 * np.exp(-(((depths - depths[:, None]) / length) ** 2) / 2)
    np.testing.assert_allclose(found, expected, atol=0.04)


def test_casts_give_the_profile_and_its_functions(tmp_path):
    depths = np.array([0.0, 10, 30, 60])
    casts = 1500 + np.random.default_rng(0).normal(size=(6, 2)) @ [[3, 2, 1, 0], [1, -1, 1, 1]]
    rows = [
        f"{i},{z},{c}" for i, cast in enumerate(casts) for z, c in zip(depths, cast, strict=True)
    ]
    (tmp_path / "casts.csv").write_text("\n".join(["cast,depth,speed", *rows[::-1]]))
    (tmp_path / "c.csv").write_text("Depth (m),Sound speed (km/s)\n60,1.49\n0,1.52\n")
    (tmp_path / "b.csv").write_text("Range (km),depth\n0,60\n2,50\n")
    keys = {"speed_casts": "casts.csv", "density": 1025, "bathymetry": "b.csv"}
    found = ocean(anchored({"water": keys}, tmp_path)["water"])
    assert len(found.unknowns) == 2
    assert found.water.bathymetry == ((0, 60), (2000, 50))
    np.testing.assert_allclose(found.water._profile()[:, 1], casts.mean(axis=0))
    np.testing.assert_allclose(covariance(found)[1], np.cov(casts.T), atol=1e-4)
    own = anchored({"data": [{"water": keys | {"speed": "c.csv"}}]}, tmp_path)["data"][0]["water"]
    assert ocean(own).water._profile()[[0, -1], 1].tolist() == [1520, 1490]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"speed_sigma": 1.0}, "needs speed_correlation"),
        ({"speed_correlation": 9.0}, "goes with speed_sigma"),
        ({"speed_sigma": 150.0, "speed_correlation": 9.0}, "cm/s"),
        ({"speed_sigma": 1.0, "speed_correlation": 0.5}, "more than 20 functions"),
        ({"speed_functions": [[0.0], [9.0]]}, "a depth and then"),
        ({"speed": "absent.csv"}, "absent.csv"),
        ({"depth": [40, 50], "bathymetry": [[0, 50]]}, "replaces depth"),
    ],
)
def test_bad_water_is_refused(keys, message):
    with pytest.raises(ga.InputError, match=message):
        ocean(WATER | keys)


@pytest.mark.parametrize("floor", [{}, {"depth": None, "bathymetry": [[0, 50], [5000, 44]]}])
def test_dispersion_in_uncertain_water_is_that_in_its_profile(floor):
    times = 3000 / np.linspace(1490, 1440, 12)
    data = {"kind": "dispersion", **CURVES, "time": times, "range": [2900, 3100], "sigma": 0.02}
    run = {"data": data | {"tol": 1e-3}, "prior": PRIOR}
    found, coefficients = ocean(UNCERTAIN | floor), np.array([1.5, -2, 0.7, 1])
    coefficients = coefficients[: len(found.unknowns)]
    rows = found.water._profile()
    rows[:, 1] += coefficients @ found.functions
    water = ga.Water(**WATER | floor | {"speed": rows})
    plan = ga.DispersionPlan(water, *CURVES.values(), 1e-3, range=2950)
    misses = times - 2950 / plan.predict(ga.SeabedBatch.from_seabeds([SAND]))[0]
    expected = -np.sum((misses / 0.02) ** 2 + np.log(2 * np.pi * 0.02**2)) / 2
    value = ga.LogLikelihood(run | {"water": UNCERTAIN | floor})([1750, *coefficients, 2950])
    assert value == pytest.approx(expected - np.sum(coefficients**2) / 2, abs=0.01)


@pytest.mark.slow
def test_without_data_the_water_keeps_its_gaussian_prior():
    data = {"kind": "dispersion", **CURVES, "time": np.full(12, 2.05), "range": 3000}
    result = ga.invert(data=data, water=UNCERTAIN, prior=PRIOR, sampler={"prior_only": True})
    spread = result["posterior"]["water_speed"].std(("chain", "draw"))
    np.testing.assert_allclose(spread, 2, rtol=0.1)


def test_a_saga_file_of_several_ranges_and_a_towed_array(tmp_path):
    def heading(frequency):
        return f"title\n{frequency} 2 2\n3\n20\n20\n20\n"

    def values(first):
        return "".join(f"{i + 1} ({first + i},1)\n" for i in range(3))

    (path := tmp_path / "a.in").write_text(
        "".join(heading(f) + values(f + block) for block in (0, 5) for f in (100, 200))
    )
    (joined := tmp_path / "b.in").write_text(
        "".join(heading(f) + values(f) + values(f + 5) for f in (100, 200))
    )
    for each in (path, joined):
        assert np.real(read_saga(each, 2).vectors)[:, 0, 0].tolist() == [105, 205]
        with pytest.raises(ga.InputError, match="as SAGA does for 2 ranges"):
            read_saga(each)
    data = {"kind": "field", "source_depth": 9, "range": 900, "ranges": [0, 4, 9], "bearing": 30}
    saga = data | {"file": path, "format": "saga", "range_block": 1}
    arrays = {
        "frequencies": [100, 200],
        "depths": [20],
        "pressure": np.c_[[100, 200]] + np.arange(3) + 1j,
    }
    found, expected = (
        ga.LogLikelihood({"data": keys, "water": WATER, "prior": PRIOR})([1700])
        for keys in (saga, data | arrays)
    )
    assert found == expected
    with pytest.raises(ga.InputError, match="ranges has 2 values"):
        ga.LogLikelihood({"data": saga | {"ranges": [0, 4]}, "water": WATER, "prior": PRIOR})


@pytest.mark.slow
def test_a_wrong_profile_and_a_bow_are_found_with_the_seabed():
    depths, tones = np.linspace(4, 46, 15), [130.0, 260.0]
    true = ga.Environment(ga.Water(**WATER | {"speed": [[0, 1512], [50, 1497]]}), SAND)
    ranges = 3000 + 1.5 * (1 - np.linspace(-1, 1, 15) ** 2)
    clean = np.array([ga.pressure_field(true, f, 31, depths, ranges).diagonal() for f in tones])
    noise = np.random.default_rng(2).standard_normal((*clean.shape, 2)) @ [1, 1j]
    data = {"kind": "field", "frequencies": tones, "depths": depths, "solver": "modes"}
    data |= {"pressure": clean + 0.05 * np.abs(clean).mean() * noise, "source_depth": 31}
    result = ga.invert(
        data=data | {"range": 3000, "bow": [-3, 3]},
        water=UNCERTAIN,
        prior=PRIOR,
        sampler={"temperatures": 1},
    )
    assert result.attrs["converged"]
    assert "sound speed" not in result.attrs["taken_as_exact"]
    for name, truth in (("cp", 1750), ("bow", 1.5)):
        lower, _, upper = result["summary"][name].values.reshape(3, -1)[:, 0]
        assert lower < truth < upper
    falls = [np.subtract(*env.water._profile()[[0, -1], 1]) for env in ga.environments(result, 40)]
    assert np.mean(falls) == pytest.approx(15, abs=0.6)  # the stated profile falls by 20
    assert 0 < np.std(falls) < 0.5
    place = {"source_depth": 31, "depths": depths, "ranges": [2000], "solver": "modes"}
    bands = ga.predict(result, 260, draws=40, **place)["transmission_loss"].values[:, 0, :, 0]
    truth = -20 * np.log10(np.abs(ga.pressure_field(true, 260, 31, depths, [2000])[:, 0]))
    assert np.median(np.abs(bands[1] - truth)) < 0.3
