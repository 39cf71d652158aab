"""Joining a branched tube's vertices into cells.

Qhull triangulates all of space, and the cells that lie in the tube are kept. No surfaces are intersected,
so there is no boolean to fail, however the cones overlap.
"""

import numpy as np

from calcyte.geometry.building import progress, simplices
from calcyte.geometry.morphology.closing import bare, closed
from calcyte.geometry.morphology.delaunay import Triangulator
from calcyte.geometry.morphology.skeleton import SLIVER, Skeleton, TubeSizing
from calcyte.geometry.morphology.vertices import Zone, tube_vertices
from calcyte.geometry.record import Floats, Indices, MeshRecord

_ROUNDS = 6
_CREASE = 1.3  # of the radius: a hole whose middle is nearer than this to an axis is too narrow for the mesh
_OUTSIDE, _CYTOSOL, _ER = -1, 0, 1


def tetrahedralise(skeleton: Skeleton, sizing: TubeSizing) -> tuple[MeshRecord, Floats]:
    """A cytosol and an ER, each in one piece, and the places where the ER is torn or meets the outside."""
    outer, inner = sizing.at(skeleton.points).ring_radii(skeleton.radii)
    x, zone, nodes = tube_vertices(skeleton, sizing, outer, inner)
    cells, regions = _without_slivers(x, zone, nodes, skeleton, outer, inner)

    progress.report("closing pockets")
    beyond = simplices.neighbours(cells)
    in_er = _largest_piece(beyond, regions == _ER)  # the others are stray cells in the creases of a fork
    doubtful = (zone == Zone.PLASMA_MEMBRANE)[cells].all(axis=1)
    doubtful[doubtful] = skeleton.relative_distance(x[cells[doubtful]].mean(axis=1), outer)[0] < _CREASE
    solid = closed(x, cells, beyond, _largest_piece(beyond, regions != _OUTSIDE), doubtful)
    solid = _largest_piece(beyond, solid)
    in_er |= simplices.enclosed(beyond, ~in_er)

    on_er = np.bincount(cells[in_er].ravel(), minlength=len(x)) > 0
    on_outside = np.bincount(simplices.faces(cells, bare(beyond, solid)).ravel(), minlength=len(x)) > 0
    faults = np.where(on_er, on_outside, zone == Zone.AXIS)
    used, numbers = np.unique(cells[solid], return_inverse=True)
    return MeshRecord(x[used], numbers.reshape(-1, 4), in_er[solid].astype(np.int32), ("cytosol", "er")), x[faults]


def _without_slivers(
    x: Floats, zone: Indices, nodes: Indices, skeleton: Skeleton, outer: Floats, inner: Floats
) -> tuple[Indices, Indices]:
    """Cells and their regions. Slivers are removed by changing the Delaunay weights of corners, which do not move."""
    from scipy.spatial import KDTree

    random = np.random.default_rng(0)  # the same mesh every time
    spacing_squared = KDTree(x).query(x, k=2)[0][:, 1] ** 2
    weights = 0.01 * spacing_squared * random.random(len(x))  # enough to break ties
    triangulator = Triangulator(x, nodes, skeleton, _outside_points(skeleton, outer, random))
    best_quality = -1.0
    for attempt in range(_ROUNDS):
        blocks = []
        for block in triangulator.cells(weights):
            blocks.append(block)
            done = (attempt + len(blocks) / len(triangulator.blocks)) / _ROUNDS
            progress.report(f"joining {len(x):,} vertices, {done:.0%}")
        cells = np.vstack(blocks)
        qualities = np.abs(simplices.qualities(x, cells))
        regions = _regions(x, cells, zone, qualities, skeleton, outer, inner)
        if (worst := qualities[regions != _OUTSIDE].min()) > best_quality:
            best_quality, best = worst, (cells, regions)
        slivers = cells[(qualities < SLIVER) & (regions != _OUTSIDE)]
        if not len(slivers):
            break
        corners = slivers[np.arange(len(slivers)), random.integers(4, size=len(slivers))]
        weights[corners] = 0.45 * spacing_squared[corners] * random.uniform(-1, 1, len(corners))
    return best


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
    x: Floats, cells: Indices, zone: Indices, qualities: Floats, skeleton: Skeleton, outer: Floats, inner: Floats
) -> Indices:
    """Each cell's region, from the zones of its corners, or from its centre where those leave it open.

    Going by the corners keeps the ER in one piece and wrapped in cytosol.
    """
    zones = zone.astype(np.int8)[cells]
    lowest, highest = zones.min(axis=1), zones.max(axis=1)
    regions = np.where((lowest < Zone.ER_MEMBRANE) & (highest < Zone.PLASMA_MEMBRANE), _ER, _CYTOSOL).astype(np.int8)
    unsure = np.flatnonzero((lowest == Zone.ER_MEMBRANE) & (highest == Zone.ER_MEMBRANE))
    regions[unsure[skeleton.relative_distance(x[cells[unsure]].mean(axis=1), inner)[0] < 1]] = _ER
    unsure = np.flatnonzero((lowest > Zone.ER_MEMBRANE) & (highest == Zone.PLASMA_MEMBRANE))
    distance = skeleton.relative_distance(x[cells[unsure]].mean(axis=1), outer)[0]
    surface_sliver = (lowest[unsure] == Zone.PLASMA_MEMBRANE) & (qualities[unsure] < SLIVER) & (distance > 0.85)
    regions[unsure[(distance > 1) | surface_sliver]] = _OUTSIDE
    return regions


def _largest_piece(beyond: Indices, chosen: np.ndarray) -> np.ndarray:
    piece = simplices.pieces(beyond, chosen)
    return chosen & (piece == np.bincount(piece, chosen).argmax())
