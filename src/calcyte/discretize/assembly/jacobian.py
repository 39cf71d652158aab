"""The matrix `shift · M - ∂F/∂u`, refreshed in a sparsity pattern that is worked out once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from calcyte.discretize.assembly.matrices import Shares, distributed, join
from calcyte.discretize.assembly.operators import Operators
from calcyte.discretize.assembly.terms import Evaluator, Term
from calcyte.discretize.hazards.modes import LocalModes, couplings_of


class Jacobian:
    """Of steady transport, the limiter and some terms. `matrix` has the unknowns' rows, `ledger` the ledger's."""

    def __init__(self, system: Operators, terms: Sequence[Term]) -> None:
        self._system, self._terms = system, terms
        layout, local = system.layout, system.layout.local
        rows, columns, factors, slots = self._entries(terms)
        mass = system.mass_matrix.tocoo()
        keys = np.concatenate([rows, mass.row]).astype(np.int64) * local + np.concatenate([columns, mass.col])
        keys, position = np.unique(keys, return_inverse=True)
        self._from_slopes = sparse.csr_array((-factors, (position[: len(rows)], slots)), (len(keys), len(self._slopes)))
        self._mass = np.bincount(position[len(rows) :], mass.data, len(keys))
        rows, columns = np.divmod(keys, max(local, 1))
        pointers = np.searchsorted(rows, np.arange(system.rows + 1)).astype(np.int32)
        pattern = sparse.csr_array((np.zeros(len(keys)), columns.astype(np.int32), pointers), (system.rows, local))
        self._shares = Shares(pattern, layout)
        self._columns, self._on_diagonal = pattern.indices, np.flatnonzero(rows == columns).astype(np.int32)
        self._pointers, self._ledger = pattern.indptr, pattern[local:]
        self._ledger_start = pointers[local]

        held = system.constraints.rows
        identity = join([(held, held, np.ones(len(held)))], (local, local), np.zeros(local, dtype=bool))
        self._steady = [(Shares(part, layout), part.data) for part in (system.stiffness, identity) if part.nnz]
        self.matrix = distributed([system.stiffness, pattern, identity], layout)

        # Sums over whole blocks, leaving out what is held: the matrix as seen by changes of one shape.
        count = len(layout.species)
        blocks = np.where(system.held[:local], count, layout.spread(np.arange(count, dtype=np.int32)))
        self._pairs = blocks[rows[: self._ledger_start]] * (count + 1) + blocks[columns[: self._ledger_start]]
        member = sparse.csr_array((np.ones(local), blocks, np.arange(local + 1, dtype=np.int32)), (local, count + 1))
        self._blocks, self._steady_sums = blocks, (member.T @ system.stiffness).tocoo()
        self._values = self._mass
        self._limiting = sparse.csr_array((local, local))  # the limiter's slopes that are in the matrix

    def _entries(self, terms: Sequence[Term]) -> list[np.ndarray]:
        """Row, column and factor of each contribution, and where its slope stands in `self._slopes`."""
        system = self._system
        self._slopes = np.zeros(sum(slope.size for term in terms for slope in term.slopes))
        index = np.zeros(0, dtype=np.int32)
        jobs, entries, start = [], [(index, index, np.zeros(0), index)], 0
        for term in terms:
            for slope in term.slopes:
                jobs.append((term.forms, slope.recipe, self._slopes[start : start + slope.size]))
                columns = system.layout.on(slope.species, term.forms.space)[slope.columns]
                for rows, count in system.targets(term):
                    entries.append((rows[slope.rows], columns, count * slope.factors, start + slope.slots))
                start += slope.size
        self.evaluator = Evaluator(jobs, system.points)
        rows, *rest = (np.concatenate(part) for part in zip(*entries, strict=True))
        keep = ~system.held[rows] & (rest[1] != 0)
        return [part[keep] for part in (rows, *rest)]

    def update(self, shift: float, t: float, u: np.ndarray) -> None:
        self._evaluate(t, u)
        self._values = self._from_slopes @ self._slopes
        np.negative(self._values[self._ledger_start :], out=self._ledger.data)
        self._values += shift * self._mass
        self.matrix.zeroEntries()
        for shares, values in (*self._steady, (self._shares, self._values)):
            shares.add_to(self.matrix, values)
        if self._system.limiter:
            self._limiting = self._system.limiter.slopes(self._system.state.values)
            Shares(self._limiting, self._system.layout).add_to(self.matrix, -self._limiting.data)
        self.matrix.assemble()

    def overlooked(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """What the matrix misses of the change in the limiter's term between two states."""
        system = self._system

        def remainder(u: np.ndarray) -> np.ndarray:
            values = system.scratch.spread(u)
            shares = -(self._limiting @ values)
            system.limiter.add_to(shares, values)
            return shares

        missed = system.scratch.collect(remainder(end) - remainder(start))
        return np.append(missed, np.zeros(system.length - system.size))

    def ledger(self, change: np.ndarray) -> np.ndarray:
        """How this rank's share of each rate in the ledger follows a change of the unknowns."""
        return self._ledger @ self._system.scratch.spread(change)

    def turnover(self, u: np.ndarray) -> np.ndarray:
        """This rank's share of by how much each rate in the ledger would change at most, if the unknowns doubled."""
        return abs(self._ledger) @ abs(self._system.scratch.spread(u))

    def gross(self, u: np.ndarray) -> np.ndarray:
        """By how much each unknown would change in a step if none of its rates cancelled, and none diffused."""
        system, scratch = self._system, self._system.scratch
        magnitudes = sparse.csr_array(
            (abs(self._values), self._columns, self._pointers), (system.rows, system.layout.local)
        )
        diagonal = scratch.collect(magnitudes.diagonal()).copy()
        return scratch.collect(magnitudes @ abs(scratch.spread(u))) / np.where(diagonal > 0, diagonal, np.inf)

    def diagonals(self, shift: float, t: float, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of the matrix as it is, and as it would be at another state."""
        self._evaluate(t, u)
        from_slopes, transport = self._diagonal_parts
        own, found = self._on_diagonal, []
        for values in (self._values[own], from_slopes @ self._slopes + shift * self._mass[own]):
            shares = transport.copy()
            shares[self._columns[own]] += values
            found.append(self._system.scratch.collect(shares).copy())
        return found[0], found[1]

    def local_modes(self, t: float, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The blocks that act back on themselves, their `LocalModes` at a state, and the least κ in the cell."""
        self._evaluate(t, u)
        return self._modes.blocks, self._modes.matrices(self._slopes), self._modes.longest_wave

    def _evaluate(self, t: float, u: np.ndarray) -> None:
        system = self._system
        system.load(u)
        system.smoothing.with_limits(lambda: self.evaluator(t), self._slopes, system.state, slopes=True)

    @cached_property
    def _diagonal_parts(self) -> tuple[sparse.csr_array, np.ndarray]:
        return self._from_slopes[self._on_diagonal], self._system.stiffness.diagonal()

    @cached_property
    def _modes(self) -> LocalModes:
        system = self._system
        couplings = list(couplings_of(self._terms, system.transport, system.equations, system.layout))
        mass, in_loops = system.mass_matrix.diagonal(), system.smoothing.feedback.in_loops
        return LocalModes(system.layout, system.spaces.values(), couplings, system.stiffness, mass, in_loops)

    def block_sums(self, sizes: np.ndarray) -> np.ndarray:
        """This rank's share of the sum of each species-by-species block of the matrix, its columns times `sizes`."""
        sizes, steady, own = self._system.scratch.spread(sizes), self._steady_sums, slice(self._ledger_start)
        count = steady.shape[0]
        sums = np.bincount(self._pairs, self._values[own] * sizes[self._columns[own]], count**2)
        sums += np.bincount(steady.row * count + self._blocks[steady.col], steady.data * sizes[steady.col], count**2)
        if self._limiting.nnz:
            sums -= np.bincount(self._blocks * (count + 1), self._limiting.sum(axis=0) * sizes, count**2)
        return sums.reshape(count, count)[:-1, :-1].copy()
