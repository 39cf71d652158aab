"""Solving `(shift · M - ∂F/∂u) x = b` with PETSc.

The method is chosen by dimension and size. Any PETSc option with the prefix `calcyte_` overrides it,
as in `PETSC_OPTIONS="-calcyte_ksp_type preonly -calcyte_pc_type lu"`.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from calcyte.stepping import multigrid
from calcyte.stepping.options import PREFIX, defaults, factorisation
from calcyte.stepping.problem import Jacobian, Problem
from calcyte.stepping.scales import Scales
from calcyte.stepping.statistics import Statistics

# Up to how many unknowns a factorisation beats iteration, by dimension.
_DIRECT_LIMIT = {0: np.inf, 1: np.inf, 2: 20_000, 3: 2_000}
_DIRECT_LIMIT_ONCE = {0: np.inf, 1: np.inf, 2: 1_000_000, 3: 60_000}
_REDUNDANT_LIMIT = 50_000  # up to here each rank factorises a copy, which beats MUMPS's messages


class LinearSolver:
    """`tolerance` is the error that iteration may leave, as a part of the solution.

    `once` says that one matrix will serve many solves, which favours a factorisation.

    A solve that fails returns NaN, which each stepper answers in its own way.
    """

    def __init__(
        self,
        problem: Problem,
        jacobian: Jacobian,
        scales: Scales,
        statistics: Statistics,
        tolerance: float,
        once: bool = False,
    ) -> None:
        self._problem, self._jacobian, self._scales, self._statistics = problem, jacobian, scales, statistics
        self._x, self._b = jacobian.matrix.createVecs()
        self._sizes, self._inverse_sizes = self._x.duplicate(), self._x.duplicate()
        self.ksp = PETSc.KSP().create(problem.comm)
        self.ksp.setOptionsPrefix(PREFIX)
        self.ksp.setOperators(jacobian.matrix)
        self.ksp.setTolerances(rtol=tolerance, atol=1e-300, max_it=200)
        self._unread: dict[str, object] = {}
        self._configure((_DIRECT_LIMIT_ONCE if once else _DIRECT_LIMIT)[problem.dimension])
        self._iterative = self.ksp.getType() != "preonly"
        self._free = np.ones(problem.size)
        self._free[problem.held_rows] = 0
        self._block = scales.spread(np.arange(len(problem.names)))

    def _configure(self, direct_limit: float) -> None:
        unknowns, chosen = self._x.getSize(), PETSc.Options(PREFIX).getString("pc_type", "")
        if chosen in ("lu", "redundant") or (not chosen and unknowns <= direct_limit):
            self._unread = {"ksp_type": "preonly", "pc_type": "lu"}
            if self._problem.comm.size == 1:
                self._unread |= factorisation("")
            elif chosen == "redundant" or (not chosen and unknowns <= _REDUNDANT_LIMIT):
                self._unread |= {"pc_type": "redundant", **factorisation("redundant_")}
            else:
                self._unread |= {"pc_factor_mat_solver_type": "mumps"}
        else:
            self._unread = {"ksp_type": "gmres", "ksp_gmres_restart": 20}
            if not chosen:
                self._unread |= multigrid.configure(self.ksp.pc, self._problem.graph())
        with defaults(self._unread):
            self.ksp.setFromOptions()

    def update(self, shift: float, t: float, u: np.ndarray) -> None:
        """Take the matrix at this state."""
        self._shift = shift
        with self._statistics.timing("Jacobian"):
            self._jacobian.update(shift, t, u)
        with self._statistics.timing("preconditioner"):
            # Each species in units of its own scale, so that iteration and pivoting see them all.
            self._size = self._scales.spread(self._scales.known_sizes())
            self._sizes.array[:], self._inverse_sizes.array[:] = self._size, 1 / self._size
            self._jacobian.matrix.diagonalScale(self._inverse_sizes, self._sizes)
            with defaults(self._unread):  # inner solvers read theirs at the first set-up
                self.ksp.setOperators(self._jacobian.matrix)
                self.ksp.setUp()
                self.ksp.setUpOnBlocks()
            self._unread = {}
            if self._iterative:
                self._block_sums = self._problem.comm.allreduce(self._jacobian.block_sums())
        self._statistics.factorisations += 1

    def solve(self, b: np.ndarray) -> np.ndarray:
        size, x = self._problem.size, np.empty_like(b)
        with self._statistics.timing("solves"):
            self._b.array[:] = b[:size] / self._size
            self.ksp.solve(self._b, self._x)
            x[:size] = self._x.array_r * self._size if self.ksp.getConvergedReason() > 0 else np.nan
            if self._iterative:
                self._statistics.iterations += self.ksp.getIterationNumber()
                self._balance(b[:size], x[:size])
            x[size:] = (b[size:] + self._jacobian.ledger(x)) / self._shift
        self._statistics.solves += 1
        return x

    def _balance(self, b: np.ndarray, x: np.ndarray) -> None:
        """Shift each species uniformly so that its equations hold in sum.

        Iteration then conserves totals to round-off, however loose its tolerance.
        """
        self._jacobian.matrix.mult(self._x, self._b)
        missing = np.bincount(self._block, (b - self._b.array_r * self._size) * self._free, len(self._block_sums))
        self._problem.comm.Allreduce(MPI.IN_PLACE, missing)
        wholly_held = ~self._block_sums.any(axis=1)
        try:
            x += np.linalg.solve(self._block_sums + np.diag(wholly_held), missing)[self._block] * self._free
        except np.linalg.LinAlgError:
            x[:] = np.nan
