import warnings

import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure
from scipy import optimize, signal

import geoacoustic as ga
from conftest import geoacoustic
from geoacoustic.forward.waveform import propagate
from geoacoustic.io.audio import Recording, read_audio
from geoacoustic.io.dispersion import read_curves
from geoacoustic.processing.source import deconvolve
from geoacoustic.processing.warping import numbering
from geoacoustic.processing.warping.curves import Curve
from geoacoustic.processing.warping.guide import Site
from geoacoustic.processing.warping.numbering import doubts
from geoacoustic.processing.warping.refinement import Law
from geoacoustic.processing.warping.transform import Warp

WARP = Warp(origin=0.1, travel=3.0)
TIMES = np.arange(1600) / 2000
WATER = ("--water-depth", 80, "--water-speed", 1490)


def ideal_mode(cutoff):
    warped = WARP.warped_time(TIMES)
    return np.exp(-(((warped - 1.1) / 0.35) ** 2)) * np.sin(2 * np.pi * cutoff * warped)


def test_warping_makes_a_tone_and_keeps_energy():
    recording = Recording(ideal_mode(40), 2000)
    warped = WARP.forward(recording)
    spectrum = np.abs(np.fft.rfft(warped.samples, 1 << 16))
    assert np.argmax(spectrum) * warped.rate / (1 << 16) == pytest.approx(40, abs=0.1)
    assert np.sum(warped.samples**2) / warped.rate == pytest.approx(
        np.sum(recording.samples**2) / 2000, rel=1e-3
    )


class Pekeris:
    """Water at 1500 m/s over a seabed half as dense again, solved without the product's code."""

    def __init__(self, depth, speed, distance, rate, count, start):
        self.depth, self.speed, self.distance, self.start = depth, speed, distance, start
        self.rate, self.hertz = rate, np.fft.rfftfreq(count, 1 / rate)
        self.told = {"range": distance, "water_depth": depth, "water_speed": 1500}
        self.response = np.zeros(len(self.hertz), complex)
        for index, hertz in enumerate(self.hertz):
            for mode in range(1, int(self.critical(hertz) * depth / np.pi + 1.5)):
                vertical, decay, horizontal = self.roots(mode, hertz)
                shape = np.sin(vertical * depth) ** 2  # both ends lie on the seafloor
                norm = (
                    depth / 2 - np.sin(2 * vertical * depth) / (4 * vertical) + shape / (3 * decay)
                )
                phase = 2 * np.pi * hertz * start - horizontal * distance
                self.response[index] += shape / norm * np.exp(1j * phase) / np.sqrt(horizontal)

    def critical(self, hertz):
        return 2 * np.pi * hertz * np.sqrt(1500**-2 - self.speed**-2)

    def roots(self, mode, hertz):
        most = self.critical(hertz)
        vertical = optimize.brentq(
            lambda k: k * self.depth + np.arctan2(1.5 * k, np.sqrt(most**2 - k**2)) - mode * np.pi,
            0,
            most,
            xtol=1e-14,
        )
        return (
            vertical,
            np.sqrt(most**2 - vertical**2),
            np.sqrt((hertz * np.pi / 750) ** 2 - vertical**2),
        )

    def sound(self, source=(1,)):
        samples = np.fft.irfft(self.response * np.fft.rfft(source, 2 * len(self.hertz) - 2))
        return samples / np.abs(samples).max()

    def misses(self, found):
        rises = [
            self.roots(mode, hertz + 1e-4)[2] - self.roots(mode, hertz)[2]
            for mode, hertz in zip(found["mode"].values, found["frequency"].values, strict=True)
        ]
        return found["time"].values + self.start - self.distance * np.array(rises) / (2e-4 * np.pi)


@pytest.fixture(scope="module")
def soft():
    return Pekeris(100, 1600, 10_000, 200, 400, 5.8)


@pytest.fixture(scope="module")
def hard():
    return Pekeris(55, 1750, 10_000, 400, 1600, 5.8)


def test_a_noise_free_guide_with_airy_phases(soft, tmp_path):
    found = ga.warp((soft.sound(), 200), **soft.told, output=tmp_path / "c.csv")
    misses = soft.misses(found)
    assert {*found["mode"].values} == {1, 2, 3, 4}
    assert np.sqrt(np.mean(misses**2)) < 0.003
    assert np.mean(np.abs(misses) < 2 * found["error"].values) > 0.9
    assert found["error"].median() < 0.004
    assert "cautions" not in found.attrs
    written = read_curves(tmp_path / "c.csv")
    np.testing.assert_allclose(written.error, found["error"], rtol=1e-6)
    assert not written.swept
    assert written.refraction is None


def test_a_window_picks_one_shot_from_rumble_and_tones(soft):
    random, times = np.random.default_rng(0), np.arange(12_000) / 200
    samples = 0.1 * signal.lfilter([1], [1, -0.98], random.standard_normal(len(times)))
    samples += 0.4 * np.sin(2 * np.pi * 50 * times) + 0.2 * np.sin(2 * np.pi * 73.3 * times)
    samples[2000:2400] += 4 * soft.sound()
    samples[8000:8400] += 2 * soft.sound()
    assert ga.warp((samples, 200), **soft.told).origin == pytest.approx(10.867, abs=0.02)
    found = ga.warp((samples, 200), **soft.told, window=(30, 55))
    assert {*found["mode"].values} >= {2, 3}
    assert np.mean(np.abs(soft.misses(found) - 40) < 2 * found["error"].values) > 0.8


@pytest.mark.filterwarnings("ignore:Mode . warps")
def test_the_user_relabels_and_drops_and_is_told_of_disorder(soft):
    with pytest.warns(UserWarning, match="Mode 3 arrives before mode 2"):
        found = ga.warp((soft.sound(), 200), **soft.told, relabel={2: 3, 3: 2}, drop=[4])
    assert {*found["mode"].values} == {1, 2, 3}
    found["mode"] = found["mode"].where(found["mode"] == 1, 5 - found["mode"])
    assert np.abs(soft.misses(found)).max() < 0.01


def test_a_mode_that_warps_to_another_cut_off_is_doubted():
    site, hertz = Site(9000, 50, 1500), np.linspace(100, 200, 9)
    late = site.travel * (1 / np.sqrt(1 - (2.5 * site.spacing / hertz) ** 2) - 1)
    law = Law(hertz, np.zeros(9), 0)
    said = {m: doubts([Curve(m, hertz, late, late)], law, site.travel, site) for m in (1, 3, 7)}
    assert not said[3]
    assert "far from its cut-off of 8 to 15 Hz" in said[1][0]
    assert "far from its cut-off of 98 to 105 Hz" in said[7][0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Mode . warps")
def test_a_close_rival_is_shown_and_can_be_taken(soft, monkeypatch):
    monkeypatch.setattr(numbering, "CLEAR_LEAD", 1e4)
    samples, told = soft.sound(), soft.told
    with pytest.warns(UserWarning, match="Two numberings"):
        found = ga.warp((samples, 200), **told)
    assert np.abs(soft.misses(found)).max() < 0.01
    assert {*found["mode"].values} != {*found["rival_mode"].values}
    figure = ga.plot.mode_curves(found, figure=Figure())
    assert "(e) The rival numbering" in [axes.get_title() for axes in figure.axes]
    with pytest.warns(UserWarning, match="Two numberings"):
        other = ga.warp((samples, 200), **told, rival=True)
    np.testing.assert_array_equal(other["time"], found["rival_time"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geoacoustic.ConvergenceWarning")
@pytest.mark.parametrize(
    ("direction", "sweep"), [(-1, None), (1, [(1.0, 78), (1.4, 95), (1.7, 130), (1.85, 158)])]
)
def test_a_curved_sweep_gives_its_range(hard, tmp_path, direction, sweep):
    law = (75 + 25 * np.linspace(0, 1, 400) + 65 * np.linspace(0, 1, 400) ** 3)[::direction]
    source = np.sin(2 * np.pi * np.cumsum(law) / 400) * signal.windows.tukey(400, 0.2)
    samples = hard.sound(source) + 0.03 * np.random.default_rng(0).standard_normal(1600)
    told = hard.told | {"range": 10_800}
    found = ga.warp((samples, 400), **told, sweep=sweep, output=tmp_path / "c.csv")
    assert {*found["mode"].values} >= {2, 3, 4}
    sent = np.interp(found["frequency"], law[::direction], np.arange(400)[::direction] / 400)
    assert np.median(np.abs(hard.misses(found) - sent)) < 0.01
    assert np.std(found["emission"] - sent) < 0.02
    data = {"kind": "dispersion", "file": str(tmp_path / "c.csv"), "range": [8000, 13_000]}
    run = {
        "data": data | {"autoregressive": [-0.5, 0.99]},
        "water": {"depth": 55, "speed": 1500, "density": 1000},
        "prior": {"max_depth": 20, "interfaces": 0, "cp": [1550, 2200], "density": [1200, 2300]},
    }
    low, _, high = ga.invert(run, sampler={"max_evaluations": 1e5})["summary"]["range"].values
    assert 9500 < low < 10_000 < high < 10_500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (5, 9)}, "holds under 0.1 s"),
        ({"sweep": "up"}, 'must be "auto"'),
        ({"sweep": [(0.5, 40), (0.7, 80), (0.9, 60)]}, "each frequency once"),
        ({"sweep": [(500, 40), (700, 80)]}, "Give it in seconds"),
        ({"sweep": "auto", "chirp": (20, 80, 1)}, "only one of"),
        ({"relabel": {2: 3}}, "two modes the number 3"),
        ({"drop": [7]}, "modes found are 1, 2, 3, 4"),
    ],
)
def test_bad_corrections_are_named(soft, options, message):
    with pytest.raises(ga.InputError, match=message):
        ga.warp((soft.sound(), 200), **soft.told, **options)


def test_deconvolution_with_a_monitor_at_another_rate():
    def bubbles(times):
        return sum(
            size * np.exp(-(((times - at) / 0.002) ** 2)) for at, size in ((0.02, 1), (0.06, 0.5))
        )

    found = deconvolve(
        Recording(bubbles(TIMES - 0.3), 2000), Recording(bubbles(np.arange(4410) / 44100), 44100)
    )
    assert found.times[np.argmax(found.samples)] == pytest.approx(0.3, abs=1e-3)
    assert (
        np.abs(found.samples[np.abs(found.times - 0.34) < 0.005]).max() < 0.12 * found.samples.max()
    )


def test_simulated_pressure_is_that_of_the_image_sources():
    # Far away, only rays below the critical angle are left, and a very dense seabed is rigid.
    water = ga.Water(speed=1500, density=1000, depth=50)
    env = ga.Environment(water, ga.Seabed([], ga.Layer(cp=6000, density=10_000)))
    pulse = signal.gausspulse(np.arange(-100, 100) / 4000, fc=600, bw=0.6)
    found = propagate(env, pulse, 4000, (50, 1300), 300, (20, 25), 0.15, 1600)
    times = 0.15 + np.arange(1600) / 4000 - 100 / 4000
    paths = np.hypot(300, [5, 45, 55, 95, 105])
    expected = sum(
        sign / path * signal.gausspulse(times - path / 1500, fc=600, bw=0.6)
        for sign, path in zip((1, -1, 1, -1, -1), paths, strict=True)
    )
    early = times < 0.2035
    assert np.corrcoef(found[early], expected[early])[0, 1] > 0.9
    assert np.std(found[early]) == pytest.approx(np.std(expected[early]), rel=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*wrong number")
def test_a_noisy_chirp_with_a_mode_at_a_null(tmp_path):
    geoacoustic("init", "--simulation", "--kind", "dispersion", cwd=tmp_path)
    spec = tmp_path / "simulation.toml"
    text = spec.read_text("utf-8").replace("snr = 10.0", "snr = 0.0")
    spec.write_text(
        text.replace("source_depth = 72.0", "source_depth = 45.0"), "utf-8"
    )  # mode 2's node
    geoacoustic("simulate", spec, "--truth", "truth.csv", cwd=tmp_path)
    geoacoustic("warp", "data.wav", "--chirp", "40,260,1.5", "--range", 6300, *WATER, cwd=tmp_path)
    found, truth = read_curves(tmp_path / "curves.csv"), read_curves(tmp_path / "truth.csv")
    expected = [
        np.interp(f, truth.frequency[truth.mode == m], truth.time[truth.mode == m])
        for m, f in zip(found.mode, found.frequency, strict=True)
    ]
    assert {1, 3} <= {*found.mode}
    assert 2 not in found.mode
    assert np.sqrt(np.mean((found.time - expected) ** 2)) < 0.005
    assert (tmp_path / "curves.png").read_bytes()[1:4] == b"PNG"

    told = {"range": 6300, "water_depth": 80, "water_speed": 1490, "chirp": (40, 260, 1.5)}
    in_python = ga.warp(soundfile.read(tmp_path / "data.wav"), **told)
    np.testing.assert_allclose(in_python["time"], found.time, rtol=1e-7)

    overrides = (
        "--origin",
        0.5,
        "--band",
        "60,200",
        "--modes",
        "2,4",
        "--renumber",
        1,
        "--mode-band",
        "4:100,150",
    )
    geoacoustic(
        "warp",
        "data.wav",
        "--chirp",
        "40,260,1.5",
        "--range",
        6000,
        *WATER,
        *overrides,
        "--force",
        cwd=tmp_path,
    )
    chosen = read_curves(tmp_path / "curves.csv")
    assert {*chosen.mode} == {2, 4}
    assert (
        100
        <= chosen.frequency[chosen.mode == 4].min()
        < chosen.frequency[chosen.mode == 4].max()
        <= 150
    )
    geoacoustic("init", "--kind", "dispersion", cwd=tmp_path)
    with pytest.warns(ga.ConvergenceWarning):
        ga.invert(tmp_path / "run.toml", sampler={"max_evaluations": 5000})


@pytest.mark.parametrize(
    ("channels", "options", "message"),
    [
        (1, ("--range", 1500, "--band", "50,200"), "no mode stands clear"),
        (2, ("--range", 5000), "Choose one with --channel"),
        (1, ("--range", 5), "If it is in km"),
        (1, ("--range", 5000, "--chirp", "50,250"), "F0,F1,SECONDS"),
        (1, ("--range", 5000, "--sweep", "1,80,2,120"), "SECONDS:HZ"),
        (1, ("--range", 5000, "--band", "50,5000"), "half the sample rate"),
    ],
)
@pytest.mark.slow
def test_noise_and_mistakes_are_refused(tmp_path, channels, options, message):
    soundfile.write(
        tmp_path / "n.wav", np.random.default_rng(0).normal(0, 0.1, (4000, channels)), 2000
    )
    assert message in geoacoustic("warp", "n.wav", *options, *WATER, cwd=tmp_path, status=2).stderr


def test_the_measured_shot(third_party, tmp_path):
    received, source, theirs = (
        third_party / "css-shot" / f"css_{name}.wav"
        for name in ("received_signal", "source_signal", "ready_to_warp")
    )
    ours = deconvolve(read_audio(received, None, ""), read_audio(source, None, ""))
    assert (
        np.corrcoef(ours.samples[ours.times > -1e-9], read_audio(theirs, None, "").samples)[0, 1]
        > 0.995
    )
    water = ("--water-depth", 69.5, "--water-speed", 1464.5)
    geoacoustic("warp", received, "--source", source, "--range", 5000, *water, cwd=tmp_path)
    assert {*read_curves(tmp_path / "curves.csv").mode} >= {1, 2, 3, 4, 5, 6}


@pytest.mark.slow
@pytest.mark.release
def test_the_measured_whales(third_party):
    calls = third_party / "whale-calls"
    found = ga.warp(calls / "gunshot.wav", range=8500, water_depth=51, water_speed=1450)
    # One point of each ridge, model-labelled from the spectrogram.
    for mode, hertz, seconds in ((1, 45, 0.35), (2, 75, 0.5), (3, 125, 0.5), (4, 160, 0.57)):
        curve = found[["frequency", "time"]].isel(point=found["mode"].values == mode)
        assert np.interp(hertz, curve["frequency"], curve["time"]) == pytest.approx(
            seconds, abs=0.02
        )
    with warnings.catch_warnings(action="ignore"):
        found = ga.warp(calls / "upsweep.wav", range=16_500, water_depth=55, water_speed=1442)
    assert {*found["mode"].values} == {1, 2, 3}
    assert "emission" in found
