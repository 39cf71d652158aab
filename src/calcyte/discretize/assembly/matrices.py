"""Sparse matrices over all the unknowns, put together from blocks on single spaces."""

from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from calcyte.discretize.elements.layout import Halo, Layout
from calcyte.discretize.elements.spaces import Space

type Block = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


def place(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> Block:
    """A matrix on one space, with its rows and columns renumbered."""
    return np.repeat(rows, np.diff(matrix.indptr)), columns[matrix.indices], matrix.data


def join(blocks: Iterable[Block], shape: tuple[int, int], without_rows: np.ndarray) -> sparse.csr_array:
    """The sum of some blocks, but for the rows that a mask marks."""
    index = np.zeros(0, dtype=np.int32)
    rows, columns, values = (np.concatenate(part) for part in zip((index, index, np.zeros(0)), *blocks, strict=True))
    if without_rows.any():
        keep = ~without_rows[rows]
        rows, columns, values = rows[keep], columns[keep], values[keep]
    return sparse.csr_array((values, (rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False))), shape)


class Shares:
    """A sparsity pattern over this rank's values, ghosts included, whose values PETSc adds up."""

    def __init__(self, pattern: sparse.csr_array, layout: Layout) -> None:
        self._pointers = pattern.indptr[: layout.local + 1].astype(PETSc.IntType, copy=False)
        columns = pattern.indices[: self._pointers[-1]].astype(PETSc.IntType, copy=False)
        self._columns = layout.to_global[columns] if layout.comm.size > 1 else columns
        self._rows = layout.to_global

    def add_to(self, matrix: PETSc.Mat, values: np.ndarray) -> None:
        values = values[: len(self._columns)]
        matrix.setValuesIJV(self._pointers, self._columns, values, PETSc.InsertMode.ADD, self._rows)


def distributed(parts: list[sparse.csr_array], layout: Layout) -> PETSc.Mat:
    """The sum, over the ranks too, of square local matrices. Entries that are zero keep their place."""
    total = layout.comm.allreduce(layout.owned)
    near, far = np.zeros(layout.local), np.zeros(layout.local)
    for part in parts:
        lengths = np.diff(part.indptr)[: layout.local]
        ghost_entries = np.flatnonzero(part.indices[: part.indptr[layout.local]] >= layout.owned)
        far += np.bincount(np.searchsorted(part.indptr, ghost_entries, "right") - 1, minlength=layout.local)
        far[layout.owned :] += lengths[layout.owned :]  # the owner cannot tell where these will fall
        near += lengths
    halo = Halo(layout)
    near_room = np.minimum(halo.collect(near), layout.owned).astype(PETSc.IntType)
    far_room = np.minimum(halo.collect(far), total - layout.owned).astype(PETSc.IntType)
    size = (layout.owned, total)
    room = (near_room, far_room) if layout.owned else (0, 0)
    matrix = PETSc.Mat().createAIJ((size, size), nnz=room, comm=layout.comm)
    for part in parts:
        Shares(part, layout).add_to(matrix, part.data)
    matrix.assemble()
    return matrix


def scalar_laplacian(space: Space, layout: Layout) -> PETSc.Mat:
    """The Laplacian of a space, in a layout of one species that lives there. Its diagonal is never zero."""
    index, square = layout.on(layout.species[0], space), (layout.local, layout.local)
    laplacian = join([place(space.laplacian(), index, index)], square, np.zeros(0, dtype=bool))
    return distributed([laplacian, sparse.diags_array(np.full(layout.local, 1e-30), format="csr")], layout)
