"""The error indicator of Zienkiewicz and Zhu, for elements of any degree p.

The p-th derivative of a field is constant in each cell. Its mean over the cells around a corner is nearer the truth,
and the gap between the two tells the next derivative, on which the error depends.
"""

import math
from functools import cached_property
from itertools import combinations_with_replacement, permutations, product

import basix
import numpy as np
from scipy import sparse

from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.geometry.measures import sizes

_ERROR_PER_GAP = {1: 1 / 4, 2: 1 / 62.4, 3: 1 / 960}  # by degree p, as found for a polynomial of degree p + 1


class Indicator:
    """It works edge by edge, so that a thin cell is not blamed for what happens across it."""

    def __init__(self, space: Space, nodes: Nodes) -> None:
        self._space, self._nodes = space, nodes
        self._dofs, self._differences = _edges(space)
        self._ends = space.nodes[self._dofs[:2]]
        spans = (space.x[self._dofs[1]] - space.x[self._dofs[0]]).T
        self.lengths = np.linalg.norm(spans, axis=0)

        components = list(combinations_with_replacement(range(space.mesh.geometry.dim), space.degree))
        self._along = np.array([len(set(permutations(axes))) * spans[list(axes)].prod(axis=0) for axes in components])
        self._means = _mean_derivatives(space, nodes, components)

    @cached_property
    def middles(self) -> np.ndarray:
        return self._space.x[self._dofs[:2]].mean(axis=0)

    def errors(self, values: np.ndarray, floor: float) -> np.ndarray:
        """For each edge, the error of interpolating along it, as a part of the value there plus `floor`."""
        return self.absolute_errors(values) / (np.abs(self.at_middles(values)) + floor)

    def absolute_errors(self, values: np.ndarray) -> np.ndarray:
        """The same in the field's own unit. Collective."""
        means = self._nodes.sum_over_ranks((self._means @ values).reshape(len(self._along), -1).T).T
        own = self._differences @ values.take(self._dofs)
        first, second = (np.einsum("ke,ke->e", self._along, means.take(end, axis=1)) - own for end in self._ends)
        return _ERROR_PER_GAP[self._space.degree] * np.maximum(np.abs(first), np.abs(second))

    def at_middles(self, values: np.ndarray) -> np.ndarray:
        """The mean of each edge's two ends."""
        return (values.take(self._dofs[0]) + values.take(self._dofs[1])) / 2

    def ends(self, edge: int) -> np.ndarray:
        """The degrees of freedom at the two ends of an edge."""
        return self._dofs[:2, edge]


def _edges(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """A column of degrees of freedom for each edge, its ends first, and their weights in the p-th derivative."""
    element, cells = space.functions.ufl_element().basix_element, space.functions.dofmap.list
    closures = np.array(element.entity_closure_dofs[1])
    first, second = (cells[:, closures[:, end]].ravel().astype(np.int64) for end in (0, 1))
    _, chosen = np.unique(np.minimum(first, second) * len(space) + np.maximum(first, second), return_index=True)
    cell, edge = np.divmod(chosen, len(closures))
    places = np.linalg.norm(element.points[closures[0]] - element.points[closures[0, 0]], axis=1)
    gaps = (places[:, None] - places) / places[1] + np.eye(len(places))
    return cells[cell, closures[edge].T], math.factorial(space.degree) / gaps.prod(axis=1)


def _mean_derivatives(space: Space, nodes: Nodes, components: list[tuple[int, ...]]) -> sparse.csr_array:
    """This rank's share of the matrix that gives the mean around each corner, of one derivative after another."""
    element, cells = space.functions.ufl_element().basix_element, space.functions.dofmap.list
    corners = space.x[cells[:, : space.dim + 1]]
    spans = corners[:, 1:] - corners[:, :1]
    to_gradient = np.linalg.solve(spans @ spans.mT, spans)
    around = _by_cell(
        np.repeat(sizes(corners), space.dim + 1), space.nodes[cells[:, : space.dim + 1]], len(nodes)
    ).T.tocsr()
    volumes = nodes.sum_over_ranks(around.sum(axis=1))
    around.data /= np.repeat(volumes, np.diff(around.indptr))

    directions = list(product(range(space.dim), repeat=space.degree))
    table = element.tabulate(space.degree, element.points[:1])[:, 0, :, 0]
    reference = table[[basix.index(*np.bincount(one, minlength=space.dim).tolist()) for one in directions]]
    means = [
        around @ _by_cell(to_gradient[:, directions, axes].prod(axis=2) @ reference, cells, len(space))
        for axes in components
    ]
    return sparse.vstack(means, format="csr")


def _by_cell(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    """A matrix with a row for each cell."""
    pointers = np.arange(len(columns) + 1, dtype=np.int32) * columns.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), pointers), (len(columns), width))
