"""The weighted Delaunay cells of a branched tube's vertices, from Qhull, a block of the tube at a time."""

from collections.abc import Iterator

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.morphology.skeleton import Skeleton
from calcyte.geometry.record import Floats, Indices

_BLOCK = 50_000  # vertices: Qhull would take much more memory for a whole neuron.
_SPAN = 1000  # of the median radius: across a wider block, Qhull runs out of digits
_WIDEST = 2.5  # of the local radius: a cell with a wider sphere through its corners lies outside the tube
_MARGIN = 11  # of the local radius: no vertex that is farther from a node can bear on the cells there


class Triangulator:
    """Joins the vertices `x`, each of which was placed around one of the skeleton's `nodes`.

    A cell belongs to the mesh if no other vertex is within its sphere. Small cells therefore depend only on the
    vertices near them, and blocks that are triangulated apart, each with a margin, fit together exactly.
    """

    def __init__(self, x: Floats, nodes: Indices, skeleton: Skeleton, outside: Floats) -> None:
        from scipy.spatial import KDTree

        self.x, self.radii = np.vstack([x, outside]), skeleton.radii[nodes]
        parts = list(
            _parts(skeleton, np.arange(len(skeleton.radii)), np.bincount(nodes, minlength=len(skeleton.radii)))
        )
        self.block_of, self.blocks = np.zeros(len(x), dtype=int), [np.arange(len(self.x))]
        if len(parts) > 1:
            search, self.blocks = KDTree(self.x), []
            for block, part in enumerate(parts):
                near = np.zeros(len(self.x), dtype=bool)
                for node in part:
                    near[search.query_ball_point(skeleton.points[node], _MARGIN * skeleton.radii[node])] = True
                self.block_of[np.isin(nodes, part)] = block
                self.blocks.append(np.flatnonzero(near))

    def cells(self, weights: Floats) -> Iterator[Indices]:
        """The cells of each block in turn, with none that has a corner outside."""
        count = len(weights)
        weights = np.append(weights, np.zeros(len(self.x) - count))
        for block, rows in enumerate(self.blocks):
            cells, spheres = _weighted_delaunay(self.x[rows], weights[rows])
            cells = rows[cells]
            inside = (cells < count).all(axis=1)
            cells, spheres = cells[inside], spheres[inside]
            if len(self.blocks) > 1:
                ordered = np.sort(cells, axis=1)  # so that all blocks agree on which of equals owns a cell
                owners = ordered[np.arange(len(cells)), self.radii[ordered].argmax(axis=1)]
                small = np.linalg.norm(spheres - self.x[owners], axis=1) < _WIDEST * self.radii[owners]
                cells = cells[small & (self.block_of[owners] == block)]
            yield cells.astype(np.int32)


def _parts(skeleton: Skeleton, nodes: Indices, counts: Indices) -> Iterator[Indices]:
    """Halve a group of nodes until each part is small enough for Qhull. `counts` has the vertices of every node."""
    extent = np.ptp(skeleton.points[nodes], axis=0)
    if len(nodes) == 1 or (counts[nodes].sum() <= _BLOCK and extent.max() < _SPAN * np.median(skeleton.radii[nodes])):
        yield nodes
    else:
        for half in np.array_split(nodes[np.argsort(skeleton.points[nodes, extent.argmax()])], 2):
            yield from _parts(skeleton, half, counts)


def _weighted_delaunay(x: Floats, weights: Floats) -> tuple[Indices, Floats]:
    """Cells and the centres of their spheres.

    They are the underside of the hull of the points, lifted to a paraboloid and lowered by their weights.
    """
    from scipy.spatial import ConvexHull, QhullError

    middle = x.mean(axis=0)
    centred = x - middle
    size = np.abs(centred).max()
    try:
        hull = ConvexHull(np.column_stack([centred, (np.sum(centred**2, axis=1) - weights) / size]), False, "Qt Q12")
    except QhullError as error:
        raise GeometryError(
            f"Qhull could not join the vertices: {str(error).strip().splitlines()[0]}. "
            "Choose a smaller piece, or widen the thinnest points with min_radius."
        ) from None
    under = hull.equations[:, 3] < 0
    return hull.simplices[under], middle - size / 2 * hull.equations[under, :3] / hull.equations[under, 3:4]
