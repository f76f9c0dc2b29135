"""A line's findings as a labelled tree."""

from __future__ import annotations

import json
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from geoacoustic.base.deferred import signal, xr
from geoacoustic.io.navigation import Navigation
from geoacoustic.io.results import FORMAT_VERSION
from geoacoustic.processing.profiler import properties
from geoacoustic.processing.profiler.calibration import Samples, fit_scale
from geoacoustic.processing.profiler.compression import Array
from geoacoustic.processing.profiler.description import describe
from geoacoustic.processing.profiler.horizons import Horizons
from geoacoustic.processing.profiler.peaks import running_mean, shifted
from geoacoustic.processing.profiler.picking import Picked, bridged, thinning
from geoacoustic.processing.profiler.properties import Estimate, Flag, flagged
from geoacoustic.processing.profiler.recognition import Source
from geoacoustic.processing.profiler.settings import Settings
from geoacoustic.processing.profiler.spectra import Echoes, clearance

_BY_HORIZON, _BY_LAYER, _BY_TRACE = ("horizon", "trace"), ("layer", "trace"), ("trace",)
_ESTIMATES = {
    "horizon_time": (_BY_HORIZON, "s", "Time since transmission"),
    "horizon_depth": (_BY_HORIZON, "m", "Depth below the datum"),
    "reflectivity": (_BY_HORIZON, "dB", "Reflectivity"),
    "attenuation": (_BY_LAYER, "dB/wavelength", "Attenuation"),
    "mean_attenuation": (_BY_TRACE, "dB/wavelength", "Mean attenuation"),
    "roughness": (_BY_TRACE, "m", "Seabed roughness"),
    "reflection_coefficient": (_BY_HORIZON, "1", "Reflection coefficient"),
    "impedance_ratio": (_BY_HORIZON, "1", "Impedance over the water's"),
}
_ALWAYS = ("attenuation", "impedance_ratio")  # in the layout even when they are left out
_IMPEDANCE = ("reflection_coefficient", "impedance_ratio")
_SPECTRAL = ("attenuation", "mean_attenuation", "roughness", *_IMPEDANCE)
_SECTION_TIMES = 1500


def _variable(
    dims: tuple[str, ...], values: Any, units: str, name: str, **more: Any
) -> xr.Variable:
    return xr.Variable(dims, values, {"units": units, "long_name": name, **more})


def _swell(seabed: Array, length: int) -> Array:
    """What the seabed's time has over a local parabola."""
    length = min(length | 1, (len(seabed) - 1) | 1)
    if length < 5:
        return np.zeros(len(seabed))
    whole = bridged(seabed)
    return np.asarray(whole - signal.savgol_filter(whole, length, 2))


def _flags(source: Source, horizons: Horizons, saturated: Array) -> Array:
    time, pulse = horizons.time, source.pulse
    headers, cell = source.line.headers[: time.shape[1]], pulse.cell * pulse.step
    cut = time + pulse.length > headers.delay + headers.count * headers.interval
    under = time - time[0] <= pulse.length + cell  # a raw echo overlaps the seabed's this long
    return np.asarray(
        flagged(np.isnan(horizons.height), Flag.INTERPOLATED)
        | flagged((clearance(time) < 4 * cell) | horizons.overlaid, Flag.OVERLAPPED)
        | flagged(cut | (saturated & under), Flag.CLIPPED)
        | flagged(horizons.ambiguous, Flag.AMBIGUOUS)
    )


def _section(source: Source, picked: Picked, time: Array, swell: Array, spread: bool) -> xr.Dataset:
    """The envelope on one axis of time, from above the seabed to below the deepest horizon."""
    step = source.pulse.step * thinning(source)
    starts = source.line.headers.delay[picked.shown] - swell[picked.shown]
    starts = starts + (step - source.pulse.step) / 2
    low, high = np.nanmin(time), np.nanmax(time)
    margin = max(high - low, 60 * source.pulse.cell * source.pulse.step)
    first = max(low - 0.2 * margin, starts.min())
    last = min(high + 0.8 * margin, starts.max() + step * picked.image.shape[1])
    thin = int((last - first) / step / _SECTION_TIMES) + 1
    rows = max(int((last - first) / step / thin), 2)
    offsets = np.round((first - starts) / step).astype(int)
    parts = np.array_split(np.arange(len(offsets)), -(-len(offsets) * rows * thin // 2_000_000))
    pieces = (shifted(picked.image[at], offsets[at], rows * thin) for at in parts if len(at))
    image = np.vstack([piece.reshape(-1, rows, thin).max(axis=2) for piece in pieces])
    times = first + step * (thin * np.arange(rows) + (thin - 1) / 2)
    image = image * (np.maximum(times, step) if spread else 1)
    image = (image / max(image.max(), 1e-30)).astype(np.float32)
    return xr.Dataset(
        {"envelope": _variable(("column", "time"), image, "1", "Envelope over its greatest")},
        {
            "column": _variable(("column",), source.line.numbers[picked.shown], "1", "Trace"),
            "time": _variable(("time",), times, "s", "Time since transmission"),
        },
    )


def _properties(
    source: Source,
    settings: Settings,
    horizons: Horizons,
    echoes: Echoes | None,
    samples: Samples | None,
    flags: Array,
) -> tuple[dict[str, Estimate], dict[str, str], dict[str, Any]]:
    """The estimates, why each of the others is left out, and notes on the calibration."""
    time, amplitude, average = horizons.time, settings.amplitude, settings.average
    unit = source.unit * (settings.water_speed if settings.spreading else 1)
    spreading = unit * (time if settings.spreading else 1)
    found: dict[str, Estimate] = {}
    reasons: dict[str, str] = {}
    notes: dict[str, Any] = {"calibration": "none"}

    def leave_out(reason: str, *names: str) -> None:
        reasons.update({name: reason for name in names if name not in reasons})

    known_source = settings.chirp is not None
    if source.compressor is None:
        leave_out("envelopes hold no spectrum or phase", *_SPECTRAL)
    elif echoes is None:
        leave_out("the run was interrupted before the spectra", *_SPECTRAL)
    else:
        weak = properties.with_weakness(echoes, flags)
        fixed = 2 * settings.thickness / settings.sediment_speed
        found["attenuation"], found["mean_attenuation"] = properties.attenuation(
            echoes, time, weak, known_source, average, fixed
        )
        if known_source:
            middle = sum(source.compressor.band) / 2
            found["roughness"] = properties.roughness(echoes, weak, settings.water_speed, middle)
        else:
            leave_out("the source's spectrum is unknown; give --chirp", "roughness", *_IMPEDANCE)
        strength, error = unit * properties.echo_strengths(echoes)[0][0], 0.0
        if samples is not None:
            scale, error, used = fit_scale(samples, strength, average)
            amplitude = 1 / scale if used else None
            if used:
                notes = {"calibration": f"{used} seabed sample{'s' * (used > 1)}"}
                notes["calibration_error"] = error
            else:
                leave_out("the seabed gave no echo at any of the samples", *_IMPEDANCE)
        if amplitude is None:
            leave_out(
                "the levels are not calibrated; give --source-amplitude, --source-level with "
                "--sensitivity, or --cores",
                *_IMPEDANCE,
            )
        elif np.sum(strength > 0.95 * amplitude) > np.sum(strength <= 0.95 * amplitude):
            amplitude = None
            leave_out(
                "the seabed would reflect more than it receives; check the source's level and "
                "the gain, and pass --no-spreading if spreading is already corrected",
                *_IMPEDANCE,
            )
        elif known_source:
            pair = properties.impedance(echoes, time, unit / amplitude, error, weak)
            found |= dict(zip(_IMPEDANCE, pair, strict=True))
    if amplitude is not None:
        notes["source_amplitude"] = amplitude
        notes["calibration"] = notes["calibration"].replace("none", "the source's level")

    if source.compressor is None and source.coarse:
        leave_out("the envelopes are clipped or have few levels", "reflectivity")
    else:
        level = 20 * np.log10(np.maximum(horizons.height * spreading / (amplitude or 1), 1e-300))
        change = np.pad(np.diff(level) ** 2 / 2, [(0, 0), (1, 0)], constant_values=np.nan)
        scatter = np.sqrt(running_mean(change.T, max(average, 9))[0].T)
        sigma = np.fmax(scatter, properties.DB_PER_NEPER / np.fmax(horizons.snr, 1))
        found["reflectivity"] = Estimate.of(level, sigma, flags)
    return found, reasons, notes


def build_result(
    source: Source,
    settings: Settings,
    navigation: Navigation,
    picked: Picked,
    horizons: Horizons,
    echoes: Echoes | None,
    samples: Samples | None,
    tide: Array | None,
    cautions: list[str],
    interrupted: bool,
) -> xr.DataTree:
    rows, traces = horizons.time.shape
    headers, flags = source.line.headers[:traces], _flags(source, horizons, picked.saturated)
    found, reasons, notes = _properties(source, settings, horizons, echoes, samples, flags)
    swell = _swell(horizons.time[0], settings.swell)
    time = horizons.time - swell
    doubts = np.where(np.isnan(time), np.int16(Flag.ABSENT), flags)
    found["horizon_time"] = Estimate(time, horizons.sigma, doubts)

    sample = (horizons.time[0] - headers.delay) / headers.interval
    depth = time[0] * settings.water_speed / 2
    draft = np.maximum(headers.source_depth, 0) if settings.draft is None else settings.draft
    below = (time - time[0]) * settings.sediment_speed / 2
    error = np.r_[
        horizons.sigma[:1] * settings.water_speed, horizons.sigma[1:] * settings.sediment_speed
    ]
    datum = 0 if tide is None else tide[:traces]
    found["horizon_depth"] = Estimate(depth + draft - datum + below, error / 2, doubts)
    data = {
        "seabed_sample": _variable(_BY_TRACE, sample, "1", "Seabed's sample, from 0"),
        "seabed_depth": _variable(_BY_TRACE, depth, "m", "Seabed below the transducer"),
        "multiple_time": _variable(_BY_TRACE, horizons.multiple - swell, "s", "Seabed multiple"),
        "reflector": _variable(_BY_HORIZON, horizons.reflector, "1", "Continuous reflector"),
    }
    if tide is not None:
        data["tide"] = _variable(_BY_TRACE, datum, "m", "Sea surface above the datum")
    if settings.swell:
        data["swell"] = _variable(_BY_TRACE, swell, "s", "Swell taken off the times")
    meanings = {
        "flag_masks": np.array(list(Flag), np.int16),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }
    for name, (dims, units, title) in _ESTIMATES.items():
        if name in found:
            estimate = found[name]
            data[name] = _variable(dims, estimate.value, units, title)
            data[f"{name}_sigma"] = _variable(dims, estimate.sigma, units, f"{title}: error")
            data[f"{name}_flag"] = _variable(dims, estimate.flag, "1", f"{title}: flag", **meanings)
        elif name in _ALWAYS:
            empty = np.full((rows - (dims == _BY_LAYER), traces), np.nan, np.float32)
            data[name] = _variable(dims, empty, units, title, left_out=reasons[name])
    geographic = navigation.geographic
    east, north = ("degrees_east", "degrees_north") if geographic else ("m", "m")
    x, y = ("Longitude", "Latitude") if geographic else ("Easting", "Northing")
    coords = {
        "trace": _variable(_BY_TRACE, source.line.numbers[:traces], "1", "Trace"),
        "horizon": _variable(("horizon",), np.arange(rows) + 1, "1", "Horizon"),
        "layer": _variable(("layer",), np.arange(1, rows), "1", "Layer below that horizon"),
        "x": _variable(_BY_TRACE, navigation.x[:traces], east, x),
        "y": _variable(_BY_TRACE, navigation.y[:traces], north, y),
        "position": _variable(_BY_TRACE, navigation.distance[:traces], "m", "Along the line"),
    }
    causes = {why: [name for name in reasons if reasons[name] == why] for why in reasons.values()}
    attrs = {
        "format_version": FORMAT_VERSION,
        "data_kind": "profiler",
        "geoacoustic_version": version("geoacoustic"),
        "file": source.line.path.name.encode(errors="replace").decode(),
        "trace_kind": source.kind,
        "sample_interval": source.interval,
        "coordinate_units": source.line.coordinate_units,
        "read": "\n".join(describe(source.line, navigation, settings.water_speed, source)),
        "cautions": "\n".join(cautions),
        "resolution": source.pulse.cell * source.pulse.step,
        "thickness": float(settings.thickness),
        "multiples_dropped": horizons.multiples,
        "interrupted": int(interrupted),
        "left_out": "\n".join(f"{', '.join(names)}: {why}" for why, names in causes.items()),
        "settings": json.dumps(asdict(settings), default=float),
        **({"band": list(source.compressor.band)} if source.compressor else {}),
        **notes,
    }
    spread = settings.spreading and source.compressor is not None
    section = _section(source, picked, time, swell, spread)
    return xr.DataTree.from_dict({"/": xr.Dataset(data, coords, attrs), "section": section})
