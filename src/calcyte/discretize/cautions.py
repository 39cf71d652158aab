"""The conditions of which a model wants to be warned."""

import numpy as np
import ufl

from calcyte.discretize.kernels import Kernel
from calcyte.discretize.system import System
from calcyte.model.parts import Caution
from calcyte.parallel import warn


class Cautions:
    def __init__(self, system: System) -> None:
        self._system = system
        self._parts = []
        for caution in system.model.parts(Caution):
            points = system.points(system.equations.forms[caution.domain])
            holds = np.zeros(len(points.x))
            self._parts.append((caution, Kernel([ufl.conditional(caution.condition, 1, 0)], points, [holds]), holds))

    def check(self, t: float, u: np.ndarray, given: set[Caution]) -> None:
        """Warn of each that holds and is not yet among those `given`."""
        for caution, kernel, holds in self._parts:
            if caution not in given:
                self._system.load(u)
                kernel.read_parameters()
                kernel(t)
                if self._system.comm.allreduce(int(holds.any())):
                    given.add(caution)
                    warn(self._system.comm, f"At t = {t:.6g} s: {caution.message}")
