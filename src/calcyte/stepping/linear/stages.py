"""The solves of one step have much in common, and the later ones are small corrections."""

import numpy as np
from mpi4py import MPI

_KEPT = 4  # solutions, from which the next are guessed
_RIDGE = 4e-4  # which keeps a guess from being a small difference of large vectors, with all their errors
_ENOUGH = 0.5


class Stages:
    """The first right sides and solutions with one matrix, in the units of the scaled system.

    Attributes:
        norm: What the errors of the later solves are measured against: about the first solution's, or 0 until then.
    """

    def __init__(self, comm: MPI.Comm, size: int) -> None:
        self._comm = comm
        self._rights, self._solutions = np.empty((2, _KEPT, size))
        self._products = np.zeros((_KEPT, _KEPT))  # of the solutions with the right sides

    def clear(self, size: np.ndarray, guessing: bool) -> None:
        """For a matrix whose rows and columns have been multiplied by `size`."""
        self._size, self._room, self._count, self.norm = size, _KEPT * guessing, 0, 0.0

    def take_off_guess(self, right: np.ndarray) -> None:
        """Leave what the Galerkin projection on the earlier solutions does not account for."""
        k = self._count
        if k < self._room:
            self._rights[k] = right
        if k:
            self._projected = self._products_with(self._solutions[:k], right)
            try:
                self._parts = np.linalg.solve(self._products[:k, :k], self._projected)
            except np.linalg.LinAlgError:  # the first right side was zero
                self._parts = np.zeros(k)
            right -= self._parts @ self._rights[:k]

    def add_guess(self, solution: np.ndarray) -> None:
        k, products = self._count, self._products
        if k:
            solution += self._parts @ self._solutions[:k]
        if not self.norm:
            squares, largest = np.array(self._comm.allgather((solution @ solution, abs(solution).max(initial=0)))).T
            # A species that has yet to find its scale must not excuse the others' errors.
            self.norm = _ENOUGH * np.sqrt(squares.sum()) / max(1, largest.max())
        if k < self._room:
            self._solutions[k] = solution
            products[k, : k + 1] = self._products_with(self._rights[: k + 1], solution)
            if k:
                products[:k, k] = self._projected
            products[k, k] += _RIDGE * products[0, 0]
            self._count += 1

    def _products_with(self, vectors: np.ndarray, other: np.ndarray) -> np.ndarray:
        products = vectors @ (other / self._size / self._size)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, products)
        return products
