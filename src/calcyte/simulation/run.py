"""One run: the stepper, the events, the channels and the mesh, kept in step with each other."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from calcyte.discretize.adaptivity.adapter import Adapter, Demand
from calcyte.discretize.adaptivity.resolution import Resolution
from calcyte.discretize.adaptivity.transfer import transfer
from calcyte.discretize.cautions import Negatives
from calcyte.discretize.discretization import Discretization
from calcyte.discretize.events import Due
from calcyte.discretize.shapes.moving import missed_in_motion
from calcyte.discretize.system import System
from calcyte.errors import ModelError
from calcyte.model.parts import Caution
from calcyte.model.symbolic.symbols import Parameter
from calcyte.output.recorder import Recorder
from calcyte.parallel import free_dropped, warn
from calcyte.simulation.states import State
from calcyte.stepping.hybrid import Event, Hybrid
from calcyte.stepping.integrator import Carry, Integrator, Stepper
from calcyte.stepping.statistics import Statistics
from calcyte.stepping.triggers import Triggers

_MESH_CHECK = 4  # steps between two looks at whether a coarser mesh would do
_MOST_MESHES = 8  # that are tried on the initial values, or on one step. Each can have cells a quarter as wide.


class Run:
    """It takes steps from a `State`. `span` is the whole run's, also when it is resumed."""

    def __init__(
        self,
        state: State,
        span: tuple[float, float],
        stepper: Stepper,
        adapter: Adapter | None,
        seed: int,
        statistics: Statistics,
        resolution: Resolution | None,
    ) -> None:
        self._resolution = resolution
        self.discrete, self.adapter, self.statistics, self._stepper = state.discrete, adapter, statistics, stepper
        system, (self.start, self.end) = self.discrete.system, span
        self._parameters = self.discrete.model.parts(Parameter)
        self._values = self._first_values = [one.value for one in self._parameters]
        self._timeline = stepper.timeline(system.signals(), *span)
        events = self.discrete.events.declared
        names, times = [one.name for one in events], [one.times for one in events]
        eager = [one.precedence.fires_at_start and self.start == 0 for one in events]
        self._triggers = Triggers(names, times, eager, span) if events else None
        self._fired: list[Event] = []  # those that are yet to be logged
        u = state.u if state.snapshot else self._opened(system, state.t, state.u)
        self.integrator = self._start_integrator(state.t, u)
        self.hybrid = Hybrid(system.channels, seed) if system.channels else None
        self._switched = False  # whether the sources lag behind the channels
        self._has_room = False
        self._warned: set[Caution] = set()
        self._negatives = Negatives(self.discrete.layout.species, self.integrator.lows, self.integrator.highs)
        self._count_unknowns()
        self._restore(*state.snapshot) if state.snapshot else self._begin(state)
        for message in missed_in_motion(system.model, self.discrete.spaces, self.discrete.layout.nodes, span):
            warn(system.comm, message)

    def snapshot(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Plain values and state vectors, with which another run takes the very steps that this one would."""
        stepping, vectors = self.integrator.snapshot()
        values = {"t": self.t, "start": self.start, "stepper": repr(self._stepper), "stepping": stepping}
        values["switched"] = self._switched
        if self._triggers:
            values |= {"triggers": self._triggers.snapshot(self.t), "since": self._timeline.switches[0]}
        changed = zip(self._parameters, self._values, self._first_values, strict=True)
        values["parameters"] = {one.name: value for one, value, first in changed if value != first}
        values["statistics"] = self.statistics.snapshot()
        values["chain"] = self.hybrid.snapshot() if self.hybrid else None
        values["adapter"] = self.adapter.snapshot() if self.adapter else None
        values["resolution"] = self._resolution.snapshot() if self._resolution else None
        return values, vectors

    @property
    def t(self) -> float:
        return self.integrator.t

    def advance(self) -> None:
        """Take a step. Until the next call, the mesh and the sources stay those that this step saw."""
        if not self.adapter and not self._has_room:
            self._has_room = True
            self.discrete.make_room()  # only now, since the first record may have written the meshes
        if self._triggers:
            self._fire_events(self._triggers)
        if self.adapter:
            urgent = self._switched and self.adapter.channels_need_mesh(self.discrete, self._counts())
            if urgent or self.statistics.steps % _MESH_CHECK == _MESH_CHECK - 1:
                self._switched |= self._adapt()
        if self._switched:
            self._open_channels()
        self._negatives.note(self.t, self.integrator.lows)  # only now is the last step sure to stay whole
        if self.adapter:
            self._step_until_resolved(self.adapter)
        else:
            self._step()
        self.discrete.cautions.check(partial(self.integrator.state_at, self.t), self._warned)

    def record(self, recorder: Recorder) -> bool:
        """Record the last step, and take in what a callback has changed. Returns whether the run is to go on."""
        with self.statistics.timing("output"):
            pause = recorder.catch_up(
                self.t, self.discrete.observer, self.integrator, self._is_outdated, self._show_idle_channels
            )
        if pause:
            self._end_step_at(pause.t)
        recorder.log_events(self.take_events())
        goes_on = self.t < self.end and not (pause and pause.is_final)
        if pause and goes_on:
            self._take_in_changes()
        self._check_mesh(is_last=not goes_on)
        return goes_on

    def warnings(self) -> list[str]:
        """The stepper's doubts, and the concentrations that have been below zero."""
        doubts, scales = self.integrator.warnings(), self.integrator.scales
        self._negatives.note(self.t, scales.extremes(self.integrator.u)[0])
        return doubts + self._negatives.warnings(np.maximum(scales.sizes, 1e-20 * scales.of_family(scales.sizes)))

    def take_events(self) -> list[Event]:
        events, self._fired = self._fired, []
        if self.hybrid:
            events, self.hybrid.events = events + self.hybrid.events, []
        return events

    def state(self) -> State:
        chain, protocol = self.hybrid.snapshot() if self.hybrid else None, None
        if self._triggers:
            settings = {one.name: one.value for one in self.discrete.events.targets}
            protocol = {"triggers": self._triggers.snapshot(self.t), "parameters": settings}
        return State(self.discrete, self.t, self.integrator.u, chain, protocol=protocol)

    def _begin(self, first: State) -> None:
        if self._triggers and first.protocol:
            self._triggers.restore(first.protocol["triggers"], first.t)
            self._set_parameters(first.protocol["parameters"])
        system = self.discrete.system
        if self.hybrid and first.chain:
            self.hybrid.restore(first.chain, same_stream=False)
            self.hybrid.log_open_channels(system, first.t, self.integrator.u)
        elif self.hybrid:
            self.hybrid.begin(system, first.t, first.u)  # as any gate, they have yet to feel a clamp
        for _ in range(_MOST_MESHES if self.adapter else 0):
            if not self._adapt(first):
                break
        self._open_channels()

    def _restore(self, values: dict[str, Any], vectors: dict[str, np.ndarray]) -> None:
        if self.hybrid:
            self.hybrid.restore(values["chain"])
        if self.adapter and values["adapter"]:
            self.adapter.restore(values["adapter"])
        if self._resolution and values.get("resolution"):
            self._resolution.restore(values["resolution"])
        self._set_parameters(values.get("parameters", {}))  # those that a callback or an event had set
        if self._triggers:
            self._triggers.restore(values["triggers"], self.t)
            self._take_in_changes(since=values["since"])
        self._open_channels()
        self._switched = values["switched"]
        if values["stepper"] == repr(self._stepper):
            self.integrator.restore(values["stepping"], vectors)
        self.statistics.restore(values["statistics"])

    def _set_parameters(self, values: dict[str, float]) -> None:
        for one in self._parameters:
            one.value = values.get(one.name, one.value)
        if self._is_outdated():
            self._take_in_changes()

    def _fire_events(self, triggers: Triggers) -> None:
        """Those that are due now, in the order of their declaration; and then those that these set off."""
        t, declared = self.t, self.discrete.events.declared

        def queued(numbers: list[int]) -> list[Due]:
            return [self.discrete.events.due(number, t, self.integrator.u) for number in numbers]

        def set_off(clock: float) -> list[Due]:
            return queued(triggers.set_off(t, lambda: self.discrete.events.margins(clock, self.integrator.u)))

        def just_after() -> float:
            return self._timeline.segment(t).inside(t)

        waiting = queued(triggers.due(t))
        if t == self.start:  # a condition may hold at the very start and not just after it, or the other way round
            waiting += set_off(t)
        waiting = waiting or set_off(just_after())
        while waiting:
            self._negatives.note(t, self.integrator.lows)
            waiting = self._fire(waiting)
            waiting += set_off(just_after())
            waiting = [
                one for one in waiting if triggers.holds(one.number) or not declared[one.number].precedence.may_lapse
            ]

    def _fire(self, waiting: list[Due]) -> list[Due]:
        """The one whose turn it is. Returns the others."""
        turn = self.discrete.events.first(waiting, self.t, self.integrator.u)
        due, number = waiting[turn], waiting[turn].number
        if self.adapter and all(one.u is None for one in waiting):  # a state to look back at is on this mesh
            self._adapt_to_event(self.adapter, number)
        events, t = self.discrete.events, self.t
        after = events.state_after(due, t, self.integrator.u)
        events.set_parameters(due, t, self.integrator.u)
        self.integrator.interrupt()
        self._take_in_changes(after)
        self._fired.append(Event(t, events.declared[number].name, 0, 0, True, 0, 0.0))
        if self._resolution and events.declared[number].jumps:
            with self.statistics.timing("mesh check"):
                self._resolution.look(self.discrete, t, self.integrator.u, 0.0, jumped=True, due=False)
        return waiting[:turn] + waiting[turn + 1 :]

    def _adapt_to_event(self, adapter: Adapter, number: int) -> None:
        """Refine first, or the event's shape would be smeared over the cells that did for the state before it."""
        scales, counts, demands = self.integrator.scales.sizes, self._counts(), []
        with self.statistics.timing("adapting"):
            for _ in range(_MOST_MESHES):
                states = self.integrator.u, self.discrete.events.state_after(Due(number), self.t, self.integrator.u)
                if not adapter.is_too_coarse(self.discrete, states[1], scales):
                    return
                demands += [adapter.demand(self.discrete, u, scales, counts) for u in states]
                self._move_to(adapter.meeting(demands, counts))

    def _check_mesh(self, is_last: bool) -> None:
        """Now and then, and at both ends of each span between switches, where the stimuli are at their sharpest."""
        if not self._resolution:
            return
        integrator, steps = self.integrator, self.statistics.steps
        start, end = integrator.segment.start, integrator.segment.end
        jumped = not steps or (integrator.span[0] == start > self.start and bool(self.discrete.system.constraints))
        if jumped or is_last or self.t == end or integrator.is_due_for_survey():
            with self.statistics.timing("mesh check"):
                integrator.make_room()
                due = is_last or self.t > (start + end) / 2
                self._resolution.look(self.discrete, self.t, integrator.u, self.t - start, jumped=jumped, due=due)

    def _step(self) -> None:
        self.integrator.advance()
        events = self.discrete.events
        turn = self._triggers.follow(self.integrator, events.margins, events.on_state) if self._triggers else np.inf
        self._follow_channels(turn)
        if turn < self.t:
            self.integrator.cut(turn)

    def _step_until_resolved(self, adapter: Adapter) -> None:
        """If the mesh is too coarse for a step's end, take the step again on one that suits both of its ends."""
        discrete, integrator, t, before = self.discrete, self.integrator, self.t, deepcopy(self.integrator.snapshot())
        counts = self._counts()
        demands: list[Demand] = []  # they add up, so that each try has a finer mesh than the last
        self._step()
        while len(demands) <= _MOST_MESHES:
            with self.statistics.timing("adapting"):
                scales = self.integrator.scales.sizes
                if not adapter.is_too_coarse(self.discrete, self.integrator.u, scales):
                    return
                demands = demands or [adapter.demand(discrete, before[1]["u"], scales, counts)]
                demands.append(adapter.demand(self.discrete, self.integrator.u, scales, counts))
                # Back to the step's start on the first mesh, so that no try interpolates what another has.
                self.discrete, self.integrator, integrator.t = discrete, integrator, t
                integrator.restore(*deepcopy(before))
                self.statistics.steps -= 1
                if self.hybrid:
                    self.hybrid.rewind()
                self._move_to(adapter.meeting(demands, counts))
            self._open_channels()
            self._step()

    def _end_step_at(self, t: float) -> None:
        """Take back what came after this time within the last step."""
        if t < self.t:
            if self.hybrid:
                self.hybrid.rewind()
            self._follow_channels(t)
            self.integrator.cut(t)

    def _is_outdated(self) -> bool:
        """Whether the user has set a parameter, or assigned to a species, on any rank."""
        values, comm = [one.value for one in self._parameters], self.discrete.layout.comm
        if not comm.allreduce(int(values != self._values or self.discrete.is_edited())):
            return False
        if any(theirs != values for theirs in comm.allgather(values)):
            raise ModelError("A callback gave a parameter different values on different ranks. Set it alike on all.")
        return True

    def _take_in_changes(self, u: np.ndarray | None = None, since: float | None = None) -> None:
        """Go on from the present state, or from `u`, with the model as it now is and has been `since` some time."""
        self._values = [one.value for one in self._parameters]
        self.discrete.refresh()
        self._open_channels()
        self._timeline = self._stepper.timeline(
            self.discrete.system.signals(), self.t if since is None else since, self.end
        )
        self._replace_integrator(self.discrete, self.integrator.u if u is None else u)

    def _follow_channels(self, limit: float) -> None:
        self._switched = False
        if self.hybrid:
            with self.statistics.timing("channels"):
                self._switched = self.hybrid.follow(self.discrete.system, self.integrator, limit)

    def _open_channels(self) -> None:
        with self.statistics.timing("channels"):
            for clusters, counts in zip(self.discrete.system.channels, self._counts(), strict=True):
                clusters.set_open(counts)

    def _show_idle_channels(self, t: float) -> None:
        """Those that are in no rate end no step, so they may have opened and closed within the last one."""
        for k, clusters in enumerate(self.discrete.system.channels):
            if self.hybrid and not clusters.acts:
                counts = self._counts()[k]
                for event in self.hybrid.events:
                    if event.t > t and event.name == clusters.name:
                        counts[event.cluster] -= 1 if event.opened else -1
                clusters.set_open(counts)

    def _counts(self) -> list[np.ndarray]:
        return self.hybrid.open_counts() if self.hybrid else []

    def _count_unknowns(self) -> None:
        system = self.discrete.system
        self.statistics.unknowns = max(self.statistics.unknowns, system.comm.allreduce(system.size))

    def _start_integrator(self, t: float, u: np.ndarray) -> Integrator:
        integrator = self._stepper.start(self.discrete.system, self._timeline, t, u, self.statistics)
        integrator.may_divide = not self.adapter  # an adapted mesh has most of its nodes where something happens
        return integrator

    def _replace_integrator(self, discrete: Discretization, u: np.ndarray, carry: Carry | None = None) -> None:
        old, self.discrete = self.integrator, discrete
        free_dropped(discrete.layout.comm)
        self.integrator = self._start_integrator(old.t, u)
        self.integrator.inherit_from(old, carry)

    def _peaked_start(self) -> np.ndarray:
        """Averaged over a coarse cell, a small spot would hardly show."""
        u = self.discrete.system.initial("peaks")
        self.discrete.system.constrain(self.integrator.segment.inside(self.t), u)
        return u

    def _opened(self, system: System, t: float, u: np.ndarray) -> np.ndarray:
        """A first state, from which all amounts count."""
        system.constrain(self._timeline.segment(t).inside(t), u := u.copy())
        return system.inflows.settled(u, np.zeros(system.length - system.size))

    def _adapt(self, first: State | None = None) -> bool:
        """At the start, a state that is known beyond the present mesh is laid on the new one afresh."""
        assert self.adapter
        fresh, lay = (first.fresh, first.lay) if first else (False, None)
        with self.statistics.timing("adapting"):
            judged = self._peaked_start() if fresh else self.integrator.u
            better = self.adapter.adapted(self.discrete, judged, self.integrator.scales.sizes, self._counts())
            if better:
                self._move_to(better, System.initial if fresh else lay)
        return better is not None

    def _move_to(self, better: Discretization, lay: Callable[[System], np.ndarray] | None = None) -> None:
        if lay:
            self._replace_integrator(better, self._opened(better.system, self.t, lay(better.system)))
        else:
            carry = partial(transfer, old=self.discrete.system, new=better.system)
            self._replace_integrator(better, carry(self.integrator.u), carry)
        self._count_unknowns()
        self.statistics.meshes += 1
