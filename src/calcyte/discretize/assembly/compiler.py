"""Turning C source into a function that Python can call, through a cache that ranks can share."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from mpi4py import MPI

from calcyte.errors import CalcyteError
from calcyte.parallel import cache_folder, on_root, shared_errors

# Nothing for one processor alone, since a cluster's nodes share the cache; and no fast math.
_FLAGS = ("-O2", "-fno-math-errno", "-shared", "-fPIC")


def compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or "cc")


def load(source: str, comm: MPI.Comm) -> Any:
    """The function `void kernel(int n, void **arrays)` of some C source."""
    digest = hashlib.sha256(repr((source, _FLAGS, platform.machine())).encode()).hexdigest()[:32]
    library = cache_folder("kernels") / f"{digest}.so"
    on_root(comm, lambda: _open(source, library))  # rank 0 compiles; the others find it done
    with shared_errors(comm):
        function = _open(source, library).kernel
    function.argtypes, function.restype = (ctypes.c_int, ctypes.c_void_p), None
    return function


def _open(source: str, library: Path) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(library))
    except OSError:
        pass
    try:
        library.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            draft = Path(folder, "kernel.so")
            command = [*compiler(), *_FLAGS, "-x", "c", "-", "-o", str(draft), "-lm"]
            subprocess.run(command, input=source, text=True, capture_output=True, check=True)
            draft.replace(library)
        return ctypes.CDLL(str(library))
    except (OSError, subprocess.CalledProcessError) as error:
        raise CalcyteError(
            f"The rate laws could not be compiled: {getattr(error, 'stderr', None) or error}. calcyte needs a "
            f"C compiler (install gcc, or set CC) and a cache that it can write ({library.parent}; set CALCYTE_CACHE)."
        ) from error
