"""The user's PETSc options hold, or a warning says why not."""

import numpy as np
import pytest
import ufl
from support import petsc_options, plain, warns

import calcyte as cc
from calcyte.stepping.linear import solver as linear


def run(stepper=None, **options):
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, 1, 1 + ufl.cos(np.pi * model.x[0]))
    model.reaction([u], [], u**2)
    with petsc_options(**options):
        return cc.Simulation(model, cc.geometry.box((1, 1), 0.1), stepper).run(0.05, [0.05])


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setitem(linear._DIRECT_LIMIT, 2, 0)


@pytest.mark.mpi(2)
def test_preonly_alone_is_an_exact_solve():
    assert run().statistics.iterations > 0
    assert run(ksp_type="preonly").max("u") == pytest.approx(run(pc_type="lu").max("u"), 1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ksp_type": "preonly", "pc_type": "bjacobi"}, "inexact preconditioner"),
        ({"ksp_rtol": 0.1}, "Leave ksp_rtol out"),
        ({"ksp_max_it": 1}, "before it converged"),
        ({"ksp_atol": 1e-6}, "before it converged"),
        ({"ksp_tpye": "cg"}, "Nothing has read the PETSc options -calcyte_ksp_tpye cg"),
        ({"newton_snes_max_it": 5}, "Nothing has read"),
    ],
)
def test_options_that_spoil_a_solve_or_do_nothing_warn(options, message):
    with warns(message):
        run(**options)


def test_good_options_are_quiet():
    found = run(cc.Implicit(0.025), ksp_type="bcgs", ksp_rtol=1e-9, ksp_max_it=500, newton_snes_max_it=50)
    assert found.max("u") == pytest.approx(run(cc.Implicit(0.025)).max("u"), 1e-6)


def test_newton_takes_its_limit_and_keeps_its_test():
    with pytest.raises(cc.SolverError, match="only 1 iterations"):
        run(cc.Implicit(0.025), newton_snes_max_it=1)
    with warns("its own test"):
        run(cc.Implicit(0.025), newton_snes_rtol=0.1)


@pytest.mark.mpi(2)
def test_a_solver_that_does_not_exist_is_named():
    with pytest.raises(cc.SolverError, match="-calcyte_ksp_type gmress"):
        run(ksp_type="gmress")
