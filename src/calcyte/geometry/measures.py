"""The sizes of straight and of curved simplices, given their nodes as an array (simplex, node, xyz)."""

import basix
import numpy as np
from dolfinx.mesh import Mesh

from calcyte.geometry.record import Floats, Indices, Symmetry

BATCH = 100_000  # simplices to measure at a time, which bounds the memory
SIMPLEX = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def sizes(corners: Floats) -> Floats:
    """Volumes, areas or lengths. A point counts as 1."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == 0:
        return np.ones(len(corners))
    if edges.shape[1] == 1:
        return np.linalg.norm(edges[:, 0], axis=1)
    normals = np.cross(edges[:, 0], edges[:, 1])
    if edges.shape[1] == 2:
        return np.linalg.norm(normals, axis=1) / 2
    return np.abs((normals * edges[:, 2]).sum(axis=1)) / 6


def mean_weights(corners: Floats, symmetry: Symmetry) -> Floats:
    """The mean of 1, 2πr or 4πr² over each simplex."""
    r = corners[:, :, 0]
    if symmetry == "cylindrical":
        return 2 * np.pi * r.mean(axis=1)
    if symmetry == "spherical":
        count = r.shape[1]
        return 4 * np.pi * ((r**2).sum(axis=1) + r.sum(axis=1) ** 2) / (count * (count + 1))
    return np.ones(len(corners))


def is_curved(mesh: Mesh) -> bool:
    """Whether its cells are of second order."""
    return bool(mesh.geometry.dofmaps[0].shape[1] > mesh.topology.dim + 1)


def cells_beside(mesh: Mesh, facets: Indices) -> tuple[Indices, Indices]:
    """For each of some local facets, a cell of this rank that has it, and which of that cell's facets it is."""
    dim = mesh.topology.dim
    cell_facets = mesh.topology.connectivity(dim, dim - 1).array
    wanted = np.zeros(cell_facets.max(initial=-1) + 1, dtype=bool)
    wanted[facets] = True
    places = np.flatnonzero(wanted[cell_facets])
    found, first = np.unique(cell_facets[places], return_index=True)
    return np.divmod(places[first[np.searchsorted(found, facets)]], dim + 1)


def second_order_nodes(mesh: Mesh, dim: int, entities: Indices) -> Indices:
    """The rows of `mesh.geometry.x` of some local second-order cells or facets, in Basix's order."""
    top, cell_nodes = mesh.topology.dim, mesh.geometry.dofmaps[0]
    if dim == top:
        return cell_nodes[entities]
    edge_node = {frozenset(edge): top + 1 + k for k, edge in enumerate(reference_edges(top))}
    facet_nodes = np.array(
        [
            [*facet, *(edge_node[frozenset((facet[a], facet[b]))] for a, b in reference_edges(dim))]
            for facet in basix.topology(SIMPLEX[top])[dim]
        ]
    )
    cells, local = cells_beside(mesh, entities)
    return cell_nodes[cells[:, None], facet_nodes[local]]


def quadrature(nodes: Floats, dim: int) -> tuple[Floats, Floats]:
    """Points (simplex, point, xyz) and weights (simplex, point) that integrate over curved simplices.

    The rule is exact for volumes. A bent facet's area has a square root in it, hence the high degree.
    """
    points, weights = map(np.asarray, basix.make_quadrature(SIMPLEX[dim], 3 if dim == 3 else 12))
    x, tangents = second_order_map(nodes, points)
    if dim == 1:
        return x, weights * np.linalg.norm(tangents[0], axis=2)
    normals = np.cross(tangents[0], tangents[1])
    if dim == 2:
        return x, weights * np.linalg.norm(normals, axis=2)
    return x, weights * np.abs((normals * tangents[2]).sum(axis=2))


def reference_edges(dim: int) -> list[list[int]]:
    """The two corners of each edge of a simplex, in Basix's order."""
    return basix.topology(SIMPLEX[dim])[1]


def second_order_map(nodes: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Where reference points lie in each simplex, and the derivative of that along each reference axis."""
    element = basix.create_element(basix.ElementFamily.P, SIMPLEX[points.shape[1]], 2, basix.LagrangeVariant.equispaced)
    shapes = np.asarray(element.tabulate(1, points))[..., 0]
    return shapes[0] @ nodes, shapes[1:, None] @ (nodes - nodes[:, :1])
