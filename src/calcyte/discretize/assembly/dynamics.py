"""The equations `M u' = F(t, u)`, of a whole cell or of a window in it.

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

import numpy as np

from calcyte.discretize.assembly.jacobian import Jacobian
from calcyte.discretize.assembly.matrices import Block, Product, join, place
from calcyte.discretize.assembly.operators import Operators
from calcyte.discretize.assembly.terms import Evaluator, Term
from calcyte.discretize.hazards.lookout import Hazards
from calcyte.discretize.initial import check_diffusion
from calcyte.model.means import opened
from calcyte.model.parts import Process
from calcyte.model.symbolic.expressions import symbols
from calcyte.model.symbolic.symbols import Call
from calcyte.parallel import anywhere, shared_errors


class Dynamics(Operators):
    """Its methods are those of `stepping.problem.Problem`, which says what each is for."""

    lumped: bool
    is_singular = False
    hazards: Hazards

    def _set_up(self, processes: Sequence[Term]) -> None:
        """Once the operators are there."""
        layout, species = self.layout, self.layout.species
        self.starts, self.names = layout.starts, [one.name for one in species]
        self.typical = np.array([one.scale or 0.0 for one in species])
        self.has_sign = np.array([one._has_sign for one in species])
        self.dimension = max(self.spaces[one.domain].dim if one.mobile else 0 for one in species)
        self.width = max(Counter(one.domain for one in species if one.mobile).values(), default=1)
        self.has_changing_transport, self.has_limiter = bool(self.transport), bool(self.limiter)
        self._centre = np.zeros(layout.local)
        self._only_diffuses = np.array([one.velocity is None for one in species])
        masses = np.append(self.mass_diagonal, np.ones(self.length - self.size))
        self.mass_diagonal, self._diagonal_mass = masses[: self.size], masses if self.lumped else None

        self.terms = [*self.transport, *processes]
        ends = np.cumsum([0, *(term.size for term in self.terms)], dtype=np.int32)
        self._slots = [slice(start, end) for start, end in pairwise(ends)]
        self._weights = join(self._weight_blocks(), (self.rows, ends[-1]), self.held)
        self._rates = np.zeros(ends[-1])
        self._evaluate = self._evaluator([term.recipe for term in self.terms], self._rates)
        self._shares = np.zeros(self.rows)  # of F
        self._by_rates = Product(self._weights, self._rates, self._shares)
        self._jacobians: dict[str, Jacobian] = {}

    def residual(self, t: float, u: np.ndarray) -> np.ndarray:
        self.load(u, t, for_rates=True)
        self._fill_rates(t)
        shares = self._shares
        self._by_rates.write()
        np.subtract(self._centre, self.state.values, out=self.scratch.values)
        self._by_transport.add()
        if self.has_limiter:
            self.limiter.add_to(shares, self.state.values)
        residual = self._collect(shares)
        if self.constraints:
            self.constraints.impose(t, residual)
            residual[self.constraints.rows] -= u[self.constraints.rows]
        return residual

    def gross(self, t: float, u: np.ndarray) -> np.ndarray:
        self.load(u, t, for_rates=True)
        self._fill_rates(t)
        shares = (abs(self._weights) @ abs(self._rates))[: self.layout.local]
        return self.scratch.collect(shares + abs(self.stiffness) @ abs(self.state.values - self._centre)).copy()

    def time_derivative(self, t: float, u: np.ndarray) -> np.ndarray:
        values, evaluate = self._by_time
        slope = np.zeros(self.length)
        if evaluate:
            self.load(u, t, for_rates=True)
            self.smoothing.with_limits(lambda: evaluate(t), values, self.state, slopes=True)
            if anywhere(self.comm, values):
                slope = self._collect(self._weights @ values)
        if self.means and self.means.follow_the_clock:
            slope += self.jacobian().drift_of_means(t, u)
        self.constraints.impose_slope(t, slope)
        return slope

    def mass(self, u: np.ndarray) -> np.ndarray:
        if self._diagonal_mass is not None:
            return self._diagonal_mass * u
        return np.append(self.scratch.collect(self.mass_matrix @ self.scratch.spread(u)), u[self.size :])

    def jacobian(self, of: str = "all") -> Jacobian:
        if of not in self._jacobians:
            self._jacobians[of] = Jacobian(weakref.proxy(self), self._terms_of(of))  # a circle would delay freeing both
            vars(self).pop("_by_transport", None)  # since K may now share the Jacobian's arrays
        return self._jacobians[of]

    def constrain(self, t: float, u: np.ndarray) -> None:
        self.constraints.impose(t, u)

    @property
    def held_rows(self) -> np.ndarray:
        return self.constraints.rows

    def failures(self) -> list[str]:
        rates = [opened(process.rate) for process in self.equations.model.parts(Process)]
        own = {call.function.failure for call in symbols(rates, Call)}
        return sorted(set().union(*self.comm.allgather(own)) - {None})

    def check(self, t: float, u: np.ndarray) -> None:
        if self.has_changing_transport:
            with shared_errors(self.comm):
                check_diffusion(self.layout, t, u)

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

    def _read_numbers(self) -> None:
        for program in self.equations.programs.values():
            program.read_parameters()

    def _terms_of(self, part: str) -> Sequence[Term]:
        return self.terms

    def _fill_rates(self, t: float) -> None:
        self.smoothing.with_limits(lambda: self._evaluate(t), self._rates, self.state)

    @cached_property
    def _by_transport(self) -> Product:
        return Product(self.stiffness, self.scratch.values, self._shares[: self.layout.local])

    @cached_property
    def _by_time(self) -> tuple[np.ndarray, Evaluator]:
        values = np.zeros_like(self._rates)
        return values, self._evaluator([term.time_derivative() for term in self.terms], values)

    def _evaluator(self, recipes: list[object], values: np.ndarray) -> Evaluator:
        jobs = zip(self.terms, recipes, self._slots, strict=True)
        return Evaluator([(term.forms, r, values[slot]) for term, r, slot in jobs if r is not None], self.points)

    def _weight_blocks(self) -> Iterator[Block]:
        for term, slot in zip(self.terms, self._slots, strict=True):
            for rows, count in self.targets(term):
                rows, columns, values = place(term.weights, rows, np.arange(slot.start, slot.stop, dtype=np.int32))
                used = values != 0  # a rate need not even be finite outside its `where`
                yield rows[used], columns[used], count * values[used]

    def _collect(self, shares: np.ndarray) -> np.ndarray:
        """From this rank's shares of all rows to a state vector."""
        if self.comm.size == 1:
            rows = shares.copy()
        else:
            rows = np.append(self.scratch.collect(shares), shares[self.layout.local :])
        if self.mixing:
            self.mixing.share_out(rows)
        return rows
