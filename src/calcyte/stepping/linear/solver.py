"""Solving `(shift · M - ∂F/∂u) x = b` with PETSc.

The method is chosen by dimension and size. Any PETSc option with the prefix `calcyte_` overrides it,
as in `PETSC_OPTIONS="-calcyte_ksp_type preonly -calcyte_pc_type lu"`.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from calcyte.parallel import warn
from calcyte.stepping.control.scales import Scales
from calcyte.stepping.linear import options
from calcyte.stepping.linear.options import PREFIX, defaults, factorisation
from calcyte.stepping.linear.preconditioners import EscalatingPreconditioner
from calcyte.stepping.problem import Jacobian, Problem
from calcyte.stepping.statistics import Statistics

# A factorisation fills in all couplings between the species at a node. By dimension, it beats iteration
# up to this many unknowns times species squared; and up to many more if it is to serve many steps.
_DIRECT_LIMIT = {0: np.inf, 1: np.inf, 2: 40_000, 3: 2_500}
_REUSED_DIRECT_LIMIT = {0: np.inf, 1: np.inf, 2: 4_000_000, 3: 240_000}
_REDUNDANT_LIMIT = 50_000  # up to so many unknowns each rank factorises a copy, which beats MUMPS's messages
_EXACT = {"lu", "redundant", "qr", "svd"}  # Cholesky is not, since reactions make the matrix unsymmetric


class LinearSolver:
    """`tolerance` is the error that iteration may leave, as a part of the solution.

    `reused` says that one matrix will serve many solves. A solve that fails returns NaN, which each
    stepper answers in its own way.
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

        self._options, self._doubted = options.chosen(), False
        unknowns, chosen = self._x.getSize(), self._options.get("pc_type", "")
        small = unknowns * problem.width**2 <= (_REUSED_DIRECT_LIMIT if reused else _DIRECT_LIMIT)[problem.dimension]
        direct = small or self._options.get("ksp_type") in ("preonly", "none")
        self.preconditioner = None if chosen or direct else EscalatingPreconditioner(problem, jacobian.matrix)
        if self.preconditioner or chosen not in ("", "lu", "redundant"):
            self._unread: dict[str, object] = {"ksp_type": "gmres", "ksp_gmres_restart": 20}
        elif problem.comm.size == 1 and chosen != "redundant":
            self._unread = {"ksp_type": "preonly", "pc_type": "lu", **factorisation("")}
        elif chosen == "redundant" or (not chosen and unknowns <= _REDUNDANT_LIMIT):
            self._unread = {"ksp_type": "preonly", "pc_type": "redundant", **factorisation("redundant_")}
        else:
            self._unread = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
        self._ksp = PETSc.KSP().create(problem.comm)
        self._ksp.setOptionsPrefix(PREFIX)
        self._ksp.setOperators(jacobian.matrix)
        self._ksp.setTolerances(rtol=tolerance, atol=1e-300, max_it=200)
        with defaults(self._unread):
            self._ksp.setFromOptions()
        self.is_iterative = self._ksp.getType() not in ("preonly", "none")
        if self.is_iterative and self._ksp.getTolerances()[0] > max(tolerance, 1e-5):
            self._doubt(f"stops before it has the {tolerance:g} that this stepper needs. Leave ksp_rtol out")
        if not self.is_iterative and {chosen or "lu", self._options.get("redundant_pc_type", "lu")} - _EXACT:
            self._doubt("applies an inexact preconditioner once, and does not solve. Use pc_type lu or ksp_type gmres")
        # PETSc's own LU does not pivot, so it alone is blind to the units of the species.
        packaged = "pc_factor_mat_solver_type" in {*self._unread, *self._options}
        self._scaled = bool(self.preconditioner or self.is_iterative or packaged)

    def tighten(self, part: float) -> None:
        """From now on, leave no more than this part of `tolerance`."""
        if "ksp_rtol" not in self._options:
            self._ksp.setTolerances(rtol=max(part * self._tolerance, min(self._tolerance, 1e-10)))

    def update(self, shift: float, t: float, u: np.ndarray) -> None:
        """Take the matrix at this state."""
        self._shift = shift
        with self._statistics.timing("Jacobian"):
            self._jacobian.update(shift, t, u)
            if self._scaled:  # each unknown in units of its own size, so that iteration overlooks none
                self._b.array[:] = self._size = self._scales.measure(u)
                self._jacobian.matrix.diagonalScale(self._b, self._b)
            if self.is_iterative:
                self._block_sums = self._jacobian.block_sums(self._size)
                self._problem.comm.Allreduce(MPI.IN_PLACE, self._block_sums)
        self._set_up()
        self._statistics.factorisations += 1

    def _set_up(self) -> None:
        with self._statistics.timing("preconditioner"), defaults(self._unread):  # inner solvers read theirs only now
            if self.preconditioner:
                self._ksp.setPC(self.preconditioner.prepare(self._shift, self._size))
                if "ksp_max_it" not in self._options:
                    self._ksp.setTolerances(max_it=self.preconditioner.max_iterations)
            self._ksp.setOperators(self._jacobian.matrix)
            self._ksp.setUp()
            self._ksp.setUpOnBlocks()
        self._unread = {}

    def solve(self, b: np.ndarray) -> np.ndarray:
        size, x = self._problem.size, np.empty_like(b)
        self._b.array[:] = b[:size] * self._size if self._scaled else b[:size]
        solved = self._run()
        while self.preconditioner and self.preconditioner.strengthen(self._shift, self._ksp.getIterationNumber()):
            self._set_up()
            if solved or (solved := self._run()):
                break
        if self._options and self.is_iterative and self._is_cut_short():
            self._doubt("stopped before it converged. Leave out what limits it, or choose a stronger preconditioner")
        with self._statistics.timing("solves"):
            x[:size] = (self._x.array_r * self._size if self._scaled else self._x.array_r) if solved else np.nan
            if self.is_iterative:
                self._balance(b[:size], x[:size])
            x[size:] = (b[size:] + self._jacobian.ledger(x)) / self._shift
        self._statistics.solves += 1
        return x

    def _run(self) -> bool:
        with self._statistics.timing("solves"):
            self._ksp.solve(self._b, self._x)
        if self.is_iterative:
            self._statistics.iterations += self._ksp.getIterationNumber()
        return bool(self._ksp.getConvergedReason() > 0)

    def _is_cut_short(self) -> bool:
        reason, reasons = self._ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
        if reason == reasons.CONVERGED_ATOL:
            return bool(self._ksp.getResidualNorm() > 1e-300)
        return reason in (reasons.CONVERGED_ITS, reasons.DIVERGED_MAX_IT)

    def _doubt(self, why: str) -> None:
        if not self._doubted:
            self._doubted = True
            warn(self._problem.comm, f"With {options.listed(self._options)}, the linear solver {why}.")

    def _balance(self, b: np.ndarray, x: np.ndarray) -> None:
        """Shift each species, in proportion to its size at each node, so that its equations hold in sum.

        Iteration then conserves totals to round-off, however loose its tolerance, and small values stay small.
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
        x += shifts * self._size
