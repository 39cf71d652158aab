"""The fields and figures that a run records, from a state."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse
from ufl.core.expr import Expr

from calcyte.discretize.assembly.kernels import Kernel
from calcyte.discretize.elements.sampling import check_within, is_off, nearest_of_all_ranks
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.initial import without_undershoot
from calcyte.discretize.shapes.totals import Missed
from calcyte.discretize.system import System
from calcyte.errors import ModelError
from calcyte.geometry.measures import sizes
from calcyte.model.parts import Fixed, Observable, Probe, Species, Voltage
from calcyte.model.symbolic.expressions import at, evaluate
from calcyte.parallel import combined

STATISTICS = ("mean", "min", "max", "total")


class Observer:
    """After `evaluate_fields`, `fields` has each species and observable at this rank's nodes of each space."""

    def __init__(self, system: System, gaps: dict[Probe, np.ndarray] | None = None) -> None:
        """`gaps` has the points at which each line of probes is outside its domain, if the mesh is an adapted one."""
        self.system, self.gaps = system, dict(gaps or {})
        found: dict[Space, dict[str, Expr]] = {}
        for part in (*system.model.parts(Species), *system.model.parts(Observable)):
            expression = part if isinstance(part, Species) else part.expression
            found.setdefault(system.spaces[part.domain], {})[part.name] = expression
        self.names = {space: list(expressions) for space, expressions in found.items()}
        self.fields = {space: np.zeros((len(names), len(space))) for space, names in self.names.items()}
        self._kernels = [
            Kernel(list(found[space].values()), system.points(system.equations.forms[space.domain]), list(fields))
            for space, fields in self.fields.items()
        ]
        recorded = [(space, expression) for space, expressions in found.items() for expression in expressions.values()]
        self._missed = [
            (k, Missed(space, system.layout.nodes, product, system.points(system.equations.forms[space.domain])))
            for k, (space, expression) in enumerate(recorded)
            for product in system.shapes.separate(expression)
            if product.shapes and space.dim
        ]
        self._sizes = np.array([space.size for space, names in self.names.items() for _ in names])
        self.columns = [f"{name}.{figure}" for figure in STATISTICS for names in self.names.values() for name in names]
        self._charges = []  # a voltage's total is on its membrane
        for k, (space, one) in enumerate(recorded):
            if isinstance(one, Voltage) and space.domain is one.domain:
                self._sizes[k] = system.equations.capacities[system.layout.species.index(one)]
                self._charges.append(
                    (k, system.equations.weights(one), system.layout.on(one, system.spaces[one._seat]))
                )
        ledger = system.equations.ledger
        self._first_fixed = len(ledger) - len(system.model.parts(Fixed))
        self.columns += _ledger_columns(ledger[: self._first_fixed])
        self.columns += [f"{probe.name}.{k}" for probe in system.model.parts(Probe) for k in range(len(probe.points))]
        self.columns += _ledger_columns(ledger[self._first_fixed :])  # last, since older folders lack them
        self._probes = [self._place(probe) for probe in system.model.parts(Probe)]

    def _place(self, probe: Probe) -> tuple[sparse.csr_array, np.ndarray]:
        """Only the user's own mesh can tell a gap. The cells of an adapted one say nothing of how near is near."""
        space = self.system.spaces[probe.domain]
        found = nearest_of_all_ranks(space, probe.points)
        if probe not in self.gaps:
            off = self.gaps[probe] = is_off(space, found)
            beyond = (probe.points != probe.points.clip(*space.geometry.bounds)).any(axis=1)
            if (wrong := off & (beyond | off.all())).any():  # a line may cross an organelle
                check_within(space, probe.points[wrong], f"Probe {probe.name!r}")
        values = np.zeros(len(space))
        self._kernels.append(
            Kernel([probe.expression], self.system.points(self.system.equations.forms[probe.domain]), [values])
        )
        return _axial_weights(probe, space) if probe.is_axial else found.weights, values

    def read_parameters(self) -> None:
        for kernel in self._kernels:
            kernel.read_parameters()
        for _, missed in self._missed:
            missed.refresh()

    def evaluate_fields(self, t: float, u: np.ndarray) -> None:
        self.system.load(u, t)
        for kernel in self._kernels:
            kernel(t)
        outputs = [*self.fields.values(), *(values for _, values in self._probes)]
        if any(math.isnan(values.sum()) for values in outputs):  # such as the root of a trace below zero
            state, found = self.system.state.values, [values.copy() for values in outputs]
            exact, state[:] = state.copy(), without_undershoot(self.system.layout, state)
            for kernel in self._kernels:
                kernel(t)
            for values, first in zip(outputs, found, strict=True):
                np.copyto(values, first, where=~np.isnan(first))
            state[:] = exact

    def trace_values(self, t: float, u: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        """Look, and return the value of each of `columns`, the same on every rank.

        `known` has this rank's share of each rate that is not to be taken from the state, and else NaN.
        """
        self.evaluate_fields(t, u)
        rates = self.system.ledger_rates(t)
        if known is not None:
            rates = np.where(np.isnan(known), rates, known)
        totals = [fields @ space.weights for space, fields in self.fields.items()]
        probes = [np.where(off, np.nan, w @ v) for (w, v), off in zip(self._probes, self.gaps.values(), strict=True)]
        ledger, inflows = np.array([rates, u[self.system.size :]]), self.system.inflows
        if inflows:
            ledger += inflows.filling(t), inflows.held(u)
        sums = np.concatenate([*totals, *ledger[:, : self._first_fixed], *probes, *ledger[:, self._first_fixed :]])
        for k, missed in self._missed:
            sums[k] += missed(t)
        for k, weights, index in self._charges:
            sums[k] = weights @ self.system.state.values[index]
        lows = [-fields.min(axis=1, initial=np.inf) for fields in self.fields.values()]
        extremes = np.concatenate([*lows, *(fields.max(axis=1, initial=-np.inf) for fields in self.fields.values())])
        sums, extremes = combined(self.system.comm, sums), combined(self.system.comm, extremes, MPI.MAX)
        count = len(self._sizes)
        return np.concatenate([sums[:count] / self._sizes, -extremes[:count], extremes[count:], sums])


def _axial_weights(probe: Probe, space: Space) -> sparse.csr_array:
    """What turns the voltage into the current through one cell."""
    if not space.geometry._is_cable:
        raise ModelError(f"{probe.name!r} is an axial current, which only a cable has. Take it out with model.remove.")
    own = space.geometry._leading_to(probe.points[0])  # type: ignore[attr-defined]
    ends, weights = space.dofmap.list[own], np.zeros((1, len(space)))
    resistivities = evaluate(probe.expression.resistivity, at(space.x[ends].mean(axis=1)))
    weights[0, ends] = (space.sections[own] / sizes(space.x[ends]) / resistivities)[:, None] * [1, -1]
    return sparse.csr_array(weights)


def _ledger_columns(entries: Sequence[Any]) -> list[str]:
    return [f"{one.name}.{figure}" for figure in ("rate", "amount") for one in entries]
