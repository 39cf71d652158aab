"""What the limiter does on meshes with obtuse cells, beside no limiter, and beside dropping all uphill fluxes."""

import tempfile
import time
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import common  # noqa: F401
import numpy as np
import pyvista
import ufl

import calcyte as cc
from calcyte.discretize.assembly.limiter import Limiter

# isort: split
from dolfinx import mesh
from mpi4py import MPI

MESHES = Path(__file__).resolve().parent.parent / "meshes"
SHEAR = 0.8


def all_edges(limiter, values):
    return limiter._edges, np.zeros(len(limiter._edges.weights))


def all_taken_back(limiter, shares, values):
    shares[: len(values)] += limiter.slopes(values) @ values


METHODS = {
    "no limiter": lambda: patch.object(Limiter, "__bool__", lambda self: False),
    "limiter": nullcontext,
    "dropped": lambda: patch.multiple(Limiter, _throttled=all_edges, add_to=all_taken_back),
}


def sheared(cells):
    grid = mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells)
    grid.geometry.x[:, 0] += SHEAR * grid.geometry.x[:, 1]
    numbers = np.arange(grid.topology.index_map(3).size_local, dtype=np.int32)
    return cc.geometry.from_dolfinx(grid, mesh.meshtags(grid, 3, numbers, 1), regions={"cytosol": 1})


def ring():
    with tempfile.TemporaryDirectory() as folder:
        pyvista.ParametricTorus(1, 0.4, u_res=40, v_res=20, clean=True).save(path := Path(folder, "ring.stl"))
        return cc.geometry.from_surfaces({"cytosol": path})


def bolus(geometry, stepper):
    """Three tenths of the longest direction start at 1, and the rest at 0."""
    low, high = geometry.bounds
    axis, model = int(np.argmax(high - low)), cc.Model()
    start = ufl.conditional(model.x[axis] < 0.7 * low[axis] + 0.3 * high[axis], 1, 0)
    a = model.species("a", model.compartment("cytosol"), float(np.sum((high - low) ** 2)), start)
    simulation = cc.Simulation(model, geometry, stepper, check_mesh=False)
    started = time.process_time()
    result = simulation.run(0.05)
    seconds, counts, total = time.process_time() - started, result.statistics, result.total(a)
    return (
        f"lowest {result.min(a).min():8.1e}, drift {np.ptp(total) / total[0]:.0e}, "
        f"{counts.steps + counts.rejections:3} steps tried, {seconds:.2f} s"
    )


def mode(x, t):
    return ufl.sin(np.pi * (x[0] - SHEAR * x[1])) * ufl.exp(-(1 + SHEAR**2) * np.pi**2 * t)


def pulse(x, t):
    return ufl.exp(-((x[0] - 0.9) ** 2) / (4 * (t + 0.004))) * ufl.sqrt(0.004 / (t + 0.004))


def error(geometry, exact):
    """In L2, of diffusion with the exact values on the walls."""
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    a = model.species("a", cytosol, 1, exact(model.x, 0.0))
    model.fix(a, model.membrane("pm", cytosol), exact(model.x, model.t))
    model.observable("square", (a - exact(model.x, model.t)) ** 2, cytosol)
    return np.sqrt(cc.Simulation(model, geometry, check_mesh=False).run(0.02, [0.02]).mean("square")[-1])


warnings.simplefilter("ignore", cc.CalcyteWarning)
geometries = {
    "fork.swc": cc.geometry.from_swc(MESHES / "fork.swc"),
    "from_surfaces": ring(),
    "spine.msh": cc.geometry.read(MESHES / "spine.msh"),
    "sheared cube": sheared(10),
}
for name, geometry in geometries.items():
    for stepper in (cc.Rosenbrock(), cc.IMEX(2e-4), cc.Implicit(5e-4)):
        for method in ("no limiter", "limiter"):
            with METHODS[method]():
                print(f"{name:14} {type(stepper).__name__:11} {method:11} {bolus(geometry, stepper)}", flush=True)

cubes = [sheared(cells) for cells in (8, 16, 32)]
for exact in (mode, pulse):
    for method, patched in METHODS.items():
        with patched():
            errors = [error(cube, exact) for cube in cubes]
        order = np.log2(errors[-2] / errors[-1])
        print(f"{exact.__name__:6} {method:11}", *(f"{one:.2e}" for one in errors), f"order {order:.2f}", flush=True)
