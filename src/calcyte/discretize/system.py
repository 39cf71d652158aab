"""`System`: a model on a geometry as `M u' = F(t, u)`.

    F = -K u + L(u) + Σ Tᵀ W r(T u)

K is steady transport, and L the limiter that keeps diffusion above zero on obtuse cells. For each term, the
trace T carries the unknowns to its space, r are its values there and W its weights. The same Tᵀ W r is taken
from one species and given to another, so what leaves one side of a membrane enters the other to round-off.

A state vector holds this rank's unknowns and then the ledger: this rank's share of the amount that each
process has moved. The ledger is integrated like any unknown, so it balances the totals exactly.
"""

import weakref
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from calcyte.discretize.assembly.jacobian import Jacobian
from calcyte.discretize.assembly.matrices import Block, join, place
from calcyte.discretize.assembly.operators import Operators
from calcyte.discretize.assembly.terms import Evaluator
from calcyte.discretize.elements.layout import Layout
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.gates import Gate, families, find_gates
from calcyte.discretize.hazards.lookout import Hazards
from calcyte.discretize.initial import check_diffusion
from calcyte.discretize.signals import Signals
from calcyte.model.model import Model
from calcyte.model.parts import Domain, Fixed, Process
from calcyte.model.symbolic.expressions import symbols
from calcyte.model.symbolic.symbols import Call, Parameter
from calcyte.parallel import release_memory, shared_errors


class System(Operators):
    """It meets `stepping.problem.Problem`, which says what each method is for."""

    def __init__(
        self,
        model: Model,
        spaces: dict[Domain, Space],
        layout: Layout,
        lumped: bool,
        quadrature: bool,
        also_fixed: Sequence[Fixed] = (),
    ):
        super().__init__(model, spaces, layout, lumped, quadrature, also_fixed)
        self.starts, species, equations = layout.starts, layout.species, self.equations
        self.names = [one.name for one in species]
        self.typical = np.array([one.scale or 0.0 for one in species])
        self.families = [[species.index(one) for one in family] for family in families(model)]
        self.dimension = max(spaces[one.domain].dim if one.mobile else 0 for one in species)
        self.width = max(Counter(one.domain for one in species if one.mobile).values(), default=1)
        self._built_in = self._assembled_parameters()
        self._centre = np.zeros(layout.local)
        self._only_diffuses = np.array([one.velocity is None for one in species])
        self._diagonal_mass = None
        self.lumped = bool(lumped and self._only_diffuses.all())
        if self.lumped:
            self._diagonal_mass = np.append(self.mass_diagonal, np.ones(len(equations.ledger)))

        self._terms = [*self.transport, *equations.processes()]
        self.hazards = Hazards(equations, self.smoothing, layout, self.state, self.points)
        self.has_changing_transport, self.has_limiter = bool(self.transport), bool(self.limiter)
        ends = np.cumsum([0, *(len(term.forms.space) for term in self._terms)], dtype=np.int32)
        self._slots = [slice(start, end) for start, end in pairwise(ends)]
        self._weights = join(self._weight_blocks(), (self.rows, ends[-1]), self.held)
        self._rates = np.zeros(ends[-1])
        self._evaluate = self._evaluator([term.recipe for term in self._terms], self._rates)
        self._jacobians: dict[str, Jacobian] = {}
        release_memory()

    # The equations

    def residual(self, t: float, u: np.ndarray) -> np.ndarray:
        self.load(u)
        self._fill_rates(t)
        shares = self._weights @ self._rates
        shares[: self.layout.local] -= self.stiffness @ (self.state.values - self._centre)
        if self.has_limiter:
            self.limiter.add_to(shares, self.state.values)
        residual = self._collect(shares)
        if self.constraints:
            self.constraints.impose(t, residual)
            residual[self.constraints.rows] -= u[self.constraints.rows]
        return residual

    def gross(self, t: float, u: np.ndarray) -> np.ndarray:
        self.load(u)
        self._fill_rates(t)
        shares = (abs(self._weights) @ abs(self._rates))[: self.layout.local]
        return self.scratch.collect(shares + abs(self.stiffness) @ abs(self.state.values - self._centre)).copy()

    def time_derivative(self, t: float, u: np.ndarray) -> np.ndarray:
        values, evaluate = self._by_time
        self.load(u)
        self.smoothing.with_limits(lambda: evaluate(t), values, self.state, slopes=True)
        slope = self._collect(self._weights @ values)
        self.constraints.impose_slope(t, slope)
        return slope

    def mass(self, u: np.ndarray) -> np.ndarray:
        if self._diagonal_mass is not None:
            return self._diagonal_mass * u
        return np.append(self.scratch.collect(self.mass_matrix @ self.scratch.spread(u)), u[self.size :])

    def jacobian(self, of: str = "all") -> Jacobian:
        if of not in self._jacobians:
            terms = self.transport if of == "transport" else self._terms
            if of == "all but gates":
                gates = {one for gate in self._gates for one in gate.species}
                terms = [term for term in terms if not gates & term.changes.keys()]
            self._jacobians[of] = Jacobian(weakref.proxy(self), terms)  # a circle would delay freeing both
            release_memory()
        return self._jacobians[of]

    @cached_property
    def gate_rows(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=int), *(gate.rows.ravel() for gate in self._gates)])

    def constrain(self, t: float, u: np.ndarray) -> None:
        self.constraints.impose(t, u)

    @property
    def held_rows(self) -> np.ndarray:
        return self.constraints.rows

    def relax_gates(self, shift: float, t: float, u: np.ndarray, past: np.ndarray) -> None:
        for gate in self._gates:
            self.state.owned[:] = u[: self.size]
            u[gate.rows] = gate.relax(shift, t, past)

    def sense(self, u: np.ndarray) -> list[np.ndarray]:
        return [clusters.sense(self.scratch.spread(u)) for clusters in self.channels]

    def failures(self) -> list[str]:
        rates = [process.rate for process in self.model.parts(Process)]
        own = {call.function.failure for call in symbols(rates, Call)}
        return sorted(set().union(*self.comm.allgather(own)) - {None})

    def check(self, t: float, u: np.ndarray) -> None:
        if self.has_changing_transport:
            with shared_errors(self.comm):
                check_diffusion(self.layout, t, u)

    def signals(self) -> Signals:
        return Signals(self.model, next(iter(self.spaces.values())).geometry.bounds)

    def recentre(self, levels: np.ndarray) -> None:
        # Diffusion ignores a uniform level. Without it, round-off follows the unevenness alone.
        self._centre = self.layout.spread(levels * self._only_diffuses)

    def fit_limiter(self, t: float, u: np.ndarray, signed: np.ndarray) -> None:
        if self.has_changing_transport:
            self.load(u)
        self.limiter.prepare(t, signed)

    def resize(self, levels: np.ndarray, peaks: np.ndarray, roots: float, jumps: np.ndarray) -> None:
        if self.smoothing.resize(levels, peaks, roots, jumps):
            self._read_numbers()

    # Parameters

    def is_outdated(self) -> bool:
        """Whether a parameter has changed that is inside an assembled matrix."""
        return self._built_in != self._assembled_parameters() or self.shapes.is_outdated()

    def read_parameters(self) -> None:
        self.shapes.refresh()
        self._read_numbers()

    def _read_numbers(self) -> None:
        evaluators: list[Any] = [
            self._evaluate,
            self._by_time[1],
            self.hazards,
            *(jacobian.evaluator for jacobian in self._jacobians.values()),
        ]
        for reader in (*evaluators, *(gate.kernel for gate in self.__dict__.get("_gates", ()))):
            reader.read_parameters()

    def _assembled_parameters(self) -> list[float]:
        expressions = [entry for one in self.layout.species for entry in one.transport]
        expressions += [process.where for process in self.model.parts(Process) if process.where is not None]
        return [parameter.value for parameter in symbols(expressions, Parameter)]

    def ledger_rates(self, t: float) -> np.ndarray:
        """This rank's share of the integrated rate of each process, at the loaded state."""
        self._fill_rates(t)
        return self._ledger_weights @ self._rates

    def _fill_rates(self, t: float) -> None:
        self.smoothing.with_limits(lambda: self._evaluate(t), self._rates, self.state)

    @cached_property
    def _ledger_weights(self) -> sparse.csr_array:
        return self._weights[self.layout.local :]

    @cached_property
    def _by_time(self) -> tuple[np.ndarray, Evaluator]:
        values = np.zeros_like(self._rates)
        return values, self._evaluator([term.time_derivative() for term in self._terms], values)

    @cached_property
    def _gates(self) -> list[Gate]:
        return list(find_gates(self.model, self.layout, self.state.values, self.smoothing, self.shapes))

    def _evaluator(self, recipes: list[object], values: np.ndarray) -> Evaluator:
        jobs = zip(self._terms, recipes, self._slots, strict=True)
        return Evaluator([(term.forms, r, values[slot]) for term, r, slot in jobs if r is not None], self.points)

    def _weight_blocks(self) -> Iterator[Block]:
        for term, slot in zip(self._terms, self._slots, strict=True):
            for rows, count in self.targets(term):
                rows, columns, values = place(term.weights, rows, np.arange(slot.start, slot.stop, dtype=np.int32))
                used = values != 0  # a rate need not even be finite outside its `where`
                yield rows[used], columns[used], count * values[used]

    def _collect(self, shares: np.ndarray) -> np.ndarray:
        """From this rank's shares of all rows to a state vector."""
        if self.comm.size == 1:
            return shares
        return np.append(self.scratch.collect(shares), shares[self.layout.local :])
