"""Simplices inside the cells of a mesh, which can be halved, and cut along a plane.

The last axis of every array runs over the pieces, since NumPy is slow along a short one.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Self

import basix
import numpy as np

from calcyte.discretize.elements.spaces import Space
from calcyte.geometry.measures import SIMPLEX, reference_edges, sizes


@cache
def rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points, and positive weights that add up to 1. The corners come first, and weigh nothing."""
    points, weights = map(np.asarray, basix.make_quadrature(SIMPLEX[dim], degree))
    if weights.min() <= 0:
        return rule(dim, degree + 1)
    points = np.vstack([np.eye(dim + 1), np.column_stack([1 - points.sum(axis=1), points])])
    return points, np.append(np.zeros(dim + 1), weights / weights.sum())


class Cells:
    """Some cells of a space. A curved one is a quadratic form in its barycentric coordinates."""

    def __init__(self, space: Space, numbers: np.ndarray) -> None:
        self.dim, self._geometry, mesh = space.dim, space.geometry, space.mesh.geometry
        nodes = mesh.x[mesh.dofmaps[0][numbers]]
        self._corners, self._scales = nodes[:, : self.dim + 1], space.scales[numbers]
        self._scales[self._scales == 0] = 1  # a cable's joint has no volume, and yet a function has a mean in it
        self._net = np.ascontiguousarray(self._corners.transpose(1, 2, 0))
        self._curved = nodes.shape[1] > self.dim + 1
        if self._curved:
            self._net = (self._net[:, None] + self._net) / 2
            for k, (a, b) in enumerate(reference_edges(self.dim), self.dim + 1):
                self._net[a, b] = self._net[b, a] = 2 * nodes[:, k].T - self._net[a, b]

    def __len__(self) -> int:
        return len(self._corners)

    def whole(self, switches: int = 0) -> "Pieces":
        corners = np.broadcast_to(np.eye(self.dim + 1)[..., None], (self.dim + 1, self.dim + 1, len(self)))
        whole = sizes(self._corners) * self._scales
        return Pieces(np.arange(len(self)), corners, whole, np.zeros((switches, len(self)), np.int8))

    def hull(self, pieces: "Pieces") -> np.ndarray:
        """Points (point, xyz, piece) that enclose each piece: its corners, or its Bézier points."""
        net = self._net[..., pieces.cell]
        if not self._curved:
            return np.einsum("kan,axn->kxn", pieces.corners, net)
        net = np.einsum("lbn,kbxn->klxn", pieces.corners, np.einsum("kan,abxn->kbxn", pieces.corners, net))
        return net.reshape((self.dim + 1) ** 2, 3, -1)

    def place(self, points: np.ndarray, hull: np.ndarray) -> np.ndarray:
        """Where barycentric points of the pieces lie, as (point, xyz, piece)."""
        if self._curved:
            points = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
        # From the first corner, so that a coordinate which all corners share comes out exactly.
        return hull[0] + np.tensordot(points, hull - hull[0], 1)

    def measure(self, pieces: "Pieces", points: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The size that each piece would have if it were all as at each of its points, with the symmetry's weight."""
        found = np.broadcast_to(pieces.size * self._geometry.weight(x[:, 0]), x[:, 0].shape)
        if not self._curved:
            return found
        net = np.einsum("lbn,abxn->laxn", pieces.corners, self._net[..., pieces.cell])
        tangent = 2 * np.tensordot(points, net, 1).transpose(0, 3, 1, 2).reshape(-1, self.dim + 1, 3)
        return found * sizes(tangent).reshape(found.shape) / sizes(self._corners)[pieces.cell]


@dataclass(frozen=True)
class Pieces:
    cell: np.ndarray
    corners: np.ndarray  # (corner, barycentric coordinate in the cell, piece)
    size: np.ndarray  # as if the cell were straight
    sides: np.ndarray  # (switch, piece): 1 or -1 once the piece has been cut off on that side of it, and else 0

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: np.ndarray) -> Self:
        return type(self)(*(part[..., chosen] for part in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def halved(self, x: np.ndarray) -> Self:
        """Each split across its longest edge. `x` is where the corners are."""
        ends = np.array(list(combinations(range(len(x)), 2)))
        a, b = ends[((x[ends[:, 0]] - x[ends[:, 1]]) ** 2).sum(axis=1).argmax(axis=0)].T
        return self._split(a, b, 0.5)

    def cut(self, levels: dict[int, np.ndarray]) -> Self:
        """Cut wherever linear functions change sign. Each has the number of its switch, and values at the corners.

        A piece in which a function is NaN is not cut by it. One in which it is all zero gets the side 2.
        """
        count = len(self.corners)
        pieces = replace(self, corners=np.concatenate([self.corners, *(one[:, None] for one in levels.values())], 1))
        for row, switch in enumerate(levels, count):
            while (crossed := (pieces.corners[:, row].max(0) > 0) & (pieces.corners[:, row].min(0) < 0)).any():
                values = pieces.corners[:, row, crossed]
                share = values.max(axis=0) / np.ptp(values, axis=0)
                pieces = pieces[~crossed] + pieces[crossed]._split(values.argmax(0), values.argmin(0), share, row)
            total = pieces.corners[:, row].sum(axis=0)
            sides = pieces.sides.copy()
            sides[switch] = np.select([total > 0, total < 0, total == 0], [1, -1, 2], sides[switch])
            pieces = replace(pieces, sides=sides)
        return replace(pieces, corners=pieces.corners[:, :count])

    def _split(self, a: np.ndarray, b: np.ndarray, share: np.ndarray | float, zero: int | None = None) -> Self:
        """Each in two, at this share of the way from corner `a` to corner `b`, where the row `zero` vanishes."""
        each, first, second = np.arange(len(self)), self.corners.copy(), self.corners.copy()
        between = (first[a, :, each].T * (1 - share) + first[b, :, each].T * share).T
        if zero is not None:
            between[:, zero] = 0
        first[b, :, each] = second[a, :, each] = between
        near = replace(self, corners=first, size=self.size * share)
        return near + replace(self, corners=second, size=self.size * (1 - share))
