"""What the nodes miss of the total of an observable that has shapes in it."""

import numpy as np
import ufl
from ufl.classes import Expr

from calcyte.discretize.assembly.kernels import Points
from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.shapes.averages import stamp
from calcyte.discretize.shapes.grading import ladder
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
        space, nodes, product = self._space, self._nodes, self._product
        if self._stamp == stamp(product.shapes, space.comm):
            return
        self._terms: list[tuple[Expr, np.ndarray, np.ndarray]] = []
        if steps := ladder(space, nodes, product):
            for rung in steps.rungs:
                self._add(rung.rest, Survey(space, nodes, rung.shape, shares=steps.shares).integrals())
            outer = Survey(space, nodes, ufl.as_ufl(1) if product.shape is None else product.shape, shares=steps.shares)
            self._add(product.rest, -outer.nodal_integrals(steps.shares))
        elif product.shape is not None:
            survey = Survey(space, nodes, product.shape)
            self._add(product.rest, survey.integrals() - survey.nodal_integrals(survey.shares))
        self._stamp = stamp(product.shapes, space.comm)

    def __call__(self, t: float) -> float:
        """This rank's share, at the loaded state."""
        total = 0.0
        for rest, dofs, weights in self._terms:
            values = np.broadcast_to(self._all.some(dofs).evaluate([rest], t)[0], len(dofs))
            total += weights @ np.where(np.isfinite(values), values, 0)  # it need have no value outside the shape
        return total

    def _add(self, rest: Expr, weights: np.ndarray) -> None:
        if len(dofs := np.flatnonzero(weights)):
            self._terms.append((rest, dofs, weights[dofs]))
