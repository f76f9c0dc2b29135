"""Raw pings, through `process`, to a track. The forward model that they must match is the core's,
whose quadrature the simulator does not share."""

import signal

import numpy as np
import pytest
import tomli_w
import xarray as xr

import geoacoustic as ga
from conftest import geoacoustic
from geoacoustic.io.pings import NAVIGATION, write_pings
from geoacoustic.io.progress import Monitor
from geoacoustic.processing import pings as steps
from geoacoustic.simulation import simulate

WATER = {"speed": 1512.3, "density": 1029.0, "depth": 150.0}
LAYER = {"thickness": 0.9, "cp": 1490.0, "density": 1450.0, "alpha_p": 0.1}
SAND = {"cp": 1680.0, "density": 1900.0, "alpha_p": 0.1}
AUV = {"preset": "malta-auv"}
SHORT = AUV | {"chirps": [[800.0, 1400.0, 0.03]]}
SPARSE = SHORT | {"offsets": {"first": 10.38, "spacing": 2.17, "count": 16}}
BANDS = [988.0, 1113.0, 1263.0, 1913.0, 2288.0, 2513.0, 3013.0, 3313.0]


def simulated(folder, keys, water=WATER, name="pings.nc", **tables):
    spec = {"water": water, "layers": [LAYER], "halfspace": SAND, **tables}
    (folder / "simulation.toml").write_text(
        tomli_w.dumps(spec | {"data": [{"kind": "pings"} | keys]})
    )
    simulate(folder / "simulation.toml", lambda *_: None).write(folder / name, True)
    return folder / name


def loaded(path):
    return xr.load_dataset(path).set_coords(NAVIGATION)["pressure"]


def ratios(pings, keys, bands, echo=None, **options):
    survey, hertz = steps.read_survey(**keys), steps.subfrequencies(bands, 50.0)
    traces = steps.align(steps.matched_filter(steps.locate(pings, survey), survey, hertz), survey)
    if echo:
        traces = steps.remove_echo(traces, survey, echo)
    spectra = steps.separate(traces, survey, hertz, **options)
    return steps.band_average(steps.calibrate(spectra, survey), bands, 50.0).isel(ping=0)


def predicted(keys, bands, height, water=WATER):
    env = ga.Environment.from_dict({"water": water, "layers": [LAYER], "halfspace": SAND})
    offsets = steps.read_survey(**keys).offsets
    plan = ga.ReflectionPlan(env.water, bands, offsets, height, 50.0, max_depth=1.0, max_speed=1700)
    return plan.predict(ga.SeabedBatch.from_seabeds([env.seabed]))[0].T


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


@pytest.fixture(scope="module")
def auv_truth():
    return predicted(AUV, BANDS, 24.0)


def test_clean_pings_give_the_forward_model(tmp_path, auv_truth):
    levels = [[0.0, -2.0, -3.0], [0.0, 1.0, -9.0]]
    beam = {"angles": [0.0, 40.0, 90.0], "frequencies": [800.0, 3500.0], "levels": levels}
    keys = AUV | {"beam": beam, "absorption": 60.0}
    pings = loaded(simulated(tmp_path, keys | {"sensitivity_spread": 3.0}))
    late = pings.pad(time=(137, 0), constant_values=0).assign_coords(
        time=np.arange(pings.shape[-1] + 137) * float(pings["time"][1])
    )
    found = ratios(late, keys, BANDS)["magnitude"].values
    assert not np.isnan(found).any()
    assert rms(found - auv_truth) < 0.003
    for forgotten in ({"beam": beam}, {"absorption": 60.0}):
        assert rms(ratios(pings, AUV | forgotten, BANDS)["magnitude"].values - auv_truth) > 0.015


def test_the_vehicle_echo_falls_tenfold(tmp_path, auv_truth):
    pings = loaded(
        simulated(tmp_path, AUV | {"echo": {"delay": 0.0048, "amplitude": 0.2, "chirp": 2}})
    )
    before, after = (
        rms(ratios(pings, AUV, BANDS, echo)["magnitude"].values - auv_truth)
        for echo in (None, 0.0048)
    )
    assert before > 10 * after
    assert after < 0.005


def test_nulls_recover_what_the_surface_path_spoils(tmp_path):
    water, bands = {"speed": 1500.0, "density": 1029.0, "depth": 10.0}, [800.0, 1200.0]
    offsets = {"first": 3.0, "spacing": 3.0, "count": 10}
    keys = {"preset": "p-geoss", "chirps": [[300.0, 2000.0, 0.0]], "offsets": offsets, "roll": 25.0}
    pings, truth = loaded(simulated(tmp_path, keys, water)), predicted(keys, bands, 15.7, water)
    alone = ratios(pings, keys, bands, depth=1.5, nulls=False)
    assert (alone["fault"] == 3).all()
    steered = ratios(pings, keys, bands, depth=1.5)
    assert float(steered["angle"].where(steered["magnitude"].notnull()).min()) < 42
    assert rms(steered["magnitude"].values - truth) < 0.02
    askew = ratios(pings, keys | {"roll": 85.0}, bands, depth=1.5)
    assert rms(askew["magnitude"].values - truth) > 0.03


def test_a_simulated_sawtooth_alternates(tmp_path):
    pings = loaded(simulated(tmp_path, SHORT | {"sawtooth": 0.2}))
    gain = ratios(pings, SHORT, [1100.0])["magnitude"].values / predicted(SHORT, [1100.0], 24.0)
    np.testing.assert_allclose(gain.ravel(), [1.2, 0.8] * 16, atol=0.03)


def test_overlapping_and_dead_receivers_are_masked(tmp_path):
    keys = SHORT | {"source_altitude": 7.0, "receiver_altitude": 7.0, "pulse_length": 0.001}
    pings = loaded(simulated(tmp_path, keys))
    pings[0, 1], pings[0, 2, 7] = np.random.default_rng(0).normal(0, 0.1, pings.shape[-1]), np.nan
    found = ratios(pings, keys, [1100.0]).isel(frequency=0)
    offsets = 10.38 + 1.05 * np.arange(32)
    gaps = (np.hypot(offsets, 14) - offsets) / 1512.3
    assert found["fault"].values[:4].tolist() == [0, 1, 1, 0]
    assert found["fault"].values[gaps < 0.002].tolist() == [3] * 12
    assert np.nanmax(abs(found["magnitude"].values - predicted(keys, [1100.0], 14.0)[:, 0])) < 0.04


@pytest.fixture(scope="module")
def survey_line(tmp_path_factory):
    """40 noisy pings over a thinning layer, which make 30 stacks."""
    folder = tmp_path_factory.mktemp("pings")
    thinning = {"kind": "pinch-out", "layer": 1, "start": 0.0, "end": 500.0}
    track = {"pings": 40, "spacing": 3.51, "features": [thinning]}
    simulated(folder, SPARSE | {"noise": 0.03, "sensitivity_spread": 1.0}, track=track, seed=2)
    processing = {
        "frequencies": [950.0, 1250.0],
        "subfrequencies": 2,
        "stack": 5,
        "pooling": 9,
        "debias": True,
    }
    description = {"survey": SPARSE, "pings": {"file": "pings.nc"}, "processing": processing}
    (folder / "survey.toml").write_text(tomli_w.dumps(description))
    geoacoustic("process", "survey.toml", cwd=folder)
    return folder, description | {"pings": {"file": str(folder / "pings.nc")}}


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.slow
def test_the_tracks_intervals_hold_the_truth(survey_line):
    folder, _ = survey_line
    result = ga.track(
        data={
            "kind": "reflection",
            "file": str(folder / "data.csv"),
            "bandwidth": 50.0,
            "subfrequencies": 2,
        },
        water=WATER,
        prior={
            "max_depth": 1.5,
            "interfaces": 1,
            "cp": [1450.0, 1800.0],
            "density": [1200.0, 2100.0],
            "alpha_p": 0.1,
        },
        sampler={"temperatures": 2},
        track={"sweeps": 8, "particles": 32},
        threads=1,
        progress=False,
    )
    summary = result["summary"].to_dataset()
    assert summary.sizes["ping"] == 30
    inside = summary["depth"] < 0.9 * (1 - summary["position"] / 500)
    for name, widest in (("cp", 60), ("density", 150)):
        truth = xr.where(inside, LAYER[name], SAND[name])
        low, high = (summary[name].sel(quantile=q) for q in (0.025, 0.975))
        assert ((low <= truth) & (truth <= high)).mean() > 0.85
        assert (high - low).median() < widest
    assert (folder / "data-quality.html").read_text().count("<img") == 4


def test_streaming_equals_the_steps_on_the_whole_line(survey_line, tmp_path, monkeypatch):
    folder, description = survey_line
    monkeypatch.setattr("geoacoustic.io.pings._MOST_IN_BLOCK", 7)
    monkeypatch.setattr("geoacoustic.processing.pings.line._CHUNK", 9)
    changes = {"artefact": "subtract", "step": 2, "exclude": [[950.0, 60.0, 70.0]]}
    with pytest.warns(UserWarning, match="may be the seabed's own"):
        ga.process(
            description | {"processing": description["processing"] | changes},
            output=tmp_path / "a.csv",
        )
    survey, hertz = steps.read_survey(description), steps.subfrequencies([950, 1250], 50, 2)
    traces = steps.matched_filter(steps.locate(loaded(folder / "pings.nc"), survey), survey, hertz)
    found = steps.calibrate(steps.separate(steps.align(traces, survey), survey, hertz), survey)
    gathers = steps.gather(steps.band_average(found, [950, 1250], 50, 2), 3.51)
    gathers["magnitude"] = gathers["magnitude"].where(
        (gathers["angle"] < 60) | (gathers["frequency"] > 950)
    )
    gathers = steps.remove_artefact(gathers, steps.find_artefact(gathers.mean("gather")))
    stacks = steps.screen(steps.stack(gathers, 5, 2, pooling=9, debias=True))
    for name in ("magnitude", "sigma"):
        whole = stacks[name].transpose("gather", "frequency", "receiver").values.ravel()
        np.testing.assert_allclose(
            table(tmp_path / "a.csv")[name], whole[~np.isnan(whole)], atol=5e-4
        )


@pytest.mark.parametrize("name", ["line.sgy", "line.wav"])
def test_every_format_gives_the_same_stacks(survey_line, tmp_path, name):
    folder, description = survey_line
    pings = loaded(folder / "pings.nc")[:12, ::-1]
    write_pings(tmp_path / name, [pings], round(1 / float(pings["time"][1])), 1 / 3, False)
    (tmp_path / "nav.csv").write_text("ping,water_depth (km)\n1,0.15\n12,0.15\n")
    reading = {
        "channels": list(range(16, 0, -1)),
        "navigation": str(tmp_path / "nav.csv"),
        "record_length": float(pings["time"][-1]),
    }
    survey = SPARSE | {"water_depth": 60.0}
    ga.process(
        description | {"pings": reading, "survey": survey},
        output=tmp_path / "a.csv",
        data=tmp_path / name,
    )
    found = table(tmp_path / "a.csv")
    assert len(found) == 2 * 32
    for column in found.dtype.names:
        np.testing.assert_allclose(
            found[column], table(folder / "data.csv")[column][: len(found)], atol=1e-3
        )


def test_an_interrupt_keeps_what_was_read(survey_line, tmp_path, monkeypatch):
    monkeypatch.setattr(Monitor, "show", lambda *_: signal.raise_signal(signal.SIGINT))
    quality = ga.process(survey_line[1], output=tmp_path / "a.csv")
    assert quality.attrs["interrupted"]
    assert len(np.unique(table(tmp_path / "a.csv")["ping"])) == 32 - 10


def test_a_wrong_altitude_is_noticed(survey_line, tmp_path):
    pings = loaded(survey_line[0] / "pings.nc")[:12]
    pings.drop_vars(NAVIGATION).to_netcdf(tmp_path / "bare.nc", engine="scipy")
    wrong = survey_line[1] | {"survey": SPARSE | {"receiver_altitude": 16.0}}
    with pytest.warns(UserWarning, match="lower above the seabed"):
        ga.process(wrong, output=tmp_path / "a.csv", data=tmp_path / "bare.nc")


@pytest.mark.parametrize(
    ("part", "keys", "message"),
    [
        ("survey", {"chirps": [[0.8, 1.4, 0.03]]}, "kHz"),
        ("survey", {"chirps": [[800.0, 1400.0, 30.0]]}, "in ms"),
        ("survey", {"chirps": [[800.0, 1400.0, 1.0]]}, "already compressed"),
        ("survey", {"pulse_length": 4.0}, "in ms"),
        ("survey", {"water_depth": 0.15}, "all in m"),
        ("survey", {"preset": "malta"}, "malta-auv"),
        ("survey", {"element": "tetrahedral"}, "16 channels, and the array has 64"),
        ("pings", {"variable": "presure"}, "Did you mean 'pressure'"),
        ("pings", {"format": "wav"}, "not sound"),
        ("pings", {"file": "absent.nc"}, "no such file"),
        ("processing", {"frequencies": [1500.0]}, "outside the chirps"),
        ("processing", {"echo_delay": 4.8}, "in ms"),
        ("processing", {"sigma_factor": [1.0, 2.0, 3.0]}, "one number, or 2"),
        ("processing", {"stack": 99}, "Lower stack"),
    ],
)
def test_bad_input_is_named(survey_line, tmp_path, part, keys, message):
    description = survey_line[1]
    with pytest.raises(ga.InputError, match=message):
        ga.process(description | {part: description[part] | keys}, output=tmp_path / "a.csv")
    assert not [*tmp_path.iterdir()]


def test_nothing_is_overwritten(survey_line):
    assert "--force" in geoacoustic("process", "survey.toml", cwd=survey_line[0], status=2).stderr
