"""Matched-field inversion, its files, and the route by annealing and BIC."""

import numpy as np
import pytest

import geoacoustic as ga
from conftest import geoacoustic
from geoacoustic.io.field import read_pressure_table, read_saga

WATER = ga.Water(speed=[[0, 1515], [50, 1495]], density=1025, depth=50)
SAND = ga.Layer(cp=1750, density=1900, alpha_p=0.5)
DEPTHS, TONES = np.linspace(4, 46, 15), [90.0, 160.0]
PRIOR = {"max_depth": 10, "interfaces": 0, "cp": [1600, 2000], "density": 1900, "alpha_p": 0.5}


def recorded(seabed, distance, depths=DEPTHS, tilt=0.0, noise=0.05):
    ranges = distance + np.tan(np.radians(tilt)) * (depths.max() - depths)
    env = ga.Environment(WATER, seabed)
    clean = np.array([ga.pressure_field(env, f, 31, depths, ranges).diagonal() for f in TONES])
    errors = np.random.default_rng(2).standard_normal((*clean.shape, 2)) @ [1, 1j]
    return clean + noise * np.abs(clean).mean() * errors


def array(pressure, **keys):
    table = {"kind": "field", "frequencies": TONES, "depths": DEPTHS, "pressure": pressure}
    return table | {"source_depth": [5, 45], "range": [1800, 2300]} | keys


def holds(result, name, truth):
    lower, _, upper = result["summary"][name].values.reshape(3, -1)[:, 0]
    return lower < truth < upper


@pytest.mark.slow
def test_finds_the_source_the_array_and_the_seabed(tmp_path):
    data = array(recorded(ga.Seabed([], SAND), 2000, DEPTHS + 1), solver="modes")
    data |= {"tilt": [-3, 3], "array_shift": [-2, 2]}
    water = {"speed": WATER.speed, "density": 1025, "depth": [48, 52]}
    result = ga.invert(data=data, water=water, prior=PRIOR, output=tmp_path / "r.nc")
    truth = {"range": 2000, "source_depth": 31, "water_depth": 50, "tilt": 0, "array_shift": 1}
    assert result.attrs["converged"]
    assert all(holds(result, *pair) for pair in (truth | {"cp": 1750}).items())
    assert result["summary"]["bartlett_power"].min() > 0.98
    peak = result["summary"]["ambiguity"].max("trial_range").idxmax()
    assert peak == pytest.approx(31, abs=2)
    geoacoustic("report", "r.nc", cwd=tmp_path)
    assert "Ambiguity" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.slow
def test_says_when_the_conjugate_fits_far_better():
    data = array(recorded(ga.Seabed([], SAND), 2000).conj(), solver="modes")
    with pytest.warns(UserWarning, match="conjugate = true|NOT CONVERGED"):
        result = ga.invert(data=data, water=WATER, prior=PRIOR, sampler={"max_evaluations": 1e5})
    assert "conjugate = true" in result.attrs["cautions"]


@pytest.mark.slow
def test_annealing_and_bic_choose_the_layers_of_any_data_and_resume(site, tmp_path):
    run, keys = site / "run.toml", {"method": "anneal", "seed": 1}
    whole = ga.invert(run, sampler=keys)
    assert whole["model_selection"]["bic"].idxmin() == 1
    assert (whole["posterior"]["interfaces"] == 1).all()
    assert holds(whole, "cp", 1480)
    with pytest.warns(ga.ConvergenceWarning):
        ga.invert(run, sampler=keys | {"max_evaluations": 20_000}, output=tmp_path / "r.nc")
    resumed = ga.invert(run, sampler=keys, output=tmp_path / "r.nc", resume=True)
    assert resumed.attrs["converged"]
    assert resumed["model_selection"]["bic"].idxmin() == 1


def test_the_templates_work_together(tmp_path):
    geoacoustic("init", "--kind", "field", "--simulation", cwd=tmp_path)
    geoacoustic("simulate", "simulation.toml", cwd=tmp_path)
    geoacoustic("init", "--kind", "field", cwd=tmp_path)
    geoacoustic("invert", "run.toml", "--max-evaluations", 1000, cwd=tmp_path, status=3)
    likelihood = ga.LogLikelihood(tmp_path / "run.toml", 1)
    assert likelihood.names[9:12] == ("tilt", "bow", "water_function_1")
    truth = np.r_[
        1600, 1650, 0.3, 8, 1780, 2000, 0.3, 2500, 25, np.zeros(len(likelihood.names) - 9)
    ]
    assert likelihood(truth) > likelihood([truth * 0.97, truth * 1.03]).max() + 10


def saga(values):
    lines = []
    for tone, block in zip(TONES, values, strict=True):
        lines += ["title", f" {tone} 0 ! Hz", " 3", "10", "20", "30"]
        lines += [
            " ".join(str(i + 1) for i in place) + f" ({value.real:.9E},{value.imag:.9E})"
            for place, value in np.ndenumerate(block)
        ]
    return "\n".join(lines)


def test_three_layouts_hold_the_same_data(tmp_path):
    pressure = np.random.default_rng(0).standard_normal((2, 3, 2)) @ [1, 1j]
    matrices = pressure[:, :, None] * pressure[:, None].conj()
    rows = [
        f"{TONES[f] / 1000};{10 * i + 10};{p.real};{p.imag}"
        for (f, i), p in np.ndenumerate(pressure)
    ]
    table = "\n".join(["Frequency (kHz);Depth;Real;Imag", *rows])
    for read, text in (
        (read_saga, saga(pressure)),
        (read_saga, saga(matrices)),
        (read_pressure_table, table),
    ):
        (tmp_path / "d").write_text(text)
        data = read(tmp_path / "d")
        assert (data.frequencies.tolist(), data.depths.tolist()) == (TONES, [10, 20, 30])
        np.testing.assert_allclose([v.T @ v.conj() for v in data.vectors], matrices, atol=1e-7)
    (tmp_path / "d").write_text(saga(matrices).rpartition("\n")[0])
    with pytest.raises(ga.InputError, match=r"line 16.*8 values.*cut-off"):
        read_saga(tmp_path / "d")


def test_wrong_phone_depths_can_be_overridden(tmp_path):
    depths = np.array([12.0, 25, 44])
    (tmp_path / "d").write_text(saga(recorded(ga.Seabed([], SAND), 500, depths, noise=1e-3)))
    data = {
        "kind": "field",
        "file": tmp_path / "d",
        "format": "saga",
        "source_depth": 31,
        "range": 500,
    }
    wrong, right = (
        ga.LogLikelihood({"data": data | extra, "water": WATER, "prior": PRIOR})([1750])
        for extra in ({}, {"depths": depths})
    )
    assert right > wrong + 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"range": [1.8, 2.3]}, "km"),
        ({"depths": 2 * DEPTHS}, "phones from 8 to 92 m"),
        ({"frequencies": [0.09, 0.16]}, "kHz"),
        ({"frequencies": [90.0]}, "has shape"),
        ({"source_depth": 70}, "must lie in the water"),
    ],
)
def test_bad_data_are_named(change, message):
    with pytest.raises(ga.InputError, match=message):
        ga.invert(data=array(np.ones((2, 15)), **change), water=WATER, prior=PRIOR)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("distance", "cautioned"), [(150, True), (3000, False)])
def test_modes_at_short_range_are_cautioned_against(distance, cautioned):
    water, depths = ga.Water(speed=1500, density=1025, depth=50), np.linspace(5, 45, 9)
    env = ga.Environment(water, ga.Seabed([], ga.Layer(cp=1700, density=1800, alpha_p=0.3)))
    pressure = ga.pressure_field(env, 100, 20, depths, [distance], solver="modes").T
    data = {"kind": "field", "frequencies": [100], "depths": depths, "pressure": pressure}
    data |= {"source_depth": 20, "range": distance, "solver": "modes"}
    prior = {"max_depth": 5, "interfaces": 0, "cp": [1650, 1750], "density": 1800, "alpha_p": 0.3}
    run = {"data": data, "water": water, "prior": prior, "sampler": {"max_evaluations": 20_000}}
    assert ("modes miss much" in ga.invert(run).attrs.get("cautions", "")) == cautioned


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_independent_phones_hardly_depend_on_the_seed():
    """The data come from another seabed than the prior allows, so their errors are a field."""
    mud = ga.Layer(thickness=3, cp=1520, density=1500, alpha_p=0.2)
    depths = np.linspace(4, 46, 30)
    data = array(recorded(ga.Seabed([mud], SAND), 2000, depths), depths=depths, solver="modes")
    first, second = (
        ga.invert(data=data, water=WATER, prior=PRIOR, sampler={"seed": seed})["summary"][
            "independent_receivers"
        ].values
        for seed in (1, 2)
    )
    assert first.min() < 15  # or the weights would not be at work
    np.testing.assert_allclose(first, second, rtol=0.1)
