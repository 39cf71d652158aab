"""One run: the stepper, the channels and the mesh, kept in step with each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calcyte.discretize.adaptivity import Adapter
from calcyte.discretize.discretization import Discretization
from calcyte.discretize.transfer import transfer
from calcyte.model.parts import Caution
from calcyte.stepping.hybrid import Event, Hybrid
from calcyte.stepping.integrator import Stepper
from calcyte.stepping.statistics import Statistics

_SURVEY = 4  # steps between two looks at the mesh
_FIRST_MESHES = 8  # the most that are tried on the initial values


@dataclass(frozen=True)
class State:
    """Where a run ended, or where one starts."""

    discrete: Discretization
    t: float
    u: np.ndarray
    chain: dict[str, Any] | None = None  # the channels' states
    fresh: bool = False  # whether `u` is the model's initial values


class Run:
    def __init__(
        self, start: State, end: float, stepper: Stepper, adapter: Adapter | None, seed: int, statistics: Statistics
    ) -> None:
        self.discrete, self.adapter, self.statistics, self._stepper = start.discrete, adapter, statistics, stepper
        system = self.discrete.system
        self._timeline = stepper.timeline(system.signals(), start.t, end)
        self.integrator = stepper.start(system, self._timeline, start.t, start.u, statistics)
        self.hybrid = Hybrid(system.channels, seed) if system.channels else None
        self._switched = False
        self._warned: set[Caution] = set()
        if self.hybrid and start.chain:
            self.hybrid.recall(start.chain, same_stream=False)
            self.hybrid.announce(system, start.t, self.integrator.u)
        elif self.hybrid:
            self.hybrid.begin(system, start.t, self.integrator.u)
        for _ in range(_FIRST_MESHES if adapter else 0):
            if not self._adapt(start.fresh):
                break
        self.open_channels()

    @property
    def t(self) -> float:
        return self.integrator.t

    def advance(self) -> None:
        """Take a step. Until the next call, the mesh and the sources stay those that this step saw."""
        if self.adapter:
            urgent = self._switched and self.adapter.channels_need_mesh(self.discrete, self._counts())
            if urgent or self.statistics.steps % _SURVEY == _SURVEY - 1:
                self._switched |= self._adapt()
        with self.statistics.timing("channels"):
            if self._switched:
                self.open_channels()
        self.integrator.advance()
        with self.statistics.timing("channels"):
            self._switched = bool(self.hybrid and self.hybrid.follow(self.integrator))
        self.discrete.cautions.check(*self.integrator.state_at(self.t), self._warned)

    def take_events(self) -> list[Event]:
        if not self.hybrid:
            return []
        events, self.hybrid.events = self.hybrid.events, []
        return events

    def state(self, t: float) -> State:
        """At a time within the last step."""
        return State(self.discrete, t, self.integrator.state_at(t)[1], self.hybrid.memory() if self.hybrid else None)

    def open_channels(self) -> None:
        for clusters, counts in zip(self.discrete.system.channels, self._counts(), strict=True):
            clusters.set_open(counts)

    def move_to(self, discrete: Discretization, u: np.ndarray) -> None:
        old, self.discrete = self.integrator, discrete
        self.integrator = self._stepper.start(discrete.system, self._timeline, old.t, u, self.statistics)
        self.integrator.succeed(old)
        self.statistics.unknowns = max(self.statistics.unknowns, discrete.system.comm.allreduce(discrete.system.size))

    def _counts(self) -> list[np.ndarray]:
        return self.hybrid.open_counts() if self.hybrid else []

    def _adapt(self, fresh: bool = False) -> bool:
        assert self.adapter
        with self.statistics.timing("adapting"):
            u = self.integrator.u
            better = self.adapter.adapted(self.discrete, u, self.integrator.scales.known_sizes(), self._counts())
            if better:
                self.move_to(
                    better, better.system.initial() if fresh else transfer(u, self.discrete.system, better.system)
                )
                self.statistics.meshes += 1
        return better is not None
