"""Algebraic multigrid for all species at once.

Each species is coarsened as a Laplacian on its own mesh would be, once and for all. The coarse
matrices and the ILU smoothers keep the reactions between species, so fast buffers and long steps
do no harm, as they do to a preconditioner that takes one species at a time.
"""

from petsc4py import PETSc


def configure(pc: PETSc.PC, graph: PETSc.Mat) -> dict[str, object]:
    """Give `pc` its levels, and return the PETSc options that complete it."""
    prefix = "calcyte_coarsening_"
    options = PETSc.Options(prefix)
    settings = {"pc_gamg_threshold": 0.0, "pc_gamg_coarse_eq_limit": 400, "mg_coarse_pc_type": "none",
                "mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "none", "pc_gamg_aggressive_coarsening": 1}
    ours = [name for name in settings if name not in options]
    for name in ours:
        options[name] = settings[name]
    coarsening = PETSc.PC().create(graph.comm)
    coarsening.setOptionsPrefix(prefix)
    coarsening.setType("gamg")
    coarsening.setOperators(graph)
    coarsening.setFromOptions()
    coarsening.setUp()
    for name in ours:
        del options[name]
    levels = coarsening.getMGLevels()
    pc.setType("mg")
    pc.setMGLevels(levels)
    for level in range(1, levels):
        pc.setMGInterpolation(level, coarsening.getMGInterpolation(level).copy())
    coarsening.destroy()
    graph.destroy()
    return {
        "pc_mg_galerkin": "both",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "bjacobi",
        "mg_levels_sub_pc_factor_zeropivot": 1e-300,
        "mg_coarse_pc_type": "redundant",
        "mg_coarse_redundant_pc_factor_zeropivot": 1e-300,
    }
