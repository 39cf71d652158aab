"""Showing that a long meshing is under way, and at which stage."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from mpi4py import MPI

_QUIET = 5.0  # seconds before anything shows
_IN_TERMINAL, _IN_LOG = 1.0, 30.0  # seconds from one line to the next
_stage = ""


def report(stage: str) -> None:
    """Say what the mesher is doing now."""
    global _stage
    _stage = stage


@contextmanager
def shown(comm: MPI.Comm) -> Iterator[None]:
    """Write the stage and the time to rank 0's stderr. A thread does it, since Gmsh and Qhull do not call back."""
    if comm.rank or sys.stderr is None:
        yield
        return
    report("starting")
    done = threading.Event()
    writer = threading.Thread(target=_write_until, args=(done,), daemon=True)
    writer.start()
    try:
        yield
    finally:
        done.set()
        writer.join()


def _write_until(done: threading.Event) -> None:
    start, width = time.monotonic(), 0
    if done.wait(_QUIET):
        return
    with suppress(OSError, ValueError):  # a closed stderr is no reason to stop meshing
        terminal = sys.stderr.isatty()
        while not done.is_set():
            line = f"Meshing for {time.monotonic() - start:.0f} s: {_stage}".ljust(width)
            print(line, end="\r" if terminal else "\n", file=sys.stderr, flush=True)
            width = len(line) if terminal else 0
            done.wait(_IN_TERMINAL if terminal else _IN_LOG)
        if terminal:
            print(" " * width, end="\r", file=sys.stderr, flush=True)
