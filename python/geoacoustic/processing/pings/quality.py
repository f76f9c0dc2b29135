"""A record of what each step did to a line. It keeps sums and samples, not the line itself."""

from __future__ import annotations

from array import array
from typing import Any

import numpy as np

from geoacoustic.base.checks import Floats, InputError
from geoacoustic.base.deferred import xr
from geoacoustic.model.survey import Survey
from geoacoustic.processing.pings.compression import seafloor_error
from geoacoustic.processing.pings.geometry import FAULTS
from geoacoustic.processing.pings.settings import Processing

_SECTION = 300  # the most stacks that are kept to be shown
_CHECK_EVERY = 16  # pings, between checks of the seafloor's time
_REMEDIES = (
    "",
    "Check the chirps, the offsets, the order of the channels and the sound speed",
    "Check the depths, or for a continuous recording first_ping",
    "Lower depth, keep the bands off the chirps' edges, or see `geoacoustic design`",
    "Check the beam, or use lower frequencies",
)


class Quality:
    def __init__(self, survey: Survey, settings: Processing, centres: list[float]) -> None:
        self._survey, self._settings = survey, settings
        shape = (len(survey.offsets), len(centres))
        self._coords: dict[str, Any] = {"receiver": np.arange(shape[0]) + 1, "frequency": centres}
        self.pings = self.gathers = self.stacks = self.written = 0
        self.limit, self.interrupted = np.nan, False
        self._faults = np.zeros((len(FAULTS), *shape), np.int64)
        self._moments, self._angles = np.zeros((3, *shape)), np.zeros(shape[0])
        self._along = {name: array("d") for name in ("position", "variability", "seafloor")}
        self._section: list[xr.Dataset] = []
        self._shown: dict[str, Any] = {}
        self._best = -1

    def see_pings(
        self,
        raw: xr.DataArray,
        aligned: xr.DataArray,
        cleaned: xr.DataArray,
        windows: Floats,
        ratios: xr.Dataset,
    ) -> None:
        fault = ratios["fault"].values
        self._faults += [np.sum(fault == code, axis=0) for code in range(len(FAULTS))]
        for index in range(-self.pings % _CHECK_EVERY, len(raw), _CHECK_EVERY):
            self._along["seafloor"].append(seafloor_error(cleaned[index:], self._survey))
        self.pings += len(raw)
        kept = np.sum(fault == 0, axis=(1, 2))
        if kept.max() > self._best:
            index, self._best = int(kept.argmax()), int(kept.max())
            self._shown |= {
                "ping": int(raw["ping"][index]),
                "raw": ("record_time", raw.values[index, 0, 0].copy()),
                "envelope": (("receiver", "time"), np.abs(aligned.values[index, :, 0])),
                "cleaned": (("receiver", "time"), np.abs(cleaned.values[index, :, 0])),
                "windows": (("receiver", "path", "end"), windows[index].copy()),
            }
            self._coords |= {"record_time": raw["time"].values, "time": aligned["time"].values}

    def see_gathers(self, gathers: xr.Dataset) -> None:
        values = gathers["magnitude"].values
        self._moments += [np.nansum(x, axis=0) for x in (~np.isnan(values), values, values**2)]
        self._angles += gathers["angle"].values.sum(axis=0)
        self.gathers += len(values)

    def require_data(self) -> None:
        if not self._faults[0].any():
            code = int(self._faults.sum(axis=(1, 2)).argmax())
            raise InputError(f"every datum is masked: {FAULTS[code]}. {_REMEDIES[code]}")
        if not self.gathers:
            raise InputError(
                f"{self.pings} pings make no gather, for which the whole array must pass over one "
                "point. Give a longer line, and check that positions are in m"
            )

    def _moment(self, power: int) -> Floats:
        return np.asarray(
            self._moments[power] / np.where(self._moments[0], self._moments[0], np.nan)
        )

    def mean(self) -> xr.Dataset:
        return xr.Dataset(
            {
                "magnitude": (("receiver", "frequency"), self._moment(1)),
                "angle": ("receiver", self._angles / self.gathers),
            },
            {name: self._coords[name] for name in ("receiver", "frequency")},
        )

    def see_artefact(self, artefact: xr.Dataset) -> None:
        self._shown |= {"mean": artefact["mean"], "smooth": artefact["smooth"]}

    def see_stacks(self, stacks: xr.Dataset, gathers: int) -> None:
        count, stride = stacks.sizes["gather"], gathers // (self._settings.step * _SECTION) + 1
        self._along["position"].extend(stacks["position"].values)
        self._along["variability"].extend(stacks.get("variability", np.full(count, np.nan)).data)
        self._section.append(stacks.isel(gather=np.arange(-self.stacks % stride, count, stride)))
        self.stacks += count

    def typical_variability(self) -> float:
        return float(np.median(self._along["variability"]))

    def _warnings(self, seafloor: float) -> list[str]:
        found, settings = [], self._settings
        shares = self._faults.sum(axis=(1, 2)) / self._faults.sum()
        for code in np.flatnonzero(shares[1:] > 0.25) + 1:
            found.append(
                f"{shares[code]:.0%} of the data are masked: {FAULTS[code]}. {_REMEDIES[code]}."
            )
        slack = self._survey.sound_speed * settings.margin + 0.5
        if seafloor < -slack or seafloor > slack + settings.depth:
            found.append(
                f"The first strong echo puts the source plus the array {abs(seafloor):.1f} m "
                f"{'higher' if seafloor > 0 else 'lower'} above the seabed than the geometry does. "
                "Check the depths and the sound speed."
            )
        loud = 2 * np.sum(self._moment(1) > 1, axis=0) > np.sum(self._moments[0] > 0, axis=0)
        if loud.any():
            found.append(
                f"Most |R| are above 1 at {self._coords['frequency'][loud.argmax()]:g} Hz. Check "
                "the beam pattern, the geometry, and that the source sounds there."
            )
        if settings.artefact != "keep":
            pattern = np.nanmean((self._shown["mean"] - self._shown["smooth"]).values ** 2)
            change = np.nanmean(self._moment(2) - self._moment(1) ** 2)
            if self.gathers < 100 or change < pattern:
                found.append(
                    "The line is short, or its seabed changes little, so the pattern that was "
                    'removed may be the seabed\'s own. Compare with artefact = "keep".'
                )
        if self.written < 0.75 * self.stacks:
            found.append(f"Screening dropped {self.stacks - self.written} of {self.stacks} stacks.")
        return found

    def dataset(self) -> xr.Dataset:
        errors = [error for error in self._along["seafloor"] if not np.isnan(error)]
        seafloor = float(np.median(errors)) if errors else np.nan
        section = xr.concat(self._section, "gather", data_vars="all", join="exact")
        shown = {f"stack_{name}": section[name].variable for name in section.data_vars}
        along = {
            name: ("stack", np.array(self._along[name])) for name in ("position", "variability")
        }
        counts = {name: getattr(self, name) for name in ("pings", "gathers", "stacks", "written")}
        settings = self._settings.model_copy(update={"frequencies": self._coords["frequency"]})
        return xr.Dataset(
            self._shown
            | shown
            | along
            | {
                "faults": (("fault", "receiver", "frequency"), self._faults),
                "angle": self.mean()["angle"],
            },
            self._coords | {"fault": list(FAULTS)},
            counts
            | {
                "limit": self.limit,
                "seafloor_error": seafloor,
                "interrupted": int(self.interrupted),
                "warnings": self._warnings(seafloor),
                "survey": self._survey.model_dump(exclude_none=True),
                "processing": settings.model_dump(exclude_none=True),
            },
        )
