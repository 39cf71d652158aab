"""SIGTERM and Ctrl-C, put off until a run has saved itself."""

import signal
import sys
import threading
from typing import Any, NoReturn, Self

from mpi4py import MPI


class Interruptions:
    """Within a `with` block, `signal` is the number of the one that this rank got. A second Ctrl-C does not wait."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self.signal = comm, 0

    def __enter__(self) -> Self:
        may = threading.current_thread() is threading.main_thread()
        self._before = {number: signal.signal(number, self._note) for number in (signal.SIGTERM, signal.SIGINT) if may}
        return self

    def __exit__(self, *error: Any) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def leave(self, number: int, message: str) -> NoReturn:
        if self._comm.rank == 0:
            print(message, file=sys.stderr, flush=True)
        self._comm.Barrier()  # mpirun ends all ranks when the first one leaves
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def _note(self, number: int, frame: object) -> None:
        if number == self.signal == signal.SIGINT:
            raise KeyboardInterrupt
        self.signal = number
