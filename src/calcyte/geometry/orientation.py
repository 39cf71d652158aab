"""Which way round the nodes of a simplex go. DOLFINx does not care, but VTK takes volumes and normals from it."""

import numpy as np

from calcyte.geometry.geometry import Geometry
from calcyte.geometry.measures import BATCH, cells_beside
from calcyte.geometry.record import Floats, Indices

# The nodes of a second-order triangle and tetrahedron, in Basix's order, once the first two corners change places
_MIRRORED = {6: [1, 0, 2, 4, 3, 5], 10: [1, 0, 2, 3, 4, 7, 8, 5, 6, 9]}


def right_handed(points: Floats, cells: Indices) -> Indices:
    """Cells that fill the space of `points`, each with a positive volume. Triangles then run anticlockwise."""
    return mirrored(cells, _is_left_handed(points, cells))


def faces_inward(
    geometry: Geometry, facets: Indices, points: Floats, corners: Indices, inside: str | None
) -> np.ndarray:
    """Whether the normal of each of some facets points into the region `inside`, by the right-hand rule.

    `corners` has a row of `points` for each facet. The normal of a line is on its right. With no `inside`, it
    is the later of the regions that the facet lies between.
    """
    mesh, dim = geometry.mesh, geometry.mesh.topology.dim
    cells = cells_beside(mesh, facets)[0]  # this rank may have only the one on the far side
    centres = mesh.geometry.x[mesh.geometry.dofmaps[0][cells, : dim + 1]].mean(axis=1)
    faces_cell = np.linalg.det((points[corners] - centres[:, None])[:, :, :dim]) < 0
    later, borders = geometry._cell_regions[cells], geometry._borders
    on_border = np.isin(facets, borders.facets)
    later[on_border] = borders.sides[np.searchsorted(borders.facets, facets[on_border]), 1]
    inner = later if inside is None else geometry.regions.index(inside)
    return faces_cell == (geometry._cell_regions[cells] == inner)


def mirrored(simplices: Indices, which: np.ndarray) -> Indices:
    """A copy in which the chosen rows go the other way round. A point has only one way."""
    turned, width = simplices.copy(), simplices.shape[1]
    if width > 1:
        turned[which] = simplices[which][:, _MIRRORED.get(width, [1, 0, *range(2, width)])]
    return turned


def _is_left_handed(points: Floats, cells: Indices) -> np.ndarray:
    left = np.empty(len(cells), dtype=bool)
    for start in range(0, len(cells), BATCH):
        x = points[cells[start : start + BATCH, : points.shape[1] + 1]]
        left[start : start + BATCH] = np.linalg.det(x[:, 1:] - x[:, :1]) < 0
    return left
