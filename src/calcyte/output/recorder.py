"""Following a run, and writing down what it passes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from calcyte.discretize.observer import Observer
from calcyte.output import events
from calcyte.output.lookup import Moment
from calcyte.output.schedule import Schedule
from calcyte.output.stopping import StopLocator
from calcyte.output.storage.fields import FieldWriter
from calcyte.output.storage.memory import Keeper
from calcyte.output.storage.sheets import Sheet
from calcyte.parallel import shared_errors
from calcyte.stepping.hybrid import Event

type Watch = Callable[[Moment], object]


class LastStep(Protocol):
    """A run's last step. See `Integrator`."""

    span: tuple[float, float]

    def state_at(self, t: float) -> tuple[float, np.ndarray]: ...

    def rates_at(self, t: float) -> np.ndarray | None: ...


class Pause(NamedTuple):
    """A recorded time within the last step, from which the run cannot simply go on."""

    t: float
    is_final: bool


class Recorder:
    """`callback` and `until` see each row, and `until` ends the run by returning true."""

    def __init__(
        self,
        comm: MPI.Comm,
        manifest: dict[str, Any],
        rows: Schedule,
        frames: Schedule,
        callback: Watch | None = None,
        until: Watch | None = None,
    ) -> None:
        self._comm, self.manifest, self._rows, self._frames = comm, manifest, rows, frames
        self._callback, self._until = callback, until
        moving = np.array([column.rpartition(".")[2] not in ("t", "total", "rate") for column in manifest["columns"]])
        self._stopping = until and StopLocator(partial(self._ask, until), moving)
        self._last: np.ndarray | None = None  # the last row
        self.traces, self.events = Sheet(manifest["columns"]), Sheet(events.COLUMNS)
        self.fields: FieldWriter | None = None
        self.keeper: Keeper | None = None  # of the fields of a run that has no folder

    def skip_to(self, t: float | None) -> None:
        """Go on after the rows that have been read back, which reach to this time."""
        self._last = self.traces.table(len(self.traces) - 1)[0] if len(self.traces) else None
        self._rows.skip_to(t)
        self._frames.skip_to(t)

    def catch_up(
        self,
        t: float,
        observer: Observer,
        step: LastStep,
        is_outdated: Callable[[], bool] = bool,
        prepare: Callable[[float], object] = float,
    ) -> Pause | None:
        """Record all that is due up to `t`, or up to a row at which the run is to end or its model `is_outdated`.

        `prepare` sets what the state does not hold to its value at some time.
        """

        def state_at(now: float) -> tuple[float, np.ndarray]:
            prepare(now)
            return step.state_at(now)

        def row_at(now: float) -> np.ndarray:
            values = observer.trace_values(*state_at(now), step.rates_at(now))
            return np.append(now, values)[: len(self.manifest["columns"])]

        pause, last = None, self._last
        keeper = self.keeper if self.keeper and self.keeper.has_room else None
        for now in self._rows.due(t):
            row, ends = row_at(now), None
            if self._stopping and self._rows.is_every_step and last is not None and last[0] == step.span[0] < now:
                found = self._stopping.first_row(last, row, row_at)
                row, ends = (row, False) if found is None else (found, True)
            self.traces.add(row)
            self._last = row
            if keeper and self._frames.is_default:  # the fields of a row are there already, unless it was searched for
                if ends is not None:
                    observer.evaluate_fields(*state_at(row[0]))
                keeper.write(row[0], observer)
            if self._callback:
                self._ask(self._callback, row)
            if self._until and (ends is None or (self._callback and not ends)):  # it may go by what that has noted
                ends = self._ask(self._until, row)
            if ends or ((self._callback or self._until) and is_outdated()):
                pause = Pause(t := float(row[0]), bool(ends))
                self._rows.skip_to(t)
                break
        if writer := self.fields or (None if self._frames.is_default else keeper):
            for now in self._frames.due(t):
                observer.evaluate_fields(*state_at(now))
                writer.write(now, observer)
        return pause

    def log_events(self, happened: Sequence[Event]) -> None:
        if happened:
            self.events.add(events.as_rows(happened, events.logged(self.manifest)))

    def _ask(self, watch: Watch, row: np.ndarray) -> bool:
        """The user's code may fail or answer otherwise on one rank. All ranks go one way all the same."""
        with shared_errors(self._comm):
            answer = watch(Moment(dict(zip(self.manifest["columns"], row.tolist(), strict=True))))
            stops = watch is self._until and bool(answer)
        return bool(self._comm.allreduce(stops))
