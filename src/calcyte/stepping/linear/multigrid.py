"""Algebraic multigrid for all species at once.

Each compartment and membrane is coarsened as its Laplacian would be, once and for all. The coarse
matrices and the ILU smoothers keep the reactions between species, so fast buffers and long steps
do no harm, as they do to a preconditioner that takes one species at a time.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from calcyte.parallel import release_memory
from calcyte.stepping.linear.options import PREFIX, defaults, factorisation
from calcyte.stepping.problem import Problem

_COARSEST = 200  # unknowns of one compartment that are left for LU
_COARSENING = {
    "pc_gamg_threshold": 0.0,
    "pc_gamg_aggressive_coarsening": 1,
    "pc_gamg_aggressive_square_graph": False,  # which would take as much memory as the Jacobian
    # Only its interpolation is wanted, so it needs no solvers.
    "mg_coarse_pc_type": "none",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
}


def configure(pc: PETSc.PC, problem: Problem) -> dict[str, object]:
    """Give `pc` its levels, and return the PETSc options that complete it."""
    hierarchies: dict[int, list[PETSc.Mat]] = {}
    for blocks, laplacian in problem.laplacians():
        release_memory()
        hierarchies |= dict.fromkeys(blocks, _coarsen(laplacian, max(_COARSEST // len(blocks), 4)))
        release_memory()
    depth = max(1, *map(len, hierarchies.values()))
    pc.setType("mg")
    pc.setMGLevels(depth + 1)
    counts = np.diff(problem.starts)
    for level in range(depth):
        steps = [hierarchies[k][level] if level < len(hierarchies[k]) else None for k in range(len(counts))]
        interpolation, counts = _side_by_side(steps, counts, problem.comm)
        pc.setMGInterpolation(depth - level, interpolation)
    for step in {id(step): step for hierarchy in hierarchies.values() for step in hierarchy}.values():
        step.destroy()
    return {
        "pc_mg_galerkin": "both",
        "pc_mg_type": "kaskade",  # smoothing on the way up alone: GMRES does the rest for less
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_coarse_pc_type": "redundant",
        **factorisation("mg_coarse_redundant_"),
    }


def _coarsen(laplacian: PETSc.Mat, nodes: int) -> list[PETSc.Mat]:
    """GAMG's interpolations, from the finest down to so many nodes."""
    settings = _COARSENING | {"pc_gamg_coarse_eq_limit": nodes}
    coarsening = PETSc.PC().create(laplacian.comm)
    coarsening.setOptionsPrefix(f"{PREFIX}coarsening_")
    coarsening.setType("gamg")
    coarsening.setOperators(laplacian)
    with defaults({f"coarsening_{name}": value for name, value in settings.items()}):
        coarsening.setFromOptions()
        coarsening.setUp()
    hierarchy = [coarsening.getMGInterpolation(level) for level in range(coarsening.getMGLevels() - 1, 0, -1)]
    coarsening.destroy()
    laplacian.destroy()
    return hierarchy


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
