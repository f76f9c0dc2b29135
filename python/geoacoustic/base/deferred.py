"""Libraries that load when first used. They take seconds, which bad input need not wait."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["fft", "h5netcdf", "interpolate", "ndimage", "optimize", "signal", "special", "xr"]


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # asked for by copy, pickle and doctest
            raise AttributeError(name)
        return getattr(import_module(self._module), name)


def load_for_results() -> None:
    """Loads now what a result needs, so that an interrupted run can write one at once."""
    for module in ("xarray", "h5netcdf", "h5py", "scipy.fft", "scipy.special"):
        import_module(module)


if TYPE_CHECKING:
    import h5netcdf
    import xarray as xr
    from scipy import fft, interpolate, ndimage, optimize, signal, special
else:
    h5netcdf, xr = _Deferred("h5netcdf"), _Deferred("xarray")
    fft, interpolate, ndimage, optimize, signal, special = (
        _Deferred(f"scipy.{name}")
        for name in ("fft", "interpolate", "ndimage", "optimize", "signal", "special")
    )
