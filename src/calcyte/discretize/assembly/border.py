"""The dense part of a Jacobian, which is kept out of its sparse matrix.

Each acting mean, and the net rate of each mixed species, is one more unknown y, and the equations of a solve are

    A x = b + U y        y = V x + N y

So a matrix costs one more sparse solve for each of them, and all else is small (Woodbury's identity).
"""

from collections.abc import Callable

import numpy as np

from calcyte.discretize.assembly.operators import Operators
from calcyte.parallel import combined

type Solve = Callable[[np.ndarray], np.ndarray]  # with A


class Border:
    """It meets `stepping.problem.Border`. The means come first.

    Its entries are given as those of `Jacobian` are. Its rows are numbered on from the ledger's, and its columns
    from the ghosts'.
    """

    def __init__(
        self, system: Operators, rows: np.ndarray, columns: np.ndarray, factors: np.ndarray, slots: np.ndarray
    ) -> None:
        assert system.means
        self._system, self._means, local = system, len(system.means.acting), system.layout.local
        self._count = count = self._means + len(system.mixing.species)
        # U and then N, column by column; and after them V, row by row.
        self._end_of_columns = count * (height := system.rows + count)
        in_v = self._end_of_columns + (rows.astype(np.int64) - system.rows) * local + columns
        self._places = np.where(columns < local, in_v, (columns.astype(np.int64) - local) * height + rows)
        self._factors, self._slots = factors, slots

    def take(self, slopes: np.ndarray) -> None:
        self._u, self._of_ledger, self._v, self._n = self._parts(slopes)

    def prepare(self, solve: Solve) -> None:
        self._responses = np.array([solve(column) for column in self._u])
        self._inverse = _inverse(self._n + combined(self._system.comm, self._v @ self._responses.T))

    def solve(self, b: np.ndarray, solve: Solve) -> np.ndarray:
        """A mixed species' part of `b` goes into y. In A it would meet no reaction, and grow far beyond x."""
        mixing, b = self._system.mixing, b.copy()
        given = np.append(np.zeros(self._means), mixing.sums(b))
        for block in mixing.blocks:
            b[block] = 0
        x, y = solve(b), np.zeros_like(given)
        for _ in range(2):  # in a stiff model the first leaves round-off that a budget would show
            change = self._inverse @ (given + combined(self._system.comm, self._v @ x) + self._n @ y - y)
            x, y = x + change @ self._responses, y + change
        mixing.level(x)
        return x

    def ledger(self, change: np.ndarray) -> np.ndarray:
        """What this rank's share of each rate in the ledger gains through the means."""
        return _inverse(self._n) @ combined(self._system.comm, self._v @ change[: self._system.size]) @ self._of_ledger

    def drift(self, slopes: np.ndarray, of_means: np.ndarray) -> np.ndarray:
        """The part of ∂F/∂t that comes from these slopes of the means in time."""
        u, of_ledger, _, n = self._parts(slopes)
        y = _inverse(n)[:, : self._means] @ of_means
        return np.append(y @ u, y @ of_ledger)

    def diagonals(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each unknown's row of F gains here if its whole block rises by 1: as it is, and with other slopes."""

        def diagonal(u: np.ndarray, v: np.ndarray, n: np.ndarray) -> np.ndarray:
            rises = _inverse(n) @ self._by_block(v)
            return np.sum([column * self._system.blocks.spread(by) for column, by in zip(u, rises, strict=True)], 0)

        u, _, v, n = self._parts(slopes)
        return diagonal(self._u, self._v, self._n), diagonal(u, v, n)

    def modes(self, slopes: np.ndarray, blocks: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """`LocalModes.matrices`, each twice: for uneven disturbances, which move nothing here, and for uniform ones."""
        system, (u, _, v, n), means = self._system, self._parts(slopes), slice(self._means)
        by_means = self._by_block(_inverse(n)[:, means].T @ u).T @ self._by_block(v[means])
        uniform = np.zeros_like(matrices)
        uniform[0] = matrices[0] + (by_means / system.equations.capacities[:, None])[np.ix_(blocks, blocks)]
        matrices[:, :, [system.layout.species[k] in system.mixing.species for k in blocks]] = 0
        return np.concatenate([matrices, uniform], axis=1)

    def _parts(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The columns of U, for the unknowns and for the ledger; the rows of V; and N."""
        system, count, local = self._system, self._count, self._system.layout.local
        values = np.bincount(self._places, self._factors * slopes[self._slots], self._end_of_columns + count * local)
        values = values.astype(float, copy=False)  # on a rank that has no entry
        columns, rows = values[: self._end_of_columns].reshape(count, -1), values[self._end_of_columns :]
        u, v = (
            np.array([system.scratch.collect(shares).copy() for shares in part])
            for part in (columns, rows.reshape(count, local))
        )
        for column, block, shares in zip(u[self._means :], system.mixing.blocks, system.mixing.shares, strict=True):
            column[block] = shares
        return u, columns[:, local : system.rows], v, combined(system.comm, columns[:, system.rows :].copy()).T

    def _by_block(self, vectors: np.ndarray) -> np.ndarray:
        return combined(self._system.comm, self._system.blocks.reduce(np.add, vectors))


def _inverse(n: np.ndarray) -> np.ndarray:
    """Of the identity less this. A failure gives NaN, as that of any solve does."""
    try:
        return np.linalg.inv(np.eye(len(n)) - n)
    except np.linalg.LinAlgError:
        return np.full_like(n, np.nan)
