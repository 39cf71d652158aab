"""When a run must stop to save itself: at intervals, and on SIGTERM or Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

_FLUSH_SECONDS = 2.0
_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class Due(NamedTuple):
    flush: bool
    checkpoint: bool
    signal: int


class Guard:
    def __init__(self, comm: MPI.Comm, every: float) -> None:
        self._comm, self._every = comm, every
        self.saved = monotonic()
        self._signal = 0

    def due(self, flushed: float) -> Due:
        """The same on all ranks, whose clocks and signals differ."""
        now = monotonic()
        flags: Any = [now - flushed > _FLUSH_SECONDS, now - self.saved >= self._every, self._signal]
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, flags := np.array(flags, dtype=int), MPI.MAX)
        return Due(bool(flags[0]), bool(flags[1] or flags[2]), int(flags[2]))

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Put signals off until the step is over. A second Ctrl-C does not wait."""

        def note(number: int, frame: object) -> None:
            if number == self._signal == signal.SIGINT:
                raise KeyboardInterrupt
            self._signal = number

        may = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in _SIGNALS if may}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
