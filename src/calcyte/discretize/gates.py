"""The species that an IMEX step can treat implicitly, node by node.

A gate here is a set of species that stay in place and exchange only with each other. Others may
drive them, but give them nothing, so a step of their own costs no conservation.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from ufl.classes import Expr, Zero

from calcyte.discretize.assembly.kernels import Kernel, Points
from calcyte.discretize.elements.layout import Layout
from calcyte.discretize.shapes.averages import Field, Shapes
from calcyte.model.channels import Channels
from calcyte.model.model import Model
from calcyte.model.parts import Fixed, Mean, Membrane, Process, Source, Species, Voltage
from calcyte.model.symbolic.expressions import derivative, is_pointwise, symbols
from calcyte.model.symbolic.symbols import Parameter, Symbol

_NEWTON_STEPS = 30
_NEWTON_TOLERANCE = 1e-11


def families(model: Model) -> list[list[Species]]:
    """The species, grouped by which can be turned into which. An ion carries charge, but does not become it."""
    links = [[one for one in process.changes if not isinstance(one, Voltage)] for process in model.parts(Process)]
    return linked(model.parts(Species), links)


def linked(species: list[Species], links: Iterable[Iterable[Species]]) -> list[list[Species]]:
    """The species in groups, such that no link joins two groups."""
    group = {one: {one} for one in species}
    for link in links:
        joined = set().union(*(group[one] for one in link if one in group))
        group.update(dict.fromkeys(joined, joined))
    ordered = (tuple(one for one in species if one in group[member]) for member in species)
    return [list(members) for members in dict.fromkeys(ordered)]


def find_gates(
    model: Model, layout: Layout, state: np.ndarray, smooth: Callable[[Expr], Expr], shapes: Shapes
) -> Iterator["Gate"]:
    def changing(species: list[Species]) -> list[Process]:
        return [process for process in model.parts(Process) if process.changes.keys() & set(species)]

    held = {fixed.species for fixed in model.parts(Fixed)}
    for membrane in model.parts(Membrane):
        states = [
            one
            for family in families(model)
            if all(one.domain is membrane and not (one.mobile or one.mixed or one in held) for one in family)
            and all(p.domain is membrane and p.where is None and is_pointwise(p.rate) for p in changing(family))
            and not any(isinstance(p, Source) for p in changing(family))
            and not symbols([p.rate for p in changing(family)], Channels | Mean)
            for one in family
        ]
        for gate in linked(states, [[*p.changes, *symbols(p.rate, Species)] for p in changing(states)]):
            if changing(gate):
                processes = [replace(p, rate=shapes.averaged(smooth(p.rate), membrane)) for p in changing(gate)]
                yield Gate(gate, processes, layout, state)


class Gate:
    """Solves `shift · (g - past) = f(t, g, the other species)` at each owned node, by Newton's method.

    A whole Newton step, with its elimination, is one compiled expression.
    """

    def __init__(self, family: Sequence[Species], processes: Sequence[Process], layout: Layout, state: np.ndarray):
        self.species = family
        nodes = layout.owned_nodes(family[0])
        self.rows = np.array([layout.index(one, nodes) for one in family], dtype=np.intp)
        self._state = state
        self._shift = Parameter("shift", 1.0)
        self._past, self._new = np.zeros(self.rows.shape), np.zeros(self.rows.shape)
        past = [Symbol("past", None) for _ in family]

        rates = [sum((p.changes[one] * p.rate for p in processes if one in p.changes), Zero()) for one in family]
        matrix = [[-derivative(rate, one) for one in family] for rate in rates]
        self._linear = not set(symbols(entry for row in matrix for entry in row)) & set(family)
        for k, row in enumerate(matrix):
            row[k] += self._shift
        defects = [rate - self._shift * (one - old) for rate, one, old in zip(rates, family, past, strict=True)]
        new = [one + step for one, step in zip(family, _eliminate(matrix, defects), strict=True)]
        self._nodes, self._fields = nodes, {one: np.zeros(len(nodes)) for one in symbols(rates, Field)}
        inputs = dict(zip(past, self._past, strict=True)) | self._fields
        points = Points(layout.comm, layout.nodes.x[nodes], state, cache(lambda one: layout.index(one, nodes)), inputs)
        self.kernel = Kernel(new, points, list(self._new))

    def relax(self, shift: float, t: float, past: np.ndarray) -> np.ndarray:
        """The values for `rows`. Where Newton fails they are NaN, which the stepper reports."""
        if shift != self._shift.value:
            self._shift.value = shift
            self.kernel.read_parameters()
        for field, values in self._fields.items():
            field.at_nodes.take(self._nodes, out=values)
        past.take(self.rows, out=self._past)
        for _ in range(_NEWTON_STEPS):
            self.kernel(t)
            if self._linear:
                return self._new
            change, self._state[self.rows] = np.abs(self._new - self._state[self.rows]), self._new
            if (change <= _NEWTON_TOLERANCE * np.abs(self._new).max(axis=0, initial=0)).all():
                return self._new
        return np.full_like(self._new, np.nan)


def _eliminate(matrix: list[list[Expr]], right: list[Expr]) -> list[Expr]:
    """Gaussian elimination on expressions. The shift on the diagonal makes pivoting needless."""
    count = len(right)
    for k in range(count):
        for i in range(k + 1, count):
            factor = matrix[i][k] / matrix[k][k]
            matrix[i] = [entry - factor * above for entry, above in zip(matrix[i], matrix[k], strict=True)]
            right[i] -= factor * right[k]
    for k in reversed(range(count)):
        right[k] = (right[k] - sum(matrix[k][j] * right[j] for j in range(k + 1, count))) / matrix[k][k]
    return right
