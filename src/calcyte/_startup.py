"""Loading MPI and PETSc, with what must happen before and after; and putting off what few scripts need."""

import atexit
import gc
import importlib
import importlib.util
import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# Ranks are the unit of parallelism. BLAS threads on top of them only fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def on_first_use(package: str, homes: dict[str, list[str]]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, which import each of some names from its module when it is asked for."""
    home_of = {name: home for home, names in homes.items() for name in names}

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{home_of[name]}"), name)

    return find, lambda: sorted({*vars(sys.modules[package]), *home_of})


@contextmanager
def collector_paused() -> Iterator[None]:
    """For imports. What they make stays for good, so searching it for garbage again and again is wasted."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        # This moves it to the oldest generation. Left frozen, a script's globals would not close its files at exit.
        gc.freeze()
        gc.unfreeze()
        if was_on:
            gc.enable()


def _put_off(package: str, part: str) -> None:
    """Have a part of a package run its code only when something in it is first asked for."""
    parent, name = importlib.import_module(package), f"{package}.{part}"
    if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(parent, part, module)


def _refuse_foreign_launcher(variable: str, own_size: int) -> None:
    """Another MPI's mpirun starts copies that each think themselves alone."""
    launched = os.environ.get(variable, "1")
    if launched.isdigit() and int(launched) > own_size == 1:
        own = Path(sys.executable).with_name("mpirun")
        raise SystemExit(
            f"calcyte was started {launched} times by an mpirun that belongs to another MPI, so the copies cannot "
            f"work together. Use {own if own.exists() else 'the mpirun of the MPI that DOLFINx was built with'}."
        )


def _refuse_foreign_srun(own_size: int) -> None:
    """So does an srun that offers no interface that this MPI knows. Only Slurm's own variables then tell."""
    env = os.environ
    # A batch script and a shell in an allocation have SLURM_NTASKS too, but no step with a number of its own.
    step = env.get("SLURM_STEP_ID", "")
    in_step = (step.isdigit() and int(step) < 2**31) or env.get("SLURM_PROCID", "0") != "0"
    launched = env.get("SLURM_STEP_NUM_TASKS") or (env.get("SLURM_NTASKS", "1") if in_step else "1")
    meant = env.get("CALCYTE_SEPARATE_TASKS") or "SLURM_PTY_PORT" in env or env.get("PMI_SIZE") == "1"
    if launched.isdigit() and int(launched) > own_size == 1 and not meant:
        raise SystemExit(
            f"calcyte was started {launched} times by an srun that does not match its MPI, so the copies cannot work "
            "together. Try srun --mpi=pmi2 or --mpi=pmix, or the mpirun of the MPI that DOLFINx was built with. "
            "If each task is meant to run by itself, set CALCYTE_SEPARATE_TASKS=1."
        )
    if own_size > 1:
        env["CALCYTE_SEPARATE_TASKS"] = "1"  # for the processes that a rank starts, which inherit Slurm's variables


def take_signals_back() -> None:
    """As they start, PETSc and Gmsh replace Python's handlers and the user's, without telling Python."""
    if threading.current_thread() is not threading.main_thread():
        return
    for number in (signal.SIGHUP, signal.SIGQUIT, signal.SIGTERM, signal.SIGPIPE):
        if (handler := signal.getsignal(number)) is not None:
            signal.signal(number, handler)
    if signal.getsignal(signal.SIGPIPE) is signal.SIG_IGN:  # as Python sets it
        signal.signal(signal.SIGPIPE, _end_if_output_is_closed)
        atexit.register(_flush_output)  # Python's own last flush comes too late for a handler


def _end_if_output_is_closed(number: int, frame: object) -> None:
    """End without a word when the reader, such as `head`, has had enough. Any other broken pipe raises as usual."""
    output = select.poll()
    output.register(1, select.POLLERR)
    if output.poll(0):
        os._exit(128 + number)


def _flush_output() -> None:
    with suppress(OSError, ValueError, AttributeError):
        sys.stdout.flush()


# The wheel orders its libraries when imported. A DOLFINx from conda or Spack has no such module.
if importlib.util.find_spec("dolfinx_solver"):
    _refuse_foreign_launcher("OMPI_COMM_WORLD_SIZE", 1)  # the wheel has MPICH, which might not even start
    importlib.import_module("dolfinx_solver")

_size = importlib.import_module("mpi4py.MPI").COMM_WORLD.size
for _variable in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"):
    _refuse_foreign_launcher(_variable, _size)
_refuse_foreign_srun(_size)

importlib.import_module("petsc4py.PETSc")
take_signals_back()

# SciPy copies every name of NumPy's, and would so load its Fortran compiler's driver and its test tools.
for _part in ("f2py", "testing"):
    _put_off("numpy", _part)
