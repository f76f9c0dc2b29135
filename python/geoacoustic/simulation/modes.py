"""Simulated dispersion curves, and the recordings that they are measured from."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from geoacoustic.base.checks import Floats, InputError, quantity
from geoacoustic.base.deferred import signal
from geoacoustic.base.table import Table
from geoacoustic.forward.modes import DispersionPlan, normal_modes
from geoacoustic.forward.waveform import propagate
from geoacoustic.io.audio import Recording, write_audio
from geoacoustic.model.environment import Environment
from geoacoustic.model.seabed import SeabedBatch
from geoacoustic.processing.source import Chirp
from geoacoustic.simulation.scene import Scene, Simulated, true_profile

_LEAD = 0.5  # s of recording before the water wave arrives


def true_curves(
    env: Environment, frequencies: Floats, modes: int | None, distance: float, shift: float
) -> dict[str, Floats]:
    speeds = normal_modes(env, frequencies, modes).group_speed.T
    if env.water.bathymetry is not None and speeds.size:
        orders, hertz = np.meshgrid(np.arange(len(speeds)) + 1, frequencies, indexing="ij")
        plan = DispersionPlan(env.water, hertz.ravel(), orders.ravel(), 1e-3, distance)
        speeds = plan.predict(SeabedBatch.from_seabeds([env.seabed])).reshape(speeds.shape)
    mode, index = np.nonzero(~np.isnan(speeds))
    if not mode.size:
        raise InputError("no mode is trapped. Raise the frequencies, or the half-space's cp")
    return {
        "mode": mode.astype(float) + 1,
        "frequency": frequencies[index],
        "time": distance / speeds[mode, index] + shift,
    }


class SimulatedCurves(Table):
    kind: Literal["dispersion"]
    range: float
    time_shift: float = 0.0
    frequencies: list[float]
    modes: int
    sigma: float = Field(ge=0, le=0.5)
    autoregressive: float = Field(default=0.0, gt=-1, lt=1)

    def simulate(self, scene: Scene) -> Simulated:
        env, random = scene.one_site(), scene.random
        distance = quantity(self.range, "far_range", "range")
        curves = true_curves(
            env, np.unique(self.frequencies), self.modes, distance, self.time_shift
        )
        for mode in np.unique(curves["mode"]):
            points = curves["mode"] == mode
            innovations = self.sigma * random.standard_normal(points.sum())
            curves["time"][points] += signal.lfilter([1], [1, -self.autoregressive], innovations)
        return Simulated.table(curves, true_profile(env.seabed, below=20.0))


class SimulatedRecording(Table):
    kind: Literal["recording"]
    range: float
    source_depth: float
    receiver_depth: float
    chirp: list[float] | None = Field(
        default=None, min_length=3, max_length=3, description="[first Hz, last Hz, seconds]"
    )
    band: list[float] | None = Field(
        default=None, min_length=2, max_length=2, description="[low, high]"
    )
    sample_rate: int = Field(default=2000, ge=50, le=200_000)
    snr: float | None = Field(default=None, ge=-60, le=200)

    def simulate(self, scene: Scene) -> Simulated:
        recording, truth = self.record(scene.one_site(), scene.random)

        def write(path: Path, force: bool) -> None:
            write_audio(path, recording, force)

        return Simulated(".wav", f"{len(recording.samples):,} samples", write, truth)

    def record(
        self, env: Environment, random: np.random.Generator
    ) -> tuple[Recording, dict[str, Floats]]:
        """The recording, and its true curves."""
        if (self.chirp is None) == (self.band is None):
            raise InputError("[[data]]: give either 'chirp', or 'band' for an impulse")
        if env.water.bathymetry is not None:
            raise InputError(
                'a recording needs a level seabed. Over a slope, simulate kind = "dispersion"'
            )
        rate, distance = float(self.sample_rate), quantity(self.range, "far_range", "range")
        if self.chirp:
            chirp = Chirp(*self.chirp)
            (low, high), source = chirp.band, chirp.sampled(rate).samples
        else:
            low, high = (quantity(end, "frequency", "band") for end in self.band or ())
            source = np.ones(1)
        if not low < high <= 0.45 * rate:
            raise InputError("[[data]]: the band must rise, and end below 0.45 times sample_rate")
        travel = distance / env.water.bottom_speed
        count = round((2 * _LEAD + 0.25 * travel) * rate) + len(source)
        if count * (high - low) / rate > 40_000:
            raise InputError("[[data]]: the recording is too long for its band. Check range (m)")
        depths = (self.source_depth, self.receiver_depth)
        samples = propagate(env, source, rate, (low, high), distance, depths, travel - _LEAD, count)
        truth = true_curves(env, np.linspace(low, high, 201), None, distance, _LEAD - travel)
        if self.snr is not None:
            # The signal's power is its mean while it lasts, and the noise's that within the band.
            energy = np.cumsum(samples**2)
            first, last = np.searchsorted(energy, [0.01 * energy[-1], 0.99 * energy[-1]])
            variance = (
                energy[-1] / (last - first + 1) * rate / (2 * (high - low)) / 10 ** (self.snr / 10)
            )
            samples = samples + np.sqrt(variance) * random.standard_normal(count)

        return Recording(samples, rate), truth
