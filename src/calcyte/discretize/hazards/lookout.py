"""What a step might overlook in a system's rates. It meets `stepping.problem.Hazards`, which describes each method."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from calcyte.discretize.assembly.equations import Equations
from calcyte.discretize.assembly.forms import Forms
from calcyte.discretize.assembly.kernels import Points
from calcyte.discretize.assembly.terms import Evaluator
from calcyte.discretize.elements.layout import Halo, Layout
from calcyte.discretize.hazards.landmarks import Landmarks
from calcyte.discretize.hazards.smoothing import Smoothing
from calcyte.model.parts import Process
from calcyte.model.reciprocals import without_reciprocals

_REACH = 0.05  # the part of its width from which a ramp catches a state that is about to reach it


class Hazards:
    """Nothing is worked out or compiled before a stepper asks for it."""

    def __init__(
        self, equations: Equations, smoothing: Smoothing, layout: Layout, state: Halo, points: Callable[[Forms], Points]
    ) -> None:
        self._equations, self._smoothing, self._layout = equations, smoothing, layout
        self._state, self._points = state, points

    @property
    def nonlinear(self) -> np.ndarray:
        return self._smoothing.feedback.nonlinear

    @property
    def self_amplifying(self) -> np.ndarray:
        return self._smoothing.feedback.self_amplifying

    @property
    def has_roots(self) -> bool:
        return bool(self._smoothing.roots)

    @property
    def is_sharp(self) -> bool:
        return bool(self._landmarks) or self._smoothing.is_used

    def skips_landmarks(self, times: np.ndarray, states: np.ndarray, slack: np.ndarray, instant: float) -> bool:
        layout = self._layout
        if layout.comm.size > 1:
            states = np.array([self._state.spread(state).copy() for state in states])
        skipped = any(one.are_skipped(times, states[:, : layout.local], slack, instant) for one in self._landmarks)
        return bool(layout.comm.allreduce(int(skipped)))

    def hold_ramps(self, t: float, u: np.ndarray, ahead: Callable[[], np.ndarray]) -> bool:
        if not self._smoothing.holds:
            return False
        comm, here = self._layout.comm, self._places(t, u)
        held = (here > 0) & (here < 1)
        near = (abs(here - 0.5) < 0.5 + _REACH) & ~held
        if comm.allreduce(int(near.any())):
            there = self._places(t, ahead())
            held |= near & np.where(here < 0.5, there > 0, there < 1)
        self._hold(held)
        return bool(comm.allreduce(int(held.any())))

    def release_ramps(self) -> Callable[[], None]:
        held = np.concatenate([np.zeros(0), *(hold.values for hold in self._smoothing.holds)])
        self._hold(0 * held)
        return partial(self._hold, held)

    def read_parameters(self) -> None:
        if "_on_ramps" in vars(self):
            self._on_ramps.read_parameters()
        for landmarks in vars(self).get("_landmarks", ()):
            landmarks.kernel.read_parameters()

    def _places(self, t: float, u: np.ndarray) -> np.ndarray:
        """Where on each ramp a state is, at each node."""
        self._state.spread(u)
        self._on_ramps(t)
        found = np.concatenate([hold.values for hold in self._smoothing.holds])
        self._hold(np.zeros_like(found))
        return found

    def _hold(self, held: np.ndarray) -> None:
        for hold in self._smoothing.holds:
            hold.values[:], held = held[: len(hold.values)], held[len(hold.values) :]

    @cached_property
    def _on_ramps(self) -> Evaluator:
        jobs = [(self._equations.forms[hold.domain], hold.place, hold.values) for hold in self._smoothing.holds]
        return Evaluator(jobs, self._points)

    @cached_property
    def _landmarks(self) -> list[Landmarks]:
        found, species = [], self._layout.species
        for domain, forms in self._equations.forms.items():
            rates = [process.rate for process in self._equations.model.parts(Process) if process.domain is domain]
            # A patch acts on the nodes around it too, so what is in it is watched there.
            rates = [product.rest for rate in rates for product in self._equations.shapes.separate(rate)]
            rates += [entry for one in species if one.domain is domain for entry in one.transport]
            found.append(Landmarks([without_reciprocals(rate) for rate in rates], self._points(forms), species))
        return [landmarks for landmarks in found if landmarks]
