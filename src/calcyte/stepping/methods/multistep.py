"""What the fixed-step methods share: the grid of times, and backward differences on it."""

import math
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from calcyte.errors import SolverError
from calcyte.stepping.control.safeguards import Safeguards
from calcyte.stepping.control.timeline import Timeline
from calcyte.stepping.integrator import Carry, Integrator, seconds
from calcyte.stepping.problem import Cell, Signals
from calcyte.stepping.statistics import Statistics
from calcyte.stepping.step import Step

_FINEST = 2.0**-40
_OVERSHOOT = 1e-4  # the part of its size by which a step may take a species below zero unremarked


@dataclass(frozen=True)
class FixedStep:
    dt: Any
    order: int = 1
    _: KW_ONLY
    follow_stimuli: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", seconds(self.dt, "dt"))
        if self.order not in (1, 2):
            raise SolverError(f"{type(self).__name__} has the orders 1 and 2, not {self.order!r}.")

    def timeline(self, signals: Signals, start: float, end: float) -> Timeline:
        ignored: Any = SimpleNamespace(switches=(), waveforms=(), instants=signals.instants)
        return Timeline(signals if self.follow_stimuli else ignored, start, end, self.dt)


class MultistepRun(Integrator):
    """Between switches it takes equal steps of at most `dt`, halved wherever a stimulus needs it."""

    _SAVED: tuple[str, ...] = ("_count", "_origin", "_whole", "_done", "_fraction", "_part")

    def __init__(
        self,
        stepper: FixedStep,
        problem: Cell,
        timeline: Timeline,
        t: float,
        u: np.ndarray,
        statistics: Statistics,
    ):
        super().__init__(problem, timeline, t, u, statistics)
        self._stepper, self._overshot = stepper, ""
        self._restart()

    def _restart(self) -> None:
        self._count = max(1, math.ceil((self.segment.end - self.t) / self._stepper.dt - 1e-6))
        self._origin, self._whole = self.t, (self.segment.end - self.t) / self._count
        self._done, self._fraction = 0, 0.0  # whole steps, and the part of the next
        self._part = 0.0  # the last step, as a part of a whole one; zero if there was none
        self._before = self.u

    def inherit_from(self, old: Any, carry: Carry | None) -> None:
        super().inherit_from(old, carry)
        self._overshot = old._overshot
        if carry and old._part and not self._was_cut:  # else each new mesh would cost a step of order 1
            for name in MultistepRun._SAVED:
                setattr(self, name, getattr(old, name))
            if self._stepper.order == 2:
                self._before = carry(old._before)

    def snapshot(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        values, vectors = super().snapshot()
        return values | {"overshot": self._overshot}, vectors | {"before": self._before}

    def restore(self, values: dict[str, Any], vectors: dict[str, np.ndarray]) -> None:
        self._before, self._overshot = vectors["before"], values.get("overshot", "")
        super().restore(values, vectors)

    @abstractmethod
    def _solve(self, shift: float, end: float, past: np.ndarray, guess: np.ndarray, order: int) -> np.ndarray:
        """The u for which `shift · M (u - past) = F(end, u)`, or the method's stand-in for it."""

    def _step(self) -> None:
        part, room = 1.0, (self.timeline.reach(self.t) - self.t) / self._whole
        while self._fraction % part or (part > room and part > _FINEST) or 0 < 2 * self._part < part:
            part /= 2
        whole, self._fraction = divmod(self._fraction + part, 1)
        self._done += int(whole)
        end = self._origin + (self._done + self._fraction) * self._whole
        end = self.segment.end if self._done == self._count else end
        h, lows = part * self._whole, self.lows
        if self._stepper.order == 2 and self._part:
            ratio, change = part / self._part, self.u - self._before
            past, guess = self.u + ratio**2 / (1 + 2 * ratio) * change, self.u + ratio * change
            new = self._solve((1 + 2 * ratio) / (1 + ratio) / h, end, past, guess, 2)
        else:
            new = self._solve(1 / h, end, self.u, self.u, 1)
        if self.lows.min() < 0 and not self._overshot:
            self._watch_zero(Step(self.segment, self.t, h, np.array([self.u, new - self.u]), new), lows)
        self._part, self._before = part, self.u
        self.t, self.u, self._after = end, new, new

    def warnings(self) -> list[str]:
        return [self._overshot] if self._overshot else []

    def _watch_zero(self, step: Step, lows: np.ndarray) -> None:
        """The step is the user's, so it stands. Halving it would hide that it is too long for the rest as well."""
        floors = -_OVERSHOOT * self.scales.sizes
        fell = (self.lows < floors) & (lows >= floors)
        if fell.any() and Safeguards(self.problem, self.scales, _OVERSHOOT).stays_positive(step, lows) < 1:
            mesh = "" if self.problem.lumped else " If neither helps, the mesh is too coarse."
            self._overshot = (
                f"At t = {step.start:.4g} s a step took {self.problem.names[fell.argmax()]!r} below zero, where its "
                f"rates do not lead. Try a smaller dt, or cc.Rosenbrock().{mesh}"
            )

    def _polynomial(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.array([self._before, self._after - self._before]), np.vander(theta, 2, increasing=True)
