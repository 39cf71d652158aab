"""Everything in a model that depends on time, in the form in which a stepper can look ahead at it."""

from collections.abc import Callable, Iterator

import numpy as np
import ufl
from ufl.classes import Condition, Expr, Indexed

from calcyte.model.channels import Channels
from calcyte.model.means import means_in
from calcyte.model.model import Model
from calcyte.model.parts import Event, Fixed, Process, Species, Variable
from calcyte.model.symbolic.expressions import COMPARISONS, fold, kind, operands_of, symbols
from calcyte.model.symbolic.intervals import bounds
from calcyte.model.symbolic.symbols import Call, T, X

type Bounds = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Signals:
    """Functions that bound an expression over spans of time, anywhere in the geometry.

    `switches` are of the comparisons that depend on time alone. `waveforms` are of the largest parts
    of the rates that depend on time but on no species, with sums taken apart.
    """

    def __init__(self, model: Model, corners: np.ndarray) -> None:
        self._box = {symbol: tuple(corners[:, axis]) for axis, symbol in enumerate(X)}
        self._uses: dict[Expr, frozenset[str]] = {}
        roots = [process.rate for process in model.parts(Process)] + [fixed.value for fixed in model.parts(Fixed)]
        roots += [entry for species in model.parts(Species) for entry in species.transport]
        sets = model.parts(Channels)
        roots += [rate for channels in sets for rate in channels.transitions.values()]
        self.instants = [t for channels in sets for cluster in channels.clusters for t, _ in cluster.schedule or ()]
        conditions = [event.condition for event in model.parts(Event) if event.condition is not None]
        roots += [one.expression for one in means_in(roots + conditions)]
        roots += [one for one in conditions if symbols(one, Variable)]  # of the others, only the switches matter
        self.instants += [t for event in model.parts(Event) for t in event.times]
        self.instants += [t for call in symbols(roots, Call) if call.arguments[0] is T for t in call.function.kinks]
        for root in roots + conditions:
            fold(root, _uses, self._uses)
        of_time = [node for node, uses in self._uses.items() if uses == {"t"}]
        self.switches = [self._bounds(switch) for node in of_time if (switch := _switch(node)) is not None]
        operands = [operand for node, uses in self._uses.items() if "u" in uses for operand in operands_of(node)]
        waveforms = dict.fromkeys(part for node in (*roots, *operands) for part in self._waveforms(node))
        self.waveforms = [self._bounds(waveform) for waveform in waveforms]

    def _waveforms(self, expression: Expr) -> Iterator[Expr]:
        pending = [expression]
        while pending:
            node = pending.pop()
            if "t" not in self._uses[node] or "u" in self._uses[node]:
                continue
            timed = [operand for operand in node.ufl_operands if "t" in self._uses[operand]]
            scaled = kind(node) == "product" and len(timed) == 1
            scaled |= kind(node) == "division" and "t" not in self._uses[node.ufl_operands[1]]
            if kind(node) == "sum" or scaled:
                pending += timed
            else:
                yield ufl.conditional(node, 1, 0) if isinstance(node, Condition) else node

    def _bounds(self, expression: Expr) -> Bounds:
        def over(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            low, high = bounds(expression, self._box | {T: (start, end)})
            return np.broadcast_to(low, start.shape), np.broadcast_to(high, start.shape)

        return over


def _uses(node: Expr, operands: list[frozenset[str]]) -> frozenset[str]:
    if isinstance(node, Variable | Channels | Indexed):
        return frozenset("u")
    return frozenset("t" if node is T else "x" if any(node is x for x in X) else "").union(*operands)


def _switch(node: Expr) -> Expr | None:
    """The comparison at whose change a node jumps or has a kink."""
    if kind(node) in ("min_value", "max_value"):
        return ufl.lt(*node.ufl_operands)
    if kind(node) == "abs":
        return ufl.lt(node.ufl_operands[0], 0)
    return node if kind(node) in COMPARISONS else None
