"""How a mesh of any dimension lies on the page: as it is, turned about its axis, cut by a plane, or seen whole."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from calcyte.errors import OutputError

_SECTORS = 120  # of a ring
_TALLEST = 4  # times its width. A taller shape lies on its side, as a dendrite does in a paper.
_FINEST_BRANCH = 1 / 500  # of a cable's extent: the least radius with which it is drawn
_WIRY = 0.1  # the part of its bounding box below which a shape is so branched that a plane would miss most of it


@dataclass(frozen=True)
class Section:
    """Triangles or line segments on the page. Each corner lies on an edge of the mesh, a `share` of the way along."""

    corners: np.ndarray  # by piece, by corner: across, up and towards the eye, in µm
    edges: np.ndarray  # the two nodes of each corner
    shares: np.ndarray
    outline: np.ndarray  # line segments
    is_flat: bool = True  # or else its pieces hide each other

    def values(self, at_nodes: np.ndarray) -> np.ndarray:
        """At the corners."""
        first, second = at_nodes[self.edges[..., 0]], at_nodes[self.edges[..., 1]]
        return first + self.shares * (second - first)


@dataclass(frozen=True, eq=False)
class View:
    """`axes` has the directions across, up and towards the eye. A 3D mesh is cut at `depth`, or else seen whole."""

    dim: int
    symmetry: str | None
    bounds: np.ndarray
    axes: np.ndarray
    depth: float | None
    radii: Callable[[np.ndarray], np.ndarray] | None = None  # of a cable at some points. One is always seen whole.

    @classmethod
    def of(cls, dim: int, symmetry: str | None, bounds: np.ndarray, cut: Any) -> "View":
        """`cut` is a point and a normal, the name of an axis, None for the widest middle plane, or False for none."""
        point, extent = bounds.mean(axis=0), np.ptp(bounds, axis=0)
        if dim < 3:
            normal, cut = np.eye(3)[2], False
        elif cut is None or cut is False:
            normal = np.eye(3)[np.flatnonzero(extent <= 1.1 * extent.min())[-1]]
        elif isinstance(cut, str) and cut in ("x", "y", "z"):
            normal = np.eye(3)["xyz".index(cut)]
        else:
            point, normal = _plane(cut)
        axes = _facing(normal)
        width, height, _ = np.abs(axes) @ (extent * [2 if symmetry else 1, 1, 1])
        if height > _TALLEST * width:
            axes = axes[[1, 0, 2]]
        return cls(dim, symmetry, bounds, axes, None if cut is False else float(point @ axes[2]))

    def whole(self) -> "View":
        return replace(self, depth=None)

    def tilted(self) -> "View":
        """Whole, and from a little above and aside, so that a box looks like one."""
        across, up, towards = self.axes
        towards = _unit(towards + 0.35 * across + 0.25 * up)
        up = _unit(up - (up @ towards) * towards)
        return replace(self, axes=np.array([np.cross(up, towards) * np.linalg.det(self.axes), up, towards]), depth=None)

    def section(self, points: np.ndarray, cells: np.ndarray) -> Section:
        """Of a compartment or a membrane, whose points have three coordinates."""
        is_solid = cells.shape[1] == self.dim + 1
        if self.radii:
            return self._ribbons(points @ self.axes.T, self.radii(points), cells)
        if self.dim == 1:
            return self._swept(points[:, 0], cells, is_solid)
        if self.dim == 2:
            return self._flat(points, cells, is_solid)
        points = points @ self.axes.T
        if self.depth is None:
            faces = boundary(cells) if is_solid else cells
            return _on_nodes(points[faces], faces, points[_silhouette(points, faces)], is_flat=False)
        # A node in the plane counts as behind it, unless the plane is the very front of the shape.
        heights, slack = points[:, 2] - self.depth, 1e-9 * np.ptp(self.bounds, axis=0).max()
        front = (self.bounds * self.axes[2]).max(axis=0).sum()
        ahead = heights > (slack if self.depth < front - slack else -slack)
        crossed = cells[ahead[cells].any(axis=1) & ~ahead[cells].all(axis=1)]
        cut = _cut(points, heights, ahead, crossed)
        return replace(
            cut, outline=_cut(points, heights, ahead, boundary(crossed)).corners if is_solid else cut.corners
        )

    def profile(self, points: np.ndarray, cells: np.ndarray) -> Section:
        """A 1D mesh as it is, for the axis of a curve."""
        return _on_nodes(points[cells], cells, points[boundary(cells) if cells.shape[1] == 2 else cells])

    def box(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The low and the high corner on the page, of a box in space."""
        return np.sort(self.axes[:2] * np.array([low, high])[:, None], axis=0).sum(axis=2)

    def check_meets(self, sections: list[Section], what: str) -> None:
        if not any(len(one.corners) for one in sections):
            raise OutputError(
                f"The plane of the cut misses {what}. Move it: the whole shape is between {self.bounds[0].tolist()} "
                f"and {self.bounds[1].tolist()}."
            )

    def _flat(self, points: np.ndarray, cells: np.ndarray, is_solid: bool) -> Section:
        """An axisymmetric mesh gets its other half. The axis is no boundary."""
        rim = boundary(cells) if is_solid else cells
        if not self.symmetry:
            return _on_nodes(points[cells] @ self.axes.T, cells, points[rim] @ self.axes.T)
        cells, rim = (one[points[one, 0].max(axis=1) > 1e-9 * self.bounds[1, 0]] for one in (cells, rim))
        corners, outline = (np.concatenate([points[one], points[one] * [-1, 1, 1]]) for one in (cells, rim))
        return _on_nodes(corners @ self.axes.T, np.tile(cells, (2, 1)), outline @ self.axes.T)

    def _ribbons(self, points: np.ndarray, radii: np.ndarray, cells: np.ndarray) -> Section:
        """A strip for each cell of a cable, and a disc at each node. None is too thin to show its colour."""
        radii, nodes = np.maximum(radii, _FINEST_BRANCH * np.ptp(self.bounds, axis=0).max()), np.unique(cells)
        corners, owners = [], []
        for some, sides in ((nodes[radii[nodes] <= 2 * radii.min()], 6), (nodes[radii[nodes] > 2 * radii.min()], 24)):
            angles = 2 * np.pi * (np.arange(sides)[:, None] + [0, 0, 1]) / sides
            fan = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=2) * np.array([0, 1, 1])[:, None]
            corners.append((points[some, None, None] + radii[some, None, None, None] * fan).reshape(-1, 3, 3))
            owners.append(some.repeat(3 * sides).reshape(-1, 3))
        if cells.shape[1] == 2:
            aside = np.cross(points[cells[:, 1]] - points[cells[:, 0]], [0, 0, 1])
            aside *= (radii[cells].min(axis=1) / (np.linalg.norm(aside, axis=1) + 1e-300))[:, None]
            owners.append(cells[:, [0, 1, 1, 0, 0, 1]].reshape(-1, 3))
            corners.append(points[owners[-1]] + (aside[:, None] * np.c_[[1, 1, -1, 1, -1, -1]]).reshape(-1, 3, 3))
        return _on_nodes(np.concatenate(corners), np.concatenate(owners), np.zeros((0, 2, 3)), is_flat=False)

    def _swept(self, x: np.ndarray, cells: np.ndarray, is_solid: bool) -> Section:
        """A line becomes a strip, and a radius a disc."""
        if self.symmetry:
            angles = np.linspace(0, 2 * np.pi, _SECTORS + 1)
            grid = x[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        else:
            heights = np.ptp(self.bounds[:, 0]) * np.array([-0.08, 0.08])
            grid = np.stack(np.broadcast_arrays(x[:, None], heights, 0.0), axis=2)
        steps = np.arange(grid.shape[1] - 1)[:, None, None]

        def pieces(of: np.ndarray, ends: list[list[int]], later: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
            nodes, places = np.broadcast_arrays(of[:, None, ends], steps + later)
            return grid[nodes, places].reshape(-1, len(ends[0]), 3), nodes.reshape(-1, len(ends[0]))

        tips = boundary(cells) if is_solid else cells
        rim = pieces(tips[x[tips[:, 0]] > 0] if self.symmetry else tips, [[0, 0]], [[0, 1]])
        body = pieces(cells, [[0, 1, 1], [0, 1, 0]], [[0, 0, 1], [0, 1, 1]]) if is_solid else rim
        return _on_nodes(*body, rim[0])


def boundary(cells: np.ndarray) -> np.ndarray:
    """The facets that only one of these cells has."""
    cells = np.sort(cells, axis=1)
    facets = np.concatenate([np.delete(cells, corner, axis=1) for corner in range(cells.shape[1])])
    facets = facets[np.lexsort(facets.T)]
    is_new = np.r_[True, (facets[1:] != facets[:-1]).any(axis=1), True]
    return facets[(is_new[:-1] & is_new[1:])[: len(facets)]]


def is_wiry(meshes: list[tuple[np.ndarray, np.ndarray]], bounds: np.ndarray) -> bool:
    """Whether the tetrahedra among some meshes' points and cells are those of something like a branched neurite."""
    spans = (points[cells[:, 1:]] - points[cells[:, :1]] for points, cells in meshes if cells.shape[1] == 4)
    return bool(sum(np.abs(np.linalg.det(one)).sum() for one in spans) / 6 < _WIRY * np.ptp(bounds, axis=0).prod())


def box_around(sections: list[Section]) -> np.ndarray:
    """The low and the high corner on the page."""
    points = np.concatenate([one.corners[..., :2].reshape(-1, 2) for one in sections])
    corners = np.array([points.min(axis=0), points.max(axis=0)])
    extent = np.ptp(corners, axis=0)  # a flat membrane may be a mere line
    return corners + np.array([[-0.05], [0.05]]) * (extent.max() or 1) * (extent <= 1e-9 * extent.max())


def has_length(given: Any, count: int) -> bool:
    return isinstance(given, list | tuple | np.ndarray) and len(given) == count


def _plane(cut: Any) -> np.ndarray:
    def is_point(row: Any) -> bool:
        return has_length(row, 3) and all(isinstance(x, Real) and np.isfinite(float(x)) for x in row)

    if not (has_length(cut, 2) and all(map(is_point, cut)) and any(cut[1])):
        raise OutputError(
            f"`cut` is 'x', 'y' or 'z'; or a point and a normal, such as ((0, 0, 1.5), (0, 0, 1)); or False, "
            f"for the whole shape. It is not {cut!r}."
        )
    return np.array(cut, dtype=float)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _facing(normal: np.ndarray) -> np.ndarray:
    """Seen along an axis, the page has the other two coordinates, in their order."""
    towards = _unit(normal)
    first, second = np.delete(np.eye(3), np.abs(towards).argmax(), axis=0)
    across = _unit(first - (first @ towards) * towards)
    return np.array([across, _unit(second - (second @ towards) * towards - (second @ across) * across), towards])


def _on_nodes(corners: np.ndarray, nodes: np.ndarray, outline: np.ndarray, is_flat: bool = True) -> Section:
    return Section(corners, np.stack([nodes, nodes], axis=2), np.zeros(nodes.shape), outline, is_flat)


def _cut(points: np.ndarray, heights: np.ndarray, ahead: np.ndarray, cells: np.ndarray) -> Section:
    """Where a plane meets some tetrahedra or triangles. Two nodes on each side of it make a pair of triangles."""
    size = cells.shape[1]
    cells = np.take_along_axis(cells, np.argsort(ahead[cells], axis=1, kind="stable"), axis=1)
    behind = size - ahead[cells].sum(axis=1)
    pieces = [(1, [(0, k) for k in range(1, size)]), (size - 1, [(k, size - 1) for k in range(size - 1)])]
    if size == 4:
        pieces += [(2, [(0, 2), (0, 3), (1, 3)]), (2, [(0, 2), (1, 3), (1, 2)])]
    edges = np.concatenate([cells[behind == count][:, pairs] for count, pairs in pieces])
    first, second = edges[..., 0], edges[..., 1]
    shares = (heights[first] / (heights[first] - heights[second])).clip(0, 1)
    corners = points[first] + shares[..., None] * (points[second] - points[first])
    return Section(corners, edges, shares, corners[:0, :2])


def _silhouette(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The edges that do not have a face to each side on the page."""
    turns = np.concatenate([np.roll(faces, k, axis=1) for k in range(3)])
    ends = np.sort(turns[:, :2], axis=1).astype(np.int64)
    along, aside = points[ends[:, 1]] - points[ends[:, 0]], points[turns[:, 2]] - points[ends[:, 0]]
    _, first, edge = np.unique(ends[:, 0] * len(points) + ends[:, 1], return_index=True, return_inverse=True)
    return ends[first[np.bincount(edge, np.sign(np.cross(along, aside)[:, 2])) != 0]]
