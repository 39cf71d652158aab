"""`Simulation`: a model, a geometry and a stepper, wired together."""

from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from dolfinx import fem

from calcyte.discretize.discretization import Discretization
from calcyte.discretize.forms import WeakForm
from calcyte.errors import CalcyteError, ModelError, OutputError
from calcyte.geometry import Geometry
from calcyte.model import units
from calcyte.model.model import Model
from calcyte.model.parts import Species
from calcyte.output.folder import claim
from calcyte.output.progress import progress_bar
from calcyte.output.recorder import Recorder
from calcyte.output.result import Result
from calcyte.output.schedule import Schedule, default_frames, times_within
from calcyte.parallel import on_root, warn
from calcyte.stepping.integrator import Stepper, seconds
from calcyte.stepping.rosenbrock import Rosenbrock
from calcyte.stepping.statistics import Statistics


class Simulation:
    """A model on a geometry, ready to run any number of times.

    Args:
        stepper: `Rosenbrock()` by default, or `IMEX(dt)` or `Implicit(dt)`.
        degree: Of the Lagrange elements, 1 to 3.
        lumped: Use a diagonal mass matrix, which is faster and keeps concentrations positive on good
            meshes. It is the default with degree 1, unless a species has a velocity.
        quadrature: Assemble every rate from its UFL form instead of evaluating it at the nodes.
            It is much slower, and converges to the same answer.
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
    ) -> None:
        started = perf_counter()
        if not (isinstance(model, Model) and isinstance(geometry, Geometry)):
            raise ModelError("A Simulation takes a cc.Model and then a geometry from cc.geometry.")
        if stepper is not None and (isinstance(stepper, type) or not hasattr(stepper, "start")):
            raise ModelError(f"{stepper!r} is no stepper. Pass cc.Rosenbrock(), cc.IMEX(dt) or cc.Implicit(dt).")
        self.model, self.geometry = model, geometry
        self.stepper = stepper or Rosenbrock()
        self._discrete = Discretization(model, geometry, degree, lumped, quadrature)
        self._t, self._u = 0.0, self._discrete.system.initial()
        self._set_up_seconds = perf_counter() - started

    def run(
        self,
        t_end: Any,
        times: Any = None,
        output: str | Path | None = None,
        *,
        fields: Any = None,
        overwrite: bool = False,
        progress: bool | None = None,
    ) -> Result:
        """Run from the initial values to `t_end`, with the parameters as they are now.

        Args:
            times: When to record the traces. By default, after every step. It does not affect the steps.
            output: A folder for traces.csv and the fields.
            fields: When to save fields there. By default, at up to 101 of the times.
            overwrite: Replace the results that are in the folder.
            progress: Show a progress bar. By default it shows in a terminal.
        """
        started, comm = perf_counter(), self.geometry.comm
        start, end = 0.0, seconds(t_end, "t_end")
        if times is not None and not len(times := times_within(times, start, end, "times")):
            raise OutputError("`times` is empty. Leave it out to record every step.")
        frames = default_frames(times, start, end) if fields is None else times_within(fields, start, end, "fields")
        self._discrete.refresh()
        system = self._discrete.system
        statistics = Statistics(unknowns=comm.allreduce(system.size))
        run = self.stepper.start(system, start, system.initial(), end, statistics)

        folder = None if output is None else Path(output).expanduser().absolute()
        if folder is not None:
            on_root(comm, lambda: claim(folder, overwrite))
        recorder = Recorder(self._discrete.observer, Schedule(times, end), Schedule(frames, end), folder)
        statistics.seconds["set-up"] = self._set_up_seconds + perf_counter() - started
        self._set_up_seconds = 0.0
        try:
            with progress_bar(comm, start, end, progress) as show:
                recorder.catch_up(run)
                while run.t < end:
                    run.advance()
                    recorder.catch_up(run)
                    show(run.t)
        except CalcyteError:
            recorder.flush()
            raise
        finally:
            self._t, self._u = run.t, run.u
        recorder.flush()
        self._show()
        result = recorder.result(statistics)
        self._warn_of_negatives(result)
        return result

    def function(self, species: Species) -> fem.Function:
        """The species as a DOLFINx function on its own submesh, at the end of the last run."""
        function = self._discrete.function(species)
        self._show()
        return function

    def forms(self, species: Species) -> WeakForm:
        """The species' equation as UFL forms, whose coefficients hold the end of the last run."""
        forms = self._discrete.weak_form(species)
        self._show()
        return forms

    def _show(self) -> None:
        self._discrete.system.load(self._u)
        self._discrete.show(self._t)

    def _warn_of_negatives(self, result: Result) -> None:
        for species in self.model.parts(Species):
            least, most = result.min(species), result.max(species).max()
            if species.dimension in (units.CONCENTRATION, units.DENSITY) and least[0] >= 0 > least.min() + 0.02 * most:
                warn(
                    self.geometry.comm,
                    f"{species.name!r} fell to {least.min():.3g} at t = {result.times[np.argmin(least)]:.4g} s. "
                    "Either a rate takes it away even where none is left, or the mesh or the step is too coarse.",
                )
