"""What is needed to make a geometry of the cells that each rank holds."""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph, la
from dolfinx.mesh import Mesh
from mpi4py import MPI

from calcyte.geometry.measures import SIMPLEX
from calcyte.geometry.record import Floats, Indices, Symmetry
from calcyte.geometry.topology import EXTERIOR, Borders, corners


def make_mesh(cells: Indices, points: Floats, comm: MPI.Comm, partitioner: Any, is_branched: bool = False) -> Mesh:
    """As `dolfinx.mesh.create_mesh`, of first or second order by the number of nodes that the cells have.

    That hands its cells over as a table, and the bindings then make a Python object of every row, to see whether it
    is a list of tables. A list of one table takes less than half the time, and two thirds of the memory.
    """
    dim = 1 if is_branched else points.shape[1]
    element = basix.ufl.element("Lagrange", SIMPLEX[dim], 1 if cells.shape[1] == dim + 1 else 2, shape=points.shape[1:])
    shapes = fem.coordinate_element(element.basix_element)._cpp_object
    table, x = np.ascontiguousarray(cells, np.int64).ravel(), np.ascontiguousarray(points, np.float64)
    cells_at_a_facet = None if is_branched else 2
    made = cpp.mesh.create_mesh(comm, [table], [shapes], x, partitioner if comm.size > 1 else None, cells_at_a_facet)
    return Mesh(made, ufl.Mesh(element))


def mesh_in_place(cells: Indices, points: Floats, comm: MPI.Comm, is_branched: bool = False) -> tuple[Mesh, Indices]:
    """Each rank keeps the cells that it brings. They number the points of all ranks, one rank after another.

    DOLFINx reorders a rank's cells, so the row of `cells` that each one was is returned too.
    """

    def keep_on_this_rank(*_: object) -> object:
        # One destination a cell, so there are no ghosts.
        return graph.adjacencylist(np.full((len(cells), 1), comm.rank, dtype=np.int32))._cpp_object

    mesh = make_mesh(cells, points, comm, keep_on_this_rank, is_branched)
    return mesh, mesh.topology.original_cell_index - mesh.topology.index_map(mesh.topology.dim).local_range[0]


def physical_borders(
    borders: Borders, mesh: Mesh, periodic: tuple[int, ...], symmetry: Symmetry, bounds: Floats
) -> Borders:
    """Drop the facets on periodic faces and on the axis r = 0, which bound the mesh but are no membranes."""
    planes = [(axis, end) for axis in periodic for end in bounds[:, axis]]
    if symmetry:
        planes.append((0, 0.0))
    if not planes:
        return borders
    x = mesh.geometry.x[corners(mesh, mesh.topology.dim - 1, borders.facets)]
    on_plane = np.any([(x[:, :, axis] == position).all(axis=1) for axis, position in planes], axis=0)
    keep = ~(on_plane & (borders.sides[:, 0] == EXTERIOR))
    return Borders(borders.facets[keep], borders.sides[keep])


def opposite_facets(mesh: Mesh) -> Indices:
    """For each cell, the facet opposite each corner."""
    dim = mesh.topology.dim
    facets = mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    return facets[:, ::-1] if dim == 1 else facets


def listed_by_owners(mesh: Mesh, facets: Indices) -> Indices:
    """This rank's own facets, sorted, among those that any rank names. Collective."""
    marks = la.vector(mesh.topology.index_map(mesh.topology.dim - 1))
    marks.array[facets] = 1
    marks.scatter_reverse(la.InsertMode.add)
    return np.flatnonzero(marks.array[: marks.index_map.size_local]).astype(np.int32)
