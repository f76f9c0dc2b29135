"""A seabed that is right or flagged, horizons that are reflectors, and the user's steering."""

from itertools import product
from unittest import mock

import numpy as np
import pytest
from scipy import ndimage

from geoacoustic import InputError
from geoacoustic.processing.profiler import candidates, picking, profiler
from geoacoustic.processing.profiler.peaks import window_means
from geoacoustic.processing.profiler.properties import Flag
from hard_lines import INTERVAL, SAMPLES, Line, speckle, total_score

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
J, T = np.arange(200), np.arange(SAMPLES)
SLOPE = 60 + 0.08 * J


def pulses(*echoes, noise=0.01):
    """An envelope, from pairs of time in samples and size."""
    field = noise * speckle(np.random.default_rng(0), len(J), 1.2, 0)
    for time, size in echoes:
        field += np.reshape(size, (-1, 1)) * np.exp(
            -(((T - np.reshape(time, (-1, 1))) / 1.5) ** 2) / 2
        )
    return np.abs(field)


def run(folder, samples, headers=(), **options):
    path = Line(samples, None, [], 0, {}).write(folder / "line.sgy", **dict(headers))
    line = profiler(path, progress=False, **options)
    return line, line["horizon_time"].values / INTERVAL, line["horizon_time_flag"].values


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 100), marks=pytest.mark.slow)])
def test_random_hard_lines(tmp_path, seeds):
    traces, trusted, wrong, right, false, beds, found = total_score(seeds, tmp_path)
    assert wrong < 0.01 * trusted
    assert false < traces / 1000
    assert right > 0.9 * traces
    assert trusted > 0.85 * traces  # so flagging everything would not do
    assert found > 0.65 * beds


def test_a_faded_seabed_is_absent_or_flagged(tmp_path):
    gone = (J > 50) & (J < 150)
    line, time, flag = run(tmp_path, pulses((SLOPE, 0.5 * ~gone), (100, 1)))
    assert np.isnan(time[0, gone]).all()
    assert time[0, ~gone] == pytest.approx(SLOPE[~gone], abs=0.5)
    assert "show no seabed: 52 to 150" in line.attrs["cautions"]
    line, time, flag = run(tmp_path, pulses((SLOPE, 0.5 * (J < 80)), (100, 1)))
    assert np.all(flag[0, 80:] & Flag.AMBIGUOUS)
    assert not flag[0, :70].any()
    assert np.all(line["horizon_time_sigma"][0, 80:] > 20 * INTERVAL)


def test_a_cliff_is_kept_and_a_spike_is_flagged(tmp_path):
    seabed = SLOPE + 25 * (J >= 100) - 20 * (J == 40)
    _, time, flag = run(tmp_path, pulses((seabed, 1), (seabed + 45, 0.4)))
    assert time[0] == pytest.approx(seabed, abs=0.5)
    assert np.flatnonzero(flag[0]).tolist() == [40, *range(97, 103)]


def test_a_seabed_that_leaves_the_top_of_the_window(tmp_path):
    seabed = 20 - 0.15 * J
    _, time, flag = run(tmp_path, pulses((seabed, 1), (seabed + 70, 0.5)), {"delay": 0.066})
    assert time[0, :120] - 1000 == pytest.approx(seabed[:120], abs=0.5)
    assert not flag[0, :120].any()
    assert flag[0, 140:].all()


@pytest.mark.parametrize("lag", [0, 21])
def test_multiples_of_a_flat_seabed(tmp_path, lag):
    train = [(40 + n * (40 + lag), 0.7**n) for n in range(6)]
    line, time, _ = run(tmp_path, pulses(*train, (55 + 0.05 * J, 0.3)))
    assert time == pytest.approx(np.array([40 + 0 * J, 55 + 0.05 * J]), abs=0.5)
    assert line.attrs["multiples_dropped"] == 5


def test_a_lone_multiple_of_a_flat_seabed_needs_the_draft(tmp_path):
    samples = pulses((100, 1), (230, 0.3))
    line, _, flag = run(tmp_path, samples)
    assert np.all(flag[1] & Flag.AMBIGUOUS)
    assert "--draft" in line.attrs["cautions"]
    assert len(run(tmp_path, samples, draft=30 * INTERVAL * 750)[1]) == 1
    assert not run(tmp_path, samples, draft=0.2)[2].any()


@pytest.mark.parametrize("patch", [0, 2, 5])
def test_a_bed_in_speckle_is_the_only_reflector(tmp_path, patch):
    field = 0.1 * speckle(np.random.default_rng(patch), len(J), 1.2, patch) * (SLOPE[:, None] < T)
    bed = 100 + 4 * np.sin(J / 50)
    line, time, _ = run(tmp_path, np.abs(field + pulses((SLOPE, 1), (bed, 0.4), noise=0.003)))
    assert line["reflector"].max() == 2
    assert np.mean(np.abs(time[1] - bed) < 1.5) > 0.95


def test_a_bed_keeps_its_number_across_a_gap(tmp_path):
    bed, gap = 100 + 0.15 * J, (J > 90) & (J < 115)
    line, time, flag = run(tmp_path, pulses((SLOPE, 1), (bed, 0.4 * ~gap)))
    assert np.all(line["reflector"][1] == 2)
    assert time[1] == pytest.approx(bed, abs=0.5)
    assert np.array_equal(flag[1] == Flag.INTERPOLATED, gap)


@pytest.mark.parametrize("block", [1, 10**7])
def test_guides(tmp_path, monkeypatch, block):
    monkeypatch.setattr(picking, "_BLOCK_SAMPLES", block)
    guides, seabed = tmp_path / "guides.csv", 80 + 5 * np.sin(J / 40)
    bed, gone = seabed + 40 + 4 * np.sin(J / 25), (J > 120) & (J < 170)
    samples = pulses(
        (60, 0.5), (seabed, 1.0 * ~gone), (bed, 0.15 * (J % 50 < 42)), (seabed + 18, 1)
    )
    assert run(tmp_path, samples)[1][0] == pytest.approx(60, abs=0.5)
    rows = [f"{j + 1},1,{(seabed[j] + 1) * INTERVAL * 1e3}," for j in (0, 70, 199)]
    rows += [f"{j + 1},2,,{bed[j]}" for j in (0, 60, 130, 199)]
    guides.write_text("\n".join(["trace,horizon,time (ms),sample", *rows]))
    line, time, flag = run(tmp_path, samples, guides=guides, min_length=300)
    assert time[0, ~gone] == pytest.approx(seabed[~gone], abs=0.5)
    assert np.array_equal(flag[0] == Flag.INTERPOLATED, gone)
    assert len(time) == 2
    assert np.mean(np.abs(time[-1] - bed) < 1.5) > 0.9
    assert len(np.unique(line["reflector"][-1])) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trace,time\n1,4.1\n9,4.2", r"line 2: .*outside the record.*time \(ms\)"),
        ("trace,depth\n1,3\n900,3", "line 3: trace must be"),
        ("trace,depth\n1,3", "two points"),
        ("trace,depth,sample\n1,3,60\n9,3,", "line 2: give one of"),
    ],
)
def test_bad_guides(tmp_path, text, message):
    (tmp_path / "guides.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        run(tmp_path, pulses((SLOPE, 1)), guides=tmp_path / "guides.csv")


def test_range_tide_and_depths(tmp_path):
    samples = pulses((SLOPE, 1), (SLOPE + 30, 0.4))
    (tmp_path / "tide.csv").write_text("trace,tide (cm)\n1,0\n201,200\n")
    options = {"trace_range": (51, 150), "water_speed": 1480, "sediment_speed": 1700}
    line, _, _ = run(tmp_path, samples, {"source_depth": 2}, tide=tmp_path / "tide.csv", **options)
    assert line["trace"].values.tolist() == list(range(51, 151))
    assert line["position"].values == pytest.approx(J[50:150])
    depth = (SLOPE * INTERVAL * 740 + 2 - J / 100)[50:150]
    expected = np.array([depth, depth + 30 * INTERVAL * 850])
    assert line["horizon_depth"].values == pytest.approx(expected, abs=0.02)
    shifted, _, _ = run(tmp_path, samples, tide=-1.5)
    assert (shifted["horizon_depth"][0] - shifted["seabed_depth"]).values == pytest.approx(1.5)
    with pytest.raises(InputError, match="from 1 to 200"):
        run(tmp_path, samples, trace_range=(150, 250))


def test_hard_lake_profiles(third_party):
    folder = third_party / "hard-lake-profiles"
    shoal = profiler(folder / "MET_20180313164710.seg")
    assert np.mean(shoal["seabed_sample"][:70] < 22) >= 0.97
    assert shoal["horizon_time"][1:, 289:420].isnull().all()
    step = profiler(folder / "TZI_20180312140401.seg")
    assert np.mean(np.abs(step["seabed_sample"][604:765] - 117.5) <= 27.5) >= 0.97
    for line in (shoal, step):
        assert np.nanmedian(line["seabed_depth"] / line["seabed_sample"]) == pytest.approx(0.375)


@pytest.mark.parametrize("shape", [(1, 40), (7, 33), (300, 400)])
def test_means_against_plain_loops(shape):
    image = np.random.default_rng(0).random(shape).astype(np.float32)
    for axis, length in product((0, 1), (1, 4, 11, 45)):
        expected = ndimage.uniform_filter1d(image, length, axis)
        assert np.allclose(window_means(image, length // 2, (length - 1) // 2, axis), expected)
    padded = np.pad(np.pad(image, [(4, 4), (0, 0)], "reflect"), [(0, 0), (20, 20)])
    stacks = [
        sum(np.roll(padded, (-n, -round(dip * 20) * n), (0, 1)) for n in range(-4, 5))
        for dip in (0, 0.1, -0.1)
    ]
    with mock.patch.object(candidates, "_DIPS", (0, 0.1, -0.1)):
        assert np.allclose(
            candidates._along_dips(image, 9, 20), np.max(stacks, 0)[4:-4, 20:-20] / 9
        )


def test_spikes_in_a_silent_trace_are_no_reflector(tmp_path):
    noise = np.maximum(np.abs(speckle(np.random.default_rng(1), len(J), 0.3, 0)) - 1.1, 0)
    scattering = np.abs(speckle(np.random.default_rng(2), len(J), 0.3, 0))
    lag = T - SLOPE[:, None]
    _, time, _ = run(
        tmp_path, scattering * (lag > 0) * np.exp(-np.abs(lag) / 8) + 0.1 * noise * (T > 120)
    )
    assert time == pytest.approx(SLOPE[None], abs=3)
