"""Backward Euler and BDF2, fully coupled, with Newton's method through PETSc's SNES."""

import weakref
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc

from calcyte.parallel import warn
from calcyte.stepping.control.timeline import Timeline
from calcyte.stepping.integrator import Integrator
from calcyte.stepping.linear.options import PREFIX, chosen, defaults, listed
from calcyte.stepping.linear.solver import LinearSolver
from calcyte.stepping.methods.multistep import FixedStep, MultistepRun
from calcyte.stepping.problem import Cell
from calcyte.stepping.statistics import Statistics

_TOLERANCE = 1e-8  # of Newton's method, as a part of each species' own value
_PLAIN_ITERATIONS, _DAMPED_ITERATIONS = 12, 300
_DAMPING = 1000.0
_CIRCLING = 40  # iterations, by which damping has mostly worn off
_MOOT = [f"newton_{name}" for name in ("snes_rtol", "snes_atol", "snes_stol", "snes_type", "ksp_type", "pc_type")]


class Implicit(FixedStep):
    """Fixed, fully implicit steps.

    Args:
        dt: The step.
        order: 1 is backward Euler and 2 is BDF2.
        follow_stimuli: Shorten steps where a stimulus needs it. Turn it off only to match the
            steps of another program.
    """

    def start(self, problem: Cell, timeline: Timeline, t: float, u: np.ndarray, statistics: Statistics) -> Integrator:
        return _Run(self, problem, timeline, t, u, statistics)


class _Run(MultistepRun):
    """SNES calls back the methods below `_solve`. Its preconditioner is our own linear solver."""

    def __init__(
        self, stepper: Implicit, problem: Cell, timeline: Timeline, t: float, u: np.ndarray, statistics: Statistics
    ):
        super().__init__(stepper, problem, timeline, t, u, statistics)
        jacobian = problem.jacobian()
        self._solver = LinearSolver(problem, jacobian, self.scales, statistics, 1e-5)
        self._x, residual = jacobian.matrix.createVecs()
        self._snes = PETSc.SNES().create(problem.comm)
        self._snes.setOptionsPrefix(f"{PREFIX}newton_")
        self._snes.setFunction(_weakly(self._function), residual)
        self._snes.setJacobian(_weakly(self._jacobian), jacobian.matrix)
        self._snes.setConvergenceTest(_weakly(self._converged))
        self._snes.getLineSearch().setType("basic")
        self._snes.ksp.setType("preonly")
        self._snes.ksp.pc.setType("python")
        self._snes.ksp.pc.setPythonContext(SimpleNamespace(apply=_weakly(self._correct)))
        with defaults({}):
            self._snes.setFromOptions()
        options = chosen()
        self._most_iterations = self._snes.getTolerances()[3] if "newton_snes_max_it" in options else None
        if moot := {name: value for name, value in options.items() if name in _MOOT}:
            warn(
                problem.comm,
                f"Newton's method has its own test of convergence and its own linear solver, so {listed(moot)} "
                f"will not do what it does elsewhere. Leave that out. -{PREFIX}ksp_type and the like set the solver.",
            )

    def _solve(self, shift: float, end: float, past: np.ndarray, guess: np.ndarray, order: int) -> np.ndarray:
        self._shift, self._end, self._past = shift, end, past
        # Mass action and Hill laws have false roots below zero, which a long Newton step can fall into.
        if not self._newton(guess, damping=0) or self._turns_negative():
            self.statistics.rejections += 1
            self._newton(self.u, damping=_DAMPING)
        if self._snes.getConvergedReason() <= 0:
            self._check_rates()
            self._fail(
                next((change for change in self._changes[::-1] if np.isfinite(change).all()), self._changes[-1]),
                "Newton's method did not converge for {species}",
                f"-{PREFIX}newton_snes_max_it allows it only {self._most_iterations} iterations. Raise that."
                if self._most_iterations
                else "Try a smaller dt, or cc.Rosenbrock(), which finds its own steps.",
            )
        size = self.problem.size
        self._new[size:] = past[size:] + self._ledger_rates / shift
        self._accept(*self.scales.extremes(self._new))
        return self._new

    def _newton(self, guess: np.ndarray, damping: float) -> bool:
        """Damping adds to the shift, so that the iterates follow the dynamics toward the true root."""
        self._new, self._damping = guess.copy(), damping
        self._changes, self._last_step = [np.full(len(self.problem.names), np.inf)], np.zeros_like(guess)
        self._x.array[:] = guess[: self.problem.size]
        self._snes.setTolerances(max_it=self._most_iterations or (_DAMPED_ITERATIONS if damping else _PLAIN_ITERATIONS))
        self._snes.solve(None, self._x)
        return bool(self._snes.getConvergedReason() > 0)

    def _turns_negative(self) -> bool:
        fall = np.where((self.u > 0) & (self._new < 0), self._new, 0)
        return bool((self.scales.relative(fall, self.u) * ~self.problem.has_sign).max() > 0.1)

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, defect: PETSc.Vec) -> None:
        size = self.problem.size
        self._new[:size] = x.array_r
        rates = self._residual(self._end, self._new)
        self._ledger_rates = rates[size:]
        defect.array[:] = (self._shift * self.problem.mass(self._new - self._past) - rates)[:size]

    def _jacobian(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, preconditioner: PETSc.Mat) -> None:
        self._solver.update(self._shift * (1 + self._damping), self.segment.inside(self._end), self._new)

    def _correct(self, pc: PETSc.PC, defect: PETSc.Vec, correction: PETSc.Vec) -> None:
        right = np.zeros(self.problem.length)
        right[: self.problem.size] = defect.array_r
        step = self._solver.solve(right)
        self.scales.seed_levels(self.scales.largest(self._new - step))
        self._changes.append(self.scales.relative(step, self._new, self._new - step))
        change = self._changes[-1].max()
        correction.array[:] = step[: self.problem.size]
        if len(self._changes) > _CIRCLING:  # on an S-shaped rate, a value can be thrown to and fro for ever
            thrown_back = (step * self._last_step < 0) & (abs(step) > abs(self._last_step) / 2)
            correction.array[thrown_back[: self.problem.size]] /= 2
        self._last_step = step
        if self._damping:
            self._changes[-1] *= 1 + self._damping  # a damped step is short without being near the root
            if not change < 0.7:
                correction.array[:] = 0
            self._damping *= np.clip(np.nan_to_num(change, nan=1) / 0.4, 0.2, 4)

    def _converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        """By the size of the corrections. A test on the residual would depend on the model's units."""
        change = self._changes[-1].max()
        if iteration > 1 and change < 1e-3:
            change *= min(1, change / max(self._changes[-2].max(), 1e-300))  # the next one, at the present rate
        if change <= _TOLERANCE:
            return PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
        return PETSc.SNES.ConvergedReason.ITERATING


def _weakly(method: Callable[..., Any]) -> Callable[..., Any]:
    """PETSc keeps a callback where Python's collector cannot see it, so one that held its run would never be freed."""
    reference: Any = weakref.WeakMethod(method)
    return lambda *arguments: reference()(*arguments)
