"""One simulation over many parameter values."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from calcyte.discretize.adaptivity.unresolved import OPENING
from calcyte.errors import CalcyteError, ModelError, OutputError
from calcyte.geometry import Geometry
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.partition.scatter import distribute
from calcyte.model.model import Model
from calcyte.model.symbolic.symbols import Parameter, number
from calcyte.output.lookup import name_of
from calcyte.output.paths import with_optional_path
from calcyte.output.result import Result
from calcyte.parallel import warn
from calcyte.simulation.interruptions import deferred_signals, leave_if_signalled, pending_signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Case:
    """One run of a sweep: its parameter values by name, and its `result` or else the text of its `error`."""

    parameters: dict[str, float]
    result: Result | None
    error: str | None


class Sweep(list[Case]):
    """The cases of a sweep, as a list. A notebook shows a table of them, and their traces."""

    @with_optional_path
    def plot(self, path: str | Path | None = None, *parts: Any, ax: Any = None, **style: Any) -> "Figure":
        """As `Result.plot`, with the cases that did not fail overlaid in each panel. All ranks must call it."""
        from calcyte.output.drawing.traces import plot_sweep

        return plot_sweep(self._finished(), path, parts, ax, style)

    def _finished(self) -> list[tuple[dict[str, float], Result]]:
        if not (finished := [(case.parameters, case.result) for case in self if case.result]):
            raise OutputError("No case of this sweep has a result. See the `error` of each.")
        return finished

    def _knows(self, name: str) -> bool:
        return self._finished()[0][1]._knows(name)

    def _repr_html_(self) -> str:
        from calcyte.output.drawing.displays import sweep_page

        return sweep_page([(case.parameters, case.result, case.error) for case in self])


@dataclass(frozen=True)
class Team:
    """The ranks that run a case together."""

    comm: MPI.Comm
    everyone: MPI.Comm

    @property
    def number(self) -> int:
        return self.everyone.rank // self.comm.size

    @property
    def count(self) -> int:
        return self.everyone.size // self.comm.size


def split_ranks(geometry: Geometry, size: int) -> Geometry:
    """The geometry, shared among this rank's team alone."""
    comm = geometry.comm
    if not (isinstance(size, int) and 1 <= size <= comm.size and comm.size % size == 0):
        raise ModelError(f"ranks_per_case must divide the {comm.size} ranks evenly, which {size!r} does not.")
    if size == comm.size:
        return geometry
    leaders, team = comm.Split(int(comm.rank % size == 0), comm.rank), comm.Split(comm.rank // size, comm.rank)
    try:
        if (geometry._is_cable or not geometry._has_space) and geometry._mesh_anew:
            return geometry._mesh_anew(1, team)
        record = leaders.bcast(gather_record(geometry))
        return replace(distribute(lambda: record, team), _split=geometry._split, _mesh_anew=geometry._mesh_anew)
    finally:
        leaders.Free()
        team.Free()


def sweep(model: Model, cases: Any, run: Callable[[Path | None], Result], folder: Path | None, team: Team) -> Sweep:
    checked = _checked(model, cases)
    # A team that left on a signal would have mpirun end the others, before they had saved their cases.
    with deferred_signals() if folder else nullcontext():
        done = _run_share(model, checked, run, folder, team)
        shares = team.everyone.allgather(done if team.comm.rank == 0 else {})
        leave_if_signalled(team.everyone, f"The sweep has stopped. resume=True goes on from {folder}.")
    outcomes: dict[int, Any] = {k: one for share in shares for k, one in share.items()}
    found = Sweep(
        Case(values, None, outcome)
        if isinstance(outcome, str)
        else Case(values, Result(**outcome, comm=team.everyone), None)
        for values, outcome in ((values, outcomes[k]) for k, values in enumerate(checked))
    )
    if failed := [case for case in found if case.error]:
        warn(
            team.everyone,
            f"{len(failed)} of {len(found)} cases failed, the first at {failed[0].parameters}: {failed[0].error}",
        )
    unresolved = [one for case in found if case.result for one in case.result.unresolved[:1]]
    if unresolved:  # once for all cases, with a size that would do for all
        warn(team.everyone, str(min(unresolved, key=lambda one: one.h)))
    return found


def _run_share(
    model: Model, cases: list[dict[str, float]], run: Callable[[Path | None], Result], folder: Path | None, team: Team
) -> dict[int, Any]:
    """For each of this team's cases, the makings of its result or the text of its error."""
    done: dict[int, Any] = {}
    try:
        for k in range(team.number, len(cases), team.count):
            if team.comm.allreduce(pending_signal()):
                break
            try:
                with kept(model.parts(Parameter)), warnings.catch_warnings():
                    warnings.filterwarnings("ignore", OPENING)
                    for parameter in model.parts(Parameter):
                        parameter.value = cases[k].get(parameter.name, parameter.value)
                    result = run(folder and folder / f"case-{k:03}")
                if result._kept:
                    result._kept.share_room(len(cases))
                done[k] = result._makings()
            except Exception as error:  # it is the same on all of the team, and must not cost the other cases
                done[k] = str(error) if isinstance(error, CalcyteError) else repr(error)
    except (KeyboardInterrupt, SystemExit):
        if not pending_signal():
            raise
    return done


@contextmanager
def kept(parameters: list[Parameter]) -> Iterator[None]:
    """Afterwards each has its value back, whatever a case, an event or a callback has set it to."""
    before = {parameter: parameter.value for parameter in parameters}
    try:
        yield
    finally:
        for parameter, value in before.items():
            parameter.value = value


def _checked(model: Model, cases: Any) -> list[dict[str, float]]:
    """Every case, before any is run."""
    if isinstance(cases, Mapping) and all(map(np.iterable, cases.values())):
        cases = [dict(zip(cases, values, strict=True)) for values in product(*cases.values())]
    if not isinstance(cases, list | tuple) or not all(isinstance(case, Mapping) for case in cases):
        raise ModelError('The cases are a dict of lists, such as {"k": [1, 2]}, or a list of dicts.')
    parameters = {parameter.name: parameter for parameter in model.parts(Parameter)}
    for name in (name_of(key) for case in cases for key in case):
        if name not in parameters:
            raise ModelError(f"The model has no parameter {name!r}, only {list(parameters)}. See model.parameter.")
    return [
        {
            name_of(key): number(value, parameters[name_of(key)].dimension, f"Parameter {name_of(key)!r}")
            for key, value in case.items()
        }
        for case in cases
    ]
