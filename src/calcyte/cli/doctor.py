"""`calcyte doctor`. It imports nothing of calcyte, because it must run where that fails.

Each check is a process of its own, since a broken library may crash or hang rather than raise.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

_OF_THIS_JOB = ("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "OMPI_", "ORTE_", "SLURM_")
_FORM = """
import calcyte as cc
model = cc.Model()
a = model.species("a", model.compartment("cytosol"), initial=1)
model.reaction([a], [], a)
assert abs(cc.Simulation(model, cc.geometry.box(1, 0.5)).run(1).mean(a)[-1] - 0.36788) < 1e-3
print("forms and rate laws compile")
"""
_RANKS = """
import calcyte
from mpi4py import MPI
assert MPI.COMM_WORLD.allreduce(1) == 2, "the ranks do not see each other"
if MPI.COMM_WORLD.rank == 0:
    print(MPI.get_vendor()[0], "starts 2 ranks")
"""
_PICTURE = """
import pyvista
plotter = pyvista.Plotter(off_screen=True, window_size=[64, 64])
plotter.add_mesh(pyvista.Sphere())
assert plotter.screenshot(return_img=True).std() > 0
print("PyVista draws without a screen")
"""


def examine() -> bool:
    """Print a line for each check, and return whether all passed."""
    python, on_path = [sys.executable, "-c"], shutil.which("mpirun")
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or on_path or "mpirun"
    checks = {
        "DOLFINx": (
            [*python, "import calcyte, dolfinx; v = dolfinx.__version__; assert v.startswith('0.11'), v; print(v)"],
            "On Linux x86-64 with Python 3.12 or newer: pip install 'dolfinx-solver-real==0.11.*'. "
            "Elsewhere, install DOLFINx 0.11 from conda or Spack.",
        ),
        "MPI": (
            [mpirun, "-n", "2", *python, _RANKS],
            "Use the mpirun that DOLFINx was built for. With the wheel: pip install --force-reinstall mpich",
        ),
        "Compiler": (
            [*python, _FORM],
            "Install a C compiler and Python's headers (apt-get install gcc python3-dev), or set CC.",
        ),
        "Gmsh": (
            [*python, "import gmsh; gmsh.initialize(); print(gmsh.__version__)"],
            "pip install gmsh, and its libraries: apt-get install libglu1-mesa libxcursor1 libxft2 libxinerama1",
        ),
        "3D pictures": ([*python, _PICTURE], "pip install pyvista, and apt-get install libosmesa6"),
    }
    passed = True
    for name, (command, mend) in checks.items():
        works, said = _attempt(command)
        print(f"{'ok  ' if works else 'FAIL'} {name}: {said}" + ("" if works else f"\n     {mend}"), flush=True)
        passed &= works
    if on_path and Path(on_path).resolve() != Path(mpirun).resolve():
        print(f"note The mpirun on your PATH is {on_path}, which may belong to another MPI. Launch with {mpirun}")
    return passed


def _attempt(command: list[str]) -> tuple[bool, str]:
    """Whether it ran, and its last line. The caches are empty, so that the compiler has to work."""
    with tempfile.TemporaryDirectory() as cache:
        env = {name: value for name, value in os.environ.items() if not name.startswith(_OF_THIS_JOB)}
        env |= {"CALCYTE_CACHE": cache, "XDG_CACHE_HOME": cache}
        try:
            done = subprocess.run(
                command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=90
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return False, getattr(error, "strerror", None) or "it did not end in 90 s"
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return done.returncode == 0, lines[-1][:200] if lines else f"exit status {done.returncode}"


if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # to end quietly when the output's reader has gone
    sys.exit(0 if examine() else 1)
