"""The script that `mesher` runs in a temporary folder. It does not import calcyte, which would start MPI."""

import sys
from typing import Any

import numpy as np


def with_gmsh(job: Any) -> dict[str, Any]:
    """One volume inside each shell, with the shell's own triangles as faces."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.NumThreads", 1)  # with more, the mesh differs from run to run
    gmsh.option.setNumber("Mesh.MeshSizeMax", float(job["h"]))
    gmsh.option.setNumber("Mesh.AngleToleranceFacetOverlap", 1e-4)  # a sharp fin is not an overlap
    model, mesh = gmsh.model, gmsh.model.mesh
    vertices, triangles, shell_of, parents = job["vertices"], job["triangles"], job["shell_of"], job["parents"]
    shells = range(len(parents))
    for shell in shells:  # Gmsh counts from 1
        own = triangles[shell_of == shell]
        nodes = np.unique(own)
        model.addDiscreteEntity(2, shell + 1)
        mesh.addNodes(2, shell + 1, nodes + 1, vertices[nodes].ravel())
        mesh.addElementsByType(shell + 1, 2, [], own.ravel() + 1)
    for shell in shells:
        walls = [shell, *np.flatnonzero(parents == shell)]
        model.geo.addVolume([model.geo.addSurfaceLoop([wall + 1]) for wall in walls], shell + 1)
    model.geo.synchronize()
    mesh.generate(3)

    numbers, coordinates, _ = mesh.getNodes()
    points = np.zeros((int(numbers.max()) + 1, 3))
    points[numbers] = coordinates.reshape(-1, 3)
    parts = [mesh.getElementsByType(4, shell + 1)[1].reshape(-1, 4) for shell in shells]
    return {"points": points, "cells": np.vstack(parts), "cell_shells": np.repeat(shells, list(map(len, parts)))}


def with_tetwild(job: Any) -> dict[str, Any]:
    """A box of cells whose faces follow the triangles to within the tolerance, however those cross."""
    import pytetwild

    points, cells = pytetwild.tetrahedralize(
        job["vertices"],
        job["triangles"].astype(np.int32),
        edge_length_abs=float(job["h"]),
        epsilon=float(job["tolerance"]),
        stop_energy=20,
        num_opt_iter=6,
        num_threads=1,
        disable_filtering=True,  # its own idea of the inside knows nothing of nested surfaces
    )
    return {"points": points, "cells": cells, "cell_shells": np.zeros(len(cells), dtype=int)}


if __name__ == "__main__":
    mesher = {"gmsh": with_gmsh, "pytetwild": with_tetwild}[sys.argv[1]]
    np.savez("volume.npz", **mesher(np.load("surface.npz")))
