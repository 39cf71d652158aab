"""Solving `(shift · M - ∂F/∂u) x = b` with PETSc.

The method is chosen by dimension, size and counts of work. Any PETSc option with the prefix `calcyte_` overrides it,
as in `PETSC_OPTIONS="-calcyte_ksp_type preonly -calcyte_pc_type lu"`.
"""

from contextlib import nullcontext
from typing import Any

import numpy as np
from petsc4py import PETSc

from calcyte.parallel import BULKY, release_memory, warn
from calcyte.stepping.control.scales import Scales
from calcyte.stepping.linear import options
from calcyte.stepping.linear.coarsening import Coarsening
from calcyte.stepping.linear.options import PREFIX, defaults, direct_solver
from calcyte.stepping.linear.preconditioners import EscalatingPreconditioner
from calcyte.stepping.linear.stages import Stages
from calcyte.stepping.problem import Jacobian, Problem
from calcyte.stepping.statistics import Statistics

# A factorisation fills in all couplings between the species at a node. By dimension, it is taken for up to
# this many unknowns times species squared; and for many more if it is to serve many steps.
_DIRECT_LIMIT = {0: np.inf, 1: np.inf, 2: 40_000, 3: 2_500}
_REUSED_DIRECT_LIMIT = {0: np.inf, 1: np.inf, 2: 4_000_000, 3: 240_000}
_LOOSE = 1e-4  # from this tolerance on, the stages of a short step need so few iterations that the limit falls
_LOOSE_PART = {0: 1.0, 1: 1.0, 2: 0.1, 3: 0.5}
_REDUNDANT_LIMIT = 50_000  # up to so many unknowns each rank factorises a copy, which beats MUMPS's messages
_WORTH_GUESSING = 10_000  # unknowns, from which an application of ILU costs more than Python's work on a guess
_ALONE = 0.25  # of the tolerance. Without multigrid, the residual that GMRES sees understates the error.
_FOR_LU = ("pc_factor_", "redundant_", "mat_")  # whoever gives such options counts on it
_EXACT = {"lu", "redundant", "qr", "svd"}  # Cholesky is not, since reactions make the matrix unsymmetric


class LinearSolver:
    """`tolerance` is the error that iteration may leave, as a part of the solution.

    `reused` says that one matrix will serve many steps, and `staged` that each serves the stages of just one.
    A solve that fails returns NaN, which each stepper answers in its own way.
    """

    def __init__(
        self,
        problem: Problem,
        jacobian: Jacobian,
        scales: Scales,
        statistics: Statistics,
        tolerance: float,
        reused: bool = False,
        staged: bool = False,
    ) -> None:
        self._problem, self._jacobian, self._scales, self._statistics = problem, jacobian, scales, statistics
        if jacobian.border:  # its solutions are differences of larger ones
            tolerance = min(tolerance, _LOOSE)
        self._tolerance, self.coarsening = tolerance, Coarsening(problem, jacobian)
        self._right, self._solution = np.zeros((2, problem.size))
        self._b, self._x = (PETSc.Vec().createWithArray(v, comm=problem.comm) for v in (self._right, self._solution))

        self._options, self._doubted = options.chosen(), False
        unknowns, chosen, dimension = self._x.getSize(), self._options.get("pc_type", ""), problem.dimension
        size, limit = unknowns * problem.width**2, (_REUSED_DIRECT_LIMIT if reused else _DIRECT_LIMIT)[dimension]
        if staged and tolerance >= _LOOSE and not any(name.startswith(_FOR_LU) for name in self._options):
            limit *= _LOOSE_PART[dimension]
        is_copied = chosen == "redundant" or (not chosen and problem.comm.size > 1 and unknowns <= _REDUNDANT_LIMIT)
        self.preconditioner = None
        if not chosen and size > limit and self._options.get("ksp_type") not in ("preonly", "none"):
            may_factorise = (is_copied or problem.comm.size == 1) and size <= 100 * _DIRECT_LIMIT[dimension]
            self.preconditioner = EscalatingPreconditioner(problem, jacobian, tolerance, staged, may_factorise)
        if self.preconditioner or chosen not in ("", "lu", "redundant"):
            self._unread: dict[str, object] = {"ksp_type": "gmres", "ksp_gmres_restart": 20, "ksp_min_it": int(staged)}
        elif is_copied or problem.comm.size == 1:
            self._unread = {"ksp_type": "preonly", **direct_solver(is_copied, is_tree=dimension == 1)}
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
        self._stages = None
        if staged and self.preconditioner and not any(name.startswith("ksp_") for name in self._options):
            self._stages = Stages(jacobian.matrix, self._right, self._solution, problem.comm)
        self._size: Any = 1.0
        self._is_large, self._part = unknowns > _WORTH_GUESSING, 1.0

    def tighten(self, part: float) -> None:
        """From the next matrix on, leave no more than this part of `tolerance`."""
        self._part = part

    def make_room(self) -> None:
        """For other work. A large solver gives up what is quick to make again, and cannot solve until `update`."""
        if self._problem.size > BULKY and self.preconditioner and self._stages:
            self.preconditioner.drop_factors()
            self._stages.forget()
            release_memory(self._problem.size)

    def update(self, shift: float, t: float, u: np.ndarray, extra: np.ndarray | None = None) -> None:
        """Take the matrix at this state, with an `extra` diagonal."""
        self._shift = shift
        release_memory(self._problem.size)  # or the gaps that each step leaves in the heap would add up
        with self._statistics.timing("Jacobian"):
            self._jacobian.update(shift, t, u, extra)
            if self._scaled:
                # Each unknown is in units of its own size, so that iteration overlooks none. Powers of 2 round nothing.
                self._size = self._right[:] = np.ldexp(0.5, np.frexp(self._scales.measure(u))[1])
                self._jacobian.matrix.diagonalScale(self._b, self._b)
        if self.preconditioner:
            self.preconditioner.begin(shift)
        self._set_up()
        self._statistics.factorisations += 1
        if self._jacobian.border:
            self._jacobian.border.prepare(self._solve_alone)

    def _set_up(self) -> None:
        with self._statistics.timing("preconditioner"):
            ksp, ladder, part = self._ksp, self.preconditioner, self._part
            self._iterates = self.is_iterative
            if ladder:
                self._pc = ladder.prepare(self._size, self.coarsening)
                ksp.setPC(self._pc)
                self._iterates, self._is_patient = not ladder.is_exact, ladder.has_multigrid
                part *= 1 if ladder.has_multigrid else _ALONE
                if "ksp_max_it" not in self._options:
                    ksp.max_it = ladder.max_iterations
            if self._stages and ladder:
                self._stages.clear(self._size, guessing=ladder.has_multigrid or self._is_large)
            if "ksp_rtol" not in self._options:
                ksp.rtol = max(part * self._tolerance, min(self._tolerance, 1e-10))
            with defaults(self._unread) if self._unread else nullcontext():  # inner solvers read theirs only now
                ksp.setOperators(self._jacobian.matrix)
                prepared = self._pc if ladder else ksp  # GMRES takes its memory when it is first needed
                prepared.setUp()
                prepared.setUpOnBlocks()
        self._unread = {}

    def solve(self, b: np.ndarray, estimate: bool = False) -> np.ndarray:
        """`b` may be without the ledger. An `estimate` of an error has none, and need not conserve anything."""
        size, x = self._problem.size, np.empty_like(b[: self._problem.size] if estimate else b)
        if border := self._jacobian.border:
            x[:size] = border.solve(b[:size], self._solve_alone)
        else:
            self._solve(b[:size], x[:size], conserve=not estimate)
        if len(x) > size:
            with self._statistics.timing("solves"):
                x[size:] = (b[size:] + self._jacobian.ledger(x)) / self._shift
        return x

    def _solve_alone(self, b: np.ndarray) -> np.ndarray:
        """For a border, whose right sides are of any size, and tell nothing of each other."""
        if self._stages:
            self._stages.clear(self._size, guessing=False)
        self._solve(b, x := np.empty_like(b), conserve=True)
        return x

    def _solve(self, b: np.ndarray, x: np.ndarray, conserve: bool) -> None:
        ladder, solved = self.preconditioner, self._run(b)
        while ladder and self._iterates and ladder.strengthen(self._iterations, solved):
            self._set_up()
            if solved or (solved := self._run(b)):
                break
        if self._options and self._iterates and not (solved and self._stages) and self._is_cut_short():
            self._doubt("stopped before it converged. Leave out what limits it, or choose a stronger preconditioner")
        with self._statistics.timing("solves"):
            np.multiply(self._solution, self._size if solved else np.nan, out=x)
            if conserve and self._iterates and not self._problem.is_window:
                # Totals are then conserved however loose the tolerance, and what is at rest stays so.
                self._jacobian.balance(b, x, 1e-30 * self._size)
        self._statistics.solves += 1

    def _run(self, b: np.ndarray) -> bool:
        with self._statistics.timing("solves"):
            np.multiply(b, self._size, out=self._right)
            if self._stages and self._iterates:
                solved, applications = self._stages.solve(self._ksp, self._pc, self._is_patient)
                gave_up = self._stages.is_slow and not self._is_patient
                self._iterations = self._ksp.max_it if gave_up else applications - 1
                self._statistics.iterations += applications
                return solved
            self._b.stateIncrease()  # or PETSc would trust a norm that it remembers
            if self.is_iterative and not self._iterates:
                self._pc.apply(self._b, self._x)  # if that fails, its values are not finite
                return True
            self._ksp.solve(self._b, self._x)
            self._iterations = self._ksp.its
            self._statistics.iterations += self._iterations * self.is_iterative
            return bool(self._ksp.reason > 0)

    def _is_cut_short(self) -> bool:
        reason, reasons = self._ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
        if reason == reasons.CONVERGED_ATOL:
            return bool(self._ksp.getResidualNorm() > 1e-300)
        return reason in (reasons.CONVERGED_ITS, reasons.DIVERGED_MAX_IT)

    def _doubt(self, why: str) -> None:
        if not self._doubted:
            self._doubted = True
            warn(self._problem.comm, f"With {options.listed(self._options)}, the linear solver {why}.")
