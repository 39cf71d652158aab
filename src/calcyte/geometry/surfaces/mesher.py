"""Running a mesher in a child process: it may write files where it runs, and can crash its process."""

import hashlib
import importlib.metadata
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, Literal

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.building import progress
from calcyte.geometry.building.cache import cached
from calcyte.geometry.record import MeshRecord
from calcyte.geometry.surfaces.nesting import Nesting

type Mesher = Literal["gmsh", "pytetwild"]

_WORKER = Path(__file__).with_name("worker.py")
# A child that saw these could take itself for a rank of its parent's job.
_MPI_VARIABLES = ("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "OMPI_", "ORTE_")


class MesherFailed(GeometryError):
    """The child ended without a mesh."""


def tetrahedralise(mesher: Mesher, nesting: Nesting, h: float, tolerance: float) -> MeshRecord:
    """The raw cells, from the cache if they are there. From Gmsh, `cell_regions` holds each cell's shell."""
    vertices, triangles = nesting.joined()
    # Both meshers have absolute thresholds, so they get a shape of size 1 at the origin.
    low, diagonal = vertices.min(axis=0), np.linalg.norm(np.ptp(vertices, axis=0))
    job = {
        "vertices": (vertices - low) / diagonal,
        "triangles": triangles,
        "shell_of": np.repeat(range(len(nesting.shells)), [len(shell.triangles) for shell in nesting.shells]),
        "parents": nesting.parents,
        "h": h / diagonal,
        "tolerance": tolerance / diagonal,
    }

    def surfaces(_key: float) -> MeshRecord:
        progress.report(f"{mesher} is filling {len(triangles):,} triangles with cells")
        mesh = _run(mesher, job)
        return MeshRecord(low + mesh["points"] * diagonal, mesh["cells"].astype(np.int64), mesh["cell_shells"], ())

    content = hashlib.sha256(f"{mesher} {importlib.metadata.version(mesher)}".encode())
    for part in (vertices, *job.values()):
        content.update(np.asarray(part).tobytes())
    return cached(surfaces, int(content.hexdigest(), 16))


def _run(mesher: Mesher, job: dict[str, Any]) -> dict[str, Any]:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_MPI_VARIABLES)}
    with tempfile.TemporaryDirectory(prefix="calcyte-") as folder:
        np.savez(Path(folder, "surface.npz"), **job)
        child = subprocess.run(
            [sys.executable, "-P", _WORKER, mesher],  # -P keeps the modules beside it from hiding others
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if child.returncode != 0:
            last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise MesherFailed(
                f"The mesher {mesher} stopped with status {child.returncode} ({last_line or 'no message'}). "
                "It may have run out of memory: try a larger h, or simplify the surfaces."
            )
        with np.load(Path(folder, "volume.npz"), allow_pickle=False) as mesh:
            return dict(mesh)
