"""The species that an IMEX step can treat implicitly, node by node.

A gate here is a set of species that stay in place and exchange only with each other. Others may
drive them, but give them nothing, so a step of their own costs no conservation.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from ufl.classes import Zero

from calcyte.discretize.kernels import Kernel, Points
from calcyte.discretize.layout import Layout
from calcyte.model.expressions import derivative, is_pointwise, symbols
from calcyte.model.model import Model
from calcyte.model.parts import Fixed, Membrane, Process, Species

_NEWTON_STEPS = 30
_NEWTON_TOLERANCE = 1e-11


def families(model: Model) -> list[list[Species]]:
    """The species, grouped by which can be turned into which."""
    return _groups(model.parts(Species), [process.changes for process in model.parts(Process)])


def _groups(species: list[Species], links: Iterable[Iterable[Species]]) -> list[list[Species]]:
    group = {one: {one} for one in species}
    for link in links:
        joined = set().union(*(group[one] for one in link if one in group))
        group.update(dict.fromkeys(joined, joined))
    ordered = (tuple(one for one in species if one in group[member]) for member in species)
    return [list(members) for members in dict.fromkeys(ordered)]


def find_gates(model: Model, layout: Layout, state: np.ndarray) -> Iterator["Gate"]:
    def changing(species: list[Species]) -> list[Process]:
        return [process for process in model.parts(Process) if process.changes.keys() & set(species)]

    held = {fixed.species for fixed in model.parts(Fixed)}
    for membrane in model.parts(Membrane):
        states = [
            one
            for family in families(model)
            if all(one.domain is membrane and not one.mobile and one not in held for one in family)
            and all(p.domain is membrane and p.where is None and is_pointwise(p.rate) for p in changing(family))
            for one in family
        ]
        for gate in _groups(states, [[*p.changes, *symbols(p.rate, Species)] for p in changing(states)]):
            if changing(gate):
                yield Gate(gate, changing(gate), layout, state)


class Gate:
    """Solves `shift · (g - past) = f(t, g, the other species)` at each owned node, by Newton's method."""

    def __init__(self, family: Sequence[Species], processes: Sequence[Process], layout: Layout, state: np.ndarray):
        self.species = family
        nodes = layout.owned_nodes(family[0])
        self.rows = np.array([layout.index(one, nodes) for one in family]).T
        self._state = state
        change = [sum((p.changes[one] * p.rate for p in processes if one in p.changes), Zero()) for one in family]
        slopes = [derivative(rate, one) for rate in change for one in family]
        self._linear = not set(symbols(slopes)) & set(family)
        self._change = np.zeros((len(family), len(nodes)))
        self._slopes = np.zeros((len(family), len(family), len(nodes)))
        points = Points(layout.comm, layout.nodes.x[nodes], state, lambda one: layout.index(one, nodes))
        self.kernel = Kernel([*change, *slopes], points, [*self._change, *(row for s in self._slopes for row in s)])
        self._identity = np.eye(len(family))

    def relax(self, shift: float, t: float, past: np.ndarray) -> None:
        """Update the gate in the state. Where Newton fails it becomes NaN, which the stepper reports."""
        past = past[self.rows]
        for _ in range(_NEWTON_STEPS):
            self.kernel(t)
            values = self._state[self.rows]
            matrices = shift * self._identity - self._slopes.transpose(2, 0, 1)
            try:
                step = np.linalg.solve(matrices, (self._change.T - shift * (values - past))[..., None])[..., 0]
            except np.linalg.LinAlgError:
                break
            self._state[self.rows] = values = values + step
            if self._linear or (np.abs(step) <= _NEWTON_TOLERANCE * np.abs(values).max(axis=1, keepdims=True)).all():
                return
        self._state[self.rows] = np.nan
