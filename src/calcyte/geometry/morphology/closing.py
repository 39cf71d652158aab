"""Making the chosen cells a proper solid: with no pocket, no pinhole, and a surface that nowhere touches itself.

In a crease, cells are chosen almost at random, since their centres lie about as often inside the shape as outside.
"""

from itertools import combinations

import numpy as np

from calcyte.geometry.building import simplices
from calcyte.geometry.building.simplices import NOBODY
from calcyte.geometry.measures import sizes
from calcyte.geometry.record import Floats, Indices

_PASSES = 40


def closed(x: Floats, cells: Indices, beyond: Indices, solid: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """Which cells are solid, after changing few. Only the `doubtful` ones, near the surface, go or plug a hole."""
    from scipy.sparse import csr_array

    rows = np.arange(len(cells), dtype=np.int32).repeat(4)
    stars = csr_array((np.ones(cells.size, dtype=bool), (cells.ravel(), rows)))
    solid, may_go = solid.copy(), doubtful & solid
    for _ in range(_PASSES):
        solid |= simplices.enclosed(beyond, ~solid)
        surface = simplices.faces(cells, bare(beyond, solid))
        changed = np.zeros(len(x), dtype=bool)
        for hinge in _pinches(surface):
            if not changed[hinge].any():
                star = stars.indices[stars.indptr[hinge[0]] : stars.indptr[hinge[0] + 1]]
                star = star[(cells[star] == hinge[-1]).any(axis=1)]
                fan = _smallest_fan(x, cells, beyond, solid, may_go, hinge, star)
                solid[fan], may_go[fan], changed[cells[fan]] = ~solid[fan], False, True
        if not changed.any():
            for plug in _plugs(cells, beyond, solid, doubtful, surface):
                if not changed[cells[plug]].any():
                    solid[plug], changed[cells[plug]] = True, True
        if not changed.any():
            break
    return solid


def bare(beyond: Indices, solid: np.ndarray) -> np.ndarray:
    """The faces of the solid cells that have no solid cell beyond."""
    return solid[:, None] & ((beyond == NOBODY) | ~solid[beyond])


def _edges(rows: Indices) -> Indices:
    """One number for each edge of each simplex. Its upper and lower half are the two ends."""
    ends = np.sort(rows, axis=1).astype(np.int64)[:, list(combinations(range(rows.shape[1]), 2))]
    return (ends[..., 0] << 32) + ends[..., 1]


def _pinches(surface: Indices) -> list[list[int]]:
    """The edges, and then the vertices, at which two sheets of the surface meet."""
    corners = np.sort(surface, axis=1)
    edges, numbers, counts = np.unique(_edges(corners), return_inverse=True, return_counts=True)
    # Each corner of a face links the ends of two edges. Around a plain vertex, those links form one ring.
    ends: Indices = 2 * numbers.reshape(-1, 3, 1) + np.arange(2)
    one, other = ends[:, [0, 0, 1], [0, 1, 1]], ends[:, [1, 2, 2], [0, 0, 1]]
    rings = simplices.groups(2 * len(edges), one.ravel(), other.ravel())
    vertices = np.column_stack(np.divmod(edges, 2**32))
    ring_counts = np.bincount(vertices.ravel()[np.unique(rings, return_index=True)[1]])
    return [*vertices[counts > 2].tolist(), *np.argwhere(ring_counts > 1).tolist()]


def _smallest_fan(
    x: Floats, cells: Indices, beyond: Indices, solid: np.ndarray, may_go: np.ndarray, hinge: list[int], star: Indices
) -> list[int]:
    """Of the solid and the empty wedges around a pinch, the cells of the smallest that can be turned into the other."""
    left, fans = set(star.tolist()), []
    while left:
        fan, is_open = [left.pop()], False
        for cell in fan:
            for corner, other in zip(cells[cell].tolist(), beyond[cell].tolist(), strict=True):
                is_open |= other == NOBODY and corner not in hinge
                if other in left and solid[other] == solid[cell]:
                    left.remove(other)
                    fan.append(other)
        if may_go[fan].all() if solid[fan[0]] else not is_open:
            fans.append(fan)
    return min(fans, key=lambda fan: sizes(x[cells[fan]]).sum(), default=[])


def _plugs(cells: Indices, beyond: Indices, solid: np.ndarray, doubtful: np.ndarray, surface: Indices) -> Indices:
    """The empty cells that the solid rings, so that each stops a tunnel. By Euler's formula, a ball has none."""
    edges = np.unique(_edges(surface))
    if len(np.unique(surface)) - len(edges) + len(surface) == 2:
        return np.zeros(0, dtype=int)
    rows = np.flatnonzero(doubtful & ~solid)
    new_faces = np.sum((beyond[rows] == NOBODY) | ~solid[beyond[rows]], axis=1)
    new_edges = np.sum(~np.isin(_edges(cells[rows]), edges), axis=1)
    return rows[(new_faces - new_edges > 1) & np.isin(cells[rows], surface).all(axis=1)]
