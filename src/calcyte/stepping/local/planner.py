"""Whether a window pays, and with how long a step for the rest.

Each unknown has a *wish*, the step that it alone would take. A window for a long step H has the unknowns that wish
for less, and a margin as wide as transport reaches in that time. Costs are counted, and not timed, so that a run
takes the same steps every time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from calcyte.parallel import combined
from calcyte.stepping.problem import Problem

OVERHEAD = 3000.0  # what a step costs whatever its size, in unknowns
_CHEAP_ON_A_LINE = 3  # times less: what an unknown costs in 1D, where LU fills nothing
_LONG_STEP, CUTTING_OUT = 1.7, 3.5  # what a long step costs, and making a window, in ordinary steps of each
_GAIN = 1.25  # the least for which a window is tried
_RATIOS = 6 * 2 ** (np.arange(20) / 2)  # of the long steps that are considered to the short one
_CORE = 4.0  # an unknown that cannot take this part of the long step is slowed down in it
_MARGINS = (2.5, 50.0)
STRAYING = 0.5  # the part of the allowed mismatch at which a window is given up, before a step has to be taken back
_LONGEST_WAIT = 32


class Plan(NamedTuple):
    length: float  # of the long step
    chosen: np.ndarray  # a mask of the window
    slowing: np.ndarray  # by which the mass of each unknown is multiplied in the long step


@dataclass
class Planner:
    """What has been learnt from the windows so far. `inner` plans the windows within those."""

    margin: float = 4.0  # in the distances that diffusion covers in a long step
    ceiling: float = np.inf  # on the long step, since one was rejected
    patience: int = 0  # the number of steps to go without a window after the next that does not pay
    wait: int = 0
    ladder: Any = None  # what the last window's linear solver has learnt
    inner: "Planner | None" = None

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Planner":
        return replace(cls(**saved), inner=saved["inner"] and cls.restored(saved["inner"]))

    def is_ready(self, problem: Problem) -> bool:
        """To plan the next step. It is called once for each."""
        self.wait -= 1
        return self.wait < 0 and problem.is_divisible and cost_of(problem, problem.size) > 2.5 * _overhead(problem)

    def plan(
        self, problem: Problem, wishes: np.ndarray, short: float, longest: float, make_room: Callable[[], None]
    ) -> Plan | None:
        """`short` is the step that the fastest place takes. `make_room` is called before work that needs memory."""
        lengths = np.unique(np.minimum(short * _RATIOS, min(longest, self.ceiling)))
        if lengths[0] < short * _RATIOS[0]:
            self.ceiling *= 2
            return None
        wishes = np.maximum(wishes, short)
        if not _best(problem, wishes, short, lengths):  # even with no margin
            return None
        make_room()
        reach = self.margin * np.sqrt(1.01 * lengths[-1])
        wishes = (problem.nearest(self.margin * np.sqrt(wishes), reach) / self.margin) ** 2
        if not (length := _best(problem, wishes, short, lengths)):
            self.patience = min(2 * self.patience + 3, _LONGEST_WAIT)  # the search costs a good part of a step
            self.learn_whether(paid=False)
            return None
        core = max(length / _CORE, 3 * short)
        return Plan(length, wishes < length, np.maximum(core / wishes, 1) ** 3)

    def learn_length(self, planned: float, taken: float) -> None:
        if taken < 0.99 * planned:
            self.ceiling = max(1.5 * taken, planned / 2)
            self._widen(1.2)
        else:
            self.ceiling *= 1.5

    def learn_margin(self, lasted: float, mismatch: float) -> None:
        """From the part of its long step that a window has `lasted`, and of the `mismatch` that was allowed."""
        if mismatch > STRAYING:
            self._widen(1 + (1 - lasted) ** 2 / 2)
        elif lasted > 0.8:
            self._widen(0.9 if mismatch < 0.01 else 0.97)

    def learn_whether(self, paid: bool) -> None:
        self.wait, self.patience = (0, 0) if paid else (self.patience, min(2 * self.patience + 1, _LONGEST_WAIT))

    def _widen(self, factor: float) -> None:
        self.margin = float(np.clip(self.margin * factor, *_MARGINS))


def cost_of(problem: Problem, unknowns: int) -> float:
    """Of one step with so many on this rank. The ranks wait for the one that has most to do."""
    return float(combined(problem.comm, np.array([unknowns]), MPI.MAX)[0]) + _overhead(problem)


def _overhead(problem: Problem) -> float:
    return OVERHEAD * (_CHEAP_ON_A_LINE if problem.dimension == 1 else 1)


def _best(problem: Problem, wishes: np.ndarray, short: float, lengths: np.ndarray) -> float | None:
    """The long step that costs least for each second, given that its window may have a window in turn."""
    places = np.searchsorted(lengths, wishes[problem.mass_diagonal != 0], "right")
    counts = combined(problem.comm, np.cumsum(np.bincount(places, minlength=len(lengths) + 1)), MPI.MAX)
    costs = counts + _overhead(problem)  # of a step of the window for each length, and at last of everything
    least = costs / short
    for k in range(1, len(costs)):
        divided = (_LONG_STEP * costs[k] + CUTTING_OUT * costs[:k]) / lengths[:k] + least[:k]
        divided[_GAIN * costs[:k] > costs[k]] = np.inf  # or windows could nest without end
        least[k] = min(least[k], divided.min())
    best = divided.argmin()
    return float(lengths[best]) if counts[best] and _GAIN * divided[best] < costs[-1] / short else None
