"""Collecting a distributed mesh on rank 0. Every function is collective, and gives the other ranks no rows."""

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from calcyte.geometry.geometry import Geometry
from calcyte.geometry.orientation import faces_inward, mirrored
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.geometry.topology import corners


def gather(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    return np.concatenate(comm.gather(np.array(rows)) or [rows[:0]])


def gather_points(mesh: Mesh) -> Floats:
    """One row for each global node number."""
    return gather(mesh.comm, mesh.geometry.x[: mesh.geometry.index_map().size_local])


def gather_cells(mesh: Mesh) -> Indices:
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return _gather_nodes(mesh, mesh.geometry.dofmaps[0][:owned])


def _gather_nodes(mesh: Mesh, nodes: Indices) -> Indices:
    numbers = mesh.geometry.index_map().local_to_global(np.array(nodes, dtype=np.int32).ravel())
    return gather(mesh.comm, numbers.reshape(nodes.shape))


def _gather_facing_out(geometry: Geometry, facets: Indices) -> Indices:
    mesh, dim = geometry.mesh, geometry.mesh.topology.dim - 1
    mesh.topology.create_connectivity(dim, 0)
    nodes = corners(mesh, dim, facets)
    return _gather_nodes(mesh, mirrored(nodes, faces_inward(geometry, facets, mesh.geometry.x, nodes, None)))


def gather_record(geometry: Geometry) -> MeshRecord:
    mesh, dim = geometry.mesh, geometry.mesh.topology.dim
    return MeshRecord(
        points=gather_points(mesh)[:, :dim],
        cells=gather_cells(mesh),
        cell_regions=gather(mesh.comm, geometry._cell_regions),
        regions=geometry.regions,
        tagged={tag: _gather_facing_out(geometry, facets) for tag, facets in geometry._tagged.items()},
        tag_numbers=geometry._tag_numbers,
        symmetry=geometry.symmetry,
        periodic=geometry.periodic,
    )
