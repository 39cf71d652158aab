"""Joining a branched tube's vertices into cells.

Qhull triangulates all of space, and the cells that lie in the tube are kept. No surfaces are intersected,
so there is no boolean to fail, however the cones overlap.
"""

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.morphology.skeleton import SLIVER, Skeleton, TubeSizing
from calcyte.geometry.morphology.vertices import Zone, tube_vertices
from calcyte.geometry.record import Floats, Indices, MeshRecord

_FACES = [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]
_ROUNDS = 6
_OUTSIDE, _CYTOSOL, _ER = -1, 0, 1


def tetrahedralise(skeleton: Skeleton, sizing: TubeSizing) -> MeshRecord:
    """A cytosol and an ER, each in one piece, with no vertex of the ER on the outside."""
    outer, inner = sizing.ring_radii(skeleton.radii)
    x, zone = tube_vertices(skeleton, sizing, outer, inner)
    cells, regions = _without_slivers(x, zone, skeleton, outer, inner)

    er = np.flatnonzero(regions == _ER)
    regions[er[~_in_largest_piece(cells[er])]] = _CYTOSOL  # stray cells in the creases of a fork
    whole = _in_largest_piece(cells)
    cells, regions = cells[whole], regions[whole]

    in_er = np.isin(np.arange(len(x)), cells[regions == _ER])
    faults = (zone == Zone.AXIS) & ~in_er
    faults[exterior(cells)] |= in_er[exterior(cells)]
    if faults.any():
        where = ", ".join(f"{value:.5g}" for value in x[faults][0])
        raise GeometryError(
            f"The ER comes apart or meets the plasma membrane near ({where}) µm. "
            "Check the radii there, or mesh with refine=1.5."
        )
    used, numbers = np.unique(cells, return_inverse=True)
    return MeshRecord(x[used], numbers.reshape(-1, 4), regions.astype(np.int32), ("cytosol", "er"))


def exterior(cells: Indices) -> Indices:
    """The faces that belong to one cell only."""
    faces, _, twin = _sorted_faces(cells)
    return faces[~(np.append(twin, False) | np.append(False, twin))]


def quality(corners: Floats) -> Floats:
    """Volume over the cube of the root mean square edge, scaled to 1 for a regular tetrahedron."""
    volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6
    spread = np.sum((corners - corners.mean(axis=1, keepdims=True)) ** 2, axis=(1, 2))
    return 6 * np.sqrt(2) * volume / (2 * spread / 3) ** 1.5


def _without_slivers(
    x: Floats, zone: Indices, skeleton: Skeleton, outer: Floats, inner: Floats
) -> tuple[Indices, Indices]:
    """Cells and their regions. Slivers are removed by changing the Delaunay weights of corners, which do not move."""
    from scipy.spatial import KDTree

    random = np.random.default_rng(0)  # the same mesh every time
    spacing_squared = KDTree(x).query(x, k=2)[0][:, 1] ** 2
    weights = 0.01 * spacing_squared * random.random(len(x))  # enough to break ties
    outside = _outside_points(skeleton, outer, random)
    attempts = []
    for _ in range(_ROUNDS):
        cells = _weighted_delaunay(np.vstack([x, outside]), np.append(weights, np.zeros(len(outside))))
        cells = cells[(cells < len(x)).all(axis=1)]
        qualities = quality(x[cells])
        regions = _regions(x[cells].mean(axis=1), zone[cells], qualities, skeleton, outer, inner)
        cells, qualities, regions = (array[regions != _OUTSIDE] for array in (cells, qualities, regions))
        attempts.append((qualities.min(), cells, regions))
        slivers = cells[qualities < SLIVER]
        if not len(slivers):
            break
        corners = slivers[np.arange(len(slivers)), random.integers(4, size=len(slivers))]
        weights[corners] = 0.45 * spacing_squared[corners] * random.uniform(-1, 1, len(corners))
    return max(attempts, key=lambda attempt: attempt[0])[1:]


def _weighted_delaunay(x: Floats, weights: Floats) -> Indices:
    """The underside of the hull of the points, lifted to a paraboloid and lowered by their weights."""
    from scipy.spatial import ConvexHull

    centred = x - x.mean(axis=0)
    height = (np.sum(centred**2, axis=1) - weights) / np.abs(centred).max()
    hull = ConvexHull(np.column_stack([centred, height]), qhull_options="Qt Q12")
    return hull.simplices[hull.equations[:, 3] < 0]


def _outside_points(skeleton: Skeleton, outer: Floats, random: np.random.Generator) -> Floats:
    """Points outside the cell. Without them, each ring of a branch is joined to each ring of the next."""
    outside = []
    for distance in (4, 12, 40, 120):
        nodes = random.integers(len(outer), size=2 * len(outer) // distance + 4)
        directions = random.normal(size=(len(nodes), 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        outside.append(skeleton.points[nodes] + distance * outer[nodes, None] * directions)
    x = np.concatenate(outside)
    return x[skeleton.relative_distance(x, 3 * outer)[0] > 1]


def _regions(
    centres: Floats, zones: Indices, qualities: Floats, skeleton: Skeleton, outer: Floats, inner: Floats
) -> Indices:
    """Each cell's region, from the zones of its corners, or from its centre where those leave it open.

    Going by the corners keeps the ER in one piece and wrapped in cytosol.
    """
    lowest, highest = zones.min(axis=1), zones.max(axis=1)
    regions = np.where((lowest < Zone.ER_MEMBRANE) & (highest < Zone.PLASMA_MEMBRANE), _ER, _CYTOSOL)
    unsure = np.flatnonzero((lowest == Zone.ER_MEMBRANE) & (highest == Zone.ER_MEMBRANE))
    regions[unsure[skeleton.relative_distance(centres[unsure], inner)[0] < 1]] = _ER
    unsure = np.flatnonzero((lowest > Zone.ER_MEMBRANE) & (highest == Zone.PLASMA_MEMBRANE))
    distance = skeleton.relative_distance(centres[unsure], outer)[0]
    surface_sliver = (lowest[unsure] == Zone.PLASMA_MEMBRANE) & (qualities[unsure] < SLIVER) & (distance > 0.85)
    regions[unsure[(distance > 1) | surface_sliver]] = _OUTSIDE
    return regions


def _sorted_faces(cells: Indices) -> tuple[Indices, Indices, np.ndarray]:
    """Every face of every cell, its cell, and whether the next face is the same one."""
    faces = np.sort(cells[:, _FACES].reshape(-1, 3), axis=1)
    order = np.lexsort(faces.T)
    faces = faces[order]
    return faces, order // 4, (faces[1:] == faces[:-1]).all(axis=1)


def _in_largest_piece(cells: Indices) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    _, owner, twin = _sorted_faces(cells)
    links = coo_array((np.ones(twin.sum()), (owner[:-1][twin], owner[1:][twin])), shape=(len(cells), len(cells)))
    piece = connected_components(links, directed=False)[1]
    return piece == np.bincount(piece).argmax()
