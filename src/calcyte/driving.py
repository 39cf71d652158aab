"""Taking a run to its end, while it is recorded and kept safe."""

import signal
import sys
from collections.abc import Callable
from contextlib import nullcontext
from time import monotonic

from mpi4py import MPI

from calcyte.errors import CalcyteError, OutputError
from calcyte.output.guard import Guard
from calcyte.output.recorder import Recorder
from calcyte.output.storage import checkpoint
from calcyte.output.storage.folder import CHECKPOINT
from calcyte.running import Run


def drive(
    run: Run, recorder: Recorder, span: tuple[float, float], every: float, show: Callable[[float], object], new: bool
) -> None:
    comm, folder = run.discrete.layout.comm, recorder.folder
    guard = Guard(comm, every)

    def save(recorded_to: float | None) -> None:
        if folder:
            with run.statistics.timing("output"):
                values, vectors = run.memory()
                values |= {"start": span[0], "mark": recorder.mark(recorded_to)}
                checkpoint.save(folder / CHECKPOINT, run.discrete, values, vectors)
            guard.saved = monotonic()

    with guard.listening() if folder else nullcontext():
        if new:
            recorder.note(run.take_events())
            save(None)
        try:
            while not _record(run, recorder) and run.t < span[1]:
                if folder:
                    due = guard.due(recorder.flushed)
                    if due.checkpoint:
                        save(run.t)
                    elif due.flush:
                        recorder.flush()
                    if due.signal:
                        _leave(due.signal, f"Stopped at t = {run.t:.6g} s. resume=True goes on from {folder}.", comm)
                run.advance()
                show(run.t)
        except CalcyteError as error:
            if not isinstance(error, OutputError):
                recorder.flush()
            raise
        save(run.t)


def _record(run: Run, recorder: Recorder) -> bool:
    """Whether the user's condition has ended the run."""
    with run.statistics.timing("output"):
        pause = recorder.catch_up(run.t, run.discrete.observer, run.integrator, run.is_outdated)
    if pause:
        run.end_at(pause.t)
    recorder.note(run.take_events())
    if pause and not pause.is_final and run.t < run.end:
        run.take_in_changes()
    return bool(pause and pause.is_final)


def _leave(number: int, message: str, comm: MPI.Comm) -> None:
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    comm.Barrier()  # mpirun ends all ranks when the first one leaves
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
