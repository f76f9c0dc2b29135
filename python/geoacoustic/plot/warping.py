"""The figure of a curve extraction, after Figs. 3 and 4 of Bonnel et al. (2020)."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from geoacoustic.io.audio import Recording
from geoacoustic.model.checks import Floats, InputError
from geoacoustic.plot.style import BLUE, canvas
from geoacoustic.processing.warping.curves import Curve
from geoacoustic.processing.warping.transform import Warp


def _spectrogram(axes: Axes, recording: Recording, seconds: float, top: float) -> None:
    length = max(16, round(seconds * recording.rate))
    transform = signal.ShortTimeFFT(
        np.hanning(length), max(1, length // 16), recording.rate, mfft=8 * length
    )
    samples = np.pad(recording.samples, (0, length))
    shown = transform.f <= top
    power = transform.spectrogram(samples)[shown]
    level = 10 * np.log10(np.maximum(power / max(power.max(), 1e-300), 1e-9))
    times = recording.start + transform.t(len(samples))
    axes.pcolormesh(
        times, transform.f[shown], level, cmap="magma", vmin=-25, vmax=0, rasterized=True
    )
    axes.set_ylim(0, top)


def _overlay(axes: Axes, mode: int, times: Floats, frequencies: Floats) -> None:
    axes.plot(times, frequencies, ".-", color="cyan", ms=3, lw=0.7)
    axes.annotate(
        str(mode), (times[0], frequencies[0]), (4, -4), textcoords="offset points", color="white"
    )


def _recording(values: xr.DataArray) -> Recording:
    times = values[values.dims[0]].values
    return Recording(values.values, (len(times) - 1) / np.ptp(times), times[0])


def mode_curves(found: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """The curves that `warp` returned, over the received, compensated and warped signals."""
    if not isinstance(found, xr.Dataset) or "compensated" not in found:
        raise InputError("pass what geoacoustic.warp returned")
    figure = canvas(figure, 12, 8)
    (series, warped), (raw, compensated) = figure.subplots(2, 2)
    warp, (low, high) = Warp(found.origin, found.travel), found.band
    modes, hertz, seconds = (found[name].values for name in ("mode", "frequency", "time"))
    curves = [Curve(m, hertz[modes == m], seconds[modes == m]) for m in np.unique(modes)]
    latest = seconds.max() if curves else warp.origin + 0.1 * warp.travel
    span, top = max(latest - warp.origin, 0.02 * warp.travel), 1.05 * high
    window = np.sqrt(2 * span / (high - low)) * 1.5

    near, arrival = _recording(found["received"]), _recording(found["compensated"])
    series.plot(near.times, near.samples, color=BLUE, lw=0.5)
    _spectrogram(raw, near, window, top)
    _spectrogram(compensated, arrival, window, top)
    compensated.axvline(warp.origin, color="white", ls=":", lw=1)
    end = warp.warped_time(np.array([warp.origin + 1.25 * span]))
    along = [warp.warped_time(curve.time) for curve in curves]
    tones = [c.frequency * warp.stretch(u) for c, u in zip(curves, along, strict=True)]
    highest = 1.3 * max([tone.max() for tone in tones], default=0.3 * top)
    _spectrogram(warped, warp.forward(arrival), 0.3 * end[0], highest)
    for curve, times, tone in zip(curves, along, tones, strict=True):
        _overlay(compensated, curve.mode, curve.time, curve.frequency)
        _overlay(warped, curve.mode, times, tone)

    limits = (near.start, near.times[-1])
    series.set(title="(a) Received signal", xlabel="Time (s)", ylabel="Amplitude", xlim=limits)
    raw.set(
        title="(b) Its spectrogram, over 25 dB",
        xlabel="Time (s)",
        ylabel="Frequency (Hz)",
        xlim=limits,
    )
    compensated.set(
        title="(c) Without the source, whitened, with the curves",
        xlabel="Time (s)",
        ylabel="Frequency (Hz)",
        xlim=(warp.origin - 0.2 * span, warp.origin + 1.25 * span),
    )
    warped.set(
        title="(d) Warped",
        xlabel="Warped time (s)",
        ylabel="Warped frequency (Hz)",
        xlim=(0, end[0]),
    )
    return figure
