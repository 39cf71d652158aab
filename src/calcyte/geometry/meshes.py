"""DOLFINx meshes straight from their arrays. They are the same that DOLFINx's own calls give, for less.

`create_mesh` takes three times as long on one rank. `create_submesh` first numbers all edges of the whole mesh and
finds how each is turned, which takes twenty times as long, and leaves behind as much as the submesh itself.
"""

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh, create_submesh, to_type
from mpi4py import MPI

from calcyte.geometry.measures import SIMPLEX, is_curved, second_order_nodes
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.topology import corners


def mesh_on_one_rank(cells: Indices, points: Floats, comm: MPI.Comm) -> Mesh:
    """Neighbouring cells get near numbers, and nodes are numbered as the cells come to them."""
    dim = points.shape[1]
    order = _banded_order(cells[:, : dim + 1], dim)
    nodes = cells.astype(np.int32)[order]
    first_use = np.full(len(points), nodes.size)
    np.minimum.at(first_use, nodes.ravel(), np.arange(nodes.size))
    numbers = np.argsort(first_use)[: np.count_nonzero(first_use < nodes.size)]
    new = np.empty(len(points), dtype=np.int32)
    new[numbers] = np.arange(len(numbers))
    return _mesh(comm, dim, new[nodes], IndexMap(comm, len(numbers)), points[numbers], numbers, order)


def submesh(mesh: Mesh, dim: int, entities: Indices) -> Mesh:
    """Its cells are these cells or facets, which this rank owns, in their order. Collective."""
    if dim == 0:  # Basix has no coordinate element for points
        return create_submesh(mesh, dim, entities)[0]
    whole = mesh.geometry
    nodes = second_order_nodes(mesh, dim, entities) if is_curved(mesh) else corners(mesh, dim, entities)
    node_map, kept, nodes = _renumbered(whole.index_map(), nodes)
    return _mesh(mesh.comm, dim, nodes, node_map, whole.x[kept, : whole.dim], whole.input_global_indices[kept], None)


def _mesh(
    comm: MPI.Comm, dim: int, nodes: Indices, node_map: IndexMap, x: Floats, numbers: Indices, rows: Indices | None
) -> Mesh:
    """`nodes` are the rows of `x` in each cell. `numbers` and `rows` are what the nodes and the cells were before."""
    degree, vertex_map, vertices = 1, node_map, nodes
    if nodes.shape[1] > dim + 1:
        degree, (vertex_map, _, vertices) = 2, _renumbered(node_map, nodes[:, : dim + 1])
    element = basix.ufl.element("Lagrange", SIMPLEX[dim], degree, shape=(x.shape[1],))
    cells = graph.adjacencylist(vertices)._cpp_object
    topology = cpp.mesh.Topology(to_type(SIMPLEX[dim].name), vertex_map, IndexMap(comm, len(nodes)), cells, rows)
    shapes = fem.coordinate_element(element.basix_element)._cpp_object
    geometry = cpp.mesh.Geometry_float64(node_map, nodes, shapes, x.astype(np.float64, copy=False), numbers)
    return Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), ufl.Mesh(element))


def _banded_order(cells: Indices, dim: int) -> Indices:
    """After Gibbs, Poole and Stockmeyer."""
    corners = np.ascontiguousarray(cells, dtype=np.int64).ravel()
    dual = cpp.mesh.build_dual_graph(MPI.COMM_SELF, [to_type(SIMPLEX[dim].name)], [corners], 2)
    dual = graph.adjacencylist(dual.array.astype(np.int32), dual.offsets)._cpp_object
    order = np.empty(len(cells), dtype=np.int64)
    order[np.array(cpp.graph.reorder_gps(dual))] = np.arange(len(cells))
    return order


def _renumbered(index_map: IndexMap, rows: Indices) -> tuple[IndexMap, Indices, Indices]:
    """A map of only those indices that the rows use, the old index of each, and the rows in the new ones."""
    new = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    new[rows] = 1
    smaller, old = cpp.common.create_sub_index_map(index_map, np.flatnonzero(new).astype(np.int32), True)
    new[old] = np.arange(len(old))
    return smaller, old, new[rows]
