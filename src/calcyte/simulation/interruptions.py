"""SIGTERM and Ctrl-C, put off until a run has saved itself."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

_pending = 0


@contextmanager
def deferred_signals() -> Iterator[None]:
    """Within the block a signal is only noted, though a second Ctrl-C does not wait. Blocks may be nested.

    One that nobody has acted on when the outermost block ends is then sent again.
    """
    global _pending
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) is _note:
        yield
        return
    before = {number: signal.signal(number, _note) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        _pending = 0
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        unanswered, _pending = _pending, 0
        if unanswered:
            signal.raise_signal(unanswered)


def pending_signal() -> int:
    """The number of the signal that this rank has noted, or zero."""
    return _pending


def leave_if_signalled(comm: MPI.Comm, message: str) -> None:
    """All ranks leave if any has noted a signal."""
    global _pending
    if not (number := comm.allreduce(_pending, MPI.MAX)):
        return
    _pending = number
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    comm.Barrier()  # mpirun ends all ranks when the first one leaves
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


def _note(number: int, frame: object) -> None:
    global _pending
    if number == _pending == signal.SIGINT:
        raise KeyboardInterrupt
    _pending = number
