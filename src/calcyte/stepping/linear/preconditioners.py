"""The default preconditioner, which is no stronger than the solves so far have called for."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from calcyte.parallel import release_memory
from calcyte.stepping.linear import multigrid
from calcyte.stepping.linear.options import PREFIX, defaults
from calcyte.stepping.problem import Problem

_WORTH_MULTIGRID = 8  # iterations of a smoother alone
_BROKEN = 40  # multigrid takes so many only if its smoother has broken down
# The ordering brings the species at a node together.
_ILU = {"pc_type": "bjacobi", "sub_pc_factor_mat_ordering_type": "rcm", "sub_pc_factor_zeropivot": 1e-300}
_GAUSS_SEIDEL = {"pc_type": "sor"}


class EscalatingPreconditioner:
    """Short steps couple only near neighbours, and ILU alone is then the fastest. Below some shift, which
    iteration counts tell, multigrid goes on top. Where slivers make ILU unstable, Gauss-Seidel replaces it.
    """

    def __init__(self, problem: Problem, matrix: PETSc.Mat) -> None:
        self._problem, self._matrix = problem, matrix
        self.multigrid_below, self.gauss_seidel = 0.0, False
        self.max_iterations = 0  # how many iterations the last one that was prepared is worth
        self._smoother: PETSc.PC | None = None
        self._multigrid: PETSc.PC | None = None
        self._size: Any = 1.0

    def prepare(self, shift: float, size: np.ndarray) -> PETSc.PC:
        """For the matrix as it is now, whose rows and columns have been multiplied by `size`."""
        smoothing: dict[str, Any] = _GAUSS_SEIDEL if self.gauss_seidel else _ILU
        if self._smoother is None:
            self._smoother, self._multigrid = self._new(), None
            self._first_set_up(self._smoother, smoothing)
        if shift >= self.multigrid_below:
            self.max_iterations = 2 * _WORTH_MULTIGRID
            return self._smoother
        self.max_iterations, settings = 5 * _BROKEN if self.gauss_seidel else _BROKEN + 1, None
        if self._multigrid is None:
            self._multigrid, self._size = self._new(), 1.0
            settings = multigrid.configure(self._multigrid, self._problem)
            release_memory()
        # The coarse levels stay in the unknowns' own units.
        finest, rescaling = self._multigrid.getMGLevels() - 1, self._matrix.createVecLeft()
        rescaling.array[:], self._size = self._size / size, size
        self._multigrid.getMGInterpolation(finest).diagonalScale(rescaling, None)
        rescaling.destroy()
        if settings:
            self._multigrid.getMGSmoother(finest).setPC(self._smoother)
            self._first_set_up(self._multigrid, settings | {f"mg_levels_{k}": value for k, value in smoothing.items()})
        return self._multigrid

    def strengthen(self, shift: float, iterations: int) -> bool:
        """Move on to a stronger one if a solve took too long, and say so."""
        if shift >= self.multigrid_below and iterations > _WORTH_MULTIGRID:
            self.multigrid_below = 1.5 * shift
            return True
        if iterations > _BROKEN and not self.gauss_seidel:
            self.gauss_seidel, self._smoother = True, None
            return True
        return False

    def _new(self) -> PETSc.PC:
        pc = PETSc.PC().create(self._problem.comm)
        pc.setOptionsPrefix(PREFIX)
        pc.setOperators(self._matrix)
        return pc

    def _first_set_up(self, pc: PETSc.PC, settings: dict[str, Any]) -> None:
        with defaults(settings):
            pc.setFromOptions()
            pc.setUp()
            pc.setUpOnBlocks()
