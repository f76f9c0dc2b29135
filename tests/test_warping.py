import numpy as np
import pytest
import soundfile
from scipy import signal

import geoacoustic as ga
from conftest import geoacoustic
from geoacoustic.forward.waveform import propagate
from geoacoustic.io.audio import Recording, read_audio
from geoacoustic.io.dispersion import read_curves
from geoacoustic.processing.source import deconvolve
from geoacoustic.processing.warping.transform import Warp, filter_mode

WARP = Warp(origin=0.1, travel=3.0)
TIMES = np.arange(1600) / 2000
WATER = ("--water-depth", 80, "--water-speed", 1490)


def ideal_mode(cutoff):
    warped = WARP.warped_time(TIMES)
    return np.exp(-(((warped - 1.1) / 0.35) ** 2)) * np.sin(2 * np.pi * cutoff * warped)


def test_warping_makes_a_tone_keeps_energy_and_inverts():
    recording = Recording(ideal_mode(40), 2000)
    warped = WARP.forward(recording)
    spectrum = np.abs(np.fft.rfft(warped.samples, 1 << 16))
    assert np.argmax(spectrum) * warped.rate / (1 << 16) == pytest.approx(40, abs=0.1)
    assert np.sum(warped.samples**2) / warped.rate == pytest.approx(
        np.sum(recording.samples**2) / 2000, rel=1e-3
    )
    np.testing.assert_allclose(
        WARP.inverse(warped, recording).samples, recording.samples, atol=2e-3
    )


def test_filtering_keeps_one_mode():
    times = TIMES[210:]
    frequencies = 40 / WARP.stretch(WARP.warped_time(times))
    three = Recording(ideal_mode(30) + ideal_mode(40) + ideal_mode(50), 2000)
    kept = filter_mode(three, WARP, frequencies, times, spacing=10).samples
    assert np.linalg.norm(kept - ideal_mode(40)) < 0.15 * np.linalg.norm(ideal_mode(40))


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
