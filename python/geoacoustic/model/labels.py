"""The units and long names of a result's variables."""

from __future__ import annotations

from geoacoustic.base.deferred import xr
from geoacoustic.model.sediments import PROPERTIES

# Units and long name. Any other variable is a pure number.
_LABELS = {name: (each.units, each.long_name) for name, each in PROPERTIES.items()} | {
    "depth": ("m", "Depth below the seafloor"),
    "thickness": ("m", "Thickness"),
    "source_depth": ("m", "Source depth"),
    "receiver_depth": ("m", "Depth"),
    "receiver_range": ("m", "Range"),
    "trial_depth": ("m", "Source depth"),
    "trial_range": ("m", "Range"),
    "sample_depth": ("m", "Depth below the seafloor"),
    "tilt": ("degree", "Tilt"),
    "array_shift": ("m", "Array shift"),
    "angle_shift": ("degree", "Angle shift"),
    "gain": ("dB", "Gain"),
    "band_gain": ("dB", "Band gain"),
    "heavy_tails": ("1", "Degrees of freedom of the errors"),
    "transition_thickness": ("m", "Transition layer's thickness"),
    "transition_cp_rise": ("m/s", "Its rise in speed"),
    "transition_density_rise": ("kg/m^3", "Its rise in density"),
    "transition_shape": ("1", "Its shape"),
    "constrained_depth": ("m", "Depth to which the data constrain the seabed"),
    "bow": ("m", "Bow"),
    "bearing": ("degree", "Bearing"),
    "tone": ("Hz", "Frequency"),
    "profile_depth": ("m", "Depth"),
    "water_speed": ("m/s", "Sound speed in the water"),
    "stated_water_speed": ("m/s", "Stated sound speed in the water"),
    "water_speed_sigma": ("m/s", "Prior deviation of the water's speed"),
    "bic": ("1", "BIC"),
    "frequency": ("Hz", "Frequency"),
    "spectrum_frequency": ("Hz", "Frequency"),
    "angle": ("degree", "Grazing angle"),
    "position": ("m", "Position along the track"),
    "water_depth": ("m", "Water depth"),
    "range": ("m", "Range"),
    "time_shift": ("s", "Time shift"),
    "time": ("s", "Time"),
    "speed_ratio": ("1", "Speed ratio at the seafloor"),
    "interfaces": ("1", "Number of interfaces"),
}


def labelled(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.variables.items():
        base = str(name).removesuffix("_spectrum")
        units, long_name = _LABELS.get(base, ("1", base.replace("_", " ").capitalize()))
        variable.attrs = {"units": units, "long_name": long_name} | variable.attrs
    return dataset
