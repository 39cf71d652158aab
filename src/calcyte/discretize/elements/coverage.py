"""What part of each cell a `where` condition covers.

A cell in doubt is bisected until the condition's edge is flat within each piece, and the pieces are
then cut exactly. Interval bounds decide what is in doubt, so a spot far smaller than a cell is found.
"""

from itertools import combinations

import basix
import numpy as np
import ufl
from ufl.core.expr import Expr

from calcyte.discretize.elements.spaces import Space
from calcyte.model.symbolic.expressions import at, evaluate, kind
from calcyte.model.symbolic.intervals import bounds
from calcyte.model.symbolic.symbols import X

_FLAT = 0.004  # how far the edge may bend within a piece, in sizes of the piece
_PIECES = 8192  # a cell is bisected no further once it has this many pieces in doubt
_HALVINGS = 20
_BATCH = 64  # cells at a time


def covered(space: Space, condition: Expr) -> np.ndarray:
    """The fraction of each of this rank's cells in which a condition on position holds."""
    geometry = space.mesh.geometry
    cells = geometry.x[geometry.dofmaps[0]]
    curved = cells.shape[1] > space.dim + 1
    edges = basix.topology(space.mesh.basix_cell())[1] if curved else []
    surely, possibly = _decide(condition, _hull(cells, edges))
    fractions = surely.astype(float)
    in_doubt = np.flatnonzero(possibly & ~surely)
    for start in range(0, len(in_doubt), _BATCH):
        batch = in_doubt[start : start + _BATCH]
        fractions[batch] = _bisect(space, condition, cells[batch])
    return fractions


def _hull(points: np.ndarray, edges: list[list[int]] | np.ndarray) -> np.ndarray:
    """Points that enclose each simplex, given its corners and then the middles of its `edges`.

    A curved cell can bulge out of the box around its nodes, but not out of that around its Bézier points.
    """
    if not len(edges):
        return points
    count = np.max(edges) + 1
    controls = 2 * points[:, count : count + len(edges)] - points[:, edges].mean(axis=2)
    return np.concatenate([points[:, :count], controls], axis=1)


def _decide(condition: Expr, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each set of points, whether the condition holds surely and possibly in the box around them."""
    low, high = points.min(axis=1), points.max(axis=1)
    found = bounds(condition, {symbol: (low[:, axis], high[:, axis]) for axis, symbol in enumerate(X)})
    return np.broadcast_to(found[0], len(points)), np.broadcast_to(found[1], len(points))


def _level(condition: Expr) -> Expr:
    """A function that is above zero where the condition holds and below zero where it fails."""
    name, operands = kind(condition), condition.ufl_operands
    if name == "not_condition":
        return -_level(operands[0])
    if name.endswith("_condition"):
        return (ufl.min_value if name == "and_condition" else ufl.max_value)(*map(_level, operands))
    gap = operands[0] - operands[1]
    return {"gt": gap, "ge": gap, "lt": -gap, "le": -gap, "ne": abs(gap), "eq": -abs(gap)}[name]


def _bisect(space: Space, condition: Expr, cells: np.ndarray) -> np.ndarray:
    dim, level = space.dim, _level(condition)
    element = space.mesh.ufl_domain().ufl_coordinate_element().basix_element
    ends = np.array(list(combinations(range(dim + 1), 2)))
    # Each piece is sampled at its corners, the middles of its edges and its centre.
    samples = np.vstack([np.eye(dim + 1), np.eye(dim + 1)[ends].mean(axis=1), np.full(dim + 1, 1 / (dim + 1))])
    # A piece is weighed by the radius at its centre, which must be close to that of its covered part.
    least_depth = 5 * dim if space.geometry.symmetry else 0

    cell = np.arange(len(cells))
    pieces = np.tile(basix.geometry(element.cell_type), (len(cells), 1, 1))
    inside, whole = np.zeros(len(cells)), np.zeros(len(cells))
    for depth in range(_HALVINGS * dim + 1):
        shapes = element.tabulate(0, (samples @ pieces).reshape(-1, dim))[0, :, :, 0]
        x = shapes.reshape(len(pieces), len(samples), -1) @ cells[cell]
        values = np.broadcast_to(evaluate(level, at(x)), x.shape[:2])
        corners = values[:, : dim + 1]
        surely, possibly = _decide(condition, _hull(x, ends) if cells.shape[1] > dim + 1 else x)
        bend = np.abs(values - corners @ samples.T).max(axis=1)
        flat = bend < _FLAT * np.ptp(corners, axis=1)
        crowded = np.bincount(cell)[cell] >= _PIECES
        done = (flat | surely | ~possibly) & (depth >= least_depth) | crowded | (depth == _HALVINGS * dim)

        part = np.where(corners.any(axis=1), _positive_part(corners), evaluate(condition, at(x[:, -1])))
        part = np.where(surely | ~possibly, surely, part)
        size = 0.5**depth * space.geometry.weight(x[:, -1, 0]) * done
        inside += np.bincount(cell, size * part, len(cells))
        whole += np.bincount(cell, size, len(cells))
        if done.all():
            break
        cell, pieces, x = cell[~done], pieces[~done], x[~done]
        a, b = ends[np.linalg.norm(x[:, ends[:, 0]] - x[:, ends[:, 1]], axis=2).argmax(axis=1)].T
        rows, first, second = np.arange(len(pieces)), pieces.copy(), pieces.copy()
        first[rows, a] = second[rows, b] = (pieces[rows, a] + pieces[rows, b]) / 2
        cell, pieces = np.tile(cell, 2), np.concatenate([first, second])
    return inside / whole


def _positive_part(corners: np.ndarray) -> np.ndarray:
    """The part of each simplex where the linear function with these values at its corners is positive."""
    part = (corners > 0).any(axis=1).astype(float)
    cut = (part > 0) & (corners < 0).any(axis=1)
    if cut.any():
        # Split the edge from the highest to the lowest corner where the function is zero.
        values = corners[cut]
        rows, high, low = np.arange(len(values)), values.argmax(axis=1), values.argmin(axis=1)
        share = values[rows, high] / (values[rows, high] - values[rows, low])
        upper, lower = values.copy(), values.copy()
        upper[rows, low] = lower[rows, high] = 0
        part[cut] = share * _positive_part(upper) + (1 - share) * _positive_part(lower)
    return part
