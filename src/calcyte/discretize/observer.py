"""The fields and figures that a run records, from a state."""

import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from calcyte.discretize.kernels import Kernel
from calcyte.discretize.spaces import Space
from calcyte.discretize.system import System
from calcyte.model.parts import Observable, Species

STATISTICS = ("mean", "min", "max", "total")


class Observer:
    """After `look`, `fields` has each species and observable at this rank's nodes of each space."""

    def __init__(self, system: System) -> None:
        self.system = system
        found: dict[Space, dict[str, Expr]] = {}
        for part in (*system.model.parts(Species), *system.model.parts(Observable)):
            expression = part if isinstance(part, Species) else part.expression
            found.setdefault(system.spaces[part.domain], {})[part.name] = expression
        self.names = {space: list(expressions) for space, expressions in found.items()}
        self.fields = {space: np.zeros((len(names), len(space))) for space, names in self.names.items()}
        self._kernels = [
            Kernel(list(found[space].values()), system.points(system.equations.forms[space.domain]), list(fields))
            for space, fields in self.fields.items()
        ]
        self._sizes = np.array([space.size for space, names in self.names.items() for _ in names])
        self.columns = [f"{name}.{figure}" for figure in STATISTICS for names in self.names.values() for name in names]
        self.columns += [
            f"{process.name}.{figure}" for figure in ("rate", "amount") for process in system.equations.ledger
        ]

    def read_parameters(self) -> None:
        for kernel in self._kernels:
            kernel.read_parameters()

    def look(self, t: float, u: np.ndarray) -> None:
        self.system.load(u)
        for kernel in self._kernels:
            kernel(t)

    def figures(self, t: float, u: np.ndarray) -> np.ndarray:
        """Look, and return the value of each of `columns`, the same on every rank."""
        self.look(t, u)
        totals = [fields @ space.weights for space, fields in self.fields.items()]
        sums = np.concatenate([*totals, self.system.ledger_rates(t), u[self.system.size :]])
        lows = [-fields.min(axis=1, initial=np.inf) for fields in self.fields.values()]
        extremes = np.concatenate([*lows, *(fields.max(axis=1, initial=-np.inf) for fields in self.fields.values())])
        if self.system.comm.size > 1:
            self.system.comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
            self.system.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        count = len(self._sizes)
        return np.concatenate([sums[:count] / self._sizes, -extremes[:count], extremes[count:], sums])
