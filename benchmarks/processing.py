"""The time and peak memory of `process` on one core, for a short line and one four times as long.

OPENBLAS_NUM_THREADS=1 python benchmarks/processing.py [SCALE [PRESET ...]]

The recordings are continuous. Every sample of the AUV's is filtered, and the first 70 ms of each
p-GeoSS ping. At SCALE 1 a recording takes up to 1.3 GB in the temporary folder. The baseline only
reads it and takes one FFT.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import fft

import geoacoustic as ga
from geoacoustic.io.pings import NAVIGATION, write_pings
from geoacoustic.model.survey import PRESETS
from geoacoustic.simulation.pings import SimulatedPings
from geoacoustic.simulation.scene import Scene, Track

DISTINCT = 9  # pings, at as many heights; a line repeats them
# The short line's pings, and keys for the simulation, for [processing] and for [pings].
CASES = {
    "malta-auv": (
        64,
        {"sample_rate": 12_500.0, "echo": {"delay": 0.0048, "amplitude": 0.2, "chirp": 2}},
        {"echo_delay": 0.0048, "stack": 5},
        {},
    ),
    "p-geoss": (
        50,
        {"sample_rate": 25_000.0},
        {"frequencies": [600.0, 900, 1200, 1600, 2000, 2500], "depth": 2.0, "stack": 5},
        {"record_length": 0.07},
    ),
}


def record(preset, path, counts):
    """Writes a line of each length in turn to `path`, and yields that length."""
    keys, rate = PRESETS[preset], PRESETS[preset]["ping_rate"]
    water = ga.Water(speed=keys["sound_speed"], density=1029.0, depth=keys["water_depth"])
    seabed = ga.Seabed(
        [ga.Layer(thickness=0.8, cp=1520.0, density=1500.0, alpha_p=0.1)],
        ga.Layer(cp=1700.0, density=1900.0, alpha_p=0.4),
    )
    track = Track(pings=DISTINCT, spacing=keys["tow_speed"] / rate, height_wander=0.2)
    scene = Scene(ga.Environment(water, seabed), track, np.random.default_rng(0), lambda *_: None)
    table = {"kind": "pings", "preset": preset, "noise": 0.003, "record_length": 1 / rate}
    SimulatedPings.parse(table | CASES[preset][1], preset).simulate(scene).write(path, True)
    pings = xr.load_dataset(path).set_coords(NAVIGATION)
    for count in counts:
        line = (
            pings["pressure"][[n % DISTINCT]].assign_coords(
                ping=[n + 1], position=("ping", [n * track.spacing])
            )
            for n in range(count)
        )
        write_pings(path, line, pings.attrs["sample_rate"], rate, True)
        yield count


def measure(preset, path):
    """Runs in a process of its own, so that its peak memory is its own."""
    *_, processing, reading = CASES[preset]
    description = {"survey": {"preset": preset}, "processing": processing, "pings": reading}
    start = time.process_time()
    ga.process(description, output=Path(path).with_suffix(".csv"), data=path, force=True)
    seconds = time.process_time() - start
    status = Path("/proc/self/status")  # on Linux, getrusage includes the parent's peak
    if status.exists():
        peak = int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    start = time.process_time()
    with xr.open_dataset(path, cache=False) as file:
        for ping in file["pressure"]:
            fft.rfft(ping.values, fft.next_fast_len(ping.shape[1], real=True))
    print(json.dumps([seconds, time.process_time() - start, peak]))


if __name__ == "__main__" and sys.argv[1:2] == ["--measure"]:
    measure(*sys.argv[2:])
elif __name__ == "__main__":
    scale = float([*sys.argv, 1][1])
    for preset in sys.argv[2:] or CASES:
        short = round(scale * CASES[preset][0])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "line.nc"
            for count in record(preset, path, (short, 4 * short)):
                command = [sys.executable, __file__, "--measure", preset, str(path)]
                seconds, baseline, peak = json.loads(subprocess.check_output(command))
                duration = count / PRESETS[preset]["ping_rate"]
                print(
                    f"{preset}, {count} pings: {seconds:.1f} s, {seconds / duration:.3f} of the "
                    f"recording's {duration:.0f} s, {seconds / baseline:.1f} times the baseline; "
                    f"peak {peak:.0f} MB",
                    flush=True,
                )
