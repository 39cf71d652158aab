"""A mesh in a temporary file, for the time in which nobody asks for it.

Most of a DOLFINx mesh follows from the nodes of its cells, and is numbered in the same way when it is made again.
"""

import tempfile
import weakref
from itertools import product
from typing import Any

import numpy as np
import ufl
from dolfinx import cpp, fem, graph
from dolfinx.mesh import Mesh
from mpi4py import MPI

from calcyte.geometry.topology import nodes_of_vertices


class PackedMesh:
    """It keeps nothing of the mesh alive, so `comm` must outlast the mesh's own."""

    def __init__(self, mesh: Mesh, comm: MPI.Comm) -> None:
        topology, geometry, dim = mesh.topology, mesh.geometry, mesh.topology.dim
        self._comm, self._name, self._element = comm, mesh.name, mesh.ufl_domain().ufl_coordinate_element()
        self._cell_type, self._maps = topology.cell_type, (topology.index_map(0), topology.index_map(dim))
        self._node_map = geometry.index_map()
        pairs = product(range(dim + 1), repeat=2)
        self._connected = [pair for pair in pairs if topology._cpp_object.connectivity(*pair) is not None]
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (it lasts as long as this does)
        weakref.finalize(self, self._file.close)
        arrays = geometry.x[:, : geometry.dim], geometry.input_global_indices, geometry.dofmaps[0]
        for array in (*arrays, nodes_of_vertices(mesh), topology.original_cell_index):
            np.save(self._file, np.ascontiguousarray(array))

    def unpacked(self) -> Mesh:
        """With the connectivities that it had. Collective."""
        self._file.seek(0)
        x, numbers, nodes, vertex_nodes, rows = (np.load(self._file) for _ in range(5))
        domain, vertex = ufl.Mesh(self._element), np.empty(len(x), dtype=np.int32)
        vertex[vertex_nodes] = np.arange(len(vertex_nodes))
        cells = graph.adjacencylist(np.take(vertex, nodes[:, : domain.topological_dimension + 1]))._cpp_object
        topology = cpp.mesh.Topology(self._cell_type, *self._maps, cells, rows)
        shapes = fem.coordinate_element(self._element.basix_element)._cpp_object
        geometry = cpp.mesh.Geometry_float64(self._node_map, nodes, shapes, x, numbers)
        mesh = Mesh(cpp.mesh.Mesh_float64(self._comm, topology, geometry), domain)
        mesh.name = self._name
        for pair in self._connected:
            mesh.topology.create_connectivity(*pair)
        return mesh


def let_go_of_mesh(owner: Any) -> bool:
    """Delete `owner.mesh`, unless something else still uses it: forms on two copies of a mesh do not mix."""
    attributes = vars(owner)
    mesh, domain = weakref.ref(attributes["mesh"]), weakref.ref(attributes.pop("mesh").ufl_domain())
    if (in_use := domain()) is not None:
        attributes["mesh"] = mesh() or Mesh(in_use.ufl_cargo(), in_use)
    return in_use is None
