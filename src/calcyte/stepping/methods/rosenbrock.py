"""The default stepper: linearly implicit, with error control, dense output and local time steps."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from calcyte.errors import SolverError
from calcyte.stepping.control.timeline import Timeline
from calcyte.stepping.integrator import Integrator, seconds
from calcyte.stepping.local.run import LocalRun
from calcyte.stepping.methods.tableaux import TABLEAUX
from calcyte.stepping.problem import Problem, Signals
from calcyte.stepping.statistics import Statistics


@dataclass(frozen=True)
class Rosenbrock:
    """A Rosenbrock method that chooses its own steps, and takes the short ones only where they are needed.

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
        return LocalRun(self, problem, timeline, t, u, statistics)
