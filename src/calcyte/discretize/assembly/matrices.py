"""Sparse matrices over all the unknowns, put together from blocks on single spaces."""

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from calcyte.discretize.elements.layout import Layout

_LARGE = 1_000_000  # entries
_FULL = 0.8  # the part of them that must be steady, or products with the added zeros would take too long
# Marks that add up in an entry of a `Refillable`. It is written directly, or through PETSc, or has a steady part.
_INNER, _OUTER, _STEADY = np.array([1, 2, 4], dtype=np.int8)

type Block = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


def place(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> Block:
    """A matrix on one space, with its rows and columns renumbered."""
    return np.repeat(rows, np.diff(matrix.indptr)), columns[matrix.indices], matrix.data


def entries_of(matrix: sparse.csr_array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the entries of some rows stand, and how many each row has. SciPy's own slicing is slow to start."""
    starts = matrix.indptr[rows]
    lengths = matrix.indptr[rows + 1] - starts
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths), lengths


def join(blocks: Iterable[Block], shape: tuple[int, int], without_rows: np.ndarray) -> sparse.csr_array:
    """The sum of some blocks, but for the rows that a mask marks."""
    index = np.zeros(0, dtype=np.int32)
    rows, columns, values = (np.concatenate(part) for part in zip((index, index, np.zeros(0)), *blocks, strict=True))
    if without_rows.any():
        keep = ~without_rows[rows]
        rows, columns, values = rows[keep], columns[keep], values[keep]
    return sparse.csr_array((values, (rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False))), shape)


def distributed(shares: sparse.csr_array, numbers: np.ndarray, owned: int, comm: MPI.Comm) -> PETSc.Mat:
    """The sum of all ranks' square matrices. `numbers` are the global ones of this rank's rows, owned ones first.

    On one rank it is no copy.
    """
    size, arrays = (owned, PETSc.DECIDE), _arrays_of(_gathered(shares, numbers, owned, comm))
    return PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=comm)


def _gathered(shares: sparse.csr_array, numbers: np.ndarray, owned: int, comm: MPI.Comm) -> sparse.csr_array:
    """This rank's rows of that sum, with global columns."""
    if comm.size == 1:
        return shares
    limits = np.cumsum([0, *comm.allgather(owned)])
    rows, columns, values = place(shares[owned:], numbers[owned:], numbers)
    owners = np.searchsorted(limits, rows, "right") - 1
    parcels = [(rows[to] - limits[k], columns[to], values[to]) for k in range(comm.size) for to in [owners == k]]
    mine = shares[:owned]
    mine = sparse.csr_array((mine.data, numbers[mine.indices], mine.indptr), (owned, limits[-1]))
    mine.sort_indices()
    return mine + join(comm.alltoall(parcels), mine.shape, np.zeros(0, dtype=bool))


def _arrays_of(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As PETSc takes them."""
    pointers, columns = (part.astype(PETSc.IntType, copy=False) for part in (matrix.indptr, matrix.indices))
    return pointers, columns, np.ascontiguousarray(matrix.data)


class Product:
    """Of a matrix on this rank with the array `x`, into the array `out`. SciPy takes longer to start each one."""

    def __init__(self, matrix: sparse.csr_array, x: np.ndarray, out: np.ndarray) -> None:
        self._matrix = PETSc.Mat().createAIJWithArrays(matrix.shape, _arrays_of(matrix), comm=PETSc.COMM_SELF)
        self._x, self._out = (PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF) for array in (x, out))

    def write(self) -> None:
        self._matrix.mult(self._x, self._out)

    def add(self) -> None:
        self._matrix.multAdd(self._x, self._out, self._out)


class Refillable:
    """A PETSc `matrix` that is the sum over the ranks of a steady part, and of values that change in a pattern.

    Its arrays are ours, so only what belongs to two ranks has to go through PETSc's slower assembly.
    On one rank, a large `steady` is given zeros where only the pattern has entries, so that it can share them.
    """

    def __init__(self, steady: sparse.csr_array, pattern: sparse.csr_array, layout: Layout) -> None:
        comm, owned, self._numbers = layout.comm, layout.owned, layout.to_global
        rows = np.repeat(np.arange(layout.local, dtype=np.int32), np.diff(pattern.indptr))
        is_inner = np.maximum(rows, pattern.indices) < owned
        self._inner = slice(None) if comm.size == 1 else np.flatnonzero(is_inner)
        self._outer = np.flatnonzero(~is_inner)
        self._outer_pattern = self._filled_rows(_entries(pattern, self._outer))
        steady.sum_duplicates()  # so that its entries have the order of those of a sum
        steady = _gathered(steady, self._numbers, owned, comm)
        marks = _gathered(_with(pattern, np.where(is_inner, _INNER, _OUTER)), self._numbers, owned, comm)
        marks = _with(marks, np.where(marks.data % 2, _INNER, _OUTER))  # other ranks add only even marks
        kinds = _near_and_far(marks + _with(steady, np.full(steady.nnz, _STEADY)), comm)
        self._places = np.flatnonzero(kinds[0].data & _INNER).astype(np.int32)
        arrays = [_arrays_of(_with(part, np.zeros(part.nnz))) for part in kinds]
        self._values = [values for _, _, values in arrays]
        self._steady = [np.zeros(kind.nnz) for kind in kinds]
        for values, kind, part in zip(self._steady, kinds, _near_and_far(steady, comm), strict=True):
            values[kind.data >= _STEADY] = part.data
        if comm.size == 1 and steady.nnz > max(_LARGE, _FULL * kinds[0].nnz):
            steady.indptr, steady.indices, steady.data = *arrays[0][:2], self._steady[0]
        size = (owned, PETSc.DECIDE)
        self.matrix = PETSc.Mat().createAIJWithArrays((size, size), arrays if comm.size > 1 else arrays[0], comm=comm)
        self.matrix.setOption(PETSc.Mat.Option.IGNORE_OFF_PROC_ENTRIES, False)

    def fill(self, values: np.ndarray, more: sparse.csr_array | None = None) -> None:
        """With the pattern's values, and `more` in places that either part has."""
        for present, steady in zip(self._values, self._steady, strict=True):
            present[:] = steady
        np.add.at(self._values[0], self._places, values[self._inner])
        if len(self._outer):
            self._add(self._outer_pattern, values[self._outer])
        if more is not None:
            self._add(self._filled_rows(more), more.data)
        self.matrix.assemble()

    def _filled_rows(self, part: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = np.flatnonzero(part.indptr[1:] != part.indptr[:-1])
        pointers = np.append(part.indptr[rows], part.nnz).astype(PETSc.IntType)
        return pointers, self._numbers[part.indices], self._numbers[rows]

    def _add(self, pattern: tuple[np.ndarray, np.ndarray, np.ndarray], values: np.ndarray) -> None:
        pointers, columns, rows = pattern
        if len(rows):
            self.matrix.setValuesIJV(pointers, columns, values, PETSc.InsertMode.ADD, rows)


def _with(matrix: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def _near_and_far(rows: sparse.csr_array, comm: MPI.Comm) -> list[sparse.csr_array]:
    """This rank's rows of a matrix in the parts that PETSc keeps: its own columns, and on several ranks the rest."""
    if comm.size == 1:
        return [rows]
    end = sum(comm.allgather(rows.shape[0])[: comm.rank + 1])
    first = end - rows.shape[0]
    return [rows[:, first:end], _entries(rows, np.flatnonzero((rows.indices < first) | (rows.indices >= end)))]


def _entries(matrix: sparse.csr_array, which: np.ndarray) -> sparse.csr_array:
    pointers = np.searchsorted(which, matrix.indptr).astype(np.int32)
    return sparse.csr_array((matrix.data[which], matrix.indices[which], pointers), matrix.shape)
