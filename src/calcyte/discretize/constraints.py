"""Values that are held fixed. Their rows of the system read `0 = value(t) - u`."""

from collections.abc import Mapping, Sequence

import numpy as np

from calcyte.discretize.elements.layout import Layout
from calcyte.discretize.elements.spaces import Space
from calcyte.model.parts import Domain, Fixed
from calcyte.model.symbolic.expressions import at, derivative, evaluate
from calcyte.model.symbolic.symbols import T


class Constraints:
    """Where two membranes that fix one species meet, the later declaration holds."""

    def __init__(self, fixed: Sequence[Fixed], spaces: Mapping[Domain, Space], layout: Layout) -> None:
        self.mask = np.zeros(layout.local, dtype=bool)
        self._parts = []
        for one in fixed:
            nodes = np.flatnonzero(spaces[one.domain].covers)
            self.mask[layout.index(one.species, nodes)] = True
            nodes = nodes[nodes < layout.nodes.owned]
            where = at(layout.nodes.x[nodes])
            self._parts.append((layout.index(one.species, nodes), where, one.value, derivative(one.value, T)))
        self.rows = np.flatnonzero(self.mask[: layout.owned])

    def __bool__(self) -> bool:
        return bool(self._parts)

    def impose(self, t: float, u: np.ndarray) -> None:
        for rows, where, value, _ in self._parts:
            u[rows] = evaluate(value, where | {T: t})

    def impose_slope(self, t: float, slope: np.ndarray) -> None:
        for rows, where, _, change in self._parts:
            slope[rows] = evaluate(change, where | {T: t})
