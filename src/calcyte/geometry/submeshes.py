"""Some cells or facets of a mesh as a mesh of their own.

DOLFINx's `create_submesh` gives the same, but first numbers all edges of the whole mesh and finds how each is turned.
That takes twenty times as long, and what it leaves behind is as large as the submesh.
"""

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh, create_submesh, to_type

from calcyte.geometry.measures import SIMPLEX, is_curved, second_order_nodes
from calcyte.geometry.record import Indices
from calcyte.geometry.topology import corners


def submesh(mesh: Mesh, dim: int, entities: Indices) -> Mesh:
    """Its cells are these entities, which this rank owns, in their order. Collective."""
    if dim == 0:  # Basix has no coordinate element for points
        return create_submesh(mesh, dim, entities)[0]
    whole, degree = mesh.geometry, 2 if is_curved(mesh) else 1
    nodes = second_order_nodes(mesh, dim, entities) if degree == 2 else corners(mesh, dim, entities)
    node_map, kept, nodes = _renumbered(whole.index_map(), nodes)
    vertex_map, _, vertices = _renumbered(node_map, nodes[:, : dim + 1]) if degree == 2 else (node_map, kept, nodes)

    element = basix.ufl.element("Lagrange", SIMPLEX[dim], degree, shape=(whole.dim,))
    cells, cell_map = graph.adjacencylist(vertices)._cpp_object, IndexMap(mesh.comm, len(nodes))
    topology = cpp.mesh.Topology(to_type(SIMPLEX[dim].name), vertex_map, cell_map, cells, None)
    shapes = fem.coordinate_element(element.basix_element)._cpp_object
    x, numbers = whole.x[kept, : whole.dim], whole.input_global_indices[kept]
    geometry = cpp.mesh.Geometry_float64(node_map, nodes, shapes, x, numbers)
    return Mesh(cpp.mesh.Mesh_float64(mesh.comm, topology, geometry), ufl.Mesh(element))


def _renumbered(index_map: IndexMap, rows: Indices) -> tuple[IndexMap, Indices, Indices]:
    """A map of only those indices that the rows use, the old index of each, and the rows in the new ones."""
    new = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    new[rows] = 1
    smaller, old = cpp.common.create_sub_index_map(index_map, np.flatnonzero(new).astype(np.int32), True)
    new[old] = np.arange(len(old))
    return smaller, old, new[rows]
