"""Values that are held fixed. Their rows of the system read `0 = value(t) - u`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from calcyte.discretize.elements.layout import Layout
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.shapes.averages import Field, Shapes
from calcyte.model.parts import Domain, Fixed
from calcyte.model.symbolic.expressions import at, derivative, evaluate, symbols
from calcyte.model.symbolic.symbols import T


class Held(Protocol):
    mask: np.ndarray  # over this rank's values, ghosts included
    rows: np.ndarray  # the owned ones

    def __bool__(self) -> bool: ...

    def impose(self, t: float, u: np.ndarray) -> None: ...

    def impose_slope(self, t: float, slope: np.ndarray) -> None: ...


@dataclass(frozen=True)
class _Place:
    """The nodes at which one value is held."""

    nodes: np.ndarray
    position: dict[Any, Any]
    fields: list[Field]

    def at(self, t: float) -> dict[Any, Any]:
        return self.position | {field: field.at_nodes[self.nodes] for field in self.fields} | {T: t}


class Constraints:
    """Where two membranes that fix one species meet, the later declaration holds."""

    def __init__(self, fixed: Sequence[Fixed], spaces: Mapping[Domain, Space], layout: Layout, shapes: Shapes) -> None:
        self.mask = np.zeros(layout.local, dtype=bool)
        self._parts = []
        for one in fixed:
            nodes = np.flatnonzero(spaces[one.domain].covers)
            self.mask[layout.index(one.species, nodes)] = True
            nodes = nodes[nodes < layout.nodes.owned]
            value = shapes.averaged(one.value, one.domain)
            place = _Place(nodes, at(layout.nodes.x[nodes]), symbols(value, Field))
            self._parts.append((layout.index(one.species, nodes), place, value, derivative(value, T)))
        self.rows = np.flatnonzero(self.mask[: layout.owned])

    def __bool__(self) -> bool:
        return bool(self._parts)

    def impose(self, t: float, u: np.ndarray) -> None:
        for rows, place, value, _ in self._parts:
            u[rows] = evaluate(value, place.at(t))

    def impose_slope(self, t: float, slope: np.ndarray) -> None:
        for rows, place, _, change in self._parts:
            slope[rows] = evaluate(change, place.at(t))
