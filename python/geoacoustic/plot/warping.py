"""The figure of a curve extraction, after Figs. 3 and 4 of Bonnel et al. (2020)."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy import signal

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.io.audio import Recording
from geoacoustic.plot.style import BLUE, RED, canvas
from geoacoustic.processing.warping.curves import Curve
from geoacoustic.processing.warping.transform import Warp


def _spectrogram(
    axes: Axes, recording: Recording, seconds: float, top: float, low: float = 0
) -> None:
    length = max(16, round(seconds * recording.rate))
    transform = signal.ShortTimeFFT(
        np.hanning(length), max(1, length // 16), recording.rate, mfft=4 * length
    )
    samples = np.pad(recording.samples, (0, length))
    shown = transform.f <= top
    power = transform.spectrogram(samples)[shown]
    # Noise below the band may be far louder than the signal.
    loudest = power[transform.f[shown] >= low].max(initial=1e-300)
    level = 10 * np.log10(np.maximum(power / loudest, 1e-9))
    times = recording.start + transform.t(len(samples))
    axes.pcolormesh(
        times, transform.f[shown], level, cmap="magma", vmin=-25, vmax=0, rasterized=True
    )
    axes.set_ylim(0, top)


def _overlay(axes: Axes, mode: int, times: Floats, frequencies: Floats) -> None:
    axes.plot(times, frequencies, ".-", color="cyan", ms=3, lw=0.4)
    axes.annotate(
        str(mode),
        (times[0], frequencies[0]),
        (5, -4),
        textcoords="offset points",
        color="white",
        path_effects=[withStroke(linewidth=2, foreground="black")],
    )


def _curves(found: xr.Dataset, prefix: str = "") -> list[Curve]:
    """Less the source's sweep, as the compensated signal is."""
    names = ("mode", "frequency", "time", "error")
    modes, hertz, seconds, errors = (found[prefix + name].values for name in names)
    if "sweep" in found:
        seconds = seconds - np.interp(hertz, found["sweep_frequency"], found["sweep"])
    return [Curve(m, hertz, seconds, errors).at(modes == m) for m in np.unique(modes)]


def _recording(values: xr.DataArray) -> Recording:
    times = values[values.dims[0]].values
    return Recording(values.values, (len(times) - 1) / np.ptp(times), times[0])


def mode_curves(found: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """The dispersion curves, over the received, compensated and warped signals.

    Args:
        found: What `warp` returned.
        figure: A matplotlib figure to draw in. By default a new one is made.
    """
    if not isinstance(found, xr.Dataset) or "compensated" not in found:
        raise InputError("pass what geoacoustic.warp returned")
    rivalled = "rival_mode" in found
    figure = canvas(figure, 16 if rivalled else 12, 8.5)
    (series, warped, *spare), (raw, compensated, *rival) = figure.subplots(2, 2 + rivalled)
    warp, (low, high) = Warp(found.origin, found.travel), found.band
    curves = _curves(found)
    latest = max([curve.time.max() for curve in curves], default=warp.origin + 0.1 * warp.travel)
    span, top = max(latest - warp.origin, 0.02 * warp.travel), 1.05 * high
    window = np.sqrt(2 * span / (high - low)) * 1.5

    near, arrival = _recording(found["received"]), _recording(found["compensated"])
    series.plot(near.times, near.samples, color=BLUE, lw=0.5)
    limits = (near.start, near.times[-1])
    series.set(title="(a) Received signal", xlabel="Time (s)", ylabel="Amplitude", xlim=limits)
    _spectrogram(raw, near, window, top, low + 1 / window)
    raw.set(title="(b) Its spectrogram, over 25 dB", xlim=limits)
    if "sweep" in found:
        raw.plot(found["time"], found["frequency"], ".", color="cyan", ms=2)

    numberings = [(compensated, curves, "(c) Without the source, whitened; bars are two errors")]
    if rivalled:
        numberings.append((rival[0], _curves(found, "rival_"), "(e) The rival numbering"))
    for axes, shown, title in numberings:
        _spectrogram(axes, arrival, window, top)
        axes.axvline(warp.origin, color="white", ls=":", lw=1)
        for curve in shown:
            ends = curve.time - 2 * curve.error, curve.time + 2 * curve.error
            axes.hlines(curve.frequency, *ends, color="cyan", lw=0.7)
            _overlay(axes, curve.mode, curve.time, curve.frequency)
        axes.set(title=title, xlim=(warp.origin - 0.25 * span, warp.origin + 1.25 * span))
    for axes in (raw, compensated, *rival):
        axes.set(xlabel="Time (s)", ylabel="Frequency (Hz)", ylim=(max(0, 2 * low - high), top))

    end = warp.warped_time(np.array([warp.origin + 1.25 * span]))[0]
    along = [warp.warped_time(curve.time) for curve in curves]
    tones = [c.frequency * warp.stretch(u) for c, u in zip(curves, along, strict=True)]
    highest = 1.3 * max([tone.max() for tone in tones], default=0.3 * top)
    highest = max(highest, 2 * found.cut_off_spacing)
    _spectrogram(warped, warp.forward(arrival), max(0.3 * end, 4 / found.cut_off_spacing), highest)
    for curve, times, tone in zip(curves, along, tones, strict=True):
        _overlay(warped, curve.mode, times, tone)
    warped.set(title="(d) Warped", xlabel="Warped time (s)", ylabel="Warped frequency (Hz)")
    warped.set_xlim(0, end)
    numbers = np.arange(1, highest / found.cut_off_spacing + 0.5).astype(int)
    cut_offs = warped.secondary_yaxis("right")
    cut_offs.set_ticks((numbers - 0.5) * found.cut_off_spacing, [*map(str, numbers)])
    cut_offs.set_ylabel("Modes' cut-offs over a rigid seabed")

    for axes in spare:
        axes.set_axis_off()
    if lines := found.attrs.get("cautions", "").splitlines():
        figure.suptitle("\n".join(textwrap.fill(line, 130) for line in lines), color=RED)
    return figure
