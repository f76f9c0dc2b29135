"""The reflection coefficient as a calibrated ratio (Sonnemann et al. 2024, Eq. 1), in bands."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from geoacoustic.base.checks import Floats, InputError, quantities, whole
from geoacoustic.base.deferred import xr
from geoacoustic.model.survey import BOTTOM, DIRECT, Survey
from geoacoustic.processing.pings.geometry import SILENT, WEAK_BEAM, rays_of

_WEAKEST_BEAM = 0.1  # of one path beside the other; below it, a small tilt makes a large error


def calibrate(spectra: xr.Dataset, survey: Survey) -> xr.Dataset:
    """Divides the bottom path by the direct one, and corrects for spreading, absorption and the
    beam.

    The source's level and each receiver's sensitivity cancel.

    Args:
        spectra: What `separate` returned.
        survey: What `read_survey` returned.

    Returns:
        The reflection coefficient's `magnitude`, which is NaN wherever `fault` is set. `angle` and
        the position of the `specular` point are by ping and receiver.
    """
    rays, hertz = rays_of(spectra, survey), spectra["frequency"].values
    both = [DIRECT, BOTTOM]
    beams = np.maximum(np.abs(survey.beam_gain(rays.departure[..., both], hertz)), 1e-12)
    losses = survey.transmission_factor(rays.length[..., both], hertz)
    beam, loss = (values[..., 0, :] / values[..., 1, :] for values in (beams, losses))
    direct, fault = spectra["direct"].values, spectra["fault"].values
    weak = np.minimum(beam, 1 / beam) < _WEAKEST_BEAM
    fault = np.where((fault == 0) & weak, WEAK_BEAM, np.where(direct > 0, fault, SILENT))
    magnitude = spectra["bottom"].values / np.where(fault == 0, direct, np.nan) * loss * beam
    water = spectra["water_depth"].values
    above = water - spectra["source_depth"].values
    height = above + water - spectra["receiver_depth"].values
    specular = spectra["position"].values[:, None] - np.outer(above / height, survey.offsets)
    grid = spectra["direct"].dims
    return xr.Dataset(
        {
            "magnitude": (grid, magnitude),
            "fault": (grid, fault.astype(np.int8)),
            "angle": (grid[:2], rays.departure[..., BOTTOM]),
            "specular": (grid[:2], specular),
            "height": ("ping", height),
        },
        spectra.coords,
    )


def _grid(centres: ArrayLike, bandwidth: float, count: int) -> Floats:
    middles = quantities(centres, "frequency", "frequencies", 200)
    if not 0 <= bandwidth < 2 * middles.min():
        raise InputError(
            f"bandwidth is {bandwidth:g} and the lowest frequency {middles.min():g}. Both are in Hz"
        )
    steps = np.linspace(-0.5, 0.5, count) if whole(count, "subfrequencies", 1, 50) > 1 else [0.0]
    return np.asarray(np.round(middles[:, None] + bandwidth * np.array(steps), 6))


def subfrequencies(centres: ArrayLike, bandwidth: float, count: int = 5) -> Floats:
    """The frequencies that `band_average` needs.

    Args:
        centres: The bands' centres (Hz).
        bandwidth: The width of the bands (Hz), as one number or one for each.
        count: How many frequencies lie across each band.

    Returns:
        Evenly spaced frequencies across each band, its edges included (Hz).
    """
    return np.unique(_grid(centres, bandwidth, count))


def band_average(
    ratios: xr.Dataset, centres: ArrayLike, bandwidth: float, count: int = 5
) -> xr.Dataset:
    """Takes the root mean square over each band, just as the inversion predicts it.

    Args:
        ratios: What `calibrate` returned.
        centres: The bands' centres (Hz).
        bandwidth: The width of the bands (Hz), as one number or one for each.
        count: How many frequencies lie across each band.

    Returns:
        The same variables, by band.
    """
    grid, held = _grid(centres, bandwidth, count), ratios["frequency"].values
    if not np.isin(grid, held).all():
        raise InputError("a band's frequencies are missing. Pass `subfrequencies` to `separate`")
    order = np.argsort(held)
    index, dims = order[np.searchsorted(held, grid, sorter=order)], ratios["magnitude"].dims
    return (
        ratios.drop_dims("frequency")
        .assign_coords(frequency=np.atleast_1d(np.asarray(centres, float)))
        .assign(
            magnitude=(
                dims,
                np.sqrt(np.mean(ratios["magnitude"].values[..., index] ** 2, axis=-1)),
            ),
            fault=(dims, ratios["fault"].values[..., index].max(axis=-1)),
        )
    )
