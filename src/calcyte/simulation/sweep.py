"""One simulation over many parameter values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import CalcyteError, ModelError
from calcyte.geometry import Geometry
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.partition.scatter import distribute
from calcyte.model.model import Model
from calcyte.model.symbolic.symbols import Parameter, number
from calcyte.output.lookup import name_of
from calcyte.output.result import Result
from calcyte.parallel import warn


@dataclass(frozen=True)
class Case:
    """One run of a sweep: its parameter values by name, and its `result` or else the text of its `error`."""

    parameters: dict[str, float]
    result: Result | None
    error: str | None


@dataclass(frozen=True)
class Team:
    """The ranks that run a case together."""

    everyone: MPI.Comm
    number: int
    count: int
    leads: bool  # whether this rank speaks for it


def split_ranks(geometry: Geometry, size: int) -> tuple[Geometry, Team]:
    """This rank's team, and the geometry shared among that team alone."""
    comm = geometry.comm
    if not (isinstance(size, int) and 1 <= size <= comm.size and comm.size % size == 0):
        raise ModelError(f"ranks_per_case must divide the {comm.size} ranks evenly, which {size!r} does not.")
    team = Team(comm, comm.rank // size, comm.size // size, comm.rank % size == 0)
    if team.count == 1:
        return geometry, team
    record = comm.Split(int(team.leads), comm.rank).bcast(gather_record(geometry))
    return distribute(lambda: record, comm.Split(team.number, comm.rank)), team


def sweep(
    model: Model, cases: Any, run: Callable[[Path | None], Result], folder: Path | None, team: Team
) -> list[Case]:
    checked = _checked(model, cases)
    done: dict[int, Any] = {}
    before = {parameter: parameter.value for parameter in model.parts(Parameter)}
    try:
        for k in range(team.number, len(checked), team.count):
            for parameter, value in before.items():
                parameter.value = checked[k].get(parameter.name, value)
            try:
                result = run(folder and folder / f"case-{k:03}")
                done[k] = (result.manifest, result._table, result._log, result.folder)
            except Exception as error:  # it is the same on all of the team, and must not cost the other cases
                done[k] = str(error) if isinstance(error, CalcyteError) else repr(error)
    finally:
        for parameter, value in before.items():
            parameter.value = value
    outcomes: dict[int, Any] = {
        k: one if isinstance(one, str) else (*one, team.everyone)
        for theirs in team.everyone.allgather(done if team.leads else {})
        for k, one in theirs.items()
    }
    found = [
        Case(values, None, outcome) if isinstance(outcome, str) else Case(values, Result(*outcome), None)
        for values, outcome in ((values, outcomes[k]) for k, values in enumerate(checked))
    ]
    if failed := [case for case in found if case.error]:
        warn(
            team.everyone,
            f"{len(failed)} of {len(found)} cases failed, the first at {failed[0].parameters}: {failed[0].error}",
        )
    return found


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
