"""Following a run, and writing down what it passes."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from calcyte.discretize.observer import Observer
from calcyte.output import events
from calcyte.output.lookup import Moment
from calcyte.output.result import Result
from calcyte.output.schedule import Schedule
from calcyte.output.stopping import Stopping
from calcyte.output.storage.fields import FieldWriter
from calcyte.output.storage.folder import EVENTS, FIELDS, TRACES, write_manifest
from calcyte.output.storage.sheets import Sheet
from calcyte.parallel import on_root, shared_errors
from calcyte.stepping.hybrid import Event
from calcyte.stepping.statistics import Statistics

type Watch = Callable[[Moment], object]


class Course(Protocol):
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
        self._stopping = until and Stopping(partial(self._ask, until), moving)
        self._last: np.ndarray | None = None  # the last row
        self._traces, self._events = Sheet(manifest["columns"]), Sheet(events.COLUMNS)
        self.folder: Path | None = None
        self.flushed = monotonic()

    def open(self, folder: Path, observer: Observer, mark: dict[str, Any] | None = None) -> None:
        """Write to a folder from now on: anew, or after what it held at an earlier `mark`."""
        if mark is None:
            on_root(self._comm, lambda: write_manifest(folder, self.manifest))  # first, since it marks the rest as ours
        self.folder, self._fields = folder, FieldWriter(folder / FIELDS, observer)
        self._files = [
            (self._traces, folder / TRACES),
            *[(self._events, folder / EVENTS)] * bool(self.manifest["channels"]),
        ]
        if mark is None:
            self._each_file(Sheet.start)
            return
        with shared_errors(self._comm):
            for (sheet, path), count in zip(self._files, mark["rows"], strict=True):
                sheet.take_back(path, count)
            self._fields.take_back(mark["frames"], mark["meshes"])
        self._each_file(Sheet.trim)
        self._last = self._traces.table()[-1] if len(self._traces) else None
        self.flush()
        self._rows.skip_to(mark["t"])
        self._frames.skip_to(mark["t"])

    def mark(self, t: float | None) -> dict[str, Any]:
        """Bring the files up to date, and say how far they reach. `t` is the time recorded up to, if any."""
        self.flush(durable=True)
        counts = {name: len(self._fields.index[name]) for name in ("frames", "meshes")}
        return {"t": t, "rows": [len(sheet) for sheet, _ in self._files], **counts}

    def catch_up(
        self, t: float, observer: Observer, step: Course, is_outdated: Callable[[], bool] = bool
    ) -> Pause | None:
        """Record all that is due up to `t`, or up to a row at which the run is to end or its model `is_outdated`."""

        def row_at(now: float) -> np.ndarray:
            return np.append(now, observer.figures(*step.state_at(now), step.rates_at(now)))

        pause, last = None, self._last
        for now in self._rows.due(t):
            row, ends = row_at(now), None
            if self._stopping and self._rows.is_every_step and last is not None and last[0] == step.span[0] < now:
                found = self._stopping.first_row(last, row, row_at)
                row, ends = (row, False) if found is None else (found, True)
            self._traces.add(row)
            self._last = row
            if self._callback:
                self._ask(self._callback, row)
            if self._until and (ends is None or (self._callback and not ends)):  # it may go by what that has noted
                ends = self._ask(self._until, row)
            if ends or ((self._callback or self._until) and is_outdated()):
                pause = Pause(t := float(row[0]), bool(ends))
                self._rows.skip_to(t)
                break
        for now in self._frames.due(t) if self.folder else ():
            observer.look(*step.state_at(now))
            self._fields.write(now, observer)
        return pause

    def note(self, happened: Sequence[Event]) -> None:
        if happened:
            self._events.add(events.as_rows(happened, self.manifest["channels"]))

    def flush(self, durable: bool = False) -> None:
        if self.folder:
            self._each_file(partial(Sheet.append_to, durable=durable))
            on_root(self._comm, self._fields.publish)
            self.flushed = monotonic()

    def result(self, statistics: Statistics) -> Result:
        """The end of the run."""
        self.flush()
        self.manifest["statistics"] = statistics.memory()
        if folder := self.folder:
            on_root(self._comm, lambda: write_manifest(folder, self.manifest))
        return Result(self.manifest, self._traces.table(), self._events.table(), self.folder, self._comm)

    def _each_file(self, write: Callable[[Sheet, Path], None]) -> None:
        for sheet, path in self._files:
            on_root(self._comm, partial(write, sheet, path))

    def _ask(self, watch: Watch, row: np.ndarray) -> bool:
        """The user's code may fail or answer otherwise on one rank. All ranks go one way all the same."""
        with shared_errors(self._comm):
            answer = watch(Moment(dict(zip(self.manifest["columns"], row.tolist(), strict=True))))
            stops = watch is self._until and bool(answer)
        return bool(self._comm.allreduce(stops))
