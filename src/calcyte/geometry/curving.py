"""Second-order cells: their nodes, their sizes, and bending straight ones onto round membranes."""

from dataclasses import replace

import basix
import numpy as np
from dolfinx.mesh import Mesh

from calcyte.errors import GeometryError
from calcyte.geometry.record import Floats, Indices, MeshRecord

_SIMPLEX = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def bend(record: MeshRecord, outer: str, axes: int) -> MeshRecord:
    """Add a node to each edge, and move those of the ER membrane and of the tag `outer` onto their circles.

    The radius is measured in the first `axes` coordinates: 2 for a disc or a cylinder, 3 for a sphere.
    """
    count = len(record.points)

    def keys(simplices: Indices, edges: list[list[int]]) -> Indices:
        ends = np.sort(simplices[:, edges], axis=2).astype(np.int64)
        return ends[:, :, 0] * count + ends[:, :, 1]

    edges, numbers = np.unique(keys(record.cells, _edges(record.dim)), return_inverse=True)
    numbers = numbers.reshape(len(record.cells), -1)
    in_er = record.cell_regions == record.regions.index("er")
    on_outer = np.searchsorted(edges, keys(record.tagged[outer], _edges(record.dim - 1)))
    bent = np.union1d(np.intersect1d(numbers[in_er], numbers[~in_er]), on_outer)

    start, end = (record.points[nodes] for nodes in np.divmod(edges, count))
    middles = (start + end) / 2
    radius, reached = (np.linalg.norm(x[bent, :axes], axis=1, keepdims=True) for x in (start, middles))
    middles[bent, :axes] *= radius / reached
    record = replace(
        record, points=np.vstack([record.points, middles]), cells=np.hstack([record.cells, count + numbers])
    )
    _check_unfolded(record.points[record.cells[np.isin(numbers, bent).any(axis=1)]])
    return record


def all_nodes(mesh: Mesh, dim: int, entities: Indices) -> Indices:
    """The rows of `mesh.geometry.x` of some local second-order cells or facets, in Basix's order."""
    top, cell_nodes = mesh.topology.dim, mesh.geometry.dofmaps[0]
    if dim == top:
        return cell_nodes[entities]
    edge_node = {frozenset(edge): top + 1 + k for k, edge in enumerate(_edges(top))}
    facet_nodes = np.array(
        [
            [*facet, *(edge_node[frozenset((facet[a], facet[b]))] for a, b in _edges(dim))]
            for facet in basix.topology(_SIMPLEX[top])[dim]
        ]
    )
    cell_facets = mesh.topology.connectivity(top, dim).array
    place = np.empty(cell_facets.max(initial=-1) + 1, dtype=np.int64)
    place[cell_facets] = np.arange(len(cell_facets))
    cells, local = np.divmod(place[entities], top + 1)
    return cell_nodes[cells[:, None], facet_nodes[local]]


def quadrature(nodes: Floats, dim: int) -> tuple[Floats, Floats]:
    """Points (simplex, point, xyz) and weights (simplex, point) that integrate over curved simplices.

    The rule is exact for volumes. A bent facet's area has a square root in it, hence the high degree.
    """
    points, weights = map(np.asarray, basix.make_quadrature(_SIMPLEX[dim], 3 if dim == 3 else 12))
    x, tangents = _map(nodes, points)
    if dim == 1:
        return x, weights * np.linalg.norm(tangents[0], axis=2)
    normals = np.cross(tangents[0], tangents[1])
    if dim == 2:
        return x, weights * np.linalg.norm(normals, axis=2)
    return x, weights * np.abs((normals * tangents[2]).sum(axis=2))


def _edges(dim: int) -> list[list[int]]:
    return basix.topology(_SIMPLEX[dim])[1]


def _map(nodes: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Where reference points lie in each simplex, and the derivative of that along each reference axis."""
    element = basix.create_element(
        basix.ElementFamily.P, _SIMPLEX[points.shape[1]], 2, basix.LagrangeVariant.equispaced
    )
    shapes = np.asarray(element.tabulate(1, points))[..., 0]
    return shapes[0] @ nodes, shapes[1:, None] @ (nodes - nodes[:, :1])


def _check_unfolded(nodes: Floats) -> None:
    """A flat cell can be turned inside out by a membrane that bulges into it."""
    lattice = basix.create_lattice(_SIMPLEX[nodes.shape[2]], 3, basix.LatticeType.equispaced, True)
    volumes = np.linalg.det(np.moveaxis(_map(nodes, np.asarray(lattice))[1], 0, -1))
    folded = volumes.min(axis=1) * volumes.max(axis=1) <= 0
    if folded.any():
        place = np.round(nodes[folded][0].mean(axis=0), 6).tolist()
        raise GeometryError(f"Curving folds the cell at {place} µm over itself. Choose a smaller h or membrane_h.")
