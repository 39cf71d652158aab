"""The means of a function of position over cells, however narrow its features are.

A cell is halved until the function is smooth in each piece, or until each edge of a condition is flat there. Such a
piece is then cut along the edge. What is done with a cell does not depend on the others in its batch or on its rank.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import ufl
from ufl.classes import Expr

from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.shapes.formula import Formula, Look
from calcyte.discretize.shapes.pieces import Cells, Pieces, rule
from calcyte.model.symbolic.expressions import at, evaluate

# By dimension. The errors of many pieces cancel, so where pieces are many and dear each may have more.
_FLAT = {1: 1e-6, 2: 3e-3, 3: 2.5e-2}  # how far an edge may bend within a piece, in sizes of the piece
_TOLERANCE = {1: 1e-8, 2: 3e-5, 3: 5e-4}  # the most that a piece may be off, as a part of its cell's amount
_LOOSEST = 0.02  # of that tolerance, for a measured function that has wiggles in many cells
_CROWD = 4096  # a cell is halved no further once it has this many pieces in doubt
_HALVINGS = 30  # along each axis
_SEARCH = 2**15  # into how many pieces a mesh is halved to look for the features of a Python function
BATCH = 8192  # cells or pieces at a time, which bounds the memory


@dataclass(frozen=True)
class Effort:
    """How closely to look. It is the same on all ranks."""

    depth: int = 0  # how often each cell is halved in any case
    noise: float = 0.0  # the height of wiggles that are not followed
    wiggly: int = 0  # the number of cells in the whole mesh that are known to have wiggles
    tolerance: float = 0.0  # if more than the usual will do


@dataclass(frozen=True)
class Means:
    """For each of some cells."""

    values: np.ndarray  # (cell, polynomial): the mean, weighed by each Bernstein polynomial
    low: np.ndarray  # the least and the greatest value that was met
    high: np.ndarray


def bernstein(powers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The polynomials with these powers of the barycentric coordinates, which are the second axis of `points`.

    Unlike the basis functions of degree 2 and 3, they are never negative. They too add up to 1.
    """
    found = np.ones((len(powers), *points[:, 0].shape))
    for row, own in zip(found, powers.tolist(), strict=True):
        row *= math.factorial(sum(own)) / math.prod(map(math.factorial, own))
        for axis in np.repeat(np.arange(len(own)), own):
            row *= points[:, axis]
    return found


def covered(space: Space, condition: Expr) -> np.ndarray:
    """The fraction of each of this rank's cells in which a condition on position holds."""
    indicator, fractions = ufl.conditional(condition, 1, 0), np.zeros(len(space.dofmap.list))
    if not space.dim:
        return fractions + evaluate(indicator, at(space.mesh.geometry.x[space.mesh.geometry.dofmaps[0][:, 0]]))
    formula = Formula(indicator, space.geometry.bounds)
    for batch in batches(np.arange(len(fractions))):
        cells = Cells(space, batch)
        fractions[batch] = formula.constant(cells.hull(cells.whole()))
    in_doubt, one = np.flatnonzero(np.isnan(fractions)), np.zeros((1, space.dim + 1), dtype=int)
    fractions[in_doubt] = means(space, formula, in_doubt, one, Effort(search_depth(space, formula))).values[:, 0]
    return fractions


def search_depth(space: Space, formula: Formula) -> int:
    """How often all cells are to be halved, since only samples can find the features of a Python function."""
    count = space.mesh.topology.index_map(space.dim).size_global
    return min(int(math.log2(max(_SEARCH / max(count, 1), 1))), 12) if formula.opaque else 0


def batches(cells: np.ndarray) -> list[np.ndarray]:
    return [cells[start : start + BATCH] for start in range(0, len(cells), BATCH)]


def means(space: Space, formula: Formula, cells: np.ndarray, powers: np.ndarray, effort: Effort) -> Means:
    found = Means(np.zeros((len(cells), len(powers))), np.zeros(len(cells)), np.zeros(len(cells)))
    for batch in batches(np.arange(len(cells))):
        with np.errstate(all="ignore"):
            sums = _Sums(Cells(space, cells[batch]), formula, powers, effort)
            found.values[batch] = (sums.moments / sums.weights).T
        found.low[batch], found.high[batch] = sums.low, sums.high
    return found


class _Sums:
    """The integrals of the polynomials over a batch of cells, with the function and without."""

    def __init__(self, cells: Cells, formula: Formula, powers: np.ndarray, effort: Effort) -> None:
        self._cells, self._formula, self._powers = cells, formula, powers
        self._effort = effort
        # The more cells have wiggles, the better their errors cancel. That holds less for a formula than for an image.
        many = max(effort.wiggly / 32, 1)
        loosest = _LOOSEST if formula.is_measured else _TOLERANCE[3] * many**0.25
        self._for_wiggles = max(min(_TOLERANCE[cells.dim] * many**1.5, loosest), effort.tolerance)
        self._points, self._rule = rule(cells.dim, 5)
        self.moments, self.weights = np.zeros((2, len(powers), len(cells)))
        self.low, self.high = np.full(len(cells), np.inf), np.full(len(cells), -np.inf)
        pending = [(cells.whole(formula.switches), 0)]
        while pending:
            pieces, depth = pending.pop()
            if len(pieces) > BATCH and np.ptp(pieces.cell):
                first = pieces.cell <= (pieces.cell.min() + pieces.cell.max()) // 2
                pending += [(pieces[first], depth), (pieces[~first], depth)]
            elif len(pieces):
                pending.append((self._refine(pieces, depth), depth + 1))

    def _refine(self, pieces: Pieces, depth: int) -> Pieces:
        """Add up the pieces that are fine enough, and return the parts of the others."""
        cells, dim = self._cells, self._cells.dim
        hull = cells.hull(pieces)
        x = cells.place(self._points, hull)
        look = self._formula.look(x, hull, pieces.sides)
        values = self._tamed(pieces, look, x)
        weights = self._rule[:, None] * cells.measure(pieces, self._points, x)
        size = weights.sum(axis=0)
        amounts = self._amounts(pieces, weights, values)[pieces.cell]

        levels, flat = _flat_levels(look, dim)
        crossed = look.crossed.any(axis=0)
        misfit = np.abs(_fits(dim)[1] @ values).max(axis=0)
        rough = size * misfit > self._for_wiggles * amounts
        rough &= misfit > self._effort.noise + 1e-13 * np.abs(values).max(axis=0)
        matters = size * look.width > max(_TOLERANCE[dim], self._effort.tolerance) * amounts
        halve = np.where(crossed, ~flat & matters, rough & (look.width != 0)) | (look.hidden & matters)
        halve &= (np.bincount(pieces.cell, halve)[pieces.cell] < _CROWD) & (depth < _HALVINGS * dim)
        halve |= depth < self._effort.depth
        cut = crossed & flat & ~halve
        done = ~(halve | cut)

        polynomials = bernstein(self._powers, np.tensordot(self._points[dim + 1 :], pieces.corners[..., done], 1))
        weighed = polynomials * weights[dim + 1 :, done]
        for sums, terms in ((self.weights, weighed), (self.moments, weighed * values[dim + 1 :, done])):
            sums += [np.bincount(pieces.cell[done], row, len(cells)) for row in terms.sum(axis=1)]
        halves = pieces[halve].halved(x[: dim + 1, self._formula.axes][..., halve])
        return halves + pieces[cut].cut({k: one[:, cut] for k, one in levels.items() if look.crossed[k, cut].any()})

    def _tamed(self, pieces: Pieces, look: Look, x: np.ndarray) -> np.ndarray:
        """A piece reaches a little over a curved edge. There its branch may have any value, or none."""
        plain = look.values
        if pieces.sides.any():
            plain = np.where(look.width == 0, look.values, self._formula.plain(x))
        inner = plain[self._cells.dim + 1 :]
        np.minimum.at(self.low, pieces.cell, inner.min(axis=0))
        np.maximum.at(self.high, pieces.cell, inner.max(axis=0))
        tamed = np.where(np.isnan(look.values), plain, look.values).clip(self.low[pieces.cell], self.high[pieces.cell])
        return np.where(look.values == plain, plain, tamed)

    def _amounts(self, pieces: Pieces, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The present estimate of what each cell holds above its least value, or lacks of its greatest."""
        inner, count = slice(self._cells.dim + 1, None), len(self._cells)
        size = self.weights.sum(axis=0) + np.bincount(pieces.cell, weights.sum(axis=0), count)
        total = self.moments.sum(axis=0) + np.bincount(pieces.cell, (weights * values)[inner].sum(axis=0), count)
        return np.maximum(np.minimum(total - self.low * size, self.high * size - total), 0)


def _flat_levels(look: Look, dim: int) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """The nearest linear function to each level that may change sign, and whether all are near enough."""
    levels, flat = {}, np.ones(len(look.width), dtype=bool)
    for k in np.flatnonzero(look.crossed.any(axis=1)).tolist():
        values = look.levels[k]
        corners = _fits(dim)[0] @ values
        rise, bend = np.ptp(corners, axis=0), np.abs(values - rule(dim, 5)[0] @ corners).max(axis=0)
        flat &= ~look.crossed[k] | (bend <= _FLAT[dim] * np.maximum(rise, np.abs(values).min(axis=0)))
        levels[k] = np.where(look.crossed[k], np.where(np.abs(corners) < 1e-12 * rise, 0, corners), np.nan)
    return levels, flat


@cache
def _fits(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """From samples to the corners of the nearest linear function, and to what the nearest quadratic one misses.

    The line through the corners would put every convex edge too far in. The nearest one errs to both sides alike.
    """
    points, weights = rule(dim, 5)
    pairs = np.array(list(combinations_with_replacement(range(dim + 1), 2)))
    quadratics = points[:, pairs].prod(axis=2)
    linear = np.linalg.solve(points.T * weights @ points, points.T * weights)
    return linear, np.eye(len(points)) - quadratics @ np.linalg.pinv(quadratics)
