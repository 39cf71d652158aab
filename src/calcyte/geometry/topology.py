"""Questions about a distributed, unghosted mesh that DOLFINx does not answer directly."""

from dataclasses import dataclass

import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh

from calcyte.geometry.record import Indices

EXTERIOR = -1


@dataclass(frozen=True)
class Borders:
    """The owned facets that do not have the same region on both sides."""

    facets: Indices
    sides: Indices
    """For each facet its two regions in rising order, so that `EXTERIOR` comes first."""

    def between(self, one: int, other: int) -> Indices:
        return self.facets[(self.sides == sorted((one, other))).all(axis=1)]


def find_borders(mesh: Mesh, cell_regions: Indices) -> Borders:
    """Find what lies on both sides of each facet. Collective.

    A facet's owner always has one of its cells. The other may be on another rank, so each rank sends
    the owner a sum over its own cells, from which the owner takes away the side that it knows.
    DOLFINx's own list of exterior facets is no help: in 1D it can hold vertices between two ranks.
    """
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_entities(dim - 1)
    topology.create_connectivity(dim, dim - 1)
    cell_facets = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)
    index_map = topology.index_map(dim - 1)

    total = la.vector(index_map)
    near = np.empty(len(total.array), dtype=np.int32)
    for facets in cell_facets.T:
        near[facets] = cell_regions
        total.array[:] += np.bincount(facets, cell_regions - EXTERIOR, minlength=len(near))
    total.scatter_reverse(la.InsertMode.add)

    near = near[: index_map.size_local]
    far = total.array[: len(near)].astype(np.int32) - (near - EXTERIOR) + EXTERIOR
    facets = np.flatnonzero(near != far).astype(np.int32)
    return Borders(facets, np.sort(np.column_stack([near[facets], far[facets]]), axis=1))


def corners(mesh: Mesh, dim: int, entities: Indices) -> Indices:
    """The rows of `mesh.geometry.x` at the corners of some local cells or facets."""
    if dim == mesh.topology.dim:
        return mesh.geometry.dofmaps[0][entities, : dim + 1]
    if dim == 0:
        return nodes_of_vertices(mesh)[entities, None]
    return nodes_of_vertices(mesh)[mesh.topology.connectivity(dim, 0).array.reshape(-1, dim + 1)[entities]]


def nodes_of_vertices(mesh: Mesh) -> Indices:
    """The row of `mesh.geometry.x` at each vertex."""
    topology, top = mesh.topology, mesh.topology.dim
    vertices = topology.index_map(0)
    node = np.empty(vertices.size_local + vertices.num_ghosts, dtype=np.int32)
    node[topology.connectivity(top, 0).array.reshape(-1, top + 1)] = mesh.geometry.dofmaps[0][:, : top + 1]
    return node


def _as_keys(rows: Indices) -> np.ndarray:
    """One sortable value for each row of nodes, whatever their order in the row."""
    ordered = np.ascontiguousarray(np.sort(rows, axis=1), dtype=np.int64)
    return ordered.view(f"V{8 * rows.shape[1]}").ravel()


def locate_facets(mesh: Mesh, tagged: dict[str, Indices]) -> dict[str, Indices]:
    """Turn facets given by the record's node numbers into sorted, owned facet indices.

    DOLFINx's `distribute_entity_data` finds the same facets, but takes about ten times as long.
    """
    if not tagged:
        return {}
    topology, dim = mesh.topology, mesh.topology.dim - 1
    numbers = mesh.geometry.input_global_indices[nodes_of_vertices(mesh)]
    owned = topology.index_map(dim).size_local
    ends = topology.connectivity(dim, 0).array.reshape(-1, dim + 1)[:owned] if dim else np.arange(owned)[:, None]
    located: dict[str, Indices] = {}
    for tag, facets in tagged.items():
        # Comparing whole rows is slow, so first keep the few facets with all corners in the set.
        is_in = np.isin(numbers, facets)
        candidates = np.flatnonzero(is_in[ends[:, 0]])
        candidates = candidates[is_in[ends[candidates]].all(axis=1)]
        found = np.isin(_as_keys(numbers[ends[candidates]]), _as_keys(facets))
        located[tag] = candidates[found].astype(np.int32)
    return located
