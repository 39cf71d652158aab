"""What must happen before MPI, PETSc or DOLFINx is loaded."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path

# Ranks are the unit of parallelism. BLAS threads on top of them only fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _refuse_foreign_launcher(variable: str, own_size: int) -> None:
    """Another MPI's mpirun starts copies that each think themselves alone."""
    launched = os.environ.get(variable, "1")
    if launched.isdigit() and int(launched) > own_size == 1:
        own = Path(sys.executable).with_name("mpirun")
        raise SystemExit(
            f"calcyte was started {launched} times by an mpirun that belongs to another MPI, so the copies cannot "
            f"work together. Use {own if own.exists() else 'the mpirun of the MPI that DOLFINx was built with'}."
        )


# The wheel orders its libraries when imported. A DOLFINx from conda or Spack has no such module.
if importlib.util.find_spec("dolfinx_solver"):
    _refuse_foreign_launcher("OMPI_COMM_WORLD_SIZE", 1)  # the wheel has MPICH, which might not even start
    importlib.import_module("dolfinx_solver")

for _variable in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"):
    _refuse_foreign_launcher(_variable, importlib.import_module("mpi4py.MPI").COMM_WORLD.size)
