"""Following a run, and writing down what it passes."""

from array import array
from pathlib import Path
from time import monotonic

import numpy as np

from calcyte.discretize.observer import Observer
from calcyte.model.parts import Observable, Species
from calcyte.output import folder as result_folder
from calcyte.output import traces
from calcyte.output.fields import FieldWriter
from calcyte.output.result import Result
from calcyte.output.schedule import Schedule
from calcyte.parallel import on_root
from calcyte.stepping.integrator import Integrator
from calcyte.stepping.statistics import Statistics

_FLUSH_SECONDS = 2.0


class Recorder:
    def __init__(self, observer: Observer, rows: Schedule, frames: Schedule, folder: Path | None) -> None:
        self.observer = observer
        self._comm = observer.system.comm
        self._rows, self._frames, self._folder = rows, frames, folder
        self._columns = ["t", *observer.columns]
        self._numbers = array("d")
        self._written = 0
        self._flushed = monotonic()
        model = observer.system.model
        self._units = {one.name: str(one.dimension) for one in model.parts(Species)}
        self._units |= {one.name: str(one.dimension) for one in model.parts(Observable) if one.dimension}
        if folder is not None:
            on_root(self._comm, lambda: self._begin(folder))
            self._fields = FieldWriter(folder / result_folder.FIELDS, observer)

    def catch_up(self, run: Integrator) -> None:
        """Record all that is due in the step just taken."""
        rows, frames = self._rows.due(run.t), self._frames.due(run.t)
        if not (rows or frames):
            return
        with run.statistics.timing("output"):
            for t in rows:
                self._numbers.append(t)
                self._numbers.frombytes(self.observer.figures(*run.state_at(t)).tobytes())
            if self._folder is None:
                return
            for t in frames:
                self.observer.look(*run.state_at(t))
                self._fields.write(t, self.observer)
            if self._comm.bcast(monotonic() - self._flushed > _FLUSH_SECONDS):
                self.flush()

    def flush(self) -> None:
        if (folder := self._folder) is not None:
            on_root(self._comm, lambda: self._write(folder))
            self._written, self._flushed = len(self._numbers), monotonic()

    def result(self, statistics: Statistics) -> Result:
        table = np.array(self._numbers).reshape(-1, len(self._columns))
        return Result(dict(zip(self._columns, table.T, strict=True)), self._units, statistics, self._folder, self._comm)

    def _begin(self, folder: Path) -> None:
        result_folder.write_manifest(folder, {"columns": self._columns, "units": self._units})
        traces.start(folder / result_folder.TRACES, self._columns)

    def _write(self, folder: Path) -> None:
        rows = np.array(self._numbers[self._written :]).reshape(-1, len(self._columns))
        traces.append(folder / result_folder.TRACES, rows)
        self._fields.publish()
