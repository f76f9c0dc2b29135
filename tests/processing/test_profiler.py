import csv
import json
import signal as signals
import struct

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import fft, signal

import geoacoustic as ga
from conftest import HERE, geoacoustic
from geoacoustic.io.geojson import grid, in_degrees
from geoacoustic.io.horizons import write_geojson
from geoacoustic.io.progress import Monitor
from geoacoustic.io.segy import Block, Headers, SegyFile, write_segy
from geoacoustic.processing.profiler import picking, profiler
from geoacoustic.processing.profiler.properties import Flag

CHIRP, INTERVAL, SAMPLES = (2000.0, 7000.0, 0.008), 5e-5, 1000
SWEEP = signal.chirp(np.arange(160) * INTERVAL, CHIRP[0], CHIRP[2], CHIRP[1], phi=-90)
J = np.arange(60)
RATIOS, ALPHAS, ROUGHNESS = np.array([1.4, 1.9, 1.6]), np.array([0.1, 0.3]), 0.012
SEABED = 0.05 + 3e-5 * J
LAYERS = np.array([0.005 + 0.001 * np.sin(J / 10), 0.004 + 0 * J])


def echoes(seabed=SEABED, layers=LAYERS, ratios=RATIOS, delay=0.04, lag=None, sweep=SWEEP):
    """Raw traces and the horizons' times, without the package's simulator."""
    times = np.cumsum([seabed, *layers], axis=0)
    f = fft.rfftfreq(2048, INTERVAL)
    impedances = np.r_[1, ratios]
    r = np.diff(impedances) / (impedances[1:] + impedances[:-1])
    eckart = np.exp(-2 * (2 * np.pi * f / 1500 * ROUGHNESS) ** 2)
    spectrum = 0
    for k, time in enumerate(times):
        decibels = np.outer(ALPHAS[:k] @ layers[:k], f)
        size = r[k] * np.prod(1 - r[:k] ** 2) * 10 ** (-decibels / 20) * (1 if k else eckart)
        paths = [(time, size)]
        if lag is not None:
            paths.append((time + seabed + lag, -size * r[0] * eckart * (2 if k else 1)))
        for at, amplitude in paths:
            phase = np.exp(-2j * np.pi * np.outer(at - delay, f))
            spectrum = spectrum + amplitude * phase / (1500 * at[:, None])
    traces = fft.irfft(spectrum * fft.rfft(sweep, 2048))[:, :SAMPLES]
    return traces + 2e-5 * np.random.default_rng(0).standard_normal(traces.shape), times


def written(folder, traces, delay=0.04):
    headers = Headers.of(len(traces), interval=INTERVAL, delay=delay, x=5e5 + 2 * J, y=4.7e6)
    write_segy(folder / "line.sgy", [Block(headers, traces.astype(np.float32))], force=True)
    return folder / "line.sgy"


def run(folder, samples, delay=0.04, **options):
    options = {"chirp": CHIRP, "traces": "raw", "source_amplitude": 1, "progress": False} | options
    return profiler(written(folder, samples, delay), **options).to_dataset()


def assert_recovered(line, times, ratios=RATIOS):
    assert line["horizon_time"].values == pytest.approx(times, abs=3e-5)
    assert line["attenuation"].values == pytest.approx(ALPHAS[:, None] + 0 * J, abs=0.02)
    assert line["impedance_ratio"].values == pytest.approx(ratios[:, None] + 0 * J, rel=0.02)
    assert line["roughness"].values == pytest.approx(ROUGHNESS, abs=0.001)


def test_properties_and_their_errors(tmp_path):
    traces, times = echoes()
    line = run(tmp_path, traces, thickness=5.6)
    assert_recovered(line, times)
    assert line["seabed_sample"].values == pytest.approx((SEABED - 0.04) / INTERVAL, abs=0.1)
    mean = (ALPHAS[0] * LAYERS[0] + ALPHAS[1] * (0.007 - LAYERS[0])) / 0.007
    assert line["mean_attenuation"].values == pytest.approx(mean, abs=0.015)
    assert not line["impedance_ratio_flag"].any()
    assert all("units" in variable.attrs for variable in line.variables.values())
    assert np.all(run(tmp_path, traces, thickness=30)["mean_attenuation_flag"] == Flag.PARTIAL)

    noisy = run(tmp_path, traces + 2e-4 * np.random.default_rng(1).standard_normal(traces.shape))
    for name, truth in (("attenuation", ALPHAS), ("impedance_ratio", RATIOS)):
        scores = (noisy[name].values - truth[:, None]) / noisy[f"{name}_sigma"].values
        assert 0.3 < np.sqrt(np.mean(scores**2)) < 2


def test_window_jumps_and_slopes_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(picking, "_BLOCK_SAMPLES", 1)
    seabed = 0.06 + 0.008 * np.sin(J / 8)
    delay = 0.035 + 0.0075 * (J // 7 % 2)
    traces, times = echoes(seabed, delay=delay)
    line = run(tmp_path, -traces, delay)
    assert_recovered(line, times)
    assert line["reflector"].max() == 3


@pytest.mark.parametrize(("slope", "lag"), [(0, 0), (4e-5, 0.003)])
def test_transmission_and_multiples_are_not_horizons(tmp_path, slope, lag):
    traces, times = echoes(0.014 + slope * J, delay=0, lag=lag)
    traces[:, : len(SWEEP)] += np.clip(SWEEP, -0.1, 0.1)
    line = run(tmp_path, traces, 0)
    assert_recovered(line, times)
    assert line.attrs["multiples_dropped"] >= 2


@pytest.mark.parametrize("seabed", [0.0015 + 2e-4 * J, 0.006 + 0 * J])
def test_a_seabed_within_the_sweep(tmp_path, seabed):
    traces, _ = echoes(seabed, delay=0)
    traces[:, : len(SWEEP)] += np.clip(SWEEP, -0.1, 0.1)
    assert run(tmp_path, traces, 0)["horizon_time"][0].values == pytest.approx(seabed, abs=2e-4)


def test_soft_seabed_under_fish_with_dead_traces(tmp_path):
    traces, times = echoes(ratios=np.array([1.06, 2.2, 1.8]))
    traces[20:32, 40:200] += 1e-3 * SWEEP
    traces[40:42], traces[50, 7] = 0, np.nan
    line = run(tmp_path, traces)
    assert line["horizon_time"].values == pytest.approx(times, abs=5e-5)
    assert np.flatnonzero(line["horizon_time_flag"][0]).tolist() == [40, 41, 50]


def test_a_short_reflector_is_dropped(tmp_path):
    traces, _ = echoes()
    traces[10:18, 600:760] += 5e-4 * SWEEP
    assert run(tmp_path, traces).sizes["horizon"] == 3
    assert run(tmp_path, traces, min_length=6).sizes["horizon"] == 4


def test_a_source_unlike_the_chirp_adds_no_horizons(tmp_path):
    traces, times = echoes(sweep=SWEEP * signal.windows.tukey(len(SWEEP), 0.3))
    assert run(tmp_path, traces).sizes["horizon"] == 3
    assert_recovered(run(tmp_path, traces, taper=0.3), times)


def test_kinds_of_trace(tmp_path):
    raw, times = echoes()
    correlated = signal.correlate(raw, SWEEP[None] / np.sum(SWEEP**2))[:, len(SWEEP) - 1 :]
    envelope = np.abs(signal.hilbert(correlated))
    for kind, traces in (("raw", raw), ("correlated", correlated), ("envelope", envelope)):
        line = profiler(written(tmp_path, traces), chirp=CHIRP, source_amplitude=1).to_dataset()
        assert line.attrs["trace_kind"] == kind
        assert line["horizon_time"].values == pytest.approx(times, abs=5e-5)
        if kind == "correlated":
            assert_recovered(line, times)
    assert "no spectrum" in line["attenuation"].attrs["left_out"]
    assert line["attenuation"].isnull().all()
    unknown = profiler(written(tmp_path, correlated)).to_dataset()
    assert np.all(unknown["attenuation_flag"] == Flag.SOURCE_UNKNOWN)
    assert np.median(unknown["attenuation"][1]) == pytest.approx(ALPHAS[1], abs=0.03)


def test_envelopes_with_rectified_noise(tmp_path):
    times = np.cumsum([SEABED, *LAYERS], axis=0)
    lag = (0.04 + np.arange(SAMPLES) * INTERVAL - times[..., None]) / (2 * INTERVAL)
    traces = np.tensordot([0.5, 1.0, 0.3], np.exp(-(lag**2) / 2), 1)
    traces += 0.04 * np.abs(np.random.default_rng(0).standard_normal(traces.shape))
    line = profiler(written(tmp_path, traces))
    assert line["horizon_time"].values == pytest.approx(times, abs=1e-4)


def test_calibration(tmp_path):
    traces, times = echoes()
    traces *= 1000
    plain = run(tmp_path, traces, source_amplitude=None)
    assert "not calibrated" in plain.attrs["left_out"]
    assert plain["impedance_ratio"].isnull().all()
    assert "more than it receives" in run(tmp_path, traces).attrs["left_out"]
    levels = {"source_level": 216.99, "sensitivity": -180, "gain": 20, "band": (2500, 6500)}
    assert_recovered(run(tmp_path, traces, source_amplitude=None, **levels), times)
    (tmp_path / "cores.csv").write_text("x,y,cp,density\n500020,4700010,1500,1435\n0,0,1800,2000\n")
    cored = run(tmp_path, traces, source_amplitude=None, cores=tmp_path / "cores.csv")
    assert_recovered(cored, times)
    assert cored["impedance_ratio_sigma"][0].values == pytest.approx(0.03 * 1.4, rel=0.1)


def test_swell_filter(tmp_path):
    traces, times = echoes(SEABED + 4e-4 * np.sin(1.3 * J))
    line = run(tmp_path, traces, swell=31)
    assert np.std(line["horizon_time"][0] - SEABED) < 5e-5
    assert (line["horizon_time"] + line["swell"]).values == pytest.approx(times, abs=3e-5)


def test_traces_of_different_lengths_and_intervals(tmp_path):
    traces, times = echoes()
    content = bytearray(written(tmp_path, traces).read_bytes()[:3600])
    for j, trace in enumerate(traces):
        samples, micro = (signal.resample(trace, 1250), 40) if j > 40 else (trace[: 900 + j], 50)
        header = bytearray(240)
        struct.pack_into(">h4xHH", header, 108, 40, len(samples), micro)
        content += header + samples.astype(">f4").tobytes()
    (tmp_path / "line.sgy").write_bytes(content)
    line = profiler(tmp_path / "line.sgy", chirp=CHIRP, traces="raw").to_dataset()
    assert line["horizon_time"].values == pytest.approx(times, abs=3e-5)


def test_an_interrupt_keeps_the_picks(tmp_path, monkeypatch):
    monkeypatch.setattr(picking, "_BLOCK_SAMPLES", 1)
    monkeypatch.setattr(Monitor, "show", lambda *_: signals.raise_signal(signals.SIGINT))
    traces, times = echoes()
    run(tmp_path, traces, output=tmp_path / "line.nc")
    with ga.open_result(tmp_path / "line.nc") as result:
        assert result.attrs["interrupted"]
        assert result["horizon_time"].values == pytest.approx(times[:, :32], abs=3e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "Give --chirp F0,F1,SECONDS; the echoes suggest"),
        ("--chirp 2,7,0.008", "kHz"),
        ("--chirp 2000,7000,8", "ms"),
        ("--chirp 2000,7000", "F0,F1,SECONDS"),
        ("--chirp 2000,17000,0.008", "hold only 10000 Hz"),
        ("--sample-interval 50", "µs"),
        ("--traces envelop", "Did you mean 'envelope'"),
        ("--source-level 200", "sensitivity"),
        ("--csv line.sgy --force", "named twice"),
    ],
)
def test_bad_input(tmp_path, options, message):
    written(tmp_path, echoes()[0])
    done = geoacoustic("profiler", "line.sgy", *options.split(), cwd=tmp_path, status=2)
    assert message in done.stderr


def test_simulate_process_and_export(tmp_path):
    geoacoustic("init", "--kind", "profiler", cwd=tmp_path)
    spec = tmp_path / "simulation.toml"
    spec.write_text(spec.read_text().replace("pings = 400", "pings = 40"))
    geoacoustic("simulate", spec, "--truth", "truth.csv", cwd=tmp_path)
    options = "--chirp 2500,7000,0.02 --cores truth.csv --csv a.csv --geojson a.json --crs 32631"
    done = geoacoustic("profiler", "data.sgy", *options.split(), cwd=tmp_path)
    assert "The traces are raw" in done.stdout
    with (tmp_path / "a.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 4 * 40
    assert float(rows[0]["time"]) == pytest.approx(2 * 28 / 1500, abs=1e-5)
    assert float(rows[1]["two_way_time"]) == pytest.approx(2 * 4 / 1490, abs=2e-5)
    assert float(rows[3]["impedance_ratio"]) == pytest.approx(1760 * 2000 / 1537500, rel=0.05)
    assert rows[3]["attenuation"] == ""
    features = json.loads((tmp_path / "a.json").read_text())["features"]
    assert [f["geometry"]["type"] for f in features] == ["LineString"] * 4 + ["Point"] * 160
    assert features[4]["geometry"]["coordinates"] == pytest.approx([3, 42.452], abs=1e-3)


def test_utm_against_the_meridian_arc():
    latitude = np.linspace(0, np.radians(50), 2001)
    squared = 0.00669437999014
    radius = 6378137 * (1 - squared) / (1 - squared * np.sin(latitude) ** 2) ** 1.5
    arc = 0.9996 * np.sum((radius[1:] + radius[:-1]) / 2 * np.diff(latitude))
    assert np.ravel(
        in_degrees(np.r_[5e5], np.r_[1e7 - arc], "metres", grid(32733))
    ) == pytest.approx((15, -50), abs=1e-7)


def test_format_1_opens_and_reports(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    with ga.open_result(HERE / "formats" / "1" / "profiler.nc") as result:
        assert result["horizon_time"].dims == ("horizon", "trace")
        assert result["impedance_ratio"][0].values == pytest.approx(1.405, rel=0.02)
        with pytest.warns(UserWarning, match="--crs"):
            write_geojson(result, tmp_path / "a.json", force=False)
        ga.write_report(result, tmp_path / "a.html", title="<b>")
    page = (tmp_path / "a.html").read_text()
    assert page.count("<img") == 4
    assert len(figures[0].axes[1].lines) == 5  # the horizons and the multiple
    assert "<b>" not in page


def test_chirp_line(third_party):
    folder = third_party / "chirp-line"
    line = profiler(folder / "line.sgy", chirp=(2500, 7000, 0.02), source_amplitude=1)
    truth = json.loads((folder / "truth.json").read_text())
    media = [[*site["layers"], site["halfspace"]] for site in truth]
    ratios = np.array([[m["cp"] * m["density"] / 1500 / 1025 for m in site] for site in media]).T
    alphas = np.array([[m["alpha_p"] for m in site[:-1]] for site in media]).T
    assert line["impedance_ratio"].values == pytest.approx(ratios, rel=0.02)
    assert line["attenuation"].values == pytest.approx(alphas, abs=0.03)
    assert line["roughness"].values == pytest.approx(0.012, abs=0.003)


@pytest.mark.parametrize("name", ["MET_20180313152702", "TZI_20180312144549"])
def test_lake_profiles(third_party, name):
    path = third_party / "lake-profiles" / f"{name}.seg"
    line = profiler(path)
    picks = np.loadtxt(path.with_suffix(".seabed.txt"))
    assert np.mean(np.abs(line["seabed_sample"].values - picks) <= 3) >= 0.95
    assert SegyFile(path).geographic


@pytest.mark.slow
def test_the_demo(tmp_path):
    geoacoustic("demo", "--profiler", cwd=tmp_path)
    assert ga.open_result(tmp_path / "geoacoustic-demo/line.nc").sizes["horizon"] > 1
    assert (tmp_path / "geoacoustic-demo/line.html").stat().st_size > 0
