"""Which species act on which, and what that means for the size of a value that still matters."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from ufl.classes import Expr

from calcyte.model.analysis.capacities import is_spare_capacity
from calcyte.model.analysis.reciprocals import without_reciprocals
from calcyte.model.means import opened
from calcyte.model.model import Model
from calcyte.model.parts import Process, Species
from calcyte.model.symbolic.expressions import derivative, is_pointwise, kind, nodes, symbols
from calcyte.model.symbolic.intervals import positive_box, signs
from calcyte.model.symbolic.symbols import T


class Feedback:
    """Its arrays have an entry for each species, in the order of their declaration."""

    def __init__(self, model: Model) -> None:
        self._model, self._species, self._processes = model, model.parts(Species), model.parts(Process)
        self._rates = {process: opened(process.rate) for process in self._processes}
        self._number = {one: k for k, one in enumerate(self._species)}
        self._acts_on = np.zeros((len(self._species),) * 2, dtype=bool)
        for process, rate in self._rates.items():
            self._acts_on[np.ix_(self._numbers(symbols(rate, Species)), self._numbers(process.changes))] = True
        for k, one in enumerate(self._species):
            self._acts_on[self._numbers([*symbols(one.transport, Species), *one.cross_diffusion]), k] = True
        self._reaches = _closure(self._acts_on)

    def acts_back(self, process: Process, expression: Expr) -> bool:
        """Whether what a process changes leads, in any number of steps, to a change of an expression."""
        changed, used = self._numbers(process.changes), self._numbers(symbols(opened(expression), Species))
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
        causes, changes = self._effects_of_traces()
        used = -changes[np.arange(len(causes)), causes]
        makes = _graph(causes, changes > 0)
        gains = _graph(causes, changes > np.maximum(used, 0)[:, None])
        leads = _closure(makes) | np.eye(len(makes), dtype=bool)
        # What a complex falls apart into is no gain, if it took all of that to make it.
        alone = (changes < 0).sum(axis=1) == (used > 0)
        gaining = (leads @ gains @ leads).diagonal() & _multiply(causes, changes)
        return gaining | _multiply(causes[alone], changes[alone])

    def _effects_of_traces(self) -> tuple[np.ndarray, np.ndarray]:
        """Each way in which a trace may drive a process: the trace's species, and a row of the changes."""
        causes, changes = [], []
        for process, species, slope in self._slopes:
            if slope is not None and self.in_loops[self._number[species]] and not species._has_sign:
                for sign in self._signs_at_zero(slope, species):
                    causes.append(self._number[species])
                    changes.append([sign * process.changes.get(one, 0) for one in self._species])
        return np.array(causes, dtype=int), np.reshape(changes, (len(causes), len(self._species)))

    def _signs_at_zero(self, slope: Expr, species: Species) -> list[int]:
        zero = np.float64(0)
        box = positive_box(slope) | {species: (zero, zero)}
        if len(found := signs(slope, box)) < 2:
            return found
        spare = [node for node in nodes(slope) if kind(node) == "sum" and is_spare_capacity(node, self._model)]
        return signs(slope, box | dict.fromkeys(spare, (zero, np.float64(np.inf)))) if spare else found

    @cached_property
    def _slopes(self) -> list[tuple[Process, Species, Expr | None]]:
        return [
            (process, species, derivative(without_reciprocals(rate), species) if is_pointwise(rate) else None)
            for process, rate in self._rates.items()
            for species in symbols(rate, Species)
        ]

    def _numbers(self, species: Iterable[Species]) -> list[int]:
        return [self._number[one] for one in species]


def _multiply(causes: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The species of those loops that may return more than went in, if each takes the way that yields the most.

    A species is worth what it can be turned into. In any other loop, those values soon stop rising.
    """
    reaches = _closure(_graph(causes, changes > 0))
    loops = reaches & reaches.T
    used = np.maximum(-changes[np.arange(len(causes)), causes], 1e-50)  # a catalyst is not used at all
    yields = np.maximum(changes, 0) * loops[causes] / used[:, None]
    worth = before = np.ones(len(loops))
    for _ in range(len(loops) + 1):
        before = np.minimum(worth, 1e200)
        worth = before.copy()
        np.maximum.at(worth, causes, yields @ before)
    return loops @ (worth > (1 + 1e-9) * before)


def _graph(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """With edges from each of some nodes to those that are marked in its row of `ends`."""
    edges = np.zeros((ends.shape[1],) * 2, dtype=bool)
    np.logical_or.at(edges, starts, ends)
    return edges


def _closure(edges: np.ndarray) -> np.ndarray:
    """Between which nodes of a graph there is a path."""
    paths = edges.copy()
    for k in range(len(paths)):
        paths |= paths[:, k, None] & paths[k]
    return paths
