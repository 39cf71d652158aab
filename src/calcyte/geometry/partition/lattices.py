"""Evenly spaced points in the cells of a mesh, numbered over all ranks."""

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from calcyte.geometry.measures import BATCH, SIMPLEX, is_curved, reference_edges
from calcyte.geometry.record import Floats, Indices


class Lattice:
    """The points that cut each edge into `parts`. They are the nodes of a Lagrange element, which DOLFINx numbers."""

    def __init__(self, mesh: Mesh, parts: int) -> None:
        even = basix.LagrangeVariant.equispaced
        element = basix.ufl.element("Lagrange", SIMPLEX[mesh.topology.dim], parts, lagrange_variant=even)
        dofmap = fem.functionspace(mesh, element).dofmap
        along = np.rint(element.basix_element.points * parts).astype(int)
        self.shares = np.column_stack([parts - along.sum(axis=1), along])
        """For each point of a cell, its barycentric coordinates times `parts`."""
        self.numbers = dofmap.index_map.local_to_global(dofmap.list.ravel()).reshape(dofmap.list.shape)
        """For each cell, the numbers of its points."""
        place = np.empty(dofmap.index_map.size_local + dofmap.index_map.num_ghosts, dtype=np.int64)
        place[dofmap.list.ravel()] = np.arange(dofmap.list.size)
        self.owned = np.divmod(place[: dofmap.index_map.size_local], len(self.shares))
        """For each point that this rank owns, in order, a cell that has it and which of that cell's points it is."""


def positions(mesh: Mesh, cells: Indices, barycentric: Floats) -> Floats:
    """Where a point in each of some straight or curved cells lies.

    A point on a plane face lies on it exactly, and every cell that has a point gives it the same bits, so that
    the result does not depend on how the mesh is shared among the ranks.
    """
    dim, nodes = mesh.topology.dim, mesh.geometry.dofmaps[0]
    found = np.empty((len(cells), dim))
    for start in range(0, len(cells), BATCH):
        batch = slice(start, start + BATCH)
        x, weights = mesh.geometry.x[nodes[cells[batch]], :dim], barycentric[batch]
        if is_curved(mesh):
            weights = np.hstack([weights * (2 * weights - 1), 4 * weights[:, reference_edges(dim)].prod(axis=2)])
        low = np.where(weights[:, :, None] != 0, x, np.inf).min(axis=1)
        found[batch] = low + np.sort(weights[:, :, None] * (x - low[:, None]), axis=1).sum(axis=1)
    return found
