"""What is needed to make a geometry of the cells that each rank holds."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, la
from dolfinx.mesh import Mesh, create_mesh
from mpi4py import MPI

from calcyte.geometry.measures import SIMPLEX
from calcyte.geometry.meshes import mesh_on_one_rank
from calcyte.geometry.record import Floats, Indices, Symmetry
from calcyte.geometry.topology import EXTERIOR, Borders, corners


def coordinate_element(dim: int, cells: Indices) -> ufl.Mesh:
    """Of first or second order, by the number of nodes that the cells have."""
    degree = 1 if cells.shape[1] == dim + 1 else 2
    return ufl.Mesh(basix.ufl.element("Lagrange", SIMPLEX[dim], degree, shape=(dim,)))


def mesh_in_place(cells: Indices, points: Floats, comm: MPI.Comm) -> tuple[Mesh, Indices]:
    """Each rank keeps the cells that it brings. They number the points of all ranks, one rank after another.

    DOLFINx reorders a rank's cells, so the row of `cells` that each one was is returned too.
    """

    def keep_on_this_rank(*_: object) -> object:
        # One destination a cell, so there are no ghosts.
        return graph.adjacencylist(np.full((len(cells), 1), comm.rank, dtype=np.int32))._cpp_object

    dim = points.shape[1]
    if comm.size == 1:
        mesh = mesh_on_one_rank(cells, points, comm)
    else:
        mesh = create_mesh(comm, cells, coordinate_element(dim, cells), points, keep_on_this_rank)
    return mesh, mesh.topology.original_cell_index - mesh.topology.index_map(dim).local_range[0]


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
