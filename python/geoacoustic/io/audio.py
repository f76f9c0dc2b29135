"""Sound files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import ArrayLike

from geoacoustic.base.checks import Floats, InputError, numbers, quantity
from geoacoustic.io.files import atomic

MAX_SAMPLES = 10**8


@dataclass(frozen=True)
class Recording:
    samples: Floats
    rate: float  # Hz
    start: float = 0.0  # the time of the first sample (s)

    @property
    def times(self) -> Floats:
        return self.start + np.arange(len(self.samples)) / self.rate


def checked_recording(values: ArrayLike, rate: float, name: str) -> Recording:
    samples = numbers(values, name)
    if samples.ndim != 1 or not 16 <= samples.size <= MAX_SAMPLES:
        raise InputError(f"{name} must be one channel of 16 to {MAX_SAMPLES:,} samples")
    if not np.isfinite(samples).all() or np.ptp(samples) == 0:
        raise InputError(f"{name} is silent, or holds NaN. Check it, and the channel")
    return Recording(samples, quantity(rate, "sample_rate", f"{name}: the sample rate"))


def read_audio(path: Path, channel: int | None, option: str) -> Recording:
    """One channel, counted from 1. `option` is how the user would choose it."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path")
    try:
        with soundfile.SoundFile(path) as file:
            if channel is None and file.channels > 1:
                raise InputError(f"{path} has {file.channels} channels. Choose one with {option}")
            if not 1 <= (1 if channel is None else channel) <= file.channels:
                raise InputError(
                    f"{path} has no channel {channel}. Choose from 1 to {file.channels}"
                )
            if not 16 <= file.frames <= MAX_SAMPLES:
                raise InputError(
                    f"{path} has {file.frames:,} samples, not 16 to {MAX_SAMPLES:,}. "
                    "Cut out the one arrival"
                )
            blocks = file.blocks(1 << 16, always_2d=True)
            samples = np.concatenate([block[:, (channel or 1) - 1].copy() for block in blocks])
            rate = float(file.samplerate)
    except soundfile.SoundFileError:
        raise InputError(f"{path} is not a sound file that can be read. Save it as WAV") from None
    return checked_recording(samples, rate, str(path))


def write_audio(path: Path, recording: Recording, force: bool) -> None:
    with atomic(path, force) as scratch:
        soundfile.write(scratch, recording.samples, round(recording.rate), "FLOAT", format="WAV")
