"""A model's events on a mesh: how near each condition is to holding, and what an event does to a state."""

from typing import Any, NamedTuple

import numpy as np
import ufl
from mpi4py import MPI
from ufl.classes import Expr

from calcyte.discretize.assembly.kernels import Kernel
from calcyte.discretize.constraints import Place
from calcyte.discretize.shapes.averages import Field
from calcyte.discretize.shapes.patches import check_covers
from calcyte.discretize.system import System
from calcyte.errors import SolverError
from calcyte.model.parts import Event, Jump, Species, Variable
from calcyte.model.symbolic.expressions import at, evaluate, kind, symbols
from calcyte.model.symbolic.symbols import T
from calcyte.parallel import anywhere, combined

_TINY = 1e-300


class Due(NamedTuple):
    """An event that waits for its turn. One that looks back has what each symbol was when it fell due."""

    number: int
    u: np.ndarray | None = None
    uniform: dict[Any, float] | None = None


class Events:
    """All calls are collective. `declared` are the model's events, by whose numbers they go here."""

    def __init__(self, system: System) -> None:
        self._system, self.declared = system, system.model.parts(Event)
        self.targets = list(dict.fromkeys(one for event in self.declared for one in event.settings))  # the parameters
        conditions = {k: one.condition for k, one in enumerate(self.declared) if one.condition is not None}
        self.on_state = [k for k, condition in conditions.items() if symbols(condition, Variable)]
        self._kernels: list[tuple[list[int], Kernel, np.ndarray]] = []
        for domain in dict.fromkeys(self.declared[k].domain for k in conditions):
            numbers = [k for k in conditions if self.declared[k].domain is domain]
            points = system.points(system.equations.forms[domain or system.layout.species[0].domain])
            points = points if domain else points.some(np.arange(len(points.x))[:1])  # it is the same everywhere
            values = np.zeros((len(numbers), len(points.x)))
            self._kernels.append(
                (numbers, Kernel([_margin(conditions[k]) for k in numbers], points, list(values)), values)
            )
        self._values = {jump: self._new_value(jump) for event in self.declared for jump in event.jumps}

    def read_parameters(self) -> None:
        for _, kernel, _ in self._kernels:
            kernel.read_parameters()

    def margins(self, t: float, u: np.ndarray) -> np.ndarray:
        """For each event, a number that is above zero where its condition holds, and nears zero as that turns."""
        found = np.full(len(self.declared), -np.inf)
        self._system.load(u, t)
        for numbers, kernel, values in self._kernels:
            kernel(t)
            found[numbers] = np.fmax.reduce(values, axis=1, initial=-np.inf)
        return combined(self._system.comm, found, MPI.MAX)

    def due(self, number: int, t: float, u: np.ndarray) -> Due:
        if not self.declared[number].precedence.looks_back:
            return Due(number)
        return Due(number, u.copy(), self._uniform(t, u) | {one: one.value for one in self.targets})

    def first(self, waiting: list[Due], t: float, u: np.ndarray) -> int:
        """The place of the first event that has the highest priority."""
        priorities = [self.declared[one.number].precedence.priority for one in waiting]
        if len(waiting) == 1 or all(one is None for one in priorities):
            return 0
        known = self._uniform(t, u)
        return int(np.argmax([-np.inf if one is None else evaluate(one, known) for one in priorities]))

    def state_after(self, due: Due, t: float, u: np.ndarray) -> np.ndarray:
        """The ledger takes in what each species gains. Fixed values stay."""
        system, layout, after, number = self._system, self._system.layout, u.copy(), due.number
        uniform, amounts = self._uniform(t, u) | (due.uniform or {}), u[system.size :] + system.inflows.held(u)
        before = u if due.u is None else due.u
        for jump in self.declared[number].jumps:
            value, nodes, rows = self._values[jump], layout.owned_nodes(jump.species), layout.block(jump.species)
            known: dict[Any, Any] = {one: before[layout.index(one, nodes)] for one in symbols(value, Species)}
            place = Place(nodes, at(layout.nodes.x[nodes]), symbols(value, Field))
            after[rows] = np.where(system.fixed[rows], u[rows], evaluate(value, uniform | known | place.at(t)))
            if jump.species.mixed:
                system.mixing.level(after)
            if anywhere(system.comm, ~np.isfinite(after[rows])):
                raise self._has_no_value(number, t, jump.species.name)
            if jump in system.equations.ledger:
                gain = system.scratch.spread(after - u)[layout.on(jump.species, system.spaces[jump.species._seat])]
                amounts[system.equations.ledger.index(jump)] += system.equations.weights(jump.species) @ gain
        return system.inflows.settled(after, amounts)

    def set_parameters(self, due: Due, t: float, u: np.ndarray) -> None:
        known, number = due.uniform or self._uniform(t, u), due.number
        values = {one: float(evaluate(value, known)) for one, value in self.declared[number].settings.items()}
        for parameter, value in values.items():
            if not np.isfinite(value):
                raise self._has_no_value(number, t, parameter.name)
            parameter.value = value

    def _uniform(self, t: float, u: np.ndarray) -> dict[Any, float]:
        """Load a state, and return the time and the means."""
        self._system.load(u, t)
        return {T: t, **(self._system.means.values() if self._system.means else {})}

    def _new_value(self, jump: Jump) -> Expr:
        """At the nodes. A cell that a region cuts changes by the part covered, so that the amount is right."""
        system, value = self._system, jump.value
        if jump.where is not None:
            fractions = system.shapes.fractions(jump.domain, jump.where)
            check_covers(
                system.spaces[jump.domain], fractions, f"{jump.name!r} is set", jump.where, f"on {jump.domain.name!r}"
            )
            change = ufl.conditional(jump.where, value - jump.species, 0)
            return jump.species + system.shapes.averaged(change, jump.domain)
        return system.shapes.averaged(value, jump.domain)

    def _has_no_value(self, number: int, t: float, target: str) -> SolverError:
        return SolverError(
            f"The run stopped at t = {t:.6g} s: the value that {self.declared[number].name!r} gives {target!r} is not "
            "finite. Look in it for a division by zero, or a root or logarithm of a negative number."
        )


def _margin(condition: Expr) -> Expr:
    gap = abs(_gap(condition)) + _TINY
    return ufl.conditional(condition, gap, -gap)


def _gap(condition: Expr) -> Expr:
    name, operands = kind(condition), condition.ufl_operands
    if name == "not_condition":
        return -_gap(operands[0])
    if name in ("and_condition", "or_condition"):
        return (ufl.min_value if name == "and_condition" else ufl.max_value)(*map(_gap, operands))
    if name in ("eq", "ne"):  # of parameters, which stay the same within a step
        return ufl.conditional(condition, 1e100, -1e100)
    return operands[0] - operands[1] if name in ("gt", "ge") else operands[1] - operands[0]
