"""The runs of `Simulation.converge`: which mesh, degree and steps come next, and when to stop.

All cells shrink by one factor from run to run, so that every source of error shrinks, known to us or not, and the
values show an order. If that would take many runs, the series starts again on a graded mesh, or at a higher degree.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from calcyte.discretize.adaptivity.adapter import Adaptive
from calcyte.discretize.adaptivity.unresolved import OPENING
from calcyte.errors import GeometryError, ModelError, SolverError
from calcyte.geometry import Geometry
from calcyte.geometry.partition.refinement import SizeTarget, can_be_graded, graded
from calcyte.model.channels import Channels
from calcyte.model.model import Model
from calcyte.model.symbolic.symbols import number, positive
from calcyte.model.symbolic.units import PURE
from calcyte.output.result import Result
from calcyte.output.storage.files import replace_text
from calcyte.parallel import on_root, warn
from calcyte.simulation.convergence import Convergence, Trial, heading
from calcyte.simulation.extrapolation import Estimate, extrapolate
from calcyte.stepping.integrator import Stepper
from calcyte.stepping.methods.multistep import FixedStep
from calcyte.stepping.methods.rosenbrock import Rosenbrock

_SMALL = 0.1  # entries of an array below this part of its largest are held to the tolerance of that part
_GRADINGS = 8  # in a row
_SMOOTH = 1.6  # an order that only a smooth solution shows, which a higher degree can follow better
_GRADED_ERROR = 0.02  # the error that grading aims at: enough for the values to show their order


@dataclass(frozen=True)
class Setting:
    """What differs between the simulations of a study."""

    geometry: Geometry
    stepper: Stepper
    degree: int
    adapt: Adaptive | None
    needs_degree_1: bool  # as discrete channels and cables do


@dataclass(frozen=True)
class Goal:
    measure: Callable[[Result], Any]
    rtol: float
    atol: float
    max_cells: float

    def __post_init__(self) -> None:
        if not callable(self.measure):
            raise ModelError("`measure` is a function of a result, such as lambda result: result.mean(ca).max().")
        if not 1e-9 <= number(self.rtol, PURE, "rtol") < 1:
            raise ModelError(f"rtol must be at least 1e-9 and below 1, not {self.rtol!r}. 0.01 asks for 1 %.")
        if number(self.atol, PURE, "atol") < 0:
            raise ModelError(f"atol must be zero or more, not {self.atol!r}.")
        positive(self.max_cells, PURE, "max_cells")

    def allowed(self, value: np.ndarray) -> np.ndarray:
        """The error of each entry."""
        return self.rtol * np.maximum(np.abs(value), _SMALL * np.abs(value).max()) + self.atol + 1e-300


type Wanted = Callable[[float], list[SizeTarget]]  # the cell sizes that would bring a run's error down to an aim
type Runner = Callable[[Setting, Path | None], tuple[Result, Wanted]]  # it runs a setting into a folder


@dataclass
class _Ladder:
    """The runs on one grading of the first mesh, refined by ever greater factors."""

    geometry: Geometry
    targets: list[SizeTarget] = field(default_factory=list)
    gradings: int = 0
    shrinkage: float = 1.0  # of the smallest cell, by the grading
    wanted: Wanted = lambda aim: []  # by its first run
    series: dict[int, list[Trial]] = field(default_factory=dict)  # by degree


class Study:
    def __init__(self, first: Setting, run: Runner, goal: Goal, folder: Path | None, quiet: bool) -> None:
        self._first, self._runner, self._goal, self._folder, self._quiet = first, run, goal, folder, quiet
        self._comm, self._dim = first.geometry.comm, first.geometry.mesh.topology.dim
        self._ratio = 1.5 if self._dim == 3 and first.geometry._is_meshed_anew else 2.0
        self._aim = min(_GRADED_ERROR, 3 * goal.rtol) * (can_be_graded(first.geometry) and not first.adapt)
        self._ladder = _Ladder(first.geometry)
        self._trials: list[Trial] = []

    def carry_out(self) -> Convergence:
        self._ladder.wanted = self._run(self._first.geometry, 1.0, self._first.degree)
        while not (estimate := self._estimate(self._trials[-1].degree)) or estimate.error > 1:
            if self._has_stalled():
                return self._give_up("its changes do not shrink as the mesh does. Is it finite, and is it continuous?")
            try:
                self._grade_if_it_pays()
                degree, factor = self._next_run()
                self._run(self._mesh(factor, degree, self._ladder.targets), factor, degree)
            except GeometryError as refusal:
                return self._give_up(f"the next mesh cannot be had. {refusal}")
            except SolverError as failure:
                return self._give_up(f"a finer run failed. {failure}")
        error = estimate.error * self._goal.allowed(self._trials[-1].value)
        verdict = f"Converged: {estimate.value.mean():.6g} ± {error.mean():.2g}"
        verdict += f" for the mean of {error.size} entries, each of which meets the tolerance" * (error.size > 1)
        verdict += ", with changes too small to show an order." if estimate.order is None else "."
        return self._finish(estimate.value, error, estimate.order, verdict)

    # What comes next

    def _grade_if_it_pays(self) -> None:
        degree = self._trials[-1].degree
        if len(self._trials) == 2 and self._aim and not self._is_third_run_enough():
            self._grade()
        elif self._aim > self._goal.rtol / 30 and self._runs_to_finish(degree) > 1 and not self._is_smooth(degree):
            self._aim /= 8  # a corner or a tip holds the order down
            self._grade()

    def _grade(self) -> None:
        """Refine where the solution needs it, for as long as that changes the value and beats refining everywhere."""
        degree = self._first.degree
        for _ in range(_GRADINGS):
            old = self._ladder
            if not self._comm.allreduce(len(targets := old.wanted(self._aim))):
                return
            try:
                finer = self._mesh(1.0, degree, old.targets + targets)
            except GeometryError:
                return
            if not 1 < (growth := _cells(finer) / _cells(old.geometry)) <= 0.75 * 3**self._dim:
                return
            shrinkage = _smallest_cell(self._first.geometry) / _smallest_cell(finer)
            self._ladder = _Ladder(finer, old.targets + targets, old.gradings + 1, shrinkage)
            self._ladder.wanted = self._run(finer, 1.0, degree, coarser=old.series[degree][0])
            if (change := self._trials[-1].change) is not None and change < 3 * self._goal.rtol:
                if growth > 1.5:  # it was not worth it: the error lies elsewhere, as in the shape of a membrane
                    self._ladder, self._aim = old, 0.0
                return

    def _next_run(self) -> tuple[int, float]:
        """The degree and the factor of refinement that promise to meet the tolerance at the least cost."""
        series, degree = self._ladder.series, self._trials[-1].degree
        if self._estimate(degree):
            last = series[degree][-1]
            may_rise = 2 not in series and degree == 1 and not self._first.needs_degree_1 and self._is_smooth(degree)
            fits = last.cells * 2**self._dim <= self._goal.max_cells
            if may_rise and fits and _cost(2, last.unknowns * 2**self._dim) < self._cost_to_finish(degree):
                return 2, series[degree][-3].factor
            degree = min(series, key=self._cost_to_finish)
        return degree, series[degree][-1].factor * self._ratio

    def _is_smooth(self, degree: int) -> bool:
        """A value that wavers, as one at a node does from mesh to mesh, wants a higher degree too."""
        if not (estimate := self._estimate(degree)):
            return False
        return (estimate.order or 0) > _SMOOTH or (np.ndim(estimate.value) == 0 and not estimate.is_one_sided)

    def _is_third_run_enough(self) -> bool:
        """By the change from the first to the second, if the order is 2."""
        shrinkage = self._ratio**2
        return (self._trials[1].change or 0) < 0.8 * self._goal.rtol * shrinkage * (shrinkage - 1)

    def _runs_to_finish(self, degree: int) -> int:
        if not (estimate := self._estimate(degree)) or estimate.error <= 1:
            return 1
        return math.ceil(math.log(estimate.error, self._ratio) / min(estimate.order or 1, degree + 1))

    def _cost_to_finish(self, degree: int) -> float:
        """Of the last run that it would take."""
        growth = self._ratio ** (self._dim * self._runs_to_finish(degree))
        return _cost(degree, growth * self._ladder.series[degree][-1].unknowns)

    # What is known

    def _estimate(self, degree: int) -> Estimate | None:
        """From the last three runs of a degree, with its error in tolerances."""
        series = self._ladder.series[degree]
        values = [trial.value for trial in series[-3:]]
        if len(series) < 3 or not np.isfinite(values).all():
            return None
        has_space = self._first.geometry._has_space  # else only the steps shrink
        sizes = [trial.cells ** (-1 / self._dim) if has_space else 1 / trial.factor for trial in series[-3:]]
        estimate = extrapolate(sizes, values, allowed := self._goal.allowed(values[-1]), degree + 1)
        if estimate.order is None and len(series) < 4 and self._result.unresolved:
            return None  # a front that is stuck on three coarse meshes has the same speed on all
        stepper = self._stepper(series[-1].factor)
        in_time = stepper.rtol * np.abs(values[-1]) if isinstance(stepper, Rosenbrock) else 0
        return replace(estimate, error=estimate.error + float(np.max(in_time / allowed)))

    def _has_stalled(self) -> bool:
        """Whether the last two changes are hardly below the two before. A mesh that is too coarse gets more runs."""
        series = self._ladder.series[self._trials[-1].degree]
        if len(series) < (7 if self._result.unresolved else 5):
            return False
        changes = np.abs(np.diff([trial.value.ravel() for trial in series[-5:]], axis=0)).max(axis=1)
        return not changes[2:].max() < 0.75 * np.nan_to_num(changes[:2], nan=np.inf).max()

    # The runs

    def _mesh(self, factor: float, degree: int, targets: list[SizeTarget]) -> Geometry:
        limit = self._goal.max_cells / (degree / self._first.degree) ** self._dim
        last = self._ladder.series[self._first.degree][-1]
        if (cells := last.cells * (factor / last.factor) ** self._dim) > limit:
            raise GeometryError(
                f"It would have about {cells:,.0f} cells of degree {degree}, and max_cells = "
                f"{self._goal.max_cells:,.0f} allows {limit:,.0f}. Raise that or rtol."
            )
        geometry = self._first.geometry if factor == 1 else self._first.geometry.refined(factor)
        if self._comm.allreduce(len(targets)):
            return graded(geometry, [target.divided(factor) for target in targets], limit)
        return geometry

    def _stepper(self, factor: float) -> Any:
        stepper = self._first.stepper
        if isinstance(stepper, Rosenbrock):
            tightest = min(stepper.rtol, self._goal.rtol / 1000)
            return replace(stepper, rtol=max(min(stepper.rtol, self._goal.rtol / 10) / factor, tightest))
        factor *= self._ladder.shrinkage  # explicit fluxes are as stiff as the smallest cell is small
        return replace(stepper, dt=stepper.dt / factor) if isinstance(stepper, FixedStep) else stepper

    def _run(self, geometry: Geometry, factor: float, degree: int, coarser: Trial | None = None) -> Wanted:
        started, stepper, adapt = perf_counter(), self._stepper(factor), self._first.adapt
        if adapt:
            min_h = adapt.min_h and adapt.min_h / factor
            adapt = replace(adapt, tolerance=adapt.tolerance / factor ** (degree + 1), min_h=min_h)
        folder = self._folder and self._folder / f"run-{len(self._trials) + 1:02}"
        with warnings.catch_warnings(record=True, action="always") as doubts:
            self._result, wanted = self._runner(
                replace(self._first, geometry=geometry, stepper=stepper, degree=degree, adapt=adapt), folder
            )
        self._doubts = doubts
        self._geometry, value, seconds = geometry, self._measured(), self._comm.bcast(perf_counter() - started)

        series, counts = self._ladder.series.setdefault(degree, []), self._result.statistics
        label = f"dt {stepper.dt:.3g}" if isinstance(stepper, FixedStep) else f"rtol {getattr(stepper, 'rtol', 0):.2g}"
        trial = Trial(
            factor,
            self._ladder.gradings,
            degree,
            _cells(geometry),
            counts.unknowns,
            label,
            counts.steps,
            seconds,
            value,
        )
        if coarser := series[-1] if series else coarser:
            change = self._goal.rtol * np.abs(value - coarser.value) / self._goal.allowed(value)
            trial = replace(trial, change=float(change.max()))
        series.append(trial)
        estimate = self._estimate(degree)
        self._trials.append(replace(trial, order=estimate.order if estimate else None))
        self._say(f"{heading()}\n" * (len(self._trials) == 1) + str(self._trials[-1]))
        return wanted

    def _measured(self) -> np.ndarray:
        found = self._comm.bcast(self._goal.measure(self._result))
        try:
            value = np.array(np.nan if found is None else found, dtype=float)
        except (TypeError, ValueError):
            value = np.zeros(0)
        if not value.size:
            raise ModelError(f"`measure` must return a number or an array of numbers, not {found!r:.80}.")
        if self._trials and value.shape != (shape := self._trials[0].value.shape):
            raise ModelError(
                f"`measure` gave the shape {shape} at first, and now {value.shape}. To compare a trace between runs, "
                "pass `times`, so that all are recorded at the same times."
            )
        return np.where(np.isfinite(value), value, np.nan)

    # The end

    def _give_up(self, why: str) -> Convergence:
        value, verdict = self._trials[-1].value, f"Not converged, so nothing is known of the value's error: {why}"
        warn(self._comm, verdict)
        return self._finish(value, np.full(value.shape, np.inf), None, verdict)

    def _finish(self, value: np.ndarray, error: np.ndarray, order: float | None, verdict: str) -> Convergence:
        known = bool(np.isfinite(error).all())
        plain = [part if np.ndim(part) else float(part) for part in (value, error)]
        found = Convergence(plain[0], plain[1], known, order, self._result, self._geometry, self._trials, verdict)
        self._say(f"\n{verdict}")
        for doubt in self._doubts:  # of the finest run alone. Of the mesh, the study knows more than any one run.
            if not str(doubt.message).startswith(OPENING):
                warnings.warn(doubt.message, stacklevel=4)
        if folder := self._folder:
            on_root(self._comm, lambda: replace_text(folder / "convergence.md", f"{found}\n"))
            found.plot(folder / "convergence.png")
        return found

    def _say(self, text: str) -> None:
        if self._comm.rank == 0 and not self._quiet:
            print(text, flush=True)


def check_options(model: Model, options: dict[str, Any]) -> None:
    if channels := [one for one in model.parts(Channels) if any(at.schedule is None for at in one.clusters)]:
        raise ModelError(
            f"converge cannot study the random channels {channels[0].name!r}. On another mesh they open at other "
            "times, even with one seed, so runs would differ by chance and not by their error. Give each cluster a "
            "`schedule` for the study, and then use the mesh that it finds."
        )
    if options.get("resume"):
        raise ModelError("converge takes no `resume`, since each of its runs starts anew on a mesh of its own.")


def _cost(degree: int, unknowns: float) -> float:
    """Those of a higher degree have more neighbours."""
    return degree**2 * unknowns


def _smallest_cell(geometry: Geometry) -> float:
    dim = geometry.mesh.topology.dim
    cells = np.arange(geometry.mesh.topology.index_map(dim).size_local, dtype=np.int32)
    return float(min(geometry.comm.allgather(geometry.mesh.h(dim, cells).min(initial=np.inf))))


def _cells(geometry: Geometry) -> int:
    return int(geometry.mesh.topology.index_map(geometry.mesh.topology.dim).size_global)
