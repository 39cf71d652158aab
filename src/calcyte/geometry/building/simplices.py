"""Questions about the triangles or tetrahedra of a whole mesh, as plain arrays on one rank."""

import numpy as np

from calcyte.geometry.measures import BATCH
from calcyte.geometry.record import Floats, Indices

NOBODY = -1


def qualities(points: Floats, cells: Indices) -> Floats:
    """Volume over that of a regular cell with the same root mean square edge, negative if the cell is left-handed."""
    dim, found = points.shape[1], np.empty(len(cells))
    for start in range(0, len(cells), BATCH):
        x = points[cells[start : start + BATCH]]
        x = x[:, 1:] - x[:, :1]
        squares = (dim + 1) * np.einsum("cvx,cvx->c", x, x) - np.sum(x.sum(axis=1) ** 2, axis=1)  # of all edges
        regular = np.sqrt(dim + 1) * (squares / (dim * (dim + 1))) ** (dim / 2)
        found[start : start + BATCH] = np.linalg.det(x) / np.where(regular > 0, regular, 1)
    return found


def opposite(count: int) -> Indices:
    """For each of so many corners, the others. They are the face across from it."""
    return np.array([np.delete(np.arange(count), corner) for corner in range(count)])


def faces(cells: Indices, chosen: np.ndarray) -> Indices:
    """The corners of some faces. `chosen` has the shape of `cells`, and marks the corner across from each."""
    rows, corners = np.nonzero(chosen)
    return cells[rows[:, None], opposite(cells.shape[1])[corners]]


def neighbours(cells: Indices) -> Indices:
    """For each corner of each cell, the cell beyond the face across from it, or `NOBODY`."""
    width = cells.shape[1]
    rows = np.sort(cells.astype(np.int32)[:, opposite(width)].reshape(-1, width - 1), axis=1)
    keys = (rows[:, -1], (rows[:, 0].astype(np.int64) << 32) + rows[:, 1])
    order = np.lexsort(keys)
    twins = np.flatnonzero((np.diff(keys[0][order]) == 0) & (np.diff(keys[1][order]) == 0))
    one, other = order[twins], order[twins + 1]
    beyond = np.full(cells.size, NOBODY, dtype=np.int32)
    beyond[one], beyond[other] = other // width, one // width
    return beyond.reshape(cells.shape)


def groups(count: int, one: Indices, other: Indices) -> Indices:
    """A number for each of `count` things, the same for all that the links from `one` to `other` join."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(one), dtype=bool), (one, other)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def pieces(beyond: Indices, chosen: np.ndarray) -> Indices:
    """A number for each cell, the same for chosen cells that shared faces join. `beyond` is from `neighbours`."""
    joined = chosen[:, None] & chosen[beyond] & (beyond > np.arange(len(beyond))[:, None])
    return groups(len(beyond), np.nonzero(joined)[0], beyond[joined])


def enclosed(beyond: Indices, empty: np.ndarray) -> np.ndarray:
    """Which of the empty cells are walled in by the others. `beyond` is from `neighbours`."""
    piece = pieces(beyond, empty)
    return empty & ~np.isin(piece, piece[(beyond == NOBODY).any(axis=1)])
