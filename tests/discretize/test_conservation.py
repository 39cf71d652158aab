import numpy as np
import pytest
from support import firing_cell, petsc_options, total_calcium

import calcyte as cc
from calcyte.geometry.partition import partitioned_by

pytestmark = pytest.mark.mpi(2, 3)

STEPPERS = {
    "rosenbrock": cc.Rosenbrock(1e-2),
    "imex": cc.IMEX(5e-4, 2),
    "stabilised": cc.IMEX(1e-3, 2, stabilise=True),
    "implicit": cc.Implicit(5e-3, 2),
}


def check_firing_and_balance(result, drift):
    assert result.mean("ryr.open").max() > 0.8
    assert result.total("ca_er")[-1] < 0.97 * result.total("ca_er")[0]
    np.testing.assert_allclose(total_calcium(result), total_calcium(result)[0], rtol=drift)
    released = result.amount("ryr") + result.amount("leak_erm") - result.amount("serca")
    np.testing.assert_allclose(result.total("ca_er") + released, result.total("ca_er")[0], rtol=1e-8)


@pytest.mark.parametrize("stepper", STEPPERS.values(), ids=STEPPERS)
def test_a_closed_cell_keeps_its_calcium_with_a_direct_solver(stepper):
    simulation = cc.Simulation(firing_cell(), cc.geometry.disc_cell(2, 1.2, 0.4), stepper)
    result = simulation.run(0.15, np.linspace(0, 0.15, 31))
    assert result.statistics.iterations == 0
    check_firing_and_balance(result, 1e-12)


def test_it_does_so_over_a_whole_recovery_and_at_higher_degree():
    result = cc.Simulation(firing_cell(), cc.geometry.disc_cell(2, 1.2, 0.6), cc.Rosenbrock(1e-2), 2).run(80)
    np.testing.assert_allclose(total_calcium(result), total_calcium(result)[0], rtol=1e-11)
    assert result.mean("ca_er").min() < 200


def test_it_does_so_with_multigrid_in_3d():
    result = cc.Simulation(firing_cell(), cc.geometry.sphere_cell(2, 1.2, 0.45), cc.Rosenbrock(3e-2)).run(0.15)
    assert 0 < result.statistics.iterations < 10 * result.statistics.solves
    check_firing_and_balance(result, 1e-11)


@pytest.mark.parametrize("options", [{"pc_type": "lu"}, {"pc_type": "asm", "ksp_type": "bcgs", "ksp_rtol": 1e-7}])
def test_petsc_options_choose_another_solver_with_the_same_answer(options):
    simulation = cc.Simulation(firing_cell(), cc.geometry.disc_cell(2, 1.2, 0.5), cc.Implicit(0.01))
    expected = simulation.run(0.05)
    with petsc_options(**options):
        result = simulation.run(0.05)
    assert (result.statistics.iterations > 0) == ("ksp_type" in options)
    np.testing.assert_allclose(result.mean("ca"), expected.mean("ca"), rtol=1e-7)


@pytest.mark.parametrize("stepper", STEPPERS.values(), ids=STEPPERS)
@pytest.mark.parametrize("scale", [1e-15, 1e9])
def test_the_scale_of_concentrations_does_not_matter(stepper, scale):
    geometry = cc.geometry.disc_cell(2, 1.2, 0.6)
    usual, scaled = (cc.Simulation(firing_cell(s), geometry, stepper).run(0.05, [0.02, 0.05]) for s in (1, scale))
    assert scaled.statistics.steps == usual.statistics.steps
    for name in ("ca", "ca_er", "buffer.bound"):
        np.testing.assert_allclose(scaled.max(name) / scale, usual.max(name), rtol=1e-8)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("stepper", STEPPERS.values(), ids=STEPPERS)
def test_ranks_agree_when_one_has_all_the_er_and_one_has_nothing(stepper, degree):
    from mpi4py import MPI

    with partitioned_by(lambda record, size: record.cell_regions * (size - 1)):
        split = cc.geometry.disc_cell(2, 1.2, 0.8)
    whole = cc.geometry.disc_cell(2, 1.2, 0.8, comm=MPI.COMM_SELF)
    found, expected = (cc.Simulation(firing_cell(), g, stepper, degree).run(0.02, [0, 0.02]) for g in (split, whole))
    for column, trace in expected.traces.items():
        np.testing.assert_allclose(found.traces[column], trace, rtol=1e-7, atol=1e-11, err_msg=column)
