"""A mesh that is being worked on, and how to move its points without harm."""

from dataclasses import dataclass

import numpy as np

from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.geometry.shapes.boxes import FACES

OUTSIDE = -1  # a region's number. Below it come the walls: -2 and -3 for x, -4 and -5 for y, -6 and -7 for z.
_BATCH = 20_000  # cells, whose corners then fit in the processor's cache


@dataclass
class Draft:
    """Arrays of coordinates have the axis first, since NumPy is several times faster along their rows."""

    points: Floats
    cells: Indices
    """One column of corners a cell, right-handed."""
    regions: Indices
    facets: Indices
    """One column of corners for each facet of a membrane or a wall. It faces from its first side to its second."""
    patches: Indices
    """For each facet, a row of `sides`."""
    sides: Indices
    debts: Floats
    """For each facet, the volume that its first side has lost there since the mesh was made of voxels."""
    box: Floats
    """Its low and its high corner, as two columns. No point leaves it, so an image has a value at each."""

    @property
    def dim(self) -> int:
        return len(self.points)

    @property
    def count(self) -> int:
        return self.points.shape[1]

    def at(self, corners: Indices) -> Floats:
        return self.points.take(corners, axis=1)

    def on_wall(self) -> np.ndarray:
        return self.sides[self.patches, 1] < OUTSIDE

    def pinned(self) -> np.ndarray:
        """The coordinates that a wall holds."""
        held, on_wall = np.zeros(self.points.shape, dtype=bool), self.on_wall()
        held[(-2 - self.sides[self.patches[on_wall], 1]) // 2, self.facets[:, on_wall]] = True
        return held

    def qualities(self, cells: Indices) -> Floats:
        """Volume over that of a regular cell with the same root mean square edge."""
        dim, found = self.dim, np.empty(cells.shape[1])
        for start in range(0, len(found), _BATCH):
            x = self.at(cells[:, start : start + _BATCH])
            x = x[:, 1:] - x[:, :1]
            squares = ((dim + 1) * dot(x, x).sum(axis=0) - (x.sum(axis=1) ** 2).sum(axis=0)) / (dim * (dim + 1))
            regular = np.sqrt((dim + 1) * squares ** (dim - 2)) * squares
            found[start : start + _BATCH] = (dim - 1) * dot(normals(x), x[:, 0]) / np.maximum(regular, 1e-300)
        return found

    def move(self, steps: Floats, floor: float) -> None:
        """Move the points, but less far where a cell's quality would fall, and fall below `floor`."""
        start = self.points
        steps = np.where(self.pinned(), 0, np.clip(steps, self.box[:, :1] - start, self.box[:, 1:] - start))
        cells = self.cells.compress(steps.any(axis=0)[self.cells].any(axis=0), axis=1)
        least, share = np.minimum(self.qualities(cells) - 1e-12, floor), np.ones(self.count)
        doubtful = np.arange(len(least))
        self.points = start + steps
        while len(harmed := doubtful[self.qualities(cells[:, doubtful]) < least[doubtful]]):
            held = marked(cells[:, harmed], self.count)
            share[held] = np.where(share[held] > 0.3, share[held] / 2, 0)
            self.points = start + share * steps
            doubtful = np.flatnonzero(held[cells].any(axis=0))
        self.debts = self.debts - swept(start.take(self.facets, axis=1), self.at(self.facets))

    def drop_unused_points(self) -> Indices:
        """Return the old numbers of those that are left."""
        used = marked(self.cells, self.count)
        number = np.cumsum(used) - 1
        self.points, self.cells, self.facets = (
            self.points.compress(used, axis=1),
            number[self.cells],
            number[self.facets],
        )
        return np.flatnonzero(used)

    def record(self, names: tuple[str, ...]) -> MeshRecord:
        beyond = np.minimum(self.sides[self.patches, 1], OUTSIDE)
        tags = ["membrane", *(name for pair in FACES for name in pair)]
        tagged = {tags[OUTSIDE - side]: self.facets.T[beyond == side] for side in np.unique(beyond)[::-1]}
        return MeshRecord(self.points.T.copy(), self.cells.T.copy(), self.regions.astype(np.int32), names, tagged)


def dot(one: Floats, other: Floats) -> Floats:
    return np.einsum("i...,i...->...", one, other)


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(length(vectors), 1e-300)


def normals(x: Floats) -> Floats:
    """Of facets whose corners are `x[axis, corner]`. Each is as long as its facet is large."""
    a, b = x[:, 1] - x[:, 0], x[:, -1] - x[:, 0]
    if len(x) == 2:
        return np.array([a[1], -a[0]])
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]) / 2


def swept(before: Floats, after: Floats) -> Floats:
    """The volume that facets pass over as their corners move. Simpson's rule is exact for it."""
    mean_normals = (normals(before) + 4 * normals((before + after) / 2) + normals(after)) / 6
    return dot(mean_normals, (after - before).mean(axis=1))


def distinct(keys: Indices) -> Indices:
    """As `np.unique`, which has become several times slower for many integers since it hashes them."""
    keys = np.sort(keys, axis=None)
    return keys[np.diff(keys, prepend=-1) != 0]


def marked(numbers: Indices, count: int) -> np.ndarray:
    marks = np.zeros(count, dtype=bool)
    marks[numbers] = True
    return marks


def summed(corners: Indices, values: Floats, count: int) -> Floats:
    """For each point, the sum of the values at the corners that it is. Axes of `values` before the last are kept."""
    rows = values.reshape(int(np.prod(values.shape[:-1])), -1)
    sums = [sum(np.bincount(corner, row, count) for corner in np.atleast_2d(corners)) for row in rows]
    return np.array(sums, dtype=float).reshape(*values.shape[:-1], count)
