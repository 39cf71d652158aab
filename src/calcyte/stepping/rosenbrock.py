"""The default stepper: linearly implicit, with error control and dense output."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from calcyte.errors import SolverError
from calcyte.stepping.integrator import Integrator, seconds
from calcyte.stepping.linear import LinearSolver
from calcyte.stepping.problem import Problem, Signals
from calcyte.stepping.statistics import Statistics
from calcyte.stepping.tableaux import TABLEAUX
from calcyte.stepping.timeline import Timeline

_SAFETY, _SHRINK, _GROW = 0.9, 0.1, 20.0
# s. An L-stable step can pass over the fast jump at a pore unharmed, but its dense output cannot. So the first
# step after an event is one in which that matters to no channel.
_AFTER_EVENT = 2e-5
_PATIENCE = 2000  # steps between two looks at whether the run is getting anywhere


@dataclass(frozen=True)
class Rosenbrock:
    """A Rosenbrock method that chooses its own steps.

    Args:
        rtol: The error allowed in one step, at each node, as a part of each species' own value.
        method: The tableau; see the manual's page on steppers.
        controller: "pi" is the controller of Gustafsson, Lundh and Söderlind as Nagaiah and others use it.
            The default, "cautious", heeds its trend only where that shortens the step.
        max_step: The longest step. Stimuli are found without it.
    """

    rtol: float = 1e-3
    _: KW_ONLY
    method: str = "rodas4"
    controller: str = "cautious"
    max_step: Any = None

    def __post_init__(self) -> None:
        if not (isinstance(self.rtol, float) and 1e-12 <= self.rtol < 1):
            raise SolverError(f"rtol must be at least 1e-12 and below 1, not {self.rtol!r}. 1e-3 suits most runs.")
        if self.method not in TABLEAUX:
            raise SolverError(f"There is no Rosenbrock method {self.method!r}. Choose from {', '.join(TABLEAUX)}.")
        if self.controller not in ("cautious", "pi"):
            raise SolverError(f"The step controller is 'cautious' or 'pi', not {self.controller!r}.")
        if self.max_step is not None:
            object.__setattr__(self, "max_step", seconds(self.max_step, "max_step"))

    def timeline(self, signals: Signals, start: float, end: float) -> Timeline:
        return Timeline(signals, start, end)

    def start(
        self, problem: Problem, timeline: Timeline, t: float, u: np.ndarray, statistics: Statistics
    ) -> Integrator:
        return RosenbrockRun(self, problem, timeline, t, u, statistics)


class RosenbrockRun(Integrator):
    _REMEMBERED = ("_wish", "_last", "_milestone")

    def __init__(
        self,
        stepper: Rosenbrock,
        problem: Problem,
        timeline: Timeline,
        t: float,
        u: np.ndarray,
        statistics: Statistics,
    ) -> None:
        super().__init__(problem, timeline, t, u, statistics)
        self._stepper, self._tableau = stepper, TABLEAUX[stepper.method]
        # What iteration leaves shows up in the error estimate. With a diagonal M, short steps leave next to nothing.
        tolerance = min(stepper.rtol, max(2e-3, min(stepper.rtol, 0.1) / 10)) * (1 if problem.lumped else 0.003)
        self._solver = LinearSolver(problem, problem.jacobian(), self.scales, statistics, tolerance)
        self._stages = np.zeros((len(self._tableau.m), problem.length))
        self._wish = 1e-4 * (timeline.switches[-1] - t)
        self._last: tuple[float, float] | None = None  # the size and the error of the step before
        self._milestone = t
        self._vectors: np.ndarray | None = None

    def _restart(self) -> None:
        self._last = None
        self._wish = min(self._wish, _AFTER_EVENT if self._was_cut else 0.01 * (self.segment.end - self.t))

    def succeed(self, old: Any) -> None:
        super().succeed(old)
        self._wish, self._last = old._wish, old._last

    def _step(self) -> None:
        t, rejected = self.t, False
        rates = self._residual(t, self.u)
        with self.statistics.timing("rates"):
            drift = self.problem.time_derivative(self.segment.inside(t), self.u)
        while True:
            end = self._end_of_step()
            new, errors, largest = self.attempt(end - t, rates, drift)
            if errors.max() <= 1:
                break
            self.statistics.rejections += 1
            # A second failure means that the error does not yet fall at the method's order.
            shrink = _SAFETY * errors.max() ** (-1 / (1 if rejected else self._tableau.order))
            self._wish, rejected = (end - t) * max(_SHRINK, min(shrink, 0.3) if rejected else shrink), True
            if not np.isfinite(errors).all():
                self._check_rates()
            if self._wish < 1e-14 * t + 1e-30:
                self._give_up(errors, f"no step is short enough to follow {{species}} ({self._wish:.0e} s failed)")
        self._plan(end - t, errors.max(), rejected)
        self._accept(largest)
        self._before, self._vectors = self.u, None
        self.t, self.u = end, new
        if (self.statistics.steps + 1) % _PATIENCE == 0:
            if end - self._milestone < 1e-6 * (self.timeline.switches[-1] - end):
                self._give_up(errors, f"{{species}} holds the steps at {end - t:.0e} s, too short ever to finish")
            self._milestone = end

    def attempt(self, h: float, rates: np.ndarray, drift: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The state after a step, with each species' error in tolerances and its largest value."""
        tableau, stages, t = self._tableau, self._stages, self.t
        self._solver.update(1 / (tableau.gamma * h), self.segment.inside(t), self.u)
        for i in range(len(stages)):
            if i and (tableau.a[i] != tableau.a[i - 1]).any():
                rates = self._residual(t + tableau.alphas[i] * h, self.u + tableau.a[i, :i] @ stages[:i])
            right = rates + tableau.gammas[i] * h * drift
            if i:
                right += self.problem.mass(tableau.c[i, :i] / h @ stages[:i])
            stages[i] = self._solver.solve(right)
        new = self.u + tableau.m @ stages
        largest = self.scales.largest(new)
        self.scales.hint(1e-6 * largest)  # a step that is far too long may overshoot by as much
        return (
            new,
            self.scales.relative(tableau.error @ stages, self.u, new, largest=largest) / self._stepper.rtol,
            largest,
        )

    def _end_of_step(self) -> float:
        h = min(self._wish, self.longest, self._stepper.max_step or math.inf, self.timeline.reach(self.t) - self.t)
        left = self.segment.end - self.t
        if left <= h * (1 + 1e-9):
            return self.segment.end
        return self.t + max(left / 2 if left < 2 * h else h, 1e-15 * self.t)  # no sliver of a last step

    def _plan(self, h: float, error: float, rejected: bool) -> None:
        """The next step, from this one's error and from the trend since the last."""
        error, exponent = max(error, 1e-10), 1 / self._tableau.order
        factor = _SAFETY * error**-exponent
        if self._last is not None:
            last_h, last_error = self._last
            trend = h / last_h * (last_error / error) ** exponent
            factor *= trend if self._stepper.controller == "pi" else min(1, trend)
        self._last = (h, max(error, 1e-2))
        self._wish = h * min(max(factor, _SHRINK), 1 if rejected else _GROW)

    def _give_up(self, errors: np.ndarray, what: str) -> None:
        self._fail(
            errors,
            what,
            "Either it blows up, or one of its rates jumps or has no finite slope there. Check the signs and "
            "sizes of those rates, smooth a conditional on a species, or give the species a typical `scale`.",
        )

    def _polynomial(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._vectors is None:
            self._vectors = np.vstack([self._before, np.vstack([self._tableau.m, self._tableau.dense]) @ self._stages])
        weights = np.vander(theta, len(self._vectors), increasing=True)
        weights[:, 2:] = weights[:, 1:-1] * (1 - theta[:, None])
        return self._vectors, weights
