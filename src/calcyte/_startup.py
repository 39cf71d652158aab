"""What must happen before MPI, PETSc or DOLFINx is loaded."""

import importlib
import importlib.util
import os

# Ranks are the unit of parallelism. BLAS threads on top of them only fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The wheel orders its libraries when imported. A DOLFINx from conda or Spack has no such module.
if importlib.util.find_spec("dolfinx_solver"):
    importlib.import_module("dolfinx_solver")
