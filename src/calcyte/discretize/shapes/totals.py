"""What the nodes miss of the total of an observable that has shapes in it."""

import numpy as np

from calcyte.discretize.assembly.kernels import Points
from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.shapes.averages import stamp
from calcyte.discretize.shapes.separation import Product
from calcyte.discretize.shapes.survey import Survey


class Missed:
    """Of one product. The observable's own values at the nodes stay as they are, for its extremes and its pictures."""

    def __init__(self, space: Space, nodes: Nodes, product: Product, points: Points) -> None:
        self._space, self._nodes, self._product, self._all = space, nodes, product, points
        self._stamp: object = None
        self.refresh()

    def refresh(self) -> None:
        """Collective."""
        shape, comm = self._product.shape, self._space.comm
        if self._stamp != stamp([shape], comm):
            weights = Survey(self._space, self._nodes, shape).missed()
            self._dofs = np.flatnonzero(weights)
            self._weights, self._stamp = weights[self._dofs], stamp([shape], comm)

    def __call__(self, t: float) -> float:
        """This rank's share, at the loaded state."""
        if not len(self._dofs):
            return 0.0
        values = np.broadcast_to(self._all.some(self._dofs).evaluate([self._product.rest], t)[0], len(self._dofs))
        return float(
            self._weights @ np.where(np.isfinite(values), values, 0)
        )  # it need have no value outside the shape
