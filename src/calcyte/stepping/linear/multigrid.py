"""Algebraic multigrid for all species at once.

The nodes of each compartment and membrane are merged into aggregates along their strong couplings, once and for
all. A coarse matrix has the Galerkin product of steady transport, which never changes, and the sums of the masses and
reactions over each aggregate, which cost next to nothing. The coarse matrices and the ILU smoothers thus keep the
reactions between species, so fast buffers and long steps do no harm.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from calcyte.parallel import release_memory
from calcyte.stepping.linear.options import PREFIX, defaults, direct_solver
from calcyte.stepping.problem import Jacobian, Problem

_COARSEST = 200  # unknowns of one compartment that are left for LU
_STRONG = 0.25  # a coupling that is at least this part of its node's strongest
_DAMPING = 0.75  # the part of an interpolated value that comes from the node's neighbours
_AGGREGATION = {
    "pc_gamg_coarse_eq_limit": 1,
    "pc_gamg_agg_nsmooths": 0,
    "pc_gamg_aggressive_coarsening": 1,
    "pc_gamg_aggressive_square_graph": True,  # the other way loses nodes on short lines of strong couplings
    # Only its aggregates are wanted, so it needs no solvers.
    "pc_gamg_parallel_coarse_grid_solver": True,
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "none",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
}

type Step = tuple[PETSc.Mat, PETSc.Mat]  # to one level from the next: by aggregates alone, and smoothly


class Multigrid:
    """It gives `pc` its levels. The rows and columns of the Jacobian's matrix have been multiplied by `size`."""

    def __init__(self, pc: PETSc.PC, problem: Problem, jacobian: Jacobian, size: np.ndarray) -> None:
        self.pc, self._jacobian, self._size = pc, jacobian, np.ones_like(size)
        plain, smooth = _interpolations(problem, jacobian)
        self._depth, self._finest, is_free = len(smooth), smooth[0], jacobian.matrix.createVecLeft()
        pc.setType("mg")
        pc.setMGLevels(self._depth + 1)
        for k, interpolation in enumerate(smooth):
            pc.setMGInterpolation(self._depth - k, interpolation)
        is_free.set(1)
        is_free.array[problem.held_rows] = 0
        for interpolation in (plain[0], smooth[0]):
            interpolation.diagonalScale(is_free, None)
        # Summed over aggregates, transport would be far too stiff. So where it changes, PETSc multiplies all out.
        self._levels = [] if problem.has_changing_transport else _levels(jacobian, plain, smooth)
        for k, level in enumerate(self._levels):
            pc.getMGSmoother(self._depth - 1 - k).setOperators(level.matrix)
        for interpolation in plain:
            interpolation.destroy()
        self.refresh(size)
        release_memory()

    def complete(self, smoother: PETSc.PC, smoothing: dict[str, Any]) -> dict[str, Any]:
        """Take the finest level's smoother, and return the options for the rest, with the same `smoothing`."""
        self.pc.getMGSmoother(self._depth).setPC(smoother)
        return {
            "pc_mg_galerkin": "none" if self._levels else "both",
            "pc_mg_type": "kaskade",  # smoothing on the way up alone: GMRES does the rest for less
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1,
            **{f"mg_levels_{name}": value for name, value in smoothing.items()},
            **direct_solver(self.pc.comm.size > 1, "mg_coarse_"),
        }

    def refresh(self, size: np.ndarray) -> None:
        """Follow the Jacobian. The coarse levels stay in the unknowns' own units."""
        scaling, self._size = PETSc.Vec().createWithArray(self._size / size, comm=self.pc.comm), size
        self._finest.diagonalScale(scaling, None)
        scaling.destroy()
        values = self._jacobian.changing.data
        for level in self._levels:
            values = level.fill(values)


class _Level:
    """A coarse matrix: a `steady` one, plus the finer level's changing values at these global rows and columns.

    An aggregate that is `unused`, since all of it is held, gets a one on the diagonal.
    """

    def __init__(self, steady: PETSc.Mat, rows: np.ndarray, columns: np.ndarray, unused: np.ndarray) -> None:
        keys = (rows + 1).astype(np.int64) * (steady.getSize()[0] + 1) + columns
        _, self.samples, places = np.unique(keys, return_index=True, return_inverse=True)
        self._places = places.astype(np.int32)
        own = np.arange(*steady.getOwnershipRange(), dtype=PETSc.IntType)
        self._unused, self._changing = unused, PETSc.Mat().createAIJ(steady.getSizes(), comm=steady.comm)
        self._changing.setPreallocationCOO(np.append(rows[self.samples], own), np.append(columns[self.samples], own))
        self._changing.setValuesCOO(np.zeros(len(self.samples) + len(own)))
        self.matrix = steady.copy()
        self.matrix.axpy(1, self._changing, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        # Only the few entries that change are written again, so only their steady part is kept.
        pointers, columns, self._steady = self._changing.getValuesCSR()
        if len(own):
            whole = sparse.csr_array(steady.getValuesCSR()[::-1], (len(own), steady.getSize()[1]))
            self._steady = whole[np.arange(len(own)).repeat(np.diff(pointers)), columns]

    def fill(self, finer: np.ndarray) -> np.ndarray:
        sums = np.bincount(self._places, finer, len(self.samples))
        self._changing.setValuesCOO(np.append(sums, self._unused))
        pointers, columns, values = self._changing.getValuesCSR()
        self.matrix.setValuesCSR(pointers, columns, values + self._steady)
        self.matrix.assemble()
        return sums


def _levels(jacobian: Jacobian, plain: list[PETSc.Mat], smooth: list[PETSc.Mat]) -> list[_Level]:
    release_memory()
    steady = jacobian.steady()
    changing, levels = jacobian.changing, []
    rows, columns = np.arange(changing.shape[0], dtype=np.int32).repeat(np.diff(changing.indptr)), changing.indices
    members = plain[0].createVecLeft()
    members.set(1)
    for k, aggregates in enumerate(plain):
        finer_steady, steady = steady, _lean(steady.ptap(smooth[k]))
        finer_steady.destroy()
        numbers, finer = aggregates.createVecRight(), members
        members = numbers.duplicate()
        aggregates.multTranspose(finer, members)
        numbers.array[:] = np.arange(*numbers.getOwnershipRange()) + 1
        for step in plain[k::-1]:
            numbers = step @ numbers
        # PETSc skips the -1 of an unknown that is held.
        labels = jacobian.with_ghosts(numbers.array_r).astype(PETSc.IntType) - 1
        levels.append(_Level(steady, labels[rows], labels[columns], members.array_r == 0))
        rows, columns = rows[levels[-1].samples], columns[levels[-1].samples]
    return levels


def _lean(product: PETSc.Mat) -> PETSc.Mat:
    """Without the large buffers that PETSc keeps in it."""
    lean = product.copy()
    product.destroy()
    return lean


def _interpolations(problem: Problem, jacobian: Jacobian) -> tuple[list[PETSc.Mat], list[PETSc.Mat]]:
    """The plain and the smooth ones for all blocks, from the finest down."""
    hierarchies: dict[int, list[Step]] = {}
    for blocks, graph in jacobian.graphs():
        hierarchies |= dict.fromkeys(blocks, _coarsen(graph, max(_COARSEST // len(blocks), 4)))
        release_memory()
    found: tuple[list[PETSc.Mat], list[PETSc.Mat]] = [], []
    for kind, interpolations in enumerate(found):
        counts = np.diff(problem.starts)
        for level in range(max(1, *map(len, hierarchies.values()))):
            steps = [hierarchies[k][level][kind] if level < len(hierarchies[k]) else None for k in range(len(counts))]
            interpolation, counts = _side_by_side(steps, counts, problem.comm)
            interpolations.append(interpolation)
    for matrix in (matrix for hierarchy in hierarchies.values() for step in hierarchy for matrix in step):
        matrix.destroy()
    return found


def _coarsen(graph: PETSc.Mat, nodes: int) -> list[Step]:
    """Down to so many nodes."""
    steps: list[Step] = []
    while graph.getSize()[0] > nodes and (averaging := _averaging(graph)):
        aggregates = _aggregates(averaging)
        steps.append((aggregates, _lean(averaging.matMult(aggregates))))
        finer, graph = graph, _lean(graph.ptap(aggregates))
        finer.destroy()
        averaging.destroy()
    graph.destroy()
    return steps


def _averaging(graph: PETSc.Mat) -> PETSc.Mat | None:
    """What moves each node's value toward those to which it is strongly coupled. None if there are no couplings."""
    pointers, columns, weights = graph.getValuesCSR()
    own = np.arange(*graph.getOwnershipRange(), dtype=PETSc.IntType)
    rows = np.arange(len(own), dtype=np.int32).repeat(np.diff(pointers))
    weights *= -1.0 * (columns != own[rows])
    strongest = np.zeros(len(own))
    np.maximum.at(strongest, rows, weights)
    strong = np.flatnonzero(weights > _STRONG * strongest[rows])
    if not graph.comm.tompi4py().allreduce(len(strong)):
        return None
    rows, weights = rows[strong], weights[strong]
    weights *= _DAMPING / np.bincount(rows, weights)[rows]
    shape = len(own), graph.getSize()[1]
    found = sparse.csr_array((weights, columns[strong], np.searchsorted(strong, pointers)), shape)
    found += sparse.csr_array((1 - _DAMPING * (strongest > 0), own, np.arange(len(own) + 1)), shape)
    entries = found.indptr.astype(PETSc.IntType), found.indices.astype(PETSc.IntType), found.data
    return PETSc.Mat().createAIJ(graph.getSizes(), csr=entries, comm=graph.comm)


def _aggregates(couplings: PETSc.Mat) -> PETSc.Mat:
    """A one for each node in the column of its aggregate, by GAMG."""
    gamg = PETSc.PC().create(couplings.comm)
    gamg.setOptionsPrefix(f"{PREFIX}coarsening_")
    gamg.setType("gamg")
    gamg.setGAMGLevels(2)
    gamg.setOperators(couplings)
    with defaults({f"coarsening_{name}": value for name, value in _AGGREGATION.items()}):
        gamg.setFromOptions()
        gamg.setUp()
    found = gamg.getMGInterpolation(1)
    (pointers, columns, _), ranges = found.getValuesCSR(), found.getOwnershipRangesColumn()
    found.destroy()
    gamg.destroy()
    # GAMG leaves out a node with no couplings, such as all of a small organelle. Reactions may need it all the same.
    comm, is_alone = couplings.comm.tompi4py(), np.diff(pointers) == 0
    added = np.cumsum([0, *comm.allgather(is_alone.sum())])
    numbers = np.empty(len(is_alone), dtype=PETSc.IntType)
    numbers[~is_alone] = columns + added[np.searchsorted(ranges, columns, "right") - 1]
    numbers[is_alone] = ranges[comm.rank + 1] + np.arange(added[comm.rank], added[comm.rank + 1])
    sizes = (len(numbers), None), (np.diff(ranges + added)[comm.rank], None)
    entries = np.arange(len(numbers) + 1, dtype=PETSc.IntType), numbers, np.ones(len(numbers))
    return PETSc.Mat().createAIJ(sizes, csr=entries, comm=couplings.comm)


def _side_by_side(steps: list[PETSc.Mat | None], rows: np.ndarray, comm: MPI.Comm) -> tuple[PETSc.Mat, np.ndarray]:
    """One interpolation for all blocks, and its columns in each. A block with None is coarse enough already."""
    columns = np.array(
        [count if step is None else step.getLocalSize()[1] for step, count in zip(steps, rows, strict=True)]
    )
    everyone = np.array(comm.allgather(columns))
    starts = (np.cumsum(everyone) - everyone.ravel()).reshape(everyone.shape)  # by rank, and then by block
    parts = []
    for k, step in enumerate(steps):
        if step is None:
            parts.append((np.ones(rows[k], dtype=int), starts[comm.rank, k] + np.arange(rows[k]), np.ones(rows[k])))
            continue
        pointers, indices, values = step.getValuesCSR()
        ranges = step.getOwnershipRangesColumn()
        owners = np.searchsorted(ranges, indices, "right") - 1
        parts.append((np.diff(pointers), starts[owners, k] + indices - ranges[owners], values))
    lengths, indices, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    entries = (np.append(0, np.cumsum(lengths)).astype(PETSc.IntType), indices.astype(PETSc.IntType), values)
    return PETSc.Mat().createAIJ(((rows.sum(), None), (columns.sum(), None)), csr=entries, comm=comm), columns
