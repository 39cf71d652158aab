"""Where any point lies on a morphology: on which cone, and how far along the neurites from the soma."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from calcyte.geometry.record import Floats, Indices

_CANDIDATES = 12  # samples of the cones that are tried for each point


class Places(NamedTuple):
    """For each of some points."""

    distances: Floats
    radii: Floats
    types: Indices


class Paths:
    """Of the arrays of a `Morphology`. Neither the soma nor the edges that touch it have any length."""

    def __init__(
        self, points: Floats, radii: Floats, types: Indices, parent_rows: Indices, is_soma: np.ndarray
    ) -> None:
        self._points, self._radii, self._types = points, np.nan_to_num(radii), types
        rows = np.arange(len(points), dtype=np.int32)  # older SciPy searches no graph with longer indices
        parents = np.where(parent_rows < 0, rows, parent_rows).astype(np.int32)
        lengths = np.linalg.norm(points - points[parents], axis=1)
        graph = sparse.csr_array((lengths * ~(is_soma | is_soma[parents]) + 1e-300, (rows, parents)), (len(rows),) * 2)
        trees = connected_components(graph, directed=False)[1]
        starts = is_soma | ((parent_rows < 0) & ~np.isin(trees, trees[is_soma]))
        found, self.before, _ = dijkstra(graph, False, rows[starts], return_predecessors=True, min_only=True)
        self.distances: Floats = found.round(12)

        # An edge between the soma and a neurite is no cone, so there the child stands alone.
        self._parents = np.where(is_soma == is_soma[parents], parents, rows)
        lengths = lengths * (self._parents != rows)
        counts = np.ceil(lengths / (lengths.mean() / 4 or 1)).astype(int) + 1
        self._sampled = rows.repeat(counts)
        along = (np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts) + 0.5) / counts.repeat(counts)
        self._samples = KDTree(self._between(points, self._sampled, along[:, None]))
        self._widest = self._radii.argmax()  # a point in the soma may be far from its centre

    def places(self, points: Floats) -> Places:
        """Each belongs to the cone in which it lies deepest, or that it misses by the fewest radii."""
        nearest = self._samples.query(points, np.arange(min(_CANDIDATES, self._samples.n)) + 1)[1]
        rows = np.column_stack([self._sampled[nearest], np.full(len(points), self._widest)])
        start = self._points[self._parents[rows]]
        axis, offset = self._points[rows] - start, points[:, None] - start
        along = ((offset * axis).sum(axis=2) / ((axis * axis).sum(axis=2) + 1e-300)).clip(0, 1)
        radii = self._between(self._radii, rows, along)
        gaps = np.linalg.norm(offset - along[..., None] * axis, axis=2)
        # At a traced point all its cones tie, and its own comes first.
        depths = gaps / (np.maximum(self._radii[rows], radii) + 1e-9) - 1e-7 * along
        best = np.arange(len(points)), depths.argmin(axis=1)
        return Places(self._between(self.distances, rows[best], along[best]), radii[best], self._types[rows[best]])

    def _between(self, values: Floats, rows: Indices, along: Floats) -> Floats:
        start = values[self._parents[rows]]
        return start + along * (values[rows] - start)
