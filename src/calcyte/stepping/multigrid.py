"""Algebraic multigrid for all species at once.

Each species is coarsened as a Laplacian on its own mesh would be, once and for all. The coarse
matrices and the ILU smoothers keep the reactions between species, so fast buffers and long steps
do no harm, as they do to a preconditioner that takes one species at a time.
"""

from petsc4py import PETSc

from calcyte.stepping.options import PREFIX, defaults, factorisation

_COARSENING = {
    "pc_gamg_threshold": 0.0,
    "pc_gamg_coarse_eq_limit": 400,
    "pc_gamg_aggressive_coarsening": 1,
    # Only its interpolation is wanted, so it needs no solvers.
    "mg_coarse_pc_type": "none",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
}


def ilu(prefix: str) -> dict[str, object]:
    """ILU(0) on each rank's own unknowns, in an order that brings the species at a node together."""
    settings = {"pc_type": "bjacobi", "sub_pc_factor_mat_ordering_type": "rcm", "sub_pc_factor_zeropivot": 1e-300}
    return {prefix + name: value for name, value in settings.items()}


def configure(pc: PETSc.PC, graph: PETSc.Mat) -> dict[str, object]:
    """Give `pc` its levels, and return the PETSc options that complete it."""
    coarsening = PETSc.PC().create(graph.comm)
    coarsening.setOptionsPrefix(f"{PREFIX}coarsening_")
    coarsening.setType("gamg")
    coarsening.setOperators(graph)
    with defaults({f"coarsening_{name}": value for name, value in _COARSENING.items()}):
        coarsening.setFromOptions()
        coarsening.setUp()
    levels = coarsening.getMGLevels()
    pc.setType("mg")
    pc.setMGLevels(levels)
    for level in range(1, levels):
        pc.setMGInterpolation(level, coarsening.getMGInterpolation(level).copy())
    coarsening.destroy()
    graph.destroy()
    return {
        "pc_mg_galerkin": "both",
        "pc_mg_type": "kaskade",  # smoothing on the way up alone: GMRES does the rest for less
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        **ilu("mg_levels_"),
        "mg_coarse_pc_type": "redundant",
        **factorisation("mg_coarse_redundant_"),
    }
