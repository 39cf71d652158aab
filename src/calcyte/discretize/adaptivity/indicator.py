"""The error indicator of Zienkiewicz and Zhu, for elements of any degree p.

The p-th derivative of a field is constant in each cell. Its mean over the cells around a corner is nearer the truth,
and the gap between the two tells the next derivative, on which the error depends.

Every run takes these looks, so the loops are in C and keep nothing for each cell.
"""

import ctypes
import math
from functools import cached_property
from itertools import product
from typing import Any

import basix
import numpy as np
from scipy import sparse
from ufl.classes import Expr

from calcyte.discretize.compiler import load_kernel
from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space
from calcyte.model.symbolic.expressions import at, evaluate, symbols
from calcyte.model.symbolic.symbols import Constant

_ERROR_PER_GAP = {1: 1 / 4, 2: 1 / 62.4, 3: 1 / 960}  # by degree p, as found for a polynomial of degree p + 1

# A cell has DIM dimensions in a space of AXES. A P-th derivative has TERMS = DIM^P entries along the cell's sides, and
# ENTRIES = AXES^P along the axes. A node's row of `sums` has those entries times volume, then the volume, and then
# the integral of its linear basis function's gradient, which is an outward normal on a wall and zero elsewhere.
_SOURCE = r"""#include <math.h>
#define ROW (ENTRIES + 1L + AXES)
#define EACH(i, n) _Pragma("GCC unroll 4") for (int i = 0; i < (n); i++)

static void add_up_cells(int n, const int *cells, const int *node, const double *x, const double *u,
                         const double *shapes, double *restrict sums) {
    for (const int *dof = cells; dof < cells + (long)n * DOFS; dof += DOFS) {
        double side[DIM][AXES], dual[DIM][AXES], own[TERMS] = {0}, square = 1;
        EACH(k, DIM) EACH(a, AXES) dual[k][a] = side[k][a] = x[3L * dof[k + 1] + a] - x[3L * dof[0] + a];
        EACH(k, DIM) {  /* after Gram and Schmidt, until dual[j] . side[k] is 1 if j = k and else 0 */
            double height = 0;
            EACH(a, AXES) height += dual[k][a] * side[k][a];
            const double inverse = 1 / height;
            EACH(a, AXES) dual[k][a] *= inverse;
            EACH(j, DIM) if (j != k) {
                double overlap = 0;
                EACH(a, AXES) overlap += dual[j][a] * side[k][a];
                EACH(a, AXES) dual[j][a] -= overlap * dual[k][a];
            }
            square *= height;
        }
        const double volume = sqrt(fabs(square));
        EACH(term, TERMS) EACH(d, DOFS) own[term] += shapes[term * DOFS + d] * (u[dof[d]] - u[dof[0]]);
        EACH(entry, ENTRIES) {
            double value = 0;
            EACH(term, TERMS) {
                double part = own[term];
                for (int p = 0, k = term, a = entry; p < P; p++, k /= DIM, a /= AXES) part *= dual[k % DIM][a % AXES];
                value += part;
            }
            EACH(k, DIM + 1) sums[ROW * node[dof[k]] + entry] += volume * value;
        }
        EACH(k, DIM + 1) sums[ROW * node[dof[k]] + ENTRIES] += volume;
        EACH(k, DIM) EACH(a, AXES) {
            sums[ROW * node[dof[k + 1]] + ENTRIES + 1 + a] += volume * dual[k][a];
            sums[ROW * node[dof[0]] + ENTRIES + 1 + a] -= volume * dual[k][a];
        }
    }
}

static void compare_edges(int n, const int *edges, const int *node, const double *x, const double *u,
                          const double *differences, const double *sums, const double *sealed, double *gaps) {
    for (long e = 0; e < n; e++) {
        const int *dof = edges + (P + 1) * e;
        double side[AXES], own = 0, gap[2], at_wall[2] = {0, 0};
        EACH(a, AXES) side[a] = x[3L * dof[1] + a] - x[3L * dof[0] + a];
        EACH(d, P + 1) own += differences[d] * (u[dof[d]] - u[dof[0]]);
        EACH(end, 2) {
            const double *sum = sums + ROW * node[dof[end]], *normal = sum + ENTRIES + 1;
            double mean = 0;
            EACH(entry, ENTRIES) {
                double part = sum[entry];
                for (int p = 0, a = entry; p < P; p++, a /= AXES) part *= side[a % AXES];
                mean += part;
            }
            gap[end] = fabs(mean / sum[ENTRIES] - own);
            if (P > 1 || !sealed[node[dof[end]]]) continue;
            double square = 0, slope = 0, across = 0;  /* the mean is one-sided there, but no slope leads into a wall */
            EACH(a, AXES) square += normal[a] * normal[a], slope += normal[a] * sum[a], across += normal[a] * side[a];
            if (fabs(across) > 0.01 * sum[ENTRIES])
                at_wall[end] = fabs((mean - slope * across / square) / sum[ENTRIES] - own);
        }
        /* A field that runs straight into a wall has not felt it yet, so the wall may only magnify a bend. */
        const double bend = gap[0] > gap[1] ? gap[0] : gap[1], wall = at_wall[0] > at_wall[1] ? at_wall[0] : at_wall[1];
        gaps[e] = wall < bend ? bend : wall < 3 * bend ? wall : 3 * bend;
    }
}

void kernel(int n, void **a) {
    if (a[6]) compare_edges(n, a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7]);
    else add_up_cells(n, a[0], a[1], a[2], a[3], a[4], a[5]);
}
"""


class Indicator:
    """It works edge by edge, so that a thin cell is not blamed for what happens across it."""

    def __init__(self, space: Space, nodes: Nodes) -> None:
        self._space, self._nodes = space, nodes
        element, degree, axes = space.element, space.degree, space.axes
        self._edges, self._differences = _edges(space, element), _differences(element)
        orders = [np.bincount(term, minlength=space.dim) for term in product(range(space.dim), repeat=degree)]
        self._shapes = element.tabulate(degree, element.points[:1])[[basix.index(*one) for one in orders], 0, :, 0]
        self._row = axes**degree + 1 + axes
        self._jumps: dict[tuple[Any, ...], np.ndarray] = {}
        sizes = {"P": degree, "DIM": space.dim, "AXES": axes, "DOFS": element.dim}
        sizes |= {"TERMS": len(orders), "ENTRIES": axes**degree}
        self._kernel = load_kernel("".join(f"#define {k} {v}\n" for k, v in sizes.items()) + _SOURCE, space.comm)

    @cached_property
    def middles(self) -> np.ndarray:
        return self._space.x[self._edges[:, :2]].mean(axis=1)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self._space.x[self._edges[:, 1]] - self._space.x[self._edges[:, 0]], axis=1)

    def errors(self, values: np.ndarray, floor: float) -> np.ndarray:
        """For each edge, the error of interpolating along it, as a part of the value there plus `floor`."""
        return self.absolute_errors(values) / (np.abs(self.at_middles(values)) + floor)

    def absolute_errors(self, values: np.ndarray, sealed: Any = False) -> np.ndarray:
        """The same in the field's own unit. `sealed` marks the nodes at which nothing crosses a wall. Collective."""
        sums, gaps = np.zeros((len(self._nodes), self._row)), np.empty(len(self._edges))
        self._call(self._space.dofmap.list, values, self._shapes, sums)
        sealed = np.broadcast_to(sealed, len(self._nodes))
        self._call(self._edges, values, self._differences, self._nodes.sum_over_ranks(sums), sealed, gaps)
        return np.multiply(gaps, _ERROR_PER_GAP[self._space.degree], out=gaps)

    def at_middles(self, values: np.ndarray) -> np.ndarray:
        """The mean of each edge's two ends."""
        middles = values[self._edges[:, 0]]
        middles += values[self._edges[:, 1]]
        return np.multiply(middles, 0.5, out=middles)

    def beside_jumps(self, coefficient: Expr) -> np.ndarray:
        """The edges that end where a positive function of position jumps from one cell to the next. Collective."""
        key = coefficient, *(one.value for one in symbols(coefficient, Constant))
        if key not in self._jumps:
            x, ends = self._space.x[self._edges[:, :2]], self._space.nodes[self._edges[:, :2]]
            near_ends = np.log(evaluate(coefficient, at(0.98 * x + 0.02 * x[:, ::-1])) + np.full(ends.shape, 1e-300))
            parts = np.ones(ends.shape), near_ends, near_ends**2, abs(near_ends - near_ends[:, ::-1]) > 0.01
            sums = np.column_stack([np.bincount(ends.ravel(), part.ravel(), len(self._nodes)) for part in parts])
            count, total, squares, uneven = self._nodes.sum_over_ranks(sums).T
            self._jumps[key] = ((count * squares - total**2 > 0.01 * count**2) & (uneven == 0))[ends].any(axis=1)
        return self._jumps[key]

    def worst_edge(self, errors: np.ndarray, values: np.ndarray) -> list[int]:
        """The degrees of freedom at its two ends. The edges on both sides of a bend tie, and the steeper one wins."""
        ends = self._edges[np.flatnonzero(~(errors < 0.999 * errors.max())), :2]
        return list(ends[np.abs(values[ends[:, 0]] - values[ends[:, 1]]).argmax()].tolist())

    def _call(self, rows: np.ndarray, *numbers: np.ndarray) -> None:
        arrays = [np.ascontiguousarray(array, np.int32) for array in (rows, self._space.nodes)]
        arrays += [np.ascontiguousarray(array, np.float64) for array in (self._space.x, *numbers)]
        self._kernel(len(rows), (ctypes.c_void_p * 8)(*(array.ctypes.data for array in arrays)))


def _edges(space: Space, element: Any) -> np.ndarray:
    """A row of degrees of freedom for each edge, its two ends first."""
    cells, closures = space.dofmap.list, np.array(element.entity_closure_dofs[1])
    if space.degree > 1:
        rows = cells[:, closures].reshape(-1, space.degree + 1)
        return rows[np.unique(rows[:, 2:].min(axis=1), return_index=True)[1]]
    graph = sparse.csr_array((len(space),) * 2, dtype=bool)  # quicker than sorting
    for some in np.array_split(cells, 5 if len(cells) > 100_000 else 1):  # all at once list each edge five times
        first, second = some.T.copy()[closures.T].reshape(2, -1)
        pairs = np.minimum(first, second), np.maximum(first, second)
        graph += sparse.csr_array((np.ones(len(first), bool), pairs), graph.shape)
    return np.column_stack(graph.tocoo().coords).astype(np.int32, copy=False)


def _differences(element: Any) -> np.ndarray:
    """The weights of an edge's values in the p-th derivative along it, for a length of 1."""
    points = element.points[element.entity_closure_dofs[1][0]]
    places = np.linalg.norm(points - points[0], axis=1) / np.linalg.norm(points[1] - points[0])
    return math.factorial(element.degree) / (places[:, None] - places + np.eye(len(places))).prod(axis=1)
