"""Reaction-diffusion in cells and on their membranes.

The public names are those listed here and in `calcyte.geometry`, `calcyte.calcium`, `calcyte.neuro`,
`calcyte.learn` and `calcyte.sbml`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from calcyte import _startup

with _startup.collector_paused():
    from calcyte import calcium, geometry, neuro
    from calcyte.discretize.adaptivity.adapter import Adaptive
    from calcyte.discretize.adaptivity.unresolved import Unresolved
    from calcyte.errors import (
        CalcyteError,
        CalcyteWarning,
        GeometryError,
        ModelError,
        OutputError,
        SolverError,
    )
    from calcyte.model.channels import Cluster
    from calcyte.model.functions import Function, Table
    from calcyte.model.laws import bernoulli, bump, hill, mass_action
    from calcyte.model.means import mean, total
    from calcyte.model.model import Model
    from calcyte.model.parts import Compartment, Membrane, Observable, Process, Species, Voltage
    from calcyte.model.patterns import Grid, Noise
    from calcyte.model.symbolic.dimensions import convert
    from calcyte.model.symbolic.symbols import Parameter
    from calcyte.output.lookup import Moment
    from calcyte.output.microscope.images import Image
    from calcyte.output.microscope.psf import PSF
    from calcyte.output.result import Result, load
    from calcyte.output.scans import LineScan
    from calcyte.output.storage.frames import Field
    from calcyte.parallel import echo
    from calcyte.simulation import Simulation
    from calcyte.simulation.convergence import Convergence
    from calcyte.simulation.sweep import Case, Sweep
    from calcyte.stepping.methods.imex import IMEX
    from calcyte.stepping.methods.implicit import Implicit
    from calcyte.stepping.methods.rosenbrock import Rosenbrock

if TYPE_CHECKING:
    from calcyte import learn, sbml

__all__ = [
    "IMEX",
    "PSF",
    "Adaptive",
    "CalcyteError",
    "CalcyteWarning",
    "Case",
    "Cluster",
    "Compartment",
    "Convergence",
    "Field",
    "Function",
    "GeometryError",
    "Grid",
    "Image",
    "Implicit",
    "LineScan",
    "Membrane",
    "Model",
    "ModelError",
    "Moment",
    "Noise",
    "Observable",
    "OutputError",
    "Parameter",
    "Process",
    "Result",
    "Rosenbrock",
    "Simulation",
    "SolverError",
    "Species",
    "Sweep",
    "Table",
    "Unresolved",
    "Voltage",
    "bernoulli",
    "bump",
    "calcium",
    "convert",
    "echo",
    "geometry",
    "hill",
    "learn",
    "load",
    "mass_action",
    "mean",
    "neuro",
    "sbml",
    "total",
    "units",
]

units: Any
"""A Pint registry whose quantities can stand in rate laws. Pint is loaded when this is first used."""


def __getattr__(name: str) -> Any:
    if name in ("learn", "sbml"):
        return importlib.import_module(f"calcyte.{name}")
    if name == "units":
        return importlib.import_module("calcyte.model.symbolic.registry").registry
    raise AttributeError(f"module 'calcyte' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
