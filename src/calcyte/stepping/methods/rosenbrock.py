"""The default stepper: linearly implicit, with error control and dense output."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from calcyte.errors import SolverError
from calcyte.stepping.control.growth import Growth
from calcyte.stepping.control.history import History
from calcyte.stepping.control.safeguards import Safeguards
from calcyte.stepping.control.timeline import Timeline
from calcyte.stepping.integrator import Carry, Integrator, seconds
from calcyte.stepping.linear.solver import LinearSolver
from calcyte.stepping.methods.tableaux import TABLEAUX
from calcyte.stepping.problem import Problem, Signals
from calcyte.stepping.statistics import Statistics
from calcyte.stepping.step import Step

_SAFETY, _SHRINK, _GROW = 0.9, 0.1, 20.0
_AFTER_EVENT = 2e-5  # s, the first step after a channel has opened or closed
_WITHIN = 0.75  # the part of a step at which the errors of all our interpolants are near their greatest
# As parts of the time: a step too short to follow a trace down, and one that only its error estimate can refuse.
_BRIEF, _INSTANT = 1e-10, 1e-11
_TIGHTEST = 1e-8  # to which a tolerance is tightened. Whoever asks for less has allowed for a small signal.
_STRUGGLE = 50  # rejected steps
_PROGRESS_CHECK = 2000  # steps between two looks at whether the run is getting anywhere


@dataclass(frozen=True)
class Rosenbrock:
    """A Rosenbrock method that chooses its own steps.

    Args:
        rtol: The error allowed in one step, at each node, as a part of each species' own value. It is
            tightened for a small signal on a high baseline, and for an oscillation.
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
    """With a stopped clock it is on its way to rest. Only where it ends up matters then, so it takes less care."""

    _SAVED = ("_last", "_milestone")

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
        self._stepper, self._tableau, self._jacobian = stepper, TABLEAUX[stepper.method], problem.jacobian()
        self._to_rest, self._duration = timeline.is_stopped, timeline.switches[-1] - timeline.switches[0]
        # What iteration leaves shows up in the error estimate. With a diagonal M, short steps leave next to nothing.
        tolerance = min(stepper.rtol, max(2e-3, min(stepper.rtol, 0.1) / 10)) * (1 if problem.lumped else 0.003)
        self._solver = LinearSolver(
            problem, self._jacobian, self.scales, statistics, tolerance, staged=not self._to_rest
        )
        noise = max(1e-3 * tolerance * self._solver.is_iterative, 1e-9)
        self._safeguards = Safeguards(problem, self.scales, noise)
        reach = self._tableau.reach(stepper.rtol)
        self._growth = Growth(problem, self._jacobian, reach, self._duration, ringing=not self._to_rest)
        self.history = History(self.lows, self.highs)
        self._stages = np.zeros((len(self._tableau.m), problem.length))
        self._next_step = 1e-6 if self._to_rest else 1e-4 * (timeline.switches[-1] - t)
        self._last: tuple[float, float] | None = None  # the size and the error of the step before
        self._milestone = t
        self._taken: Step | None = None
        self._are_net: np.ndarray | None = None

    def inherit_from(self, old: Any, carry: Carry | None) -> None:
        super().inherit_from(old, carry)
        self._next_step, self._last, self.history = old._next_step, old._last, old.history

    def snapshot(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        values, vectors = super().snapshot()
        if self.scales.nodal_peaks is not None:
            vectors["peaks"] = self.scales.nodal_peaks
        values |= {"wish": self._next_step, "growth": self._growth.snapshot(), "history": self.history.snapshot()}
        return values, vectors

    def restore(self, values: dict[str, Any], vectors: dict[str, np.ndarray]) -> None:
        self._growth.restore(values.get("growth", self._growth.snapshot()))
        self.history.restore(values.get("history", self.history.snapshot()))
        self.scales.nodal_peaks, self._next_step = vectors.get("peaks"), values["wish"]
        super().restore(values, vectors)

    def rates_at(self, t: float) -> np.ndarray | None:
        """A net rate that is a small difference of large ones magnifies the state's error. Its amount does not."""
        if (step := self._taken) is None:
            return None
        ledger = slice(self.problem.size, None)
        if self._are_net is None:
            shares = [self._jacobian.turnover(step.new), *(step.slope(theta, ledger) for theta in (0, 0.5, 1))]
            gross, *net = self.problem.comm.allreduce(np.array(shares))
            self._are_net = gross > 10 * np.abs(net).max(axis=0)
        return np.where(self._are_net, step.slope((t - step.start) / step.length, ledger), np.nan)

    def _restart(self) -> None:
        self._last = None
        self._next_step = min(self._next_step, _AFTER_EVENT if self._was_cut else 0.01 * (self.segment.end - self.t))
        self._growth.restart()

    def _resize(self) -> None:
        self.scales.follow(self.u, self.lows, self.highs)
        # A ramp shifts its threshold a little. So it stays too narrow to land on until the run shows a need.
        rtol, width = self._stepper.rtol, 1 if self.statistics.rejections > _STRUGGLE else 0.01
        self._round_off = partial(self.problem.resize, self.scales.gradual_levels(), self.scales.sizes, rtol)
        self._jumps = width * rtol * self.history.narrowness(self.lows, self.highs)
        self._round_off(self._jumps)
        if self._solver.is_iterative and not self._to_rest:
            self._solver.tighten(self.history.caution)

    def _tolerances(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """Of each block, for a step that ends with these extremes."""
        rtol, caution = self._stepper.rtol, 1 if self._to_rest else self.history.caution
        parts = np.where(self.problem.typical > 0, caution, np.minimum(self.history.narrowness(lows, highs), caution))
        return np.maximum(rtol * parts, min(rtol, _TIGHTEST))

    def _step(self) -> None:
        t, clock, rejected = self.t, self.segment.inside(self.t), False
        holding = self.problem.hazards.hold_ramps(clock, self.u, self._a_step_later)
        rates = self._residual(t, self.u)
        with self.statistics.timing("rates"):
            drift = np.zeros_like(rates) if self._to_rest else self.problem.time_derivative(clock, self.u)
        while True:
            end = self._end_of_step()
            step = self._attempt(end - t, rates, drift)
            lows, highs = self.scales.extremes(step.new)
            errors = self._errors(step, lows, highs)
            if errors.max() > 1:
                # A second failure means that the error does not yet fall at the method's order.
                part = _SAFETY * errors.max() ** (-1 / (1 if rejected else self._tableau.order))
                part = max(_SHRINK, min(part, 0.3) if rejected else part)
            elif (part := self._part_that_is_safe(step, holding, (lows == 0) & (highs == 0))) == 1:
                break
            self.statistics.rejections += 1
            self._next_step, rejected = step.length * part, True
            if not np.isfinite(errors).all():
                self._check_rates()
            rises = np.maximum(-lows, highs) * 1e-6 * t / step.length
            if step.length < _BRIEF * t and self.scales.coarsen((errors > 1) | (errors.max() <= 1), rises):
                self._next_step = step.length
                self._resize()
                return self._step()
            if self._next_step < 1e-14 * t + 1e-30:
                self._give_up(errors, f"no step is short enough to follow {{species}} ({self._next_step:.0e} s failed)")
        self.problem.hazards.release_ramps()
        self._plan(step.length, errors.max(), rejected)
        self._accept(lows, highs)
        self._growth.accept(step.length)
        if step.length > 1e4 * _BRIEF * t:
            self.scales.refine()
        stimuli = self.timeline.cost(t, end) + 2 * (self._was_cut or end == self.segment.end)
        self.history.add(lows, highs, np.where(self.scales.is_noise, np.inf, stimuli))  # noise is no oscillation
        self.t, self.u, self._taken, self._are_net = end, step.new, step, None
        if (self.statistics.steps + 1) % _PROGRESS_CHECK == 0:
            if end - self._milestone < 1e-6 * (end if self._to_rest else self.timeline.switches[-1] - end):
                self._give_up(errors, f"{{species}} holds the steps at {end - t:.0e} s, too short ever to finish")
            self._milestone = end

    def _a_step_later(self) -> np.ndarray:
        """Roughly."""
        size, mass = self.problem.size, self.problem.mass_diagonal
        return self.u[:size] + self._next_step * self._residual(self.t, self.u)[:size] / np.where(
            mass > 0, mass, np.inf
        )

    def _attempt(self, h: float, rates: np.ndarray, drift: np.ndarray) -> Step:
        tableau, stages, t = self._tableau, self._stages, self.t
        self._solver.update(1 / (tableau.gamma * h), self.segment.inside(t), self.u)
        if self.scales.may_be_noise:
            self.scales.bound_noise(self._jacobian.gross(self.u))
        for i in range(len(stages)):
            if tableau.moves[i]:
                rates = self._residual(t + tableau.alphas[i] * h, self.u + tableau.a[i, :i] @ stages[:i])
            right = rates + tableau.gammas[i] * h * drift
            if i:
                right += self.problem.mass(tableau.c[i, :i] / h @ stages[:i])
            stages[i] = self._solver.solve(right)
        vectors = np.concatenate([self.u[None], tableau.polynomial @ stages])
        return Step(self.segment, t, h, vectors, self.u + vectors[1])

    def _errors(self, step: Step, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """Each species' error in tolerances, at the end of the step that was just tried and within it."""
        largest, tolerances = np.maximum(-lows, highs), self._tolerances(lows, highs)
        self.scales.seed_levels(1e-6 * largest)  # a step that is far too long may overshoot by as much
        errors = self.scales.relative(self._tableau.error @ self._stages, self.u, step.new, largest=largest)
        if (errors <= tolerances).all() and step.length > _INSTANT * step.start and not self._to_rest:
            # The method's own estimate says nothing of a fast species between the ends. What the interpolant
            # leaves of the equations does, if it is damped by the step's matrix.
            defect = self._residual(step.time(_WITHIN), step.state(_WITHIN)) - self.problem.mass(step.slope(_WITHIN))
            within = self.scales.relative(self._solver.solve(defect), self.u, step.new, largest=largest)
            errors = np.maximum(errors, 2 * within)
        return errors / tolerances

    def _part_that_is_safe(self, step: Step, holding: bool, absent: np.ndarray) -> float:
        """1 if a step passes all the checks that its error estimate cannot stand in for."""
        if step.length <= _INSTANT * step.start:
            return 1.0
        safeguards, shift = self._safeguards, 1 / (self._tableau.gamma * step.length)
        checks = (
            lambda: safeguards.stays_positive(step, self.lows),
            lambda: safeguards.sees_landmarks(step, self._duration, self._stepper.rtol),
            lambda: safeguards.keeps_its_slopes(step, self._jacobian, shift, holding, self._stepper.rtol),
            lambda: self._follows_growth(step, holding, absent),
        )
        return next((part for check in checks if (part := check()) < 1), 1.0)

    def _follows_growth(self, step: Step, holding: bool, absent: np.ndarray) -> float:
        if not holding:
            return self._growth.follows(step, absent)
        self._round_off(0 * self._jumps)  # a ramp's steep slope rings, but that is no mode of the model
        part = self._growth.follows(step, absent)
        self._round_off(self._jumps)
        return part

    def _end_of_step(self) -> float:
        h = min(self._next_step, self._stepper.max_step or math.inf, self.timeline.reach(self.t) - self.t)
        h = min(h, max(self._growth.longest, _INSTANT * self.t))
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
        self._next_step = h * min(max(factor, _SHRINK), 1 if rejected else _GROW)

    def _give_up(self, errors: np.ndarray, what: str) -> None:
        self._fail(
            errors,
            what,
            "Either it blows up, or one of its rates has a pole or no value there. Check the signs and sizes of "
            "those rates, or give the species a typical `scale`.",
        )

    def _polynomial(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self._taken
        return self._taken.vectors, self._taken.weights(theta)
