"""Following a run, and writing down what it passes."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.discretize.observer import Observer
from calcyte.output import events
from calcyte.output.fields import FieldWriter
from calcyte.output.figures import Moment
from calcyte.output.folder import EVENTS, FIELDS, TRACES, write_manifest
from calcyte.output.result import Result
from calcyte.output.schedule import Schedule
from calcyte.output.sheets import Sheet
from calcyte.parallel import on_root, together
from calcyte.stepping.hybrid import Event
from calcyte.stepping.statistics import Statistics

type StateAt = Callable[[float], tuple[float, np.ndarray]]
type Watch = Callable[[Moment], object]


class Recorder:
    """`watch` sees each row, and ends the run by returning true."""

    def __init__(
        self, comm: MPI.Comm, manifest: dict[str, Any], rows: Schedule, frames: Schedule, watch: Watch | None = None
    ) -> None:
        self._comm, self.manifest, self._rows, self._frames, self._watch = comm, manifest, rows, frames, watch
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
        with together(self._comm):
            for (sheet, path), count in zip(self._files, mark["rows"], strict=True):
                sheet.take_back(path, count)
            self._fields.take_back(mark["frames"], mark["meshes"])
        self._each_file(Sheet.trim)
        self.flush()
        self._rows.skip_to(mark["t"])
        self._frames.skip_to(mark["t"])

    def mark(self, t: float | None) -> dict[str, Any]:
        """Bring the files up to date, and say how far they reach. `t` is the time recorded up to, if any."""
        self.flush(durable=True)
        counts = {name: len(self._fields.index[name]) for name in ("frames", "meshes")}
        return {"t": t, "rows": [len(sheet) for sheet, _ in self._files], **counts}

    def catch_up(self, t: float, observer: Observer, state_at: StateAt) -> float | None:
        """Record all that is due up to `t`. Return the time at which `watch` asked to stop, if it did."""
        stop = None
        for now in self._rows.due(t):
            row = np.append(now, observer.figures(*state_at(now)))
            self._traces.add(row)
            if self._watch and self._asks_to_stop(self._watch, row):
                t = stop = now
                break
        for now in self._frames.due(t) if self.folder else ():
            observer.look(*state_at(now))
            self._fields.write(now, observer)
        return stop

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

    def _asks_to_stop(self, watch: Watch, row: np.ndarray) -> bool:
        """The user's code may fail or answer otherwise on one rank. All ranks go one way all the same."""
        with together(self._comm):
            answer = bool(watch(Moment(dict(zip(self.manifest["columns"], row.tolist(), strict=True)))))
        return bool(self._comm.allreduce(answer))
