"""Moving points to where their cells have a better shape."""

import numpy as np

from calcyte.geometry.images.draft import Draft, dot, marked, normals, summed, unit

POOR = {2: 0.6, 3: 0.35}  # a cell's quality
_FACING_OUT = {2: [[1, 2], [2, 0], [0, 1]], 3: [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]}  # across from each corner


def relax(draft: Draft, below: float, resistance: float = 120) -> None:
    """One of Newton's steps down the sum of quality⁻³, for the corners of the cells that are `below` a quality.

    A point on a membrane slides along it, and is harder to move across it by `resistance`. If that is inf, it stays.
    """
    dim, count, qualities = draft.dim, draft.count, draft.qualities(draft.cells)
    is_moved, on_facet = marked(draft.cells[:, qualities < below], count), marked(draft.facets, count)
    is_moved &= np.isfinite(resistance) | ~on_facet
    near = is_moved[draft.cells].any(axis=0)
    cells, weights = draft.cells.compress(near, axis=1), qualities[near] ** -3
    x = draft.at(cells)
    x -= x.mean(axis=1, keepdims=True)
    spread, force, stiffness = dot(x, x).sum(axis=0), np.zeros((dim, count)), np.zeros(count)
    for corner, face in enumerate(_FACING_OUT[dim]):
        rise = normals(x[:, face])
        rise /= dot(rise, x[:, corner] - x[:, face[0]])  # the gradient of the logarithm of the volume
        force += summed(cells[corner], weights * (rise - dim * x[:, corner] / spread), count)
        stiffness += summed(cells[corner], weights * (dot(rise, rise) + dim / spread), count)
    steps = is_moved * force / np.maximum(stiffness, 1e-300)
    if len(sliding := np.flatnonzero(is_moved & on_facet)):
        n = unit(normals(draft.at(draft.facets)))
        across = summed(draft.facets, n * n[:, None], count)[:, :, sliding] / np.bincount(draft.facets.ravel())[sliding]
        damping = np.linalg.inv(np.eye(dim) + resistance * across.T)  # it acts twice, so that what is flat stays flat
        steps[:, sliding] = (damping @ damping @ steps.T[sliding, :, None])[:, :, 0].T
    draft.move(steps, POOR[dim])
