"""The error indicator of a cable. Slopes jump at its forks and steps in radius, so they cannot be compared there."""

import numpy as np

from calcyte.discretize.adaptivity.indicator import Indicator
from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.geometry.measures import sizes


class CableIndicator(Indicator):
    """What does not jump is the flow. Its balance at a node, over the node's volume, is the field's bend there."""

    def __init__(self, space: Space, nodes: Nodes) -> None:
        super().__init__(space, nodes)
        self._edges = space.dofmap.list
        lengths = sizes(space.x[self._edges])
        self._passages, self._squares = space.sections / lengths, space.scales * lengths**2 / space.sections
        self._volumes = self._at_ends(np.repeat(space.scales * lengths / 2, 2))

    def absolute_errors(self, values: np.ndarray, sealed: object = False) -> np.ndarray:
        """By the lesser bend of a cell's two ends, since a kink at one is a source, and no error."""
        flows = self._passages[:, None] * (values[self._edges[:, ::-1]] - values[self._edges])
        bends = np.abs(self._at_ends(flows)) / np.where(self._volumes > 0, self._volumes, np.inf)
        return self._squares / 8 * bends.min(axis=1)

    def _at_ends(self, shares: np.ndarray) -> np.ndarray:
        """For both ends of each cell, the sum over all the cells there."""
        ends = self._space.nodes[self._edges]
        return self._nodes.sum_over_ranks(np.bincount(ends.ravel(), shares.ravel(), len(self._nodes)))[ends]
