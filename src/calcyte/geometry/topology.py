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
    topology, top = mesh.topology, mesh.topology.dim
    cell_nodes = mesh.geometry.dofmaps[0][:, : top + 1]
    if dim == top:
        return cell_nodes[entities]
    vertices = topology.index_map(0)
    node = np.empty(vertices.size_local + vertices.num_ghosts, dtype=np.int32)
    node[topology.connectivity(top, 0).array.reshape(-1, top + 1)] = cell_nodes
    if dim == 0:
        return node[entities, None]
    return node[topology.connectivity(dim, 0).array.reshape(-1, dim + 1)[entities]]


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
    dim = mesh.topology.dim - 1
    nodes = corners(mesh, dim, np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32))
    numbers = mesh.geometry.input_global_indices
    located: dict[str, Indices] = {}
    for tag, facets in tagged.items():
        # Comparing whole rows is slow, so first keep the few facets with all corners in the set.
        candidates = np.flatnonzero(np.isin(numbers, facets)[nodes].all(axis=1))
        found = np.isin(_as_keys(numbers[nodes[candidates]]), _as_keys(facets))
        located[tag] = candidates[found].astype(np.int32)
    return located
