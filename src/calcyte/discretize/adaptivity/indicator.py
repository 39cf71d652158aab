"""The error indicator of Zienkiewicz and Zhu: how far each cell's gradient is from the averaged one."""

from itertools import combinations

import numpy as np

from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.geometry.measures import sizes


class Indicator:
    """It works edge by edge, so that a thin cell is not blamed for what happens across it."""

    def __init__(self, space: Space, nodes: Nodes) -> None:
        self._space, self._nodes = space, nodes
        self._cells = space.functions.dofmap.list
        corners = space.x[self._cells]
        spans = corners[:, 1:] - corners[:, :1]
        self._to_gradient = np.linalg.solve(spans @ spans.mT, spans)
        self._volumes = sizes(corners)
        self._around = self._at_nodes(self._volumes)
        pairs = self._cells[:, list(combinations(range(space.dim + 1), 2))].reshape(-1, 2).astype(np.int64)
        self._first, self._second = np.divmod(
            np.unique(pairs.min(axis=1) * len(space) + pairs.max(axis=1)), max(len(space), 1)
        )
        self._edges = space.x[self._second] - space.x[self._first]
        self.middles = space.x[self._first] + self._edges / 2
        self.lengths = np.linalg.norm(self._edges, axis=1)

    def errors(self, values: np.ndarray, floor: float) -> np.ndarray:
        """For each edge, the error of interpolating along it, as a part of the value there plus `floor`."""
        rises = values[self._cells[:, 1:]] - values[self._cells[:, :1]]
        gradients = np.einsum("ck,ckx->xc", rises, self._to_gradient)[: self._space.mesh.geometry.dim]
        averaged = np.array([self._at_nodes(self._volumes * part) / self._around for part in gradients]).T
        edges, rise = self._edges[:, : len(gradients)], values[self._second] - values[self._first]
        gaps = [np.abs(np.einsum("ex,ex->e", averaged[end], edges) - rise) for end in (self._first, self._second)]
        # For a parabola the gap is four times the error in the middle of the edge.
        return np.maximum(*gaps) / 4 / (np.abs(values[self._first] + rise / 2) + floor)

    def _at_nodes(self, per_cell: np.ndarray) -> np.ndarray:
        nodes = self._space.nodes
        shares = np.bincount(nodes[self._cells].ravel(), np.repeat(per_cell, self._cells.shape[1]), len(self._nodes))
        return self._nodes.sum_over_ranks(shares)[nodes]
