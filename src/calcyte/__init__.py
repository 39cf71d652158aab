"""Reaction-diffusion in cells and on their membranes.

The public names are those listed here and in `calcyte.geometry`, `calcyte.calcium` and `calcyte.learn`.
"""

from typing import Any

from calcyte import _startup  # noqa: F401

# isort: split
from calcyte import calcium, geometry, learn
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
from calcyte.model.laws import bump, hill, mass_action
from calcyte.model.model import Model
from calcyte.model.parts import Compartment, Membrane, Observable, Process, Species
from calcyte.model.symbolic.dimensions import convert
from calcyte.model.symbolic.symbols import Parameter
from calcyte.output.lookup import Moment
from calcyte.output.result import Result, load
from calcyte.output.scans import LineScan
from calcyte.output.storage.frames import Field
from calcyte.parallel import echo
from calcyte.simulation import Simulation
from calcyte.simulation.convergence import Convergence
from calcyte.simulation.sweep import Case
from calcyte.stepping.methods.imex import IMEX
from calcyte.stepping.methods.implicit import Implicit
from calcyte.stepping.methods.rosenbrock import Rosenbrock

__all__ = [
    "IMEX",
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
    "Implicit",
    "LineScan",
    "Membrane",
    "Model",
    "ModelError",
    "Moment",
    "Observable",
    "OutputError",
    "Parameter",
    "Process",
    "Result",
    "Rosenbrock",
    "Simulation",
    "SolverError",
    "Species",
    "Table",
    "Unresolved",
    "bump",
    "calcium",
    "convert",
    "echo",
    "geometry",
    "hill",
    "learn",
    "load",
    "mass_action",
    "units",
]

units: Any
"""A Pint registry whose quantities can stand in rate laws. Pint is loaded when this is first used."""


def __getattr__(name: str) -> Any:
    if name != "units":
        raise AttributeError(f"module 'calcyte' has no attribute {name!r}")
    from calcyte.model.symbolic.registry import registry

    return registry
