"""Rosenbrock steps of a whole problem, under error control."""

import math
from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from calcyte.parallel import combined
from calcyte.stepping.control.growth import Growth
from calcyte.stepping.control.history import History
from calcyte.stepping.control.safeguards import Safeguards
from calcyte.stepping.control.timeline import Timeline
from calcyte.stepping.integrator import Carry, Integrator
from calcyte.stepping.linear.solver import LinearSolver
from calcyte.stepping.methods.tableaux import TABLEAUX, Tableau
from calcyte.stepping.problem import Problem
from calcyte.stepping.statistics import Statistics
from calcyte.stepping.step import Step, weights

_SAFETY, _SHRINK, _GROW = 0.9, 0.1, 20.0
_FORGIVING = 1.004  # by so much, with each step, the length of one that failed is forgotten
_AFTER_EVENT = 2e-5  # s, the first step after a channel has opened or closed
_WITHIN = 0.75  # the part of a step at which the errors of all our interpolants are near their greatest
# As parts of the time: a step too short to follow a trace down, and one that only its error estimate can refuse.
_BRIEF, _INSTANT = 1e-10, 1e-11
_TIGHTEST = 1e-8  # to which a tolerance is tightened. Whoever asks for less has allowed for a small signal.
_STRUGGLE = 50  # rejected steps, after which ramps widen, and in which they do so tenfold
_ASIDE = 1e-4  # the part of an error that counts where it is set aside. It keeps out what would spoil the ledger.
_AT_ONCE, _MOST_SETTLINGS = 1e12, 8  # in a step so many times shorter than the next, nothing that has a mass moves
_PROGRESS_CHECK = 2000  # steps between two looks at whether the run is getting anywhere

_reach = lru_cache(Tableau.reach)


class Settings(Protocol):
    """Those of `Rosenbrock`."""

    @property
    def rtol(self) -> float: ...
    @property
    def method(self) -> str: ...
    @property
    def controller(self) -> str: ...
    @property
    def max_step(self) -> Any: ...


class Aside(NamedTuple):
    """Unknowns that a step need not get right, since shorter steps will replace them."""

    rows: np.ndarray
    inertia: np.ndarray  # is added to the diagonal of M, so that the fastest of them do not run wild

    def stilled(self, step: Step) -> Step:
        """The step as it would be if they did not move."""
        vectors = step.vectors.copy()
        vectors[1:, self.rows] = 0
        return step.of(vectors)


class RosenbrockRun(Integrator):
    """With a stopped clock it is on its way to rest. Only where it ends up matters then, so it takes less care."""

    _SAVED = ("_last", "_milestone", "_refused")

    def __init__(
        self,
        stepper: Settings,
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
        is_easy = problem.lumped and not problem.is_singular
        tolerance = min(stepper.rtol, max(2e-3, min(stepper.rtol, 0.1) / 10)) * (1 if is_easy else 0.003)
        self._solver = LinearSolver(
            problem, self._jacobian, self.scales, statistics, tolerance, staged=not self._to_rest
        )
        noise = max(1e-3 * tolerance * self._solver.is_iterative, 1e-9)
        self._safeguards = Safeguards(problem, self.scales, noise)
        reach = _reach(self._tableau, stepper.rtol)
        self._growth = Growth(problem, self._jacobian, reach, self._duration, ringing=not self._to_rest)
        self.history = History(self.lows, self.highs)
        self._paths = np.zeros(problem.length)  # how far each value has gone up and down: see `History.add`
        self._stages = np.zeros((len(self._tableau.m), problem.length))
        self._vectors = np.zeros((1 + len(self._tableau.polynomial), problem.length))  # of the step last tried
        self._next_step = 1e-6 if self._to_rest else 1e-4 * (timeline.switches[-1] - t)
        self._last: tuple[float, float] | None = None  # the size and the error of the step before
        self._refused = 0.0  # the size of a step that was just too long, while the steps stay near it
        self._milestone, self._horizon = t, math.inf  # no step goes beyond the horizon
        self._taken: Step | None = None
        self._are_net: np.ndarray | None = None
        self._aside: Aside | None = None
        self._tolerated, self._yardstick = np.ones((2, 1))  # in the last step: of each block, and of each unknown
        self._share = 1.0  # what a step costs, in steps of the whole cell

    def inherit_from(self, old: Any, carry: Carry | None) -> None:
        super().inherit_from(old, carry)
        self._next_step, self._last, self.history = old._next_step, old._last, old.history
        self._paths = old._paths if old.problem is self.problem else self._paths + np.inf  # not known

    def snapshot(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        values, vectors = super().snapshot()
        vectors["paths"] = self._paths
        if self.scales.nodal_peaks is not None:
            vectors["peaks"] = self.scales.nodal_peaks
        values |= {"wish": self._next_step, "growth": self._growth.snapshot(), "history": self.history.snapshot()}
        return values, vectors

    def restore(self, values: dict[str, Any], vectors: dict[str, np.ndarray]) -> None:
        self._growth.restore(values.get("growth", self._growth.snapshot()))
        self.history.restore(values.get("history", self.history.snapshot()))
        self._paths = vectors.get("paths", self._paths + np.inf)
        self.scales.nodal_peaks, self._next_step = vectors.get("peaks"), values["wish"]
        super().restore({"refused": 0.0} | values, vectors)

    def rates_at(self, t: float) -> np.ndarray | None:
        """A net rate that is a small difference of large ones magnifies the state's error. Its amount does not."""
        if self._taken is None:
            return None
        if self._are_net is None:
            shares = [self._turnover(), *map(self._ledger_slope, np.linspace(*self.span, 3))]
            gross, *net = combined(self.problem.comm, np.array(shares))
            self._are_net = gross > 10 * np.abs(net).max(axis=0)
        return np.where(self._are_net, self._ledger_slope(t), np.nan)

    def _turnover(self) -> np.ndarray:
        assert self._taken
        return self._jacobian.turnover(self._taken.new)

    def _ledger_slope(self, t: float) -> np.ndarray:
        assert self._taken
        return self._taken.slope(self._taken.part(t), slice(self.problem.size, None))

    def _restart(self) -> None:
        self._last, self._refused, self._paths = None, 0.0, np.zeros_like(self._paths)
        self._next_step = min(self._next_step, _AFTER_EVENT if self._was_cut else 0.01 * (self.segment.end - self.t))
        self._growth.restart()

    def _resize(self) -> None:
        self.scales.follow(self.u, self.lows, self.highs)
        # A ramp shifts its threshold a little. So it stays too narrow to land on until the run shows a need.
        # It then widens by degrees, since a few plain crossings also cost rejections, and have no use for it.
        rtol, width = self._stepper.rtol, 10 ** (min(max(self.statistics.rejections / _STRUGGLE, 1), 3) - 3)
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
        step, end, errors, (lows, highs) = self._find_step()
        self.problem.hazards.release_ramps()
        t = self.t
        self._accept(lows, highs)
        self._growth.accept(step.length)
        if step.length > 1e4 * _BRIEF * t:
            self.scales.refine()
        stimuli = self.timeline.cost(t, end) + 2 * (self._was_cut or end == self.segment.end)
        self._paths = self._paths + abs(step.vectors[1])
        excused = np.where(self.scales.is_noise, np.inf, stimuli)  # noise is no oscillation
        spells = self.history.spells
        self.history.add(end, lows, highs, excused, partial(self.scales.largest, self._paths))
        self._forget_paths(spells)
        self.t, self.u, self._taken, self._are_net = end, step.new, step, None
        if (self.statistics.steps + 1) % _PROGRESS_CHECK == 0:
            # After a switch, a long chain of species may rise from zero. Each decade of time then takes its steps.
            slowest = min(1e-6 * (self.timeline.switches[-1] - end), self._milestone - self.segment.start)
            if end - self._milestone < (1e-6 * end if self._to_rest else slowest):
                self._give_up(errors, f"{{species}} holds the steps at {end - t:.0e} s, too short ever to finish")
            self._milestone = end

    def _forget_paths(self, spells: np.ndarray, rows: np.ndarray | bool = True) -> None:
        """In the blocks that have left these spells."""
        if (is_over := spells != self.history.spells).any():
            self._paths[: self.problem.size][self.scales.spread(is_over) & rows] = 0

    def _find_step(self) -> tuple[Step, float, np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Try steps until one will do. Returns it with its end, and each block's error and extremes."""
        t, clock, rejected = self.t, self.segment.inside(self.t), False
        self._taken, self._yardstick = None, np.ones(1)  # their memory serves for this step
        if self.problem.is_singular and self._last is None:
            self._settle_the_massless()
        holding = self.problem.hazards.hold_ramps(clock, self.u, self._a_step_later)
        rates = self._residual(t, self.u)
        with self.statistics.timing("rates"):
            drift = np.zeros_like(rates) if self._to_rest else self.problem.time_derivative(clock, self.u)
        while True:
            end = self._end_of_step()
            step = self._attempt(end - t, rates, drift)
            judged = self._aside.stilled(step) if self._aside else step
            lows, highs = self.scales.extremes(judged.new)
            errors = self._errors(step, judged.new, lows, highs)
            if errors.max() > 1:
                self._refused = step.length
                # A second failure means that the error does not yet fall at the method's order.
                part = _SAFETY * errors.max() ** (-1 / (1 if rejected else self._tableau.order))
                part = max(_SHRINK, min(part, 0.3) if rejected else part)
                part = max(part, 0.5) if self._aside and not rejected else part  # a wild error tells little
            elif (part := self._part_that_is_safe(judged, holding, (lows == 0) & (highs == 0))) == 1:
                self._plan(step.length, errors.max(), rejected)
                return step, end, errors, (lows, highs)
            self.statistics.rejections += 1
            self._next_step, rejected = step.length * part, True
            if not np.isfinite(errors).all():
                self._check_rates()
            rises = np.maximum(-lows, highs) * 1e-6 * t / step.length
            if step.length < _BRIEF * t and self.scales.coarsen((errors > 1) | (errors.max() <= 1), rises):
                self._next_step = step.length
                self._resize()
                return self._find_step()
            if self._next_step < 1e-14 * t + 1e-30:
                self._give_up(errors, f"no step is short enough to follow {{species}} ({self._next_step:.0e} s failed)")
            del step, judged

    def _settle_the_massless(self) -> None:
        """They jump when a current is switched on. No step could follow that, so Newton's method takes them there."""
        problem, u = self.problem, self.u.copy()
        rows = np.flatnonzero(problem.mass_diagonal == 0)
        for _ in range(_MOST_SETTLINGS):
            self._solver.update(_AT_ONCE / self._next_step, self.segment.inside(self.t), u)
            change = np.zeros(problem.size)
            change[rows] = self._solver.solve(self._residual(self.t, u), estimate=True)[rows]
            if not 1e-3 * self._stepper.rtol < self.scales.relative(change, u).max() < np.inf:
                break
            u[rows] += change[rows]
        self.u = u

    def _a_step_later(self) -> np.ndarray:
        """Roughly."""
        size, mass = self.problem.size, self.problem.mass_diagonal
        return self.u[:size] + self._next_step * self._residual(self.t, self.u)[:size] / np.where(
            mass > 0, mass, np.inf
        )

    def _attempt(self, h: float, rates: np.ndarray, drift: np.ndarray) -> Step:
        tableau, stages, vectors, t, u = self._tableau, self._stages, self._vectors, self.t, self.u
        shift = 1 / (tableau.gamma * h)
        self._solver.update(shift, self.segment.inside(t), self.u, self._aside and shift * self._aside.inertia)
        self.statistics.work += self._share
        if self.scales.may_be_noise:
            self.scales.bound_noise(self._jacobian.gross(self.u), self.lows, self.highs)
        size, c, drifts = self.problem.size, tableau.c / h, drift.any()
        of_ledger = np.empty((len(stages), len(u) - size))
        for i, (moves, alpha, gamma) in enumerate(tableau.stages):
            if moves:
                state = np.dot(tableau.a[i, :i], stages[:i])
                rates = self._residual(t + alpha * h, np.add(state, u, out=state))
            right = self._mass(np.dot(c[i, :i], stages[:i])) if i else np.zeros(len(u))
            right += rates
            if drifts:
                right += gamma * h * drift
            stages[i, :size], of_ledger[i] = self._solver.solve(right[:size]), rates[size:]
        vectors[0] = u
        np.dot(tableau.polynomial, stages, out=vectors[1:])
        vectors[1:, size:] = tableau.ledger(h, of_ledger, drift[size:], stages, self._jacobian.ledger)
        return Step(self.segment, t, h, vectors, u + vectors[1])

    def _mass(self, change: np.ndarray) -> np.ndarray:
        product = self.problem.mass(change)
        if self._aside:
            product[: self.problem.size] += self._aside.inertia * change[: self.problem.size]
        return product

    def _errors(self, step: Step, new: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """Each species' error in tolerances, at the end of the step that was just tried and within it."""
        largest = np.maximum(-lows, highs)
        tolerances = self._tolerated = self._tolerances(lows, highs)
        self.scales.seed_levels(1e-6 * largest)  # a step that is far too long may overshoot by as much
        yardstick = self._yardstick = self.scales.yardstick(self.u, new, largest=largest)

        def relative(error: np.ndarray) -> np.ndarray:
            if self._aside:
                error[self._aside.rows] *= _ASIDE
            return self.scales.largest(error[: self.problem.size] / yardstick)

        errors = relative(self._tableau.error @ self._stages)
        if (errors <= tolerances).all() and step.length > _INSTANT * step.start and not self._to_rest:
            # The method's own estimate says nothing of a fast species between the ends. What the interpolant
            # leaves of the equations does, if it is damped by the step's matrix.
            defect = self._residual(step.time(_WITHIN), step.state(_WITHIN)) - self._mass(step.slope(_WITHIN))
            errors = np.maximum(errors, 2 * relative(self._solver.solve(defect, estimate=True)))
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
        ignored = self._aside.rows if self._aside else None
        if not holding:
            return self._growth.follows(step, absent, ignored)
        self._round_off(0 * self._jumps)  # a ramp's steep slope rings, but that is no mode of the model
        part = self._growth.follows(step, absent, ignored)
        self._round_off(self._jumps)
        return part

    def _end_of_step(self) -> float:
        h = min(self._next_step, self._stepper.max_step or math.inf, self.timeline.reach(self.t) - self.t)
        h = min(h, max(self._growth.longest, _INSTANT * self.t))
        left = (last := min(self.segment.end, self._horizon)) - self.t
        if left <= h * (1 + 1e-9):
            return last
        if left < 2 * h and not self._aside:
            h = left / 2  # no sliver of a last step
        return self.t + max(h, 1e-15 * self.t)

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
        # Errors rise and fall as a front passes node after node. A step that failed would soon fail again.
        self._refused *= _FORGIVING * (0.5 < self._next_step / (self._refused or math.inf) < 1.4)
        if self._refused and self._stepper.controller != "pi":
            self._next_step = min(self._next_step, _SAFETY * self._refused)

    def _give_up(self, errors: np.ndarray, what: str) -> None:
        self._fail(
            errors,
            what,
            "Either it blows up, or one of its rates has a pole or no value there. Check the signs and sizes of "
            "those rates, or give the species a typical `scale`.",
        )

    def _polynomial(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self._taken
        return self._taken.vectors, weights(len(self._taken.vectors), theta)
