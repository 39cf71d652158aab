"""`Simulation`: a model, a geometry and a stepper, wired together."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from dolfinx import fem

from calcyte.discretize.adaptivity import Adapter, Adaptive
from calcyte.discretize.discretization import Discretization
from calcyte.discretize.forms import WeakForm
from calcyte.errors import CalcyteError, ModelError, OutputError
from calcyte.geometry import Geometry
from calcyte.model import units
from calcyte.model.model import Model
from calcyte.model.parts import Species
from calcyte.model.symbols import Parameter
from calcyte.output.figures import Moment
from calcyte.output.folder import claim
from calcyte.output.progress import progress_bar
from calcyte.output.recorder import Recorder
from calcyte.output.result import Result
from calcyte.output.schedule import Schedule, default_frames, times_within
from calcyte.parallel import on_root, warn
from calcyte.rest import balance, stopped_clock
from calcyte.running import Run, State
from calcyte.stepping.integrator import Stepper, seconds
from calcyte.stepping.rosenbrock import Rosenbrock
from calcyte.stepping.statistics import Statistics
from calcyte.stepping.steady import settle


class Simulation:
    """A model on a geometry, ready to run any number of times.

    Args:
        stepper: `Rosenbrock()` by default, or `IMEX(dt)` or `Implicit(dt)`.
        degree: Of the Lagrange elements, 1 to 3.
        lumped: Use a diagonal mass matrix, which is faster and keeps concentrations positive on good
            meshes. It is the default with degree 1, unless a species has a velocity.
        quadrature: Assemble every rate from its UFL form instead of evaluating it at the nodes.
            It is much slower, and converges to the same answer.
        adapt: `Adaptive(...)` lets the mesh follow the solution.
    """

    def __init__(
        self,
        model: Model,
        geometry: Geometry,
        stepper: Stepper | None = None,
        degree: int = 1,
        *,
        lumped: bool | None = None,
        quadrature: bool = False,
        adapt: Adaptive | None = None,
    ) -> None:
        started = perf_counter()
        if not (isinstance(model, Model) and isinstance(geometry, Geometry)):
            raise ModelError("A Simulation takes a cc.Model and then a geometry from cc.geometry.")
        if stepper is not None and (isinstance(stepper, type) or not hasattr(stepper, "start")):
            raise ModelError(f"{stepper!r} is no stepper. Pass cc.Rosenbrock(), cc.IMEX(dt) or cc.Implicit(dt).")
        self.model, self.geometry = model, geometry
        self.stepper = stepper or Rosenbrock()
        self._discrete = Discretization(model, geometry, degree, lumped, quadrature)
        self._adapt = adapt
        for clusters in self._discrete.system.channels:
            clusters.check(adaptive=adapt is not None)
        if not isinstance(adapt, Adaptive | None):
            raise ModelError(f"`adapt` takes cc.Adaptive(...), not {adapt!r}.")
        self._last = self._begin(None)
        self._set_up_seconds = perf_counter() - started

    def run(
        self,
        t_end: Any,
        times: Any = None,
        output: str | Path | None = None,
        *,
        start: Result | None = None,
        until: Callable[[Moment], bool] | None = None,
        seed: int | None = None,
        fields: Any = None,
        overwrite: bool = False,
        progress: bool | None = None,
    ) -> Result:
        """Run from the initial values to `t_end`, with the parameters as they are now.

        Args:
            times: When to record the traces. By default, after every step. It does not affect the steps.
            output: A folder for traces.csv and the fields.
            start: An earlier result of this simulation, such as its `steady_state()`, to go on from.
            until: Called at each recorded time. The run ends there once it returns true.
            seed: For discrete channels. Without one, it is drawn and kept in the result.
            fields: When to save fields. By default, at up to 101 of the times.
            overwrite: Replace the results that are in the folder.
            progress: Show a progress bar. By default it shows in a terminal.
        """
        started, comm = perf_counter(), self.geometry.comm
        first, end = self._begin(start), seconds(t_end, "t_end")
        t = first.t
        if end <= t:
            raise OutputError(f"`start` ends at {t:g} s, so t_end must be later than that, not {end:g} s.")
        if times is not None and not len(times := times_within(times, t, end, "times")):
            raise OutputError("`times` is empty. Leave it out to record every step.")
        frames = default_frames(times, t, end) if fields is None else times_within(fields, t, end, "fields")
        statistics = self._statistics()
        seed = self._seed(seed)
        adapter = Adapter(self._adapt, self._discrete) if self._adapt else None
        run = Run(first, end, self.stepper, adapter, seed or 0, statistics)
        folder = self._claim(output, overwrite)
        recorder = Recorder(run.discrete.observer, Schedule(times, end), Schedule(frames, end), folder, until, seed)
        statistics.seconds["set-up"] += perf_counter() - started
        try:
            with progress_bar(comm, t, end, progress) as show:
                while True:
                    with statistics.timing("output"):
                        recorder.observer = run.discrete.observer
                        stop = recorder.catch_up(run.t, run.integrator.state_at)
                        recorder.note([event for event in run.take_events() if stop is None or event.t <= stop])
                    if stop is not None or run.t == end:
                        break
                    run.advance()
                    show(run.t)
        except CalcyteError:
            self._last = run.state(run.t)
            recorder.flush()
            raise
        return self._finish(run.state(end if stop is None else stop), recorder, statistics)

    def steady_state(
        self,
        output: str | Path | None = None,
        *,
        start: Result | None = None,
        clock: Any = None,
        overwrite: bool = False,
    ) -> Result:
        """The state at which nothing changes, with the conserved totals of the initial values.

        Whatever depends on time keeps the value that it has at the time `clock`, by default the start.
        The result has one row, and can be the `start` of a run. The state need not be stable.
        Discrete channels count as shut.
        """
        first, statistics = self._begin(start), self._statistics()
        clock = stopped_clock(first.discrete, clock, first.t, first.u)
        u = settle(first.discrete.system, clock, first.u, statistics)
        now = Schedule(None, first.t)
        recorder = Recorder(first.discrete.observer, now, now, self._claim(output, overwrite))
        recorder.catch_up(first.t, lambda _: (clock, u))
        return self._finish(State(first.discrete, first.t, u), recorder, statistics)

    def balance(
        self, parameters: Sequence[Parameter], rest: Sequence[Species], *, clock: Any = None
    ) -> dict[str, float]:
        """Set parameters so that the species in `rest` are at rest at their initial values.

        With those species held and the others at their steady state, the net rate of each comes to
        zero. `clock` is as for `steady_state`. Returns the parameters' new values by name.
        """
        balance(self._discrete, parameters, rest, stopped_clock(self._discrete, clock, 0.0, self._begin(None).u))
        return {parameter.name: parameter.value for parameter in parameters}

    def function(self, species: Species) -> fem.Function:
        """The species as a DOLFINx function on its own submesh, at the end of the last run."""
        function = self._last.discrete.function(species)
        self._show()
        return function

    def forms(self, species: Species) -> WeakForm:
        """The species' equation as UFL forms, whose coefficients hold the end of the last run."""
        forms = self._last.discrete.weak_form(species)
        self._show()
        return forms

    def _begin(self, start: Result | None) -> State:
        self._discrete.refresh()
        if start is None:
            return State(self._discrete, 0.0, self._discrete.system.initial(), fresh=True)
        if not isinstance(start, Result) or start._end is None or start._end[0] is not self:
            raise ModelError("`start` must be a result that this very simulation returned.")
        state = start._end[1]
        state.discrete.refresh()
        unknown = np.arange(len(state.u)) < state.discrete.system.size
        return replace(state, u=np.where(unknown, state.u, 0))  # amounts count from here

    def _seed(self, seed: int | None) -> int | None:
        if not self._discrete.system.channels:
            return None
        if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
            raise ModelError(f"The seed must be a whole number, zero or more, not {seed!r}.")
        return int(self.geometry.comm.bcast(secrets.randbits(32) if seed is None else seed))

    def _statistics(self) -> Statistics:
        statistics = Statistics(unknowns=self.geometry.comm.allreduce(self._discrete.system.size))
        statistics.seconds["set-up"], self._set_up_seconds = self._set_up_seconds, 0.0
        return statistics

    def _claim(self, output: str | Path | None, overwrite: bool) -> Path | None:
        if output is None:
            return None
        folder = Path(output).expanduser().absolute()
        on_root(self.geometry.comm, lambda: claim(folder, overwrite))
        return folder

    def _finish(self, state: State, recorder: Recorder, statistics: Statistics) -> Result:
        recorder.flush()
        self._last = state
        self._show()
        result = recorder.result(statistics)
        result._end = (self, state)
        self._warn_of_negatives(result)
        return result

    def _show(self) -> None:
        self._last.discrete.system.load(self._last.u)
        self._last.discrete.show(self._last.t)

    def _warn_of_negatives(self, result: Result) -> None:
        for species in self.model.parts(Species):
            least, most = result.min(species), result.max(species).max()
            if species.dimension in (units.CONCENTRATION, units.DENSITY) and least[0] >= 0 > least.min() + 0.02 * most:
                warn(
                    self.geometry.comm,
                    f"{species.name!r} fell to {least.min():.3g} at t = {result.times[np.argmin(least)]:.4g} s. "
                    "Either a rate takes it away even where none is left, or the mesh or the step is too coarse.",
                )
