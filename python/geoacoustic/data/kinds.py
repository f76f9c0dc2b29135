"""The one registry of kinds of data.

Each part is named as "module:name", and loads on first use. So a run file is checked before the
libraries that simulations and figures need.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Kind:
    table: str = ""  # its DataTable, if it can be inverted
    simulation: str = ""  # its Measurement, if it can be simulated
    figures: str = "plot.points:FIGURES"
    templates: tuple[str, ...] = ()  # that `init` writes, from cli/templates/KIND-NAME.toml
    tracks: bool = False  # whether its data sets can lie along a line


_BOTH = ("run", "simulation")
KINDS = {
    "reflection": Kind(
        table="data.reflection:ReflectionData",
        simulation="simulation.reflection:SimulatedReflection",
        figures="plot.reflection:FIGURES",
        templates=(*_BOTH, "track"),
        tracks=True,
    ),
    "dispersion": Kind(
        table="data.dispersion:DispersionData",
        simulation="simulation.modes:SimulatedCurves",
        figures="plot.dispersion:FIGURES",
        templates=_BOTH,
    ),
    "field": Kind(
        table="data.field:FieldData",
        simulation="simulation.field:SimulatedField",
        figures="plot.field:FIGURES",
        templates=_BOTH,
    ),
    "loss": Kind(
        table="data.loss:LossData",
        simulation="simulation.loss:SimulatedLoss",
        figures="plot.loss:FIGURES",
        templates=_BOTH,
    ),
    "horizons": Kind(table="data.horizons:HorizonData", figures="plot.points:HORIZON_FIGURES"),
    "cores": Kind(table="data.cores:CoreData"),
    "custom": Kind(table="data.custom:CustomData"),
    # These are processed into one of the kinds above.
    "recording": Kind(simulation="simulation.modes:SimulatedRecording"),
    "profiler": Kind(simulation="simulation.profiler:SimulatedProfiler", templates=("simulation",)),
    "pings": Kind(simulation="simulation.pings:SimulatedPings", templates=_BOTH),
}


def having(part: str) -> list[str]:
    """The names of the kinds that have a part, such as "table"."""
    return [name for name, kind in KINDS.items() if getattr(kind, part)]


def load(part: str) -> Any:
    module, name = part.split(":")
    return getattr(import_module(f"geoacoustic.{module}"), name)
