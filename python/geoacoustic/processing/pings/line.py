"""A whole line, streamed: pings to gathers on disk, and then gathers to stacks."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import IO

import numpy as np

from geoacoustic.base.checks import InputError, blaming
from geoacoustic.base.deferred import xr
from geoacoustic.io.files import atomic
from geoacoustic.io.pings import Description, PingFile, read_description
from geoacoustic.io.progress import Monitor
from geoacoustic.model.survey import BOTTOM, Survey, band_centres
from geoacoustic.processing.pings.artefact import find_artefact, remove_artefact
from geoacoustic.processing.pings.calibration import band_average, calibrate, subfrequencies
from geoacoustic.processing.pings.compression import align, bands_for, matched_filter
from geoacoustic.processing.pings.echo import remove_echo
from geoacoustic.processing.pings.gathers import gather
from geoacoustic.processing.pings.geometry import locate, path_windows, rays_of
from geoacoustic.processing.pings.pulse import Pulse
from geoacoustic.processing.pings.quality import Quality
from geoacoustic.processing.pings.separation import separate
from geoacoustic.processing.pings.settings import Processing
from geoacoustic.processing.pings.stacks import screen, screening_limit, stack

_CHUNK = 64  # gathers read back at once


class _Spool:
    """Gathers in a scratch file, since the artefact is known only when the line has ended."""

    def __init__(self, file: IO[bytes], receivers: int, centres: list[float]) -> None:
        self._file, self.count = file, 0
        self._coords = {"receiver": np.arange(receivers) + 1, "frequency": centres}
        self._row = np.dtype(
            [
                ("gather", np.int64),
                ("magnitude", float, (receivers, len(centres))),
                ("angle", float, (receivers,)),
                *((name, float) for name in ("height", "water_depth", "position")),
            ]
        )

    def append(self, gathers: xr.Dataset) -> None:
        rows = np.empty(gathers.sizes["gather"], self._row)
        for name in self._row.names or ():
            rows[name] = gathers[name].values
        self._file.write(rows.tobytes())
        self.count += len(rows)

    def read(self, start: int, stop: int) -> xr.Dataset:
        start, size = max(start, 0), self._row.itemsize
        self._file.seek(start * size)
        rows = np.frombuffer(self._file.read((min(stop, self.count) - start) * size), self._row)
        dims = ("gather", "receiver", "frequency")
        names = self._row.names or ()
        return xr.Dataset({n: (dims[: rows[n].ndim], rows[n]) for n in names}, self._coords)


class _Line:
    def __init__(self, survey: Survey, settings: Processing) -> None:
        self.survey, self.settings = survey, settings
        self.centres = settings.frequencies or band_centres(survey)
        self._bands = (self.centres, settings.bandwidth, settings.subfrequencies)
        self._frequencies = subfrequencies(*self._bands)
        bands_for(survey, self._frequencies)
        settings.check_bands(self.centres)
        self._spacing = settings.gather_spacing or survey.ping_spacing
        self._waiting: xr.Dataset | None = None
        self._next = -np.inf
        self.quality = Quality(survey, settings, self.centres)

    def _ratios(self, block: xr.DataArray) -> xr.Dataset:
        survey, settings = self.survey, self.settings
        bounds = {"depth": settings.depth, "margin": settings.margin}
        located = locate(block, survey)
        compressed = matched_filter(located, survey, self._frequencies)
        windows = path_windows(rays_of(located, survey), survey, **bounds)
        # Room for the bottom's window, the echo, and a fade.
        longest = np.ptp(windows, axis=-1).max() + (settings.echo_delay or 0) + settings.echo_spread
        pulse = Pulse.of(compressed)
        aligned = cleaned = align(
            compressed, survey, longest + (pulse.reach + 3 * pulse.pad) / pulse.rate
        )
        if settings.echo_delay:
            cleaned = remove_echo(
                aligned, survey, settings.echo_delay, settings.echo_spread, **bounds
            )
        spectra = separate(cleaned, survey, self._frequencies, nulls=settings.nulls, **bounds)
        ratios = band_average(calibrate(spectra, survey), *self._bands)
        self.quality.see_pings(located, aligned, cleaned, windows[..., : BOTTOM + 1, :], ratios)
        return ratios.drop_vars("fault")

    def gathers(self, block: xr.DataArray) -> xr.Dataset:
        """Those that this block completes."""
        ratios = self._ratios(block)
        if self._waiting is not None:
            ratios = xr.concat([self._waiting, ratios], "ping", data_vars="all", join="exact")
        gathers = gather(ratios, self._spacing, self.settings.gather_width)
        gathers = gathers.isel(gather=gathers["gather"].values >= self._next)
        if gathers.sizes["gather"]:
            self._next = int(gathers["gather"][-1]) + 1
        # Keep the pings back to the last one that lies wholly before the gathers to come.
        specular = ratios["specular"].values
        passed = np.flatnonzero(specular.max(axis=1) < specular[-1].min() - self._spacing)
        self._waiting = ratios.isel(ping=slice(passed[-1] if len(passed) else 0, None))
        if self._waiting.sizes["ping"] > 20_000:
            raise InputError("20,000 pings have not moved one array's length. Give positions in m")
        for frequency, lowest, highest in self.settings.exclude:
            angles = gathers["angle"].values
            band = gathers["magnitude"].values[..., self.centres.index(frequency)]
            band[(angles >= lowest) & (angles <= highest)] = np.nan
        self.quality.see_gathers(gathers)
        return gathers

    def _stacks(self, spool: _Spool, artefact: xr.Dataset) -> Iterator[xr.Dataset]:
        s = self.settings
        for start in range(0, spool.count, _CHUNK):
            gathers = spool.read(start - s.stack, start + _CHUNK + s.stack)
            own = gathers["gather"].values[min(start, s.stack) :][:_CHUNK]
            if s.artefact != "keep":
                gathers = remove_artefact(gathers, artefact, s.artefact)
            stacks = stack(
                gathers,
                s.stack,
                s.step,
                sigma_factor=s.sigma_factor,
                pooling=s.pooling,
                least_sigma=s.least_sigma,
                debias=s.debias,
            )
            filled = ~np.isnan(stacks["magnitude"].values).all(axis=(1, 2))
            yield stacks.isel(gather=np.isin(stacks["gather"].values, own) & filled)

    def write(self, spool: _Spool, file: IO[str]) -> None:
        settings, quality = self.settings, self.quality
        quality.require_data()
        artefact = find_artefact(quality.mean(), settings.artefact_order)
        quality.see_artefact(artefact)
        for stacks in self._stacks(spool, artefact):
            quality.see_stacks(stacks, spool.count)
        if not quality.stacks:
            raise InputError(
                f"{quality.pings} pings make {spool.count} gathers, and no stack of "
                f"{settings.stack} has most of its members. Lower stack or step, or raise "
                "gather_width"
            )
        screening = settings.stack > 1 and settings.screen
        typical = quality.typical_variability()
        if screening:
            quality.limit = screening_limit(settings.screen, typical)
        first = int(spool.read(0, 1)["gather"][0])
        names = ["position", "water_depth", "height", "frequency", "angle", "magnitude"]
        names += ["sigma"] * (settings.stack > 1)
        file.write(",".join(["ping", *names]) + "\n")
        for stacks in self._stacks(spool, artefact):
            kept = screen(stacks, settings.screen, typical) if screening else stacks
            columns = xr.broadcast(kept["gather"] - first + 1, *(kept[name] for name in names))
            order = ("gather", "frequency", "receiver")
            rows = np.column_stack([c.transpose(*order).values.ravel() for c in columns])
            rows = rows[~np.isnan(rows).any(axis=1)]
            np.savetxt(
                file,
                rows,
                ["%d", "%.3f", "%.3f", "%.4f", "%.10g"] + ["%.7g"] * (len(names) - 4),
                ",",
            )
            quality.written += kept.sizes["gather"]


def process(
    description: Description,
    *,
    output: str | PathLike[str],
    data: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Turns a file of raw pings into a CSV file of reflection data that `track` reads.

    Ctrl-C writes the part that has been read, and sets the attribute `interrupted`.

    Args:
        description: A TOML file, or a dict, with the tables [survey], [pings] and [processing].
        output: The CSV file to write.
        data: A file of pings to read in place of the description's.
        force: Whether to replace a file that exists.
        progress: Whether to show progress in the terminal.

    Returns:
        What each step did. `write_report` draws it.
    """
    tables, name, folder = read_description(description)
    with blaming(name):
        survey = Survey.parse(tables.get("survey", {}), "[survey]")
        source = PingFile.parse(tables.get("pings", {}), "[pings]")
        settings = Processing.parse(tables.get("processing", {}), "[processing]")
        with blaming("[processing]"):
            line = _Line(survey, settings)
        if data is None and source.file is None:
            raise InputError("[pings]: 'file' is missing; add it, or pass --data FILE")
    path, output = Path(data) if data else folder / str(source.file), Path(output)
    if output.suffix.lower() != ".csv":
        raise InputError(f"{output}: the stacks are written as a table. End the name in .csv")
    quality, channels = line.quality, survey.phones()[..., 0].size
    with (
        atomic(output, force) as scratch,
        tempfile.TemporaryFile(dir=output.parent) as spooled,
        Monitor(progress) as monitor,
    ):
        spool = _Spool(spooled, len(survey.offsets), line.centres)
        for done, block in source.blocks(path, folder, channels, survey.ping_rate):
            with blaming(str(path)):
                spool.append(line.gathers(block))
            monitor.show(done, f"{quality.pings:,} pings processed, {done:.0%} of the file")
            if monitor.signal and done < 1:
                if spool.count < settings.stack + settings.step:
                    raise KeyboardInterrupt  # there is not one stack to keep
                quality.interrupted = True
                break
        with scratch.open("w", encoding="utf-8") as file, blaming(str(path)):
            line.write(spool, file)
    found = quality.dataset().assign_attrs(data_kind="pings", source=str(path))
    for warning in found.attrs["warnings"]:
        warnings.warn(warning, stacklevel=2)
    monitor.pass_on_termination()
    return found
