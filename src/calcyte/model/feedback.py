"""Which species act on which, and what that means for the size of a value that still matters."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from ufl.classes import Expr

from calcyte.model.model import Model
from calcyte.model.parts import Process, Species
from calcyte.model.reciprocals import without_reciprocals
from calcyte.model.symbolic.expressions import derivative, is_pointwise, symbols
from calcyte.model.symbolic.intervals import bounds, positive_box
from calcyte.model.symbolic.symbols import T


class Feedback:
    """Its arrays have an entry for each species, in the order of their declaration."""

    def __init__(self, model: Model) -> None:
        self._species, self._processes = model.parts(Species), model.parts(Process)
        self._number = {one: k for k, one in enumerate(self._species)}
        self._acts_on = np.zeros((len(self._species),) * 2, dtype=bool)
        for process in self._processes:
            self._acts_on[np.ix_(self._numbers(symbols(process.rate, Species)), self._numbers(process.changes))] = True
        for k, one in enumerate(self._species):
            self._acts_on[self._numbers([*symbols(one.transport, Species), *one.cross_diffusion]), k] = True
        self._reaches = _closure(self._acts_on)

    def acts_back(self, process: Process, expression: Expr) -> bool:
        """Whether what a process changes leads, in any number of steps, to a change of an expression."""
        changed, used = self._numbers(process.changes), self._numbers(symbols(expression, Species))
        return bool(set(changed) & set(used) or self._reaches[np.ix_(changed, used)].any())

    @property
    def in_loops(self) -> np.ndarray:
        """Those that act back on themselves. Only they can make a state unstable."""
        return self._reaches.diagonal()

    @property
    def loops(self) -> np.ndarray:
        """A row for each species, of those that it acts on and that act back on it."""
        return self._reaches & self._reaches.T

    @cached_property
    def nonlinear(self) -> np.ndarray:
        """Those that lead to anything other than a constant multiple of themselves, so that a trace may matter."""
        found = np.zeros(len(self._species), dtype=bool)
        for _, species, slope in self._slopes:
            found[self._number[species]] |= slope is None or T in symbols(slope) or bool(symbols(slope, Species))
        return found | (self._reaches & found).any(axis=1)

    @cached_property
    def self_amplifying(self) -> np.ndarray:
        """Those that may grow back from any trace: a loop leads from each to more of it than it uses up."""
        makes, gains = np.zeros_like(self._acts_on), np.zeros_like(self._acts_on)
        for process, species, slope in self._slopes:
            if slope is None or not self.in_loops[k := self._number[species]]:
                continue
            for sign in _signs_at_zero(slope, species):
                for product, count in process.changes.items():
                    makes[k, self._number[product]] |= sign * count > 0
                    gains[k, self._number[product]] |= sign * count > max(-sign * process.changes.get(species, 0), 0)
        leads = _closure(makes) | np.eye(len(makes), dtype=bool)
        return (leads @ gains @ leads).diagonal()

    @cached_property
    def _slopes(self) -> list[tuple[Process, Species, Expr | None]]:
        return [
            (
                process,
                species,
                derivative(without_reciprocals(process.rate), species) if is_pointwise(process.rate) else None,
            )
            for process in self._processes
            for species in symbols(process.rate, Species)
        ]

    def _numbers(self, species: Iterable[Species]) -> list[int]:
        return [self._number[one] for one in species]


def _signs_at_zero(slope: Expr, species: Species) -> list[int]:
    low, high = bounds(slope, positive_box(slope) | {species: (np.float64(0), np.float64(0))})
    return [sign for sign, excluded in ((-1, low >= 0), (1, high <= 0)) if not excluded]


def _closure(edges: np.ndarray) -> np.ndarray:
    """Between which nodes of a graph there is a path."""
    paths = edges.copy()
    for k in range(len(paths)):
        paths |= paths[:, k, None] & paths[k]
    return paths
