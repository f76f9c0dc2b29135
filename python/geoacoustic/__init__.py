"""Infer the layered seabed, and its uncertainty, from ocean-acoustic data.

The names in `__all__`, here and in `plot` and `pings`, are public. All else is private.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from geoacoustic.base.checks import InputError
from geoacoustic.forward.field import FieldPlan, pressure_field
from geoacoustic.forward.modes import DispersionPlan, Modes, normal_modes
from geoacoustic.forward.reflection import ReflectionPlan, plane_reflection, spherical_reflection
from geoacoustic.model.environment import Environment, Water
from geoacoustic.model.seabed import Constituents, Layer, Seabed, SeabedBatch

if TYPE_CHECKING:
    from geoacoustic import plot
    from geoacoustic.forward.roughness import rough_reflection
    from geoacoustic.io.results import open_result, save_result
    from geoacoustic.io.toolbox import read_env, write_env
    from geoacoustic.plot.report import write_report
    from geoacoustic.processing import pings
    from geoacoustic.processing.pings.line import process
    from geoacoustic.processing.profiler import profiler
    from geoacoustic.processing.warping import warp
    from geoacoustic.results.prediction import environments, predict
    from geoacoustic.results.tree import ConvergenceWarning
    from geoacoustic.runs.external import LogLikelihood
    from geoacoustic.runs.invert import invert
    from geoacoustic.runs.track import track
    from geoacoustic.survey.design import design

__version__ = version("geoacoustic")
__all__ = [
    "Constituents",
    "ConvergenceWarning",
    "DispersionPlan",
    "Environment",
    "FieldPlan",
    "InputError",
    "Layer",
    "LogLikelihood",
    "Modes",
    "ReflectionPlan",
    "Seabed",
    "SeabedBatch",
    "Water",
    "design",
    "environments",
    "invert",
    "normal_modes",
    "open_result",
    "pings",
    "plane_reflection",
    "plot",
    "predict",
    "pressure_field",
    "process",
    "profiler",
    "read_env",
    "rough_reflection",
    "save_result",
    "spherical_reflection",
    "track",
    "warp",
    "write_env",
    "write_report",
]

# These load xarray or matplotlib, which a program that only models need not wait for.
_DEFERRED = {
    "ConvergenceWarning": "results.tree",
    "LogLikelihood": "runs.external",
    "environments": "results.prediction",
    "predict": "results.prediction",
    "read_env": "io.toolbox",
    "write_env": "io.toolbox",
    "invert": "runs.invert",
    "track": "runs.track",
    "open_result": "io.results",
    "save_result": "io.results",
    "write_report": "plot.report",
    "design": "survey.design",
    "process": "processing.pings.line",
    "profiler": "processing.profiler",
    "warp": "processing.warping",
    "rough_reflection": "forward.roughness",
}
_MODULES = {"plot": "plot", "pings": "processing.pings"}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"geoacoustic.{_MODULES[name]}")
        if name not in _DEFERRED:
            raise AttributeError(f"module 'geoacoustic' has no attribute {name!r}")
        return getattr(import_module(f"geoacoustic.{_DEFERRED[name]}"), name)
