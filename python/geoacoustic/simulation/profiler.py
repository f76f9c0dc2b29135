"""Simulated lines of a chirp profiler: echoes at normal incidence."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import Floats, InputError, blaming
from geoacoustic.base.deferred import fft
from geoacoustic.base.table import Table
from geoacoustic.io.segy import MAX_SAMPLES, Block, Headers, write_segy
from geoacoustic.io.table import stacked
from geoacoustic.model.environment import Water
from geoacoustic.processing.profiler.compression import replica
from geoacoustic.processing.profiler.properties import DB_PER_NEPER
from geoacoustic.processing.profiler.settings import checked_chirp
from geoacoustic.simulation.scene import Scene, Simulated, Site, true_profile

_MOST_SAMPLES = 2_000_000_000  # in a line
_WINDOW_STEP = 0.005  # s


class SimulatedProfiler(Table):
    kind: Literal["profiler"]
    chirp: list[float] = Field(description="[first frequency, last frequency, duration]")
    taper: float = Field(default=0.0, ge=0, le=1)
    sample_interval: float = Field(ge=1e-6, le=0.01, description="from 1e-6 to 0.01 s")
    samples: int = Field(ge=32, le=MAX_SAMPLES)
    delay: float | Literal["follow"] = Field(default="follow", description='in s, or "follow"')
    traces: Literal["raw", "correlated", "envelope"] = "raw"
    source_amplitude: float = Field(default=1.0, gt=0, le=1e20)
    noise: float = Field(ge=0, le=1e20)
    roughness: float = Field(default=0.0, ge=0, le=0.5, description="from 0 to 0.5 m")
    draft: float = Field(default=0.0, ge=0, le=11_000)
    multiples: bool = True
    transmission: float = Field(default=0.0, ge=0, le=1)
    origin: list[float] = Field(default=[0.0, 0.0], min_length=2, max_length=2)
    heading: float = Field(default=90.0, ge=-360, le=360)

    def _echoes(self, site: Site, water: Water) -> Floats:
        """Rows of time, amplitude, loss in Np/Hz, and the number of bounces off the seabed."""
        speed = water.bottom_speed
        height = site.water_depth - self.draft + site.wander
        if not height > 0.5:
            raise InputError("the transducer must be 0.5 m above the seabed. Check depth and draft")
        time, loss, through, above = 2 * height / speed, 0.0, 1.0, speed * water.density
        rows: list[list[float]] = []
        for medium in (*site.seabed.layers, site.seabed.halfspace):
            medium = medium.at_frequency(sum(self.chirp[:2]) / 2)
            coefficient = (medium.cp * medium.density - above) / (
                medium.cp * medium.density + above
            )
            rows.append([time, through * coefficient, loss, not rows])
            if np.isfinite(medium.thickness):
                foot = medium._within(medium.thickness)
                crossing = 4 * medium.thickness / (medium.cp + foot.cp)
                time, loss = time + crossing, loss + medium.alpha_p * crossing / DB_PER_NEPER
                through, above = through * (1 - coefficient**2), foot.cp * foot.density
        echoes = np.array(rows, float)
        if self.multiples:  # off the surface, with either of the two bounces off the seabed
            again = echoes + echoes[0] + [2 * (self.draft - site.wander) / speed, 0, 0, 0]
            again[:, 1] = -echoes[0, 1] * echoes[:, 1] * np.where(echoes[:, 3], 1, 2)
            echoes = np.r_[echoes, again]
        echoes[:, 1] /= speed * echoes[:, 0]
        return np.vstack([echoes, [0, self.transmission, 0, 0]])

    def _blocks(self, scene: Scene, source: Floats) -> Iterator[Block]:
        interval, water = self.sample_interval, scene.env.water
        span, sweep = self.samples * interval, len(source) * interval
        size = fft.next_fast_len(self.samples + 3 * len(source), real=True)
        frequencies, spectrum = fft.rfftfreq(size, interval), fft.rfft(source, size)
        eckart = 2 * (2 * np.pi * frequencies / water.bottom_speed * self.roughness) ** 2
        east, north = np.sin(np.radians(self.heading)), np.cos(np.radians(self.heading))
        for site in scene.sites():
            echoes = self._echoes(site, water)
            if self.delay == "follow":
                delay = max(0, (echoes[0, 0] - 0.1 * span) // _WINDOW_STEP * _WINDOW_STEP)
            else:
                delay = self.delay
            if not delay < echoes[0, 0] < delay + span:
                raise InputError(
                    f"at ping {site.ping} the seabed's echo, at {echoes[0, 0]:.4f} s, lies outside "
                    "the record. Change delay (s) or samples"
                )
            heard = (echoes[:, 0] > delay - sweep) & (echoes[:, 0] < delay + span + sweep)
            time, amplitude, loss, bounces = echoes[heard].T[:, :, None]
            exponent = -frequencies * (loss + 2j * np.pi * (time - delay)) - bounces * eckart
            response = self.source_amplitude * np.sum(amplitude * np.exp(exponent), axis=0)
            trace = fft.irfft(response * spectrum, size)
            trace += self.noise * scene.random.standard_normal(size)
            if self.traces != "raw":
                matched = fft.rfft(trace) * spectrum.conj() / np.sum(source**2)
                analytic = 2 * fft.ifft(matched, size)
                trace = np.abs(analytic) if self.traces == "envelope" else analytic.real
            headers = Headers.of(
                1,
                record=site.ping,
                channel=1,
                interval=interval,
                delay=delay,
                x=self.origin[0] + east * site.position,
                y=self.origin[1] + north * site.position,
                source_depth=self.draft,
            )
            yield Block(headers, trace[None, : self.samples].astype(np.float32))

    def simulate(self, scene: Scene) -> Simulated:
        with blaming("[[data]]"):
            source = replica(checked_chirp(self.chirp), self.taper, self.sample_interval)
        if np.isnan(scene.water_depth_at(0)):
            raise InputError("give the water's depth, in [water] or as [track] water_depth")
        if scene.line.pings * self.samples > _MOST_SAMPLES:
            raise InputError(f"that makes more than {_MOST_SAMPLES:,} samples. Simulate fewer")
        truth = []
        for site in scene.sites():
            profile = true_profile(site.seabed, below=5.0)
            times = self._echoes(site, scene.env.water)[: len(site.seabed.layers) + 1, 0]
            times = np.r_[times, np.nan].repeat(2)[1:-1]
            truth.append({"position": site.position, **profile, "time": times})

        def write(path: Path, force: bool) -> None:
            text = f"SIMULATED {self.traces.upper()} CHIRP LINE\nCHIRP (HZ, HZ, S) {self.chirp}"
            write_segy(path, self._blocks(scene, source), force, text)

        return Simulated(".sgy", f"{len(truth):,} traces", write, stacked(truth))
