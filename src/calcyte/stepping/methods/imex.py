"""The implicit-explicit scheme (63) of Guan and Queisser, and its second-order variant."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from calcyte.stepping.control.timeline import Timeline
from calcyte.stepping.integrator import Integrator
from calcyte.stepping.linear.solver import LinearSolver
from calcyte.stepping.methods.multistep import FixedStep, MultistepRun
from calcyte.stepping.problem import Cell
from calcyte.stepping.statistics import Statistics

_REFRESH = 50
# As parts of a value: what the limiter may do to it unknown to the matrix, and by how much that may be below zero.
_MISSED, _DRAINED = 0.01, 1e-7
_MOST_CORRECTIONS = 20
_CALM = 30  # steps without a correction, after which a factorisation is likely to pay again
_WATCH = 16  # steps between two looks for an instability
_ADVICE = "The step is too long for the fastest reaction. Try a smaller dt, stabilise=True, or cc.Rosenbrock()."


@dataclass(frozen=True)
class IMEX(FixedStep):
    """Fixed steps with implicit transport, explicit reactions and fluxes, and then implicit gates.

    The matrix is factorised once for each step size, and again where a steep front crosses obtuse cells. The step
    must be shorter than the fastest reaction.

    Args:
        dt: The step.
        order: 1 is Guan and Queisser's scheme (63). 2 is BDF2 with the reactions taken at an
            extrapolated state.
        stabilise: Put the slopes of the reactions and fluxes into the matrix too, and factorise it
            anew every 50 steps. Stiff reactions then no longer limit the step, if their slopes change slowly.
        follow_stimuli: Shorten steps where a stimulus needs it. Turn it off only to match the
            steps of another program.
    """

    _: KW_ONLY
    stabilise: bool = False

    def start(self, problem: Cell, timeline: Timeline, t: float, u: np.ndarray, statistics: Statistics) -> Integrator:
        return _Run(self, problem, timeline, t, u, statistics)


class _Run(MultistepRun):
    problem: Cell
    STEPS_PER_SURVEY = 80
    _RECENTRE = 16
    _SAVED = (*MultistepRun._SAVED, "_shift", "_taken_at")

    def __init__(
        self, stepper: IMEX, problem: Cell, timeline: Timeline, t: float, u: np.ndarray, statistics: Statistics
    ):
        super().__init__(stepper, problem, timeline, t, u, statistics)
        # The slope of a root at zero would hold its species back for as long as it stayed in the matrix.
        fickle = problem.has_changing_transport or (stepper.stabilise and problem.hazards.has_roots)
        self._refresh = 1 if fickle else _REFRESH if stepper.stabilise else math.inf
        self._jacobian = problem.jacobian("all but gates" if stepper.stabilise else "transport")
        self._solvers: dict[bool, LinearSolver] = {}  # by whether their matrix is to serve many steps
        self._calm = _CALM + 1  # steps since the limiter last needed a new matrix
        self._choose_solver()
        self._shift, self._taken_at, self._taken_of = 0.0, t, self.u  # of the matrix, which outlives a step
        self._taken_signed = self._signed
        self._zigzags, self._zigzag = 0, np.zeros(0)  # how many in a row, and where

    def snapshot(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        values, vectors = super().snapshot()
        return values | {"signed": self._taken_signed.tolist(), "calm": self._calm}, vectors | {
            "taken_of": self._taken_of
        }

    def restore(self, values: dict[str, Any], vectors: dict[str, np.ndarray]) -> None:
        self._calm = values.get("calm", self._calm)
        self._choose_solver()
        super().restore(values, vectors)
        if self._shift:
            self._signed = np.array(values.get("signed", self._signed))
            self.problem.fit_limiter(self._taken_at, vectors["taken_of"], self._signed)
            self._take_matrix(self._taken_at, vectors["taken_of"])

    def _solve(self, shift: float, end: float, past: np.ndarray, guess: np.ndarray, order: int) -> np.ndarray:
        problem, inside = self.problem, self.segment.inside(end)
        when = end if order == 2 else self.t
        stale = self.statistics.steps % self._refresh == 0 or (self._was_cut and self._refresh < math.inf)
        self._calm += 1
        if stale or self._calm == _CALM or not math.isclose(shift, self._shift, rel_tol=1e-9):
            self._shift = shift
            self._take_matrix(self.segment.inside(when), guess)
        # One Newton step from the guess, with a part of the Jacobian.
        right = self._residual(when, guess)
        if order == 2:
            right -= self._shift * problem.mass(guess - past)
        if len(held := problem.held_rows):
            problem.constrain(inside, right)
            right[held] -= guess[held]
        right[problem.gate_rows] = 0
        new = guess + self._solver.solve(right)
        if problem.has_limiter:
            new = self._follow_limiter(self.segment.inside(when), guess, new)
        with self.statistics.timing("rates"):
            problem.relax_gates(self._shift, inside, new, past)
        self._watch(new)
        return new

    def _choose_solver(self) -> None:
        reused = self._refresh > 1 and self._calm >= _CALM
        if reused not in self._solvers:
            self._solvers[reused] = LinearSolver(
                self.problem, self._jacobian, self.scales, self.statistics, 1e-8, reused
            )
        self._solver = self._solvers[reused]

    def _take_matrix(self, t: float, u: np.ndarray) -> None:
        self._choose_solver()
        self._taken_at, self._taken_of, self._taken_signed = t, u, self._signed
        self._solver.update(self._shift, t, u)

    def _follow_limiter(self, t: float, guess: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The limiter is as stiff as diffusion. Where the matrix has lost track of it, take more of Newton's steps."""
        size, mass = self.problem.size, self.problem.mass_diagonal
        for _ in range(_MOST_CORRECTIONS):
            missed = self._jacobian.overlooked(guess, new)
            if not self.problem.comm.allreduce(int(missed.any())):
                break
            error = missed[:size] / np.where(mass > 0, self._shift * mass, np.inf)
            excess = np.maximum(abs(error) / _MISSED, np.minimum(error, -new[:size]) / _DRAINED)
            if not 1 < self.scales.relative(excess, new, largest=self.scales.largest(new)).max() < np.inf:
                break
            self._calm = 0
            self._take_matrix(t, new)
            guess, new = new, new + self._solver.solve(missed)
        return new

    def _watch(self, new: np.ndarray) -> None:
        lows, highs = self.scales.extremes(new)
        if not np.isfinite(highs - lows).all():
            if not self._zigzags:
                self._check_rates()
            self._fail(self.scales.largest(new), "{species} blew up", _ADVICE)
        self._accept(lows, highs)
        if self.statistics.steps % _WATCH == 0 or self._zigzags:
            # An unstable step need not overflow: a value can also zigzag about the solution for ever.
            step, last = new - self.u, self.u - self._before
            zigzag = np.where(step * last < 0, np.minimum(abs(step), abs(last)), 0)
            self._zigzag = np.where(self._zigzag > 0, zigzag, 0) if self._zigzags else zigzag
            sizes = self.scales.relative(self._zigzag, new, self.u)
            self._zigzags = self._zigzags + 1 if sizes.max() > 0.05 else 0
            if self._zigzags > 10:
                self._fail(sizes, "{species} jumps up and down from step to step", _ADVICE)
