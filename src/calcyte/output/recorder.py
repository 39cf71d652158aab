"""Following a run, and writing down what it passes."""

from array import array
from collections.abc import Callable, Sequence
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from calcyte.discretize.observer import Observer
from calcyte.model.channels import Channels
from calcyte.model.parts import Observable, Species
from calcyte.output import events, traces
from calcyte.output import folder as result_folder
from calcyte.output.fields import FieldWriter
from calcyte.output.figures import Moment
from calcyte.output.result import Result
from calcyte.output.schedule import Schedule
from calcyte.parallel import on_root
from calcyte.stepping.hybrid import Event
from calcyte.stepping.statistics import Statistics

_FLUSH_SECONDS = 2.0


class Recorder:
    def __init__(
        self,
        observer: Observer,
        rows: Schedule,
        frames: Schedule,
        folder: Path | None,
        watch: Callable[[Moment], bool] | None = None,
        seed: int | None = None,
    ) -> None:
        self.observer = observer
        self._watch = watch
        self._comm = observer.system.comm
        self._rows, self._frames, self._folder = rows, frames, folder
        self._columns = ["t", *observer.columns]
        self._numbers = array("d")
        self._written = 0
        self._flushed = monotonic()
        model = observer.system.model
        self._units = {one.name: str(one.dimension) for one in model.parts(Species)}
        self._units |= {one.name: str(one.dimension) for one in model.parts(Observable) if one.dimension}
        self._channels = [one.name for one in model.parts(Channels)]
        self._events, self._events_written = array("d"), 0
        self.seed = seed
        if folder is not None:
            on_root(self._comm, lambda: self._begin(folder))
            self._fields = FieldWriter(folder / result_folder.FIELDS, observer)

    def catch_up(self, t: float, state_at: Callable[[float], tuple[float, np.ndarray]]) -> float | None:
        """Record all that is due up to `t`. Return the time at which `watch` asked to stop, if it did."""
        rows, stop = self._rows.due(t), None
        for now in rows:
            row = np.append(now, self.observer.figures(*state_at(now)))
            self._numbers.frombytes(row.tobytes())
            if self._watch and self._watch(Moment(dict(zip(self._columns, row.tolist(), strict=True)))):
                t = stop = now
                break
        if self._folder is not None:
            frames = self._frames.due(t)
            for now in frames:
                self.observer.look(*state_at(now))
                self._fields.write(now, self.observer)
            if (rows or frames) and self._comm.bcast(monotonic() - self._flushed > _FLUSH_SECONDS):
                self.flush()
        return stop

    def note(self, happened: Sequence[Event]) -> None:
        if happened:
            self._events.frombytes(events.as_rows(happened, self._channels).tobytes())

    def flush(self) -> None:
        if (folder := self._folder) is not None:
            on_root(self._comm, lambda: self._write(folder))
            self._written, self._events_written, self._flushed = len(self._numbers), len(self._events), monotonic()

    def result(self, statistics: Statistics) -> Result:
        table = np.array(self._numbers).reshape(-1, len(self._columns))
        log = np.array(self._events).reshape(-1, len(events.COLUMNS))
        return Result(self._manifest(), table, log, statistics, self._folder, self._comm)

    def _manifest(self) -> dict[str, Any]:
        return {"columns": self._columns, "units": self._units, "channels": self._channels, "seed": self.seed}

    def _begin(self, folder: Path) -> None:
        result_folder.write_manifest(folder, self._manifest())
        traces.start(folder / result_folder.TRACES, self._columns)
        if self._channels:
            traces.start(folder / result_folder.EVENTS, events.COLUMNS)

    def _write(self, folder: Path) -> None:
        rows = np.array(self._numbers[self._written :]).reshape(-1, len(self._columns))
        traces.append(folder / result_folder.TRACES, rows)
        if self._channels:
            log = np.array(self._events[self._events_written :]).reshape(-1, len(events.COLUMNS))
            traces.append(folder / result_folder.EVENTS, log)
        self._fields.publish()
