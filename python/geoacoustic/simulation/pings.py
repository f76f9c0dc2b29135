"""Simulated hydrophone time series from a towed array."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import fft, interpolate, xr
from geoacoustic.base.table import Table
from geoacoustic.forward.broadband import BroadbandReflection, Complexes
from geoacoustic.forward.chirps import check_rate, ramp, transmitted
from geoacoustic.forward.reflection import MAX_BANDS
from geoacoustic.forward.roughness import RoughInterfaces, Roughness
from geoacoustic.io.files import check_writable
from geoacoustic.io.pings import MAX_PING_SAMPLES, NAVIGATION, format_of, labelled, write_pings
from geoacoustic.io.table import stacked, write_table
from geoacoustic.model.seabed import SeabedBatch
from geoacoustic.model.survey import BOTTOM, BOTTOM_BOUNCES, DIRECT, SURFACE_BOUNCES, Rays, Survey
from geoacoustic.simulation.scene import Scene, Simulated, true_profile

_SKIRT = 40.0  # Hz beyond its chirps, over which the source falls silent


class _Echo(Table):
    delay: float = Field(gt=0, le=0.1, description="in s, and at most 0.1")
    amplitude: float = Field(ge=-0.9, le=0.9)
    chirp: int | None = Field(default=None, ge=1)


class SimulatedPings(Table):
    """The keys of a Survey stand beside these; the water's come from [water]."""

    kind: Literal["pings"]
    survey: dict[str, Any]
    sample_rate: float | None = None
    record_length: float | None = Field(default=None, gt=0)
    noise: float = Field(default=0.0, ge=0, le=10)
    echo: dict[str, Any] | None = None
    roughness: dict[str, Any] | None = None
    sensitivity_spread: float = Field(default=0.0, ge=0, le=20)
    sawtooth: float = Field(default=0.0, ge=0, le=0.9)

    @model_validator(mode="before")
    @classmethod
    def _gathered(cls, keys: Any) -> Any:
        if "survey" in keys:
            raise InputError("the survey's keys go in [[data]] itself. Move them there")
        if {"water_depth", "sound_speed"} & keys.keys():
            raise InputError("the water's depth and speed go in [water]. Move them there")
        own = {key: value for key, value in keys.items() if key not in Survey.model_fields}
        return own | {"survey": {key: keys[key] for key in keys.keys() - own.keys()}}

    @model_validator(mode="after")
    def _whole_rate(self) -> Self:
        if self.sample_rate is not None and not float(self.sample_rate).is_integer():
            raise InputError("sample_rate must be a whole number of Hz")
        return self

    def simulate(self, scene: Scene) -> Simulated:
        line = _Line(self, scene)
        truth = [
            ({"position": cell * line.spacing} if scene.track else {})
            | true_profile(scene.seabed_at(cell * line.spacing), below=5.0)
            for cell in (line.cells if scene.track else [0])
        ]
        size = f"{len(line.numbers):,} pings of {line.channels} channels"
        return Simulated(".nc", size, line.write, stacked(truth))


class _Line:
    """Each ping's geometry, and what all pings share."""

    def __init__(self, table: SimulatedPings, scene: Scene) -> None:
        self._table, self._scene, water = table, scene, scene.env.water
        if np.isnan(scene.water_depth_at(0)):
            raise InputError("[water]: 'depth' is missing; add it")
        given = {"water_depth": scene.water_depth_at(0), "sound_speed": water.bottom_speed}
        self._survey = survey = Survey.parse(table.survey | given, "[[data]]")
        self.spacing = scene.line.spacing if scene.track else survey.ping_spacing
        if abs(self.spacing / survey.ping_spacing - 1) > 1e-3:
            raise InputError(
                f"[track]: spacing is {self.spacing:g} m, but tow_speed / ping_rate is "
                f"{survey.ping_spacing:.4g} m. Make them agree"
            )
        self._place()
        self._offsets, self._phones = np.array(survey.offsets), survey.phones()
        self.channels = self._phones[..., 0].size
        self.cells = range(-int(self._offsets[-1] / self.spacing) - 1, scene.line.pings)
        seabeds = (scene.seabed_at(cell * self.spacing) for cell in self.cells)
        self._envelope = SeabedBatch.from_seabeds(seabeds)._envelope()
        self._reverberation = 0.003 + 5 * self._envelope.depth / max(self._envelope.slowest, 1000)
        self._choose_sampling()
        self._source = self._source_spectrum()
        self._echo = 1 + self._echo_spectrum()
        levels = table.sensitivity_spread * scene.random.standard_normal((len(self._offsets), 1, 1))
        self._sensitivity = 10 ** (levels / 20)
        self._prepare_seabed()
        self._plane = lru_cache(maxsize=int(self._offsets[-1] / self.spacing) + 2)(self._plane_at)
        self._carriers = lru_cache(maxsize=1)(self._carriers_at)

    def _place(self) -> None:
        scene, survey = self._scene, self._survey
        self.numbers = np.setdiff1d(np.arange(scene.line.pings) + 1, scene.line.missing)
        position = (self.numbers - 1) * self.spacing
        water = np.array([scene.water_depth_at(at) for at in position])
        rise = scene.line.height_wander * np.sin(0.7 * (self.numbers - 1)) / 2
        # A source that is given a depth hangs from the surface, and leaves the wander to the array.
        shares = (0, 2) if survey.source_depth else (1, 1)
        depths = [
            survey.depth_of(part, water) - share * rise
            for part, share in zip(("source", "receiver"), shares, strict=True)
        ]
        if not np.all((np.array(depths) > 0) & (np.array(depths) < water)):
            raise InputError(
                "[track]: water_depth or height_wander takes the gear out of the water"
            )
        self._places = dict(zip(NAVIGATION, (position, water, *depths), strict=True))
        self._heights = 2 * water - depths[0] - depths[1]

    def _choose_sampling(self) -> None:
        survey, table = self._survey, self._table
        rates = (1e3, 2e3, 4e3, 5e3, 8e3, 1e4, 12_500, 2e4, 25e3, 5e4, 1e5, 2.5e5, 5e5, 1e6)
        enough = [rate for rate in rates if rate >= 2.2 * (survey.bands[-1][1] + _SKIRT)]
        self.rate = table.sample_rate or min(enough, default=2e6)  # whole µs, as SEG-Y likes
        check_rate(survey, self.rate)
        bottom = np.hypot(self._offsets[-1], self._heights.max()) / survey.sound_speed
        least = survey.transmission + survey.pulse_length + bottom + self._reverberation + 0.03
        seconds = table.record_length or min(least + 0.05, 1 / survey.ping_rate)
        if not least <= seconds <= 1 / survey.ping_rate:
            raise InputError(
                f"[[data]]: a record must last {least:.3g} s to hold the bottom's echo, and pings "
                f"are {1 / survey.ping_rate:.3g} s apart. Correct record_length (s) or ping_rate"
            )
        self._samples = round(seconds * self.rate)
        if self._samples * self.channels > MAX_PING_SAMPLES // 5:
            raise InputError(
                f"[[data]]: a ping has over {MAX_PING_SAMPLES // 5:,} samples. Lower sample_rate"
            )
        # Room for a chirp that starts as the record ends.
        spare = survey.transmission + self._reverberation + 0.15
        self._length = fft.next_fast_len(self._samples + round(spare * self.rate), real=True)
        everything = fft.rfftfreq(self._length, 1 / self.rate)
        low, high = max(survey.bands[0][0] - _SKIRT, 10), survey.bands[-1][1] + _SKIRT
        self._bins = slice(*np.searchsorted(everything, [low, high]))
        self._frequencies = everything[self._bins]
        count = max(8, round((high - low) * 6 * self._reverberation))
        if count > MAX_BANDS:
            raise InputError(
                f"layers {self._envelope.depth:g} m deep under chirps {high - low:g} Hz wide need "
                f"over {MAX_BANDS} frequencies. Use thinner layers or narrower chirps"
            )
        self._knots = np.linspace(low, high, count)

    def _within(self, band: tuple[float, float]) -> Floats:
        inside = np.minimum(self._frequencies - band[0], band[1] - self._frequencies)
        return ramp(1 + inside / _SKIRT)

    def _source_spectrum(self) -> Complexes:
        survey = self._survey
        sent = transmitted(survey, self.rate, self._length)[self._bins]
        sent *= np.max([self._within(band) for band in survey.bands], axis=0)
        # The transducer rings down within the pulse's length.
        lags = np.exp(
            -2j * np.pi * np.outer(self._frequencies, [0.3, 0.6, 0.9]) * survey.pulse_length
        )
        return np.asarray(sent * (1 + lags @ [-0.25, 0.1, -0.04]))

    def _echo_spectrum(self) -> Complexes:
        if self._table.echo is None:
            return np.zeros(len(self._frequencies), complex)
        echo, chirps = _Echo.parse(self._table.echo, "[[data]] echo"), self._survey.chirps
        spectrum = echo.amplitude * np.exp(-2j * np.pi * self._frequencies * echo.delay)
        if echo.chirp:
            if echo.chirp > len(chirps):
                raise InputError(f"[[data]] echo: chirp must be from 1 to {len(chirps)}")
            ends = chirps[echo.chirp - 1][:2]
            spectrum *= self._within((min(ends), max(ends)))
        return np.asarray(spectrum)

    def _prepare_seabed(self) -> None:
        water, reach = self._scene.env.water, np.abs(self._phones).max()
        # The phones of a tetrahedron stand at two ranges.
        shifts, self._column = np.unique(self._phones[0, :, 0].round(9), return_inverse=True)
        self._ranges = self._offsets[:, None] + shifts
        span = self._heights.min() - reach, self._heights.max() + reach
        self._flat = BroadbandReflection(
            water, self._knots, self._ranges.ravel(), span, self._envelope.depth
        )
        self._rough = None
        if self._table.roughness is not None:
            roughness = Roughness.parse(self._table.roughness, "[[data]] roughness")
            length = len(self.cells) * self.spacing + span[1]
            self._rough = RoughInterfaces(
                water, roughness, self._knots, span[1], length, self._scene.random
            )

    def _plane_at(self, cell: int) -> Complexes:
        return self._flat.plane(self._scene.seabed_at(cell * self.spacing))

    def _carriers_at(self, water: float, source: float, receiver: float) -> dict[int, Complexes]:
        """The paths that arrive within the record, but for the seabed: (element, phone, bin)."""
        aft, across, down = np.moveaxis(self._phones, -1, 0)
        offsets = np.hypot(self._offsets[:, None] + aft, across)
        rays, survey = Rays.between(offsets, source, receiver + down, water), self._survey
        carriers = {}
        for path in np.flatnonzero(survey.radiated()):
            length = rays.length[..., path]
            heard = length / survey.sound_speed < self._samples / self.rate
            if heard.any():
                turns = length[..., None] * self._frequencies / survey.sound_speed
                phase = (2 * np.pi * (turns - np.round(turns))).astype(np.float32)
                gain = survey.beam_gain(rays.departure[..., path], self._frequencies)
                gain *= survey.transmission_factor(length, self._frequencies) * heard[..., None]
                wave = np.cos(phase) - 1j * np.sin(phase)
                carriers[int(path)] = (-1) ** SURFACE_BOUNCES[path] * gain * wave
        return carriers

    def _bottom(self, position: float, water: float, source: float, receiver: float) -> Complexes:
        """The spherical-wave coefficient by knot, element and phone."""
        above = water - source
        cells = self._cells_under(position, above / (2 * water - source - receiver))
        reach, width = np.abs(self._phones[..., 2]).max(), self._ranges.shape[1]
        ends = []
        for height in np.unique([water - receiver - reach, water - receiver + reach]):
            parts, start = [], 0
            for cell, members in groupby(cells):
                which = slice(start, start := start + width * len([*members]))
                if self._rough is None:
                    parts.append(self._flat.spherical(self._plane(cell), above + height, which))
                else:
                    seabed = self._scene.seabed_at(cell * self.spacing)
                    ranges = self._ranges.ravel()[which]
                    parts.append(self._rough.coefficient(seabed, position, ranges, (above, height)))
            ends.append(np.hstack(parts).reshape(-1, *self._ranges.shape)[..., self._column])
        lower = 0.5 + self._phones[..., 2] / (2 * reach or 1)
        return np.asarray(lower * ends[0] + (1 - lower) * ends[-1])

    def _cells_under(self, position: float, share: float) -> list[int]:
        return [round((position - share * offset) / self.spacing) for offset in self._offsets]

    def _multiple(self, path: int, position: float, rays: Rays) -> Complexes:
        """The plane-wave coefficient to the power of a longer path's bounces."""
        plane = self._plane(self._cells_under(position, 0.5)[len(self._offsets) // 2])
        at = np.interp(np.abs(rays.arrival[:, path]), self._flat.angles, range(plane.shape[1]))
        below = np.minimum(at.astype(int), plane.shape[1] - 2)
        mixed = plane[:, below] + (at - below) * (plane[:, below + 1] - plane[:, below])
        return np.asarray(mixed[..., None] ** BOTTOM_BOUNCES[path])

    def _ping(self, position: float, water: float, source: float, receiver: float) -> Floats:
        rays = Rays.between(self._offsets, source, receiver, water)
        total = np.zeros((*self._phones.shape[:2], len(self._frequencies)), complex)
        for path, carrier in self._carriers(water, source, receiver).items():
            if not BOTTOM_BOUNCES[path]:
                total += carrier * self._echo if path == DIRECT else carrier
                continue
            if path == BOTTOM:
                teeth = 1 + self._table.sawtooth * (-1.0) ** np.arange(len(self._offsets))
                coefficient = self._bottom(position, water, source, receiver) * teeth[:, None]
            else:
                coefficient = self._multiple(path, position, rays)
            fine = interpolate.CubicSpline(self._knots, coefficient.conj())(self._frequencies)
            total += carrier * np.moveaxis(fine, 0, -1)
        spectra = np.zeros((self.channels, self._length // 2 + 1), np.complex64)
        spectra[:, self._bins] = (total * self._source * self._sensitivity).reshape(
            self.channels, -1
        )
        return np.asarray(fft.irfft(spectra, self._length)[:, : self._samples])

    def _noise_level(self) -> float:
        """White noise that is `noise` in units of R, at mid-array, over a window of 10 ms."""
        power = np.abs(self._source) ** 2
        level = np.sqrt(np.sum(power) / sum(self._within(b).sum() for b in self._survey.bands))
        path = np.hypot(np.median(self._offsets), self._heights.mean())
        return float(self._table.noise * level / path * np.sqrt(2 / (0.01 * self.rate)))

    def _blocks(self) -> Iterator[xr.DataArray]:
        level = self._noise_level()
        for index, number in enumerate(self.numbers):
            count = len(self.numbers)
            self._scene.show(index / count, f"simulating ping {index + 1} of {count}")
            place = {name: values[index : index + 1] for name, values in self._places.items()}
            samples = self._ping(*(float(value[0]) for value in place.values()))
            if level:
                samples += level * self._scene.random.standard_normal(samples.shape, np.float32)
            yield labelled(samples[None], [number], self.rate, **place)

    def write(self, path: Path, force: bool) -> None:
        """WAV and SEG-Y cannot hold the depths, which go in a table beside them."""
        beside = None if format_of(path) == "netcdf" else path.with_suffix(".navigation.csv")
        for name in filter(None, (path, beside)):
            check_writable(name, force)
        write_pings(path, self._blocks(), self.rate, self._survey.ping_rate, force)
        if beside:
            line = self._scene.line
            # A continuous recording has silence where a ping is missing, so those need rows too.
            every: Floats = np.arange(1, line.pings + 1, dtype=np.float64)
            columns = {k: np.interp(every, self.numbers, v) for k, v in self._places.items()}
            write_table(
                beside, {"ping": every} | columns | {"position": (every - 1) * self.spacing}, force
            )
