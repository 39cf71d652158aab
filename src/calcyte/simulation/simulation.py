"""`Simulation`: a model, a geometry and a stepper, wired together."""

import math
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from time import perf_counter
from typing import Any
from weakref import WeakKeyDictionary

from dolfinx import fem

from calcyte.discretize.adaptivity.adapter import Adapter, Adaptive
from calcyte.discretize.adaptivity.resolution import Resolution
from calcyte.discretize.assembly.forms import WeakForm
from calcyte.discretize.discretization import Discretization
from calcyte.errors import ModelError, OutputError
from calcyte.geometry import Geometry
from calcyte.model import review
from calcyte.model.model import Model
from calcyte.model.parts import Species
from calcyte.model.symbolic.symbols import Parameter
from calcyte.output.lookup import Moment
from calcyte.output.recorder import Recorder
from calcyte.output.result import Result, Ticket
from calcyte.output.schedule import Schedule, schedules
from calcyte.output.storage.checkpoint import Checkpoint
from calcyte.output.storage.manifest import manifest
from calcyte.parallel import free_dropped, warn
from calcyte.simulation.convergence import Convergence
from calcyte.simulation.folder import RunFolder
from calcyte.simulation.progress import progress_bar
from calcyte.simulation.provenance import continued, other_times, provenance
from calcyte.simulation.rest import balance, find_rest, stopped_clock
from calcyte.simulation.run import Run
from calcyte.simulation.starts import taken_over
from calcyte.simulation.states import PackedState, State, resumed_state
from calcyte.simulation.study import Goal, Setting, Study, Wanted, check_options
from calcyte.simulation.sweep import Sweep, Team, kept, split_ranks, sweep
from calcyte.stepping.integrator import Stepper, seconds
from calcyte.stepping.linear.options import unread_options
from calcyte.stepping.methods.rosenbrock import Rosenbrock
from calcyte.stepping.statistics import Statistics


class Simulation:
    """A model on a geometry, ready to run any number of times.

    Args:
        stepper: `Rosenbrock()` by default, or `IMEX(dt)` or `Implicit(dt)`.
        degree: Of the Lagrange elements, 1 to 3.
        lumped: Use a diagonal mass matrix, which is faster and keeps concentrations from falling below
            zero. It is the default with degree 1, unless a species has a velocity.
        quadrature: Assemble every rate from its UFL form instead of evaluating it at the nodes.
            It is much slower, and converges to the same answer.
        adapt: `Adaptive(...)` lets the mesh follow the solution.
        check_mesh: Warn after a run whose solution the mesh did not resolve.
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
        check_mesh: bool = True,
    ) -> None:
        started = perf_counter()
        if not (isinstance(model, Model) and isinstance(geometry, Geometry)):
            raise ModelError("A Simulation takes a cc.Model and then a geometry from cc.geometry.")
        if stepper is not None and (isinstance(stepper, type) or not hasattr(stepper, "start")):
            raise ModelError(f"{stepper!r} is no stepper. Pass cc.Rosenbrock(), cc.IMEX(dt) or cc.Implicit(dt).")
        self.model, self.geometry = model, geometry
        self._given = geometry  # the ranks may work on a copy that is shared out by unknowns
        self.stepper = stepper or Rosenbrock()
        free_dropped(geometry.comm)
        self._discrete = Discretization(model, geometry, degree, lumped, quadrature)
        self._adapt, self._check_mesh = adapt, check_mesh
        self._resolution: Resolution | None = None  # of the last run
        self._maps = False  # whether that is to keep the errors of the whole mesh, for a study
        self._on_teams: dict[int, Simulation] = {}  # by the size of a team
        self._ends: WeakKeyDictionary[Ticket, State | PackedState] = WeakKeyDictionary()
        for clusters in self._discrete.system.channels:
            clusters.check(adaptive=adapt is not None)
        if not isinstance(adapt, Adaptive | None):
            raise ModelError(f"`adapt` takes cc.Adaptive(...), not {adapt!r}.")
        self._review()
        self._last = self._begin(None)
        self._set_up_seconds = perf_counter() - started

    def run(
        self,
        t_end: Any,
        times: Any = None,
        output: str | Path | None = None,
        *,
        start: Result | None = None,
        callback: Callable[[Moment], object] | None = None,
        until: Callable[[Moment], bool] | None = None,
        seed: int | None = None,
        fields: Any = None,
        resume: bool = False,
        overwrite: bool = False,
        checkpoint_every: Any = 60.0,
        progress: bool | None = None,
    ) -> Result:
        """Run from the initial values to `t_end`, with the parameters as they are now.

        Args:
            times: When to record the traces. By default, after every step. It does not affect the steps.
            output: A folder for traces.csv, the fields and a checkpoint.
            start: Any earlier result, such as a `steady_state()`, to go on from. It may be of another mesh or model.
            callback: Called with a `Moment` at each recorded time, on every rank. It may set parameters.
            until: The run ends at the first of `times` for whose `Moment` it is true. Without `times`, it ends
                at the very moment at which it turns true.
            seed: For discrete channels. Without one, it is drawn and kept in the result.
            fields: When to save fields. By default, at up to 101 of the times. With no `output` they are kept in
                memory, by default at all of the times, as far as they fit into 32 MB.
            resume: Go on from the folder's checkpoint, and return the whole history. An empty folder starts anew.
            overwrite: Replace the results that are in the folder.
            checkpoint_every: Seconds of wall time. There is also one at the end, and on SIGTERM or Ctrl-C.
            progress: Show a progress bar. By default it shows in a terminal.
        """
        started, comm = perf_counter(), self.geometry.comm
        first, end, every = self._begin(start), seconds(t_end, "t_end"), seconds(checkpoint_every, "checkpoint_every")
        about = manifest(self._discrete, self.stepper, self._seed(seed))
        adapter = self._adapter()
        if output is not None:
            about |= provenance(first, self.stepper, self._adapt)

        with kept(self._discrete.events.targets), RunFolder(_absolute(output), comm, overwrite, resume) as folder:
            if saved := folder.find_checkpoint(self.model, about):
                first = resumed_state(saved, self._discrete, adapter)
            span = _span(first, saved, end)
            rows, frames = schedules(times, fields, *span)
            if saved:
                about = continued(folder.earlier, saved, about, seed, end, comm)
            run = Run(first, span, self.stepper, adapter, about["seed"] or 0, self._statistics(), self._watch())
            recorder = Recorder(comm, about, rows, frames, callback, until)
            folder.open(recorder, run.discrete.observer)  # only now, so that a mistake in the call costs no results
            run.statistics.seconds["set-up"] += perf_counter() - started
            recorder.log_events(run.take_events())
            folder.protect(run, every)
            try:
                with progress_bar(comm, first.t, end, progress) as show:
                    while run.record(recorder):
                        folder.between_steps()
                        run.advance()
                        show(run.t)
            finally:
                self._last = run.state()
            folder.save()
            result = self._finish(folder, run.statistics)
            folder.leave_if_signalled()

        self._warn(run.warnings())
        self._warn(result.unresolved[:1])
        self._warn(other_times(result, saved, times, fields, end) if saved else ())
        self._warn(unread_options() if run.t > first.t else ())
        return result

    def sweep(
        self,
        cases: Any,
        t_end: Any,
        times: Any = None,
        output: str | Path | None = None,
        *,
        ranks_per_case: int = 1,
        **options: Any,
    ) -> Sweep:
        """Run once for each set of parameter values, with one mesh and one set of kernels.

        Args:
            cases: A list of dicts from parameters or their names to values; or one dict of lists, for
                every combination.
            output: Gets a folder for each case, such as `case-007`.
            ranks_per_case: The ranks form teams of this size, which share the cases out.
            options: As for `run`. With `resume=True`, cases that were finished are not run again.

        Returns the cases in order, on every rank. One that fails has an `error`, and the others go on.
        """
        own, start = self._on_team(ranks_per_case), options.get("start")
        if output is None and options.get("fields") is None:  # every rank would hold those of every case
            options["fields"] = []
        team = Team(own.geometry.comm, self.geometry.comm)
        if own is not self and isinstance(start, Result) and (end := self._ends.get(start._ticket)):
            whole = (PackedState.of(end) if isinstance(end, State) else end).gathered(team.everyone)
            own._keep_end(start, whole.unpacked(own._discrete, own._adapter()))
        found = sweep(
            self.model, cases, lambda folder: own.run(t_end, times, folder, **options), _absolute(output), team
        )
        if own is not self and found:  # so that `function` shows the last case, as it does on one rank
            whole = PackedState.of(own._last).gathered(team.comm)
            whole = team.everyone.bcast(whole, (len(found) - 1) % team.count * team.comm.size)
            self._last = whole.unpacked(self._discrete, self._adapter())
        return found

    def converge(
        self,
        t_end: Any,
        times: Any = None,
        output: str | Path | None = None,
        *,
        measure: Callable[[Result], Any],
        rtol: float = 0.01,
        atol: float = 0.0,
        max_cells: float = 1e6,
        quiet: bool = False,
        **options: Any,
    ) -> Convergence:
        """Run on ever finer meshes, with ever shorter steps, until `measure(result)` is known to a tolerance.

        Args:
            output: Gets a folder for each run, such as `run-03`, and the study's table and picture.
            measure: Returns a number or an array. NaN or None says that a run was too coarse to tell.
            rtol: The error allowed, as a part of the value. Each entry counts as at least a tenth of the largest.
            atol: An error that is allowed on top of that, for a value that may be zero.
            max_cells: The study gives up rather than pass this. Raising the degree counts as halving the cell size.
            quiet: Do not print the table.
            options: As for `run`, such as `until`.
        """
        check_options(self.model, options)

        def run(setting: Setting, folder: Path | None) -> tuple[Result, Wanted]:
            trial = self._with(setting)
            trial._check_mesh = trial._maps = True
            with kept(self.model.parts(Parameter)):
                result = trial.run(t_end, times, folder, **options)
            assert trial._resolution
            return result, partial(trial._resolution.targets, trial._discrete)

        return Study(self._setting(), run, Goal(measure, rtol, atol, max_cells), _absolute(output), quiet).carry_out()

    def steady_state(
        self,
        output: str | Path | None = None,
        *,
        start: Result | None = None,
        clock: Any = None,
        overwrite: bool = False,
    ) -> Result:
        """The state that the model comes to from its initial values, or from `start`.

        Whatever depends on time keeps the value that it has at the time `clock`, by default the start.
        The result has one row, and can be the `start` of a run. If the model never settles, as when it
        oscillates, the result is a steady state that it does not come to, and there is a warning.
        Discrete channels count as shut, and no event fires.
        """
        first, statistics = self._begin(start), self._statistics()
        comm, now = self.geometry.comm, Schedule(None, first.t)
        statistics.unknowns = comm.allreduce(first.discrete.system.size)
        recorder = Recorder(comm, manifest(self._discrete, None, None), now, now)
        with kept(self._discrete.events.targets), RunFolder(_absolute(output), comm, overwrite) as folder:
            first.set_parameters()
            clock = stopped_clock(first.discrete, clock, first.t, first.u)
            rest = find_rest(first.discrete, clock, first.u, statistics)
            self._warn(unread_options())
            folder.open(recorder, first.discrete.observer)
            recorder.catch_up(first.t, first.discrete.observer, rest)
            self._last = State(first.discrete, first.t, rest.u, protocol=first.protocol)
            if resolution := self._watch():
                resolution.look(first.discrete, clock, rest.u, math.inf)
            result = self._finish(folder, statistics)
        self._warn(result.unresolved[:1])
        return result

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
        """The species as a DOLFINx function on its own submesh, at the end of the last run.

        In a parallel run, a rank's cells of that submesh need not be among its cells of `geometry`.
        """
        function = self._last.discrete.function(species)
        self._show()
        return function

    def forms(self, species: Species) -> WeakForm:
        """The species' equation as UFL forms, whose coefficients hold the end of the last run."""
        forms = self._last.discrete.weak_form(species)
        self._show()
        return forms

    def _begin(self, start: Result | None) -> State:
        if self.model is not self._discrete.model or self.geometry is not self._given:
            raise ModelError("A Simulation keeps the model and the geometry that it was made with. Make a new one.")
        if self._discrete.is_edited():
            self._review()
        self._discrete.refresh()
        free_dropped(self.geometry.comm)
        if start is None:
            return State(self._discrete, 0.0, self._discrete.system.initial(), fresh=True)
        if not isinstance(start, Result):
            raise ModelError(f"`start` must be a result, as `run`, `steady_state` and cc.load return, not {start!r}.")
        self._warn(review.idle_parameters(self.model, start.parameters))
        state = self._ends.get(start._ticket) or taken_over(start, self._discrete)
        if isinstance(state, PackedState):
            state = state.restored(self._discrete, self._adapter())
        state.discrete.refresh()
        u = state.u.copy()
        u[state.discrete.system.size :] = 0  # amounts count anew
        return replace(state.keeping(self.model, start.parameters), u=u)

    def _seed(self, seed: int | None) -> int | None:
        if not self._discrete.system.channels:
            return None
        if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
            raise ModelError(f"The seed must be a whole number, zero or more, not {seed!r}.")
        return int(self.geometry.comm.bcast(secrets.randbits(32) if seed is None else seed))

    def _statistics(self) -> Statistics:
        statistics = Statistics()
        statistics.seconds["set-up"], self._set_up_seconds = self._set_up_seconds, 0.0
        return statistics

    def _watch(self) -> Resolution | None:
        self._resolution = Resolution(self._discrete, maps=self._maps) if self._check_mesh else None
        return self._resolution

    def _finish(self, folder: RunFolder, statistics: Statistics) -> Result:
        self._show()
        found = self._resolution.unresolved(self._last.discrete) if self._resolution else []
        result = folder.finish(statistics, found, self._last)
        self._keep_end(result, self._last)
        return result

    def _keep_end(self, result: Result, end: State) -> None:
        """For a run that starts there. Only the geometry's own mesh is kept as a mesh."""
        self._ends[result._ticket] = end if end.discrete is self._discrete else PackedState.of(end)

    def _adapter(self) -> Adapter | None:
        return Adapter(self._adapt, self._discrete) if self._adapt else None

    def _on_team(self, size: int) -> "Simulation":
        """This simulation on so many of its ranks."""
        if size not in self._on_teams:
            if (geometry := split_ranks(self.geometry, size)) is self.geometry:
                return self
            self._on_teams[size] = self._with(replace(self._setting(), geometry=geometry))
        self._on_teams[size].stepper = self.stepper
        return self._on_teams[size]

    def _setting(self) -> Setting:
        is_linear = bool(self._discrete.system.channels) or self.geometry._is_cable
        return Setting(self.geometry, self.stepper, self._discrete.degree, self._adapt, is_linear)

    def _with(self, setting: Setting) -> "Simulation":
        lumped = self._discrete.lumped_as_asked if setting.degree == 1 else None
        options: dict[str, Any] = {
            "quadrature": self._discrete.quadrature,
            "adapt": setting.adapt,
            "check_mesh": self._check_mesh,
        }
        return Simulation(self.model, setting.geometry, setting.stepper, setting.degree, lumped=lumped, **options)

    def _review(self) -> None:
        self._warn(review.missing_axes(self.model, self.geometry._axes))
        self._warn(review.frozen_in_time(self.model))

    def _warn(self, messages: Iterable[object]) -> None:
        for message in messages:
            warn(self.geometry.comm, str(message))

    def _show(self) -> None:
        self._last.discrete.system.load(self._last.u, self._last.t)
        self._last.discrete.show(self._last.t)


def _span(first: State, saved: Checkpoint | None, end: float) -> tuple[float, float]:
    """Of the whole run, with the part that is in its checkpoint."""
    start = saved.values["start"] if saved else first.t
    if end < first.t or end == start:
        raise OutputError(f"The run goes on from t = {first.t:g} s, so t_end must be later, not {end:g} s.")
    return start, end


def _absolute(output: str | Path | None) -> Path | None:
    return None if output is None else Path(output).expanduser().absolute()
