"""Where the nodes of a space miss a function of position, and the values that make up for it.

In such a cell, the function counts by its means, weighed by the Bernstein polynomials. These are the coefficients of
a field that has the function's integral and stays within its range. Other cells keep the values at their nodes.
Each cell has a *share* from 0 to 1 of the first treatment, which changes gradually as a mesh is refined.
"""

from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from ufl.classes import Expr

from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.shapes.formula import Formula
from calcyte.discretize.shapes.integration import Effort, batches, bernstein, means, search_depth
from calcyte.discretize.shapes.pieces import Cells, rule
from calcyte.model.symbolic.expressions import at, evaluate

# A cell's gap is how far the function is from its interpolant there. Each limit is where a share starts to rise.
# It is 1 at twice that.
# The first two are for a narrow function, whose gaps are in a small part of the domain, and for a broad one.
_GAP = (0.15, 0.35)  # of the largest gap, as a part of the function's range
_AMOUNT = (0.004, 0.05)  # of the error of its amount. With gaps of a tenth of its range, any function counts as narrow
_ALIASED = 0.15  # the same for one that cannot be narrow, such as a wave that has a node on every crest
_STANDS_OUT = 2  # of the gap in a cell with a jump or a kink, against the largest in any other
_SLIGHT = 5e-4  # of a gap that matters at all, as a part of the function's mean height
_TRUSTED = 0.03  # up to this gap, as a part of the range, a few samples tell a cell's amount
_SAMPLE = 4096  # so many cells of a rank tell whether the nodes resolve a function that cannot be narrow
_OF_A_RUNG = Effort(tolerance=3e-3)


class Survey:
    """Of a function on a space that is not a point. Making one is collective, and so are `nodal` and `peaks`.

    With `where` and the `fractions` of the cells that it covers, the function is to be used with those fractions.
    A rung of a ladder is given its `shares`.
    """

    def __init__(
        self,
        space: Space,
        nodes: Nodes,
        function: Expr,
        where: Expr | None = None,
        fractions: Any = 1.0,
        shares: Any = None,
    ) -> None:
        self._space, self._nodes, self._dofs = space, nodes, space.dofmap.list
        self._function, self._formula = function, Formula(function, space.geometry.bounds)
        self._given = self._at(nodes.x[space.nodes])  # the far end of a periodic axis has the near end's values
        self._element = space.element
        points = np.column_stack([1 - self._element.points.sum(axis=1), self._element.points])
        self._powers = np.rint(space.degree * points).astype(int)
        self._to_nodes = bernstein(self._powers, points)
        self._from_nodes = np.linalg.inv(self._to_nodes)
        self._fractions = fractions * (space.scales > 0)  # a cable's joints hold nothing
        self._effort = Effort(search_depth(space, self._formula)) if shares is None else _OF_A_RUNG
        self._means: list[tuple[np.ndarray, np.ndarray]] = []
        self.height = self.error = 0.0  # the mean above the baseline, and what the nodes miss of that
        self._peaks = np.zeros(0, dtype=int), np.zeros(0)
        self._is_known = np.zeros(len(self._dofs), dtype=bool)
        self.low, self.high, self.mean = np.inf, -np.inf, 0.0

        finite = np.isfinite(self._given)[self._dofs].all(axis=1)  # what is not is reported where it is used
        self.shares = np.zeros(len(self._dofs))
        with np.errstate(all="ignore"):
            whole = np.flatnonzero(finite & (self._fractions == 1))
            self.shares[whole] = self._judge(whole) if shares is None else shares[whole]
        if where is not None:
            partly = np.flatnonzero(finite & (self._fractions > 0) & (self._fractions < 1))
            within = Formula(ufl.conditional(where, function, 0), space.geometry.bounds)
            found = means(space, within, partly, self._powers, self._effort)
            self._means.append((partly, found.values / self._fractions[partly, None]))
            self._is_known[partly], self.shares[partly] = True, 1

    def nodal(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of this rank's nodes get other values than the function's own, and these values."""
        space, nodes = self._space, self._nodes
        if not space.comm.allreduce(int(shares.any())):
            return np.zeros(0, dtype=int), np.zeros(0)
        cells, averages = self._averages(shares)
        gains = shares[cells, None] * (averages - self._coefficients(cells)) * self._weights(cells)
        gains = self._sum_at_nodes(cells, gains)
        near = np.flatnonzero((gains != 0)[space.nodes][self._dofs].any(axis=1) & (self._fractions > 0))
        weights = self._sum_at_nodes(near, self._weights(near))
        changes = np.divide(gains, weights, out=gains, where=weights > 0)[space.nodes[self._dofs[near]]]
        changes = changes @ np.where(np.abs(self._to_nodes) < 1e-12, 0, self._to_nodes)
        counts = self._sum_at_nodes(near, np.ones_like(changes))
        changes = self._sum_at_nodes(near, changes)
        changed = np.flatnonzero(changes)
        values = self._at(nodes.x[changed]) + changes[changed] / counts[changed]
        # Round-off, or the far tail of a peak in a cell that keeps its nodes' values, must not leave the range.
        low, high = self._extremes(np.append(averages, self._given[self._dofs[near]]))
        return changed, values.clip(min(low, self.low), max(high, self.high))

    def peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """As `nodal`, but each peak that the nodes miss fills its cell. That shows where a finer mesh is needed."""
        cells, heights = (part[self.shares[self._peaks[0]] > 0] for part in self._peaks)
        ones = np.ones(self._dofs[cells].shape)
        counts, sums = self._sum_at_nodes(cells, ones), self._sum_at_nodes(cells, ones * heights[:, None])
        return np.flatnonzero(counts), sums[counts > 0] / counts[counts > 0]

    def integrals(self) -> np.ndarray:
        """Of the function with each basis function, over the cells times their shares."""
        cells, averages = self._averages(self.shares)
        found = (self.shares[cells, None] * averages * self._weights(cells)) @ self._from_nodes.T
        return np.bincount(self._dofs[cells].ravel(), found.ravel(), len(self._space))

    def nodal_integrals(self, shares: np.ndarray) -> np.ndarray:
        """The same with these shares, as the function's values at the nodes give them."""
        cells = np.flatnonzero(shares)
        found = (shares[cells, None] * self._weights(cells)) @ self._from_nodes.T
        found *= self._at(self._space.x[self._dofs[cells]])
        return np.bincount(self._dofs[cells].ravel(), found.ravel(), len(self._space))

    def _judge(self, cells: np.ndarray) -> np.ndarray:
        """The share of each of these cells."""
        comm = self._space.comm
        if not self._formula.can_be_narrow:
            gaps = self._screen(cells[:: 1 + len(cells) // _SAMPLE])[3]
            if not self._extremes(gaps)[1] > _TRUSTED * (self.high - self.low):
                return np.zeros(len(cells))
        sizes, nodal, errors, gaps, crossed, hidden = self._screen(cells)
        wiggly = gaps > _TRUSTED * (self.high - self.low)
        self._effort = Effort(self._effort.depth, 1e-9 * (self.high - self.low), comm.allreduce(int(wiggly.sum())))
        in_doubt = np.flatnonzero((crossed + hidden > 0) | wiggly | (self._effort.depth > 0))
        found = means(self._space, self._formula, cells[in_doubt], self._powers, self._effort)
        self._means.append((cells[in_doubt], found.values))
        self._is_known[cells[in_doubt]] = True
        weights, coefficients = self._weights(cells[in_doubt]), self._coefficients(cells[in_doubt])
        errors[in_doubt] = ((found.values - coefficients) * weights).sum(axis=1) / weights.sum(axis=1)
        beyond = np.maximum(found.high - coefficients.max(axis=1), coefficients.min(axis=1) - found.low)
        is_high = found.high - coefficients.max(axis=1) == beyond
        unseen = (beyond > np.ptp(coefficients, axis=1)) & np.isfinite(beyond)
        self._peaks = cells[in_doubt[unseen]], np.where(is_high, found.high, found.low)[unseen]
        gaps[in_doubt] = np.maximum.reduce([gaps[in_doubt], beyond, np.abs(errors[in_doubt])])
        low, high = self._extremes(np.append(found.low, found.high))
        self.low, self.high = min(low, self.low), max(high, self.high)
        valid = np.isfinite(errors + gaps)  # a function need have no value between the nodes
        errors[~valid] = gaps[~valid] = 0

        size, amount, error, gap = comm.allreduce(np.array([np.ones(len(cells)), nodal + errors, errors, gaps]) @ sizes)
        largest, smooth = self._extremes(gaps)[1], max(self._extremes(gaps[crossed == 0])[1], 0)
        round_off = 1e-12 * max(-self.low, self.high)
        if not largest > round_off or self._only_sags(largest, gap / size):
            return np.zeros(len(cells))
        self.mean = amount / size
        height = max(min(self.mean - self.low, self.high - self.mean), 0) + 1e-3 * round_off
        self.height, self.error = height, error / size
        breadth, worst = np.interp(gap / size / largest, (0.2, 0.3), (0, 1)), largest / (self.high - self.low)
        limit = np.interp(breadth * np.interp(worst, (0.06, 0.1), (1, 0)), (0, 1), _AMOUNT)
        share = max(_ramp(worst, np.interp(breadth, (0, 1), _GAP)), _ramp(abs(error) / size / height, limit))
        if not self._formula.can_be_narrow:
            share = _ramp(abs(error) / size / height, _ALIASED)
        shares = np.maximum(share, crossed * _ramp(gaps, _STANDS_OUT * smooth + round_off))
        return shares * _ramp(gaps, _SLIGHT * height + round_off)

    def _only_sags(self, largest: float, mean: float) -> bool:
        """Whether it is level on a round membrane, as a function of the radius is, but for the sag of flat cells."""
        if self._space.dim == self._space.geometry.mesh.topology.dim:
            return False
        low, high = self._extremes(self._given)
        is_slight = largest < 0.3 * abs(high) or not self._formula.can_be_narrow
        return high - low < 0.01 * largest and mean > 0.1 * largest and is_slight

    def _screen(self, numbers: np.ndarray) -> np.ndarray:
        """From a few samples: each cell's size, the interpolant's mean, that mean's error, the gap, and the doubts."""
        dim, found = self._space.dim, np.zeros((6, len(numbers)))
        points, weights = rule(dim, 2 * self._space.degree)
        basis = self._element.tabulate(0, points[dim + 1 :, 1:].copy())[0, :, :, 0]
        extremes = [np.zeros(0)]
        for batch in batches(np.arange(len(numbers))):
            cells, given = Cells(self._space, numbers[batch]), self._given[self._dofs[numbers[batch]].T]
            pieces = cells.whole(self._formula.switches)
            hull = cells.hull(pieces)
            found[:2, batch] = pieces.size * self._space.geometry.weight(hull[:, 0].mean(axis=0)), given[0]
            extremes.append(np.array([given.min(), given.max()]))
            if (varies := (given != self._formula.constant(hull)).any(axis=0)).any():
                pieces, hull, between = pieces[varies], hull[..., varies], basis @ given[:, varies]
                x = cells.place(points, hull)
                look = self._formula.look(x, hull, pieces.sides)
                values, parts = look.values[dim + 1 :], (weights[:, None] * cells.measure(pieces, points, x))[dim + 1 :]
                sums = [(parts * one).sum(axis=0) / parts.sum(axis=0) for one in (between, values - between)]
                gaps = np.abs(values - between).max(axis=0)
                found[1:, batch[varies]] = *sums, gaps, look.crossed.any(axis=0), look.hidden
                extremes.append(np.array([np.fmin.reduce(values, None), np.fmax.reduce(values, None)]))
        self.low, self.high = self._extremes(np.concatenate(extremes))
        return found

    def _averages(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells that have a share, and their means."""
        new = np.flatnonzero((shares > 0) & ~self._is_known)
        self._means.append((new, means(self._space, self._formula, new, self._powers, self._effort).values))
        self._is_known[new] = True
        cells, averages = (np.concatenate(part) for part in zip(*self._means, strict=True))
        wanted = (shares[cells] > 0) & np.isfinite(averages + self._given[self._dofs[cells]]).all(axis=1)
        return cells[wanted], averages[wanted]

    def _coefficients(self, cells: np.ndarray) -> np.ndarray:
        """Those of the interpolant. A level one comes out exactly."""
        given = self._given[self._dofs[cells]]
        return given[:, :1] + (given - given[:, :1]) @ self._from_nodes

    def _weights(self, numbers: np.ndarray) -> np.ndarray:
        """The integral of each polynomial over these cells, times their fractions."""
        points, weights = rule(self._space.dim, self._space.degree + 3)
        found = [np.zeros((0, len(self._powers)))]
        for batch in batches(numbers):
            pieces = (cells := Cells(self._space, batch)).whole()
            sizes = cells.measure(pieces, points, cells.place(points, cells.hull(pieces)))
            found.append(((bernstein(self._powers, points) * weights) @ sizes * self._fractions[batch]).T)
        return np.concatenate(found)

    def _sum_at_nodes(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        nodes = self._space.nodes[self._dofs[cells]]
        return self._nodes.sum_over_ranks(np.bincount(nodes.ravel(), values.ravel(), len(self._nodes)))

    def _extremes(self, values: np.ndarray) -> tuple[float, float]:
        """Of the finite ones on all ranks."""
        values = values[np.isfinite(values)]
        found = np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)])
        self._space.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
        return -found[0], found[1]

    def _at(self, x: np.ndarray) -> np.ndarray:
        return np.broadcast_to(evaluate(self._function, at(x)), x.shape[:-1]).astype(float)


def _ramp(value: Any, start: float) -> Any:
    return np.clip(value / start - 1, 0, 1)
