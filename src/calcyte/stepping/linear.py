"""Solving `(shift · M - ∂F/∂u) x = b` with PETSc.

The method is chosen by dimension and size. Any PETSc option with the prefix `calcyte_` overrides it,
as in `PETSC_OPTIONS="-calcyte_ksp_type preonly -calcyte_pc_type lu"`.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from calcyte.parallel import release_memory
from calcyte.stepping import multigrid
from calcyte.stepping.options import PREFIX, defaults, factorisation
from calcyte.stepping.problem import Jacobian, Problem
from calcyte.stepping.scales import Scales
from calcyte.stepping.statistics import Statistics

# A factorisation fills in all couplings between the species at a node. By dimension, it beats iteration
# up to this many unknowns times species; and up to many more if it is to serve many steps.
_DIRECT_LIMIT = {0: np.inf, 1: np.inf, 2: 30_000, 3: 4_000}
_REUSED_DIRECT_LIMIT = {0: np.inf, 1: np.inf, 2: 2_000_000, 3: 120_000}
_REDUNDANT_LIMIT = 50_000  # up to so many unknowns each rank factorises a copy, which beats MUMPS's messages
_ILU_ITERATIONS = 8  # beyond these, multigrid is worth its cost
_BROKEN_ITERATIONS = 40  # multigrid takes so many only if its smoother has broken down
_SHORT: dict[str, object] = {"ksp_max_it": 20}
_GMRES: dict[str, object] = {"ksp_type": "gmres", "ksp_gmres_restart": 20}


class LinearSolver:
    """`tolerance` is the error that iteration may leave, as a part of the solution.

    `reused` says that one matrix will serve many solves. A solve that fails returns NaN, which each
    stepper answers in its own way.

    Short steps couple only near neighbours, and ILU alone is then the fastest preconditioner. The
    solver learns from its iteration counts below which shift it needs multigrid on top.
    """

    def __init__(
        self,
        problem: Problem,
        jacobian: Jacobian,
        scales: Scales,
        statistics: Statistics,
        tolerance: float,
        reused: bool = False,
    ) -> None:
        self._problem, self._jacobian, self._scales, self._statistics = problem, jacobian, scales, statistics
        self._tolerance = tolerance
        self._x, self._b = jacobian.matrix.createVecs()
        self._sizes = self._x.duplicate()
        self._unread: dict[str, object] = {}
        self._multigrid: PETSc.KSP | None = None
        self._interpolated_size: Any = 1.0
        self.multigrid_below, self.gauss_seidel = 0.0, False

        unknowns, chosen = self._x.getSize(), PETSc.Options(PREFIX).getString("pc_type", "")
        small = unknowns * problem.width <= (_REUSED_DIRECT_LIMIT if reused else _DIRECT_LIMIT)[problem.dimension]
        self._automatic = not chosen and not small
        settings: dict[str, object]
        if self._automatic:
            settings = _GMRES | multigrid.smoother("", False) | _SHORT
        elif chosen not in ("", "lu", "redundant"):
            settings = _GMRES
        elif problem.comm.size == 1 and chosen != "redundant":
            settings = {"ksp_type": "preonly", "pc_type": "lu", **factorisation("")}
        elif chosen == "redundant" or (not chosen and unknowns <= _REDUNDANT_LIMIT):
            settings = {"ksp_type": "preonly", "pc_type": "redundant", **factorisation("redundant_")}
        else:
            settings = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
        self._first = self._ksp = self._configured(self._new_ksp(), settings)
        self._iterative = self._ksp.getType() != "preonly"
        # PETSc's own LU does not pivot, so it alone is blind to the units of the species.
        self._scaled = self._iterative or "pc_factor_mat_solver_type" in {*settings, *PETSc.Options(PREFIX).getAll()}

    def _new_ksp(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._problem.comm)
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(self._jacobian.matrix)
        ksp.setTolerances(rtol=self._tolerance, atol=1e-300, max_it=200)
        return ksp

    def _configured(self, ksp: PETSc.KSP, settings: dict[str, object]) -> PETSc.KSP:
        self._unread = settings
        with defaults(settings):
            ksp.setFromOptions()
        return ksp

    def update(self, shift: float, t: float, u: np.ndarray) -> None:
        """Take the matrix at this state."""
        self._shift = shift
        with self._statistics.timing("Jacobian"):
            self._jacobian.update(shift, t, u)
            if self._scaled:  # each unknown in units of its own size, so that iteration overlooks none
                self._sizes.array[:] = self._size = self._scales.measure(u)
                self._jacobian.matrix.diagonalScale(self._sizes, self._sizes)
            if self._iterative:
                self._block_sums = self._jacobian.block_sums()
                self._problem.comm.Allreduce(MPI.IN_PLACE, self._block_sums)
        self._set_up()
        self._statistics.factorisations += 1

    def _set_up(self) -> None:
        with self._statistics.timing("preconditioner"):
            self._prepare(self._first)  # multigrid smooths with this very preconditioner
            if self._shift < self.multigrid_below:
                if self._multigrid is None:
                    ksp = self._new_ksp()
                    settings = multigrid.configure(ksp.pc, self._problem) | multigrid.smoother(
                        "mg_levels_", self.gauss_seidel
                    )
                    settings["ksp_max_it"] = 200 if self.gauss_seidel else _BROKEN_ITERATIONS + 1
                    self._multigrid = self._configured(ksp, _GMRES | settings)
                    ksp.pc.getMGSmoother(ksp.pc.getMGLevels() - 1).setPC(self._first.pc)
                    release_memory()
                # The coarse levels stay in the unknowns' own units.
                self._sizes.array[:], self._interpolated_size = self._interpolated_size / self._size, self._size
                pc = self._multigrid.pc
                pc.getMGInterpolation(pc.getMGLevels() - 1).diagonalScale(self._sizes, None)
                self._prepare(self._multigrid)

    def _prepare(self, ksp: PETSc.KSP) -> None:
        with defaults(self._unread):  # inner solvers read theirs at the first set-up
            ksp.setOperators(self._jacobian.matrix)
            ksp.setUp()
            ksp.setUpOnBlocks()
        self._ksp, self._unread = ksp, {}

    def solve(self, b: np.ndarray) -> np.ndarray:
        size, x = self._problem.size, np.empty_like(b)
        self._b.array[:] = b[:size] * self._size if self._scaled else b[:size]
        solved = self._run()
        while self._automatic and self._escalate():
            self._set_up()
            solved = solved or self._run()
            if solved:
                break
        with self._statistics.timing("solves"):
            x[:size] = (self._x.array_r * self._size if self._scaled else self._x.array_r) if solved else np.nan
            if self._iterative:
                self._balance(b[:size], x[:size])
            x[size:] = (b[size:] + self._jacobian.ledger(x)) / self._shift
        self._statistics.solves += 1
        return x

    def _escalate(self) -> bool:
        """Move on to a stronger preconditioner if the last solve calls for one, and say so."""
        iterations = self._ksp.getIterationNumber()
        if self._ksp is self._first and iterations > _ILU_ITERATIONS:
            self.multigrid_below = 1.5 * self._shift
            return True
        if iterations > _BROKEN_ITERATIONS and not self.gauss_seidel:
            self.use_gauss_seidel()
            return True
        return False

    def use_gauss_seidel(self) -> None:
        """ILU can be unstable on a mesh with slivers. Gauss-Seidel is weaker, but never that."""
        self.gauss_seidel, self._multigrid, self._interpolated_size = True, None, 1.0
        self._first = self._configured(self._new_ksp(), _GMRES | multigrid.smoother("", True) | _SHORT)

    def _run(self) -> bool:
        with self._statistics.timing("solves"):
            self._ksp.solve(self._b, self._x)
        if self._iterative:
            self._statistics.iterations += self._ksp.getIterationNumber()
        return bool(self._ksp.getConvergedReason() > 0)

    def _balance(self, b: np.ndarray, x: np.ndarray) -> None:
        """Shift each species uniformly so that its equations hold in sum.

        Iteration then conserves totals to round-off, however loose its tolerance.
        """
        held = self._problem.held_rows
        self._jacobian.matrix.mult(self._x, self._b)
        residual = b - self._b.array_r / self._size
        residual[held] = 0
        missing = self._scales.per_block(np.add, residual)
        self._problem.comm.Allreduce(MPI.IN_PLACE, missing)
        wholly_held = ~self._block_sums.any(axis=1)
        try:
            shifts = self._scales.spread(np.linalg.solve(self._block_sums + np.diag(wholly_held), missing))
        except np.linalg.LinAlgError:
            shifts = np.full_like(x, np.nan)
        shifts[held] = 0
        x += shifts
