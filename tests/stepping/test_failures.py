import numpy as np
import pytest
import ufl
from support import cell, every_stepper, firing_cell, plain, traces, warns

import calcyte as cc

pytestmark = pytest.mark.mpi(2, 3)


@every_stepper
def test_a_blow_up_names_the_time_and_the_species_and_keeps_the_output(stepper, shared_path):
    model, cytosol, _ = plain()
    model.species("calm", cytosol, 1, 1)
    wild = model.species("wild", cytosol, 1, 1)
    model.reaction([], [wild], wild**2)  # 1 / (1 - t)
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.25), stepper)
    with pytest.raises(cc.SolverError, match=r"stopped at t = (0\.9|1\.0|1 )\d*.* 'wild'") as error:
        simulation.run(2, np.linspace(0, 2, 21), shared_path)
    assert "calm" not in str(error.value)
    kept = traces(shared_path)[:9]
    np.testing.assert_allclose(kept["wild.mean"], 1 / (1 - np.linspace(0, 0.8, 9)), rtol=1e-2)


@every_stepper
def test_a_rate_with_no_value_on_one_rank_stops_all(stepper):
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1, model.x[0])
    model.reaction([a], [], ufl.ln(a - 0.1))
    with pytest.raises(cc.SolverError, match=r"t = 0 s: a rate that changes 'a' is not finite"):
        cc.Simulation(model, cc.geometry.box(1, 0.1), stepper).run(1)


@pytest.mark.parametrize("dt", [2.5e-3, 0.05])
def test_an_unstable_imex_step_is_not_passed_off_as_an_answer(dt):
    with pytest.raises(cc.SolverError, match="Try a smaller dt"):
        cc.Simulation(firing_cell(), cc.geometry.disc_cell(2, 1.2, 0.5), cc.IMEX(dt)).run(3)


def test_a_failed_factorisation_only_costs_a_rejected_step():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1, 1)
    model.reaction([a], [], ufl.conditional(model.t > 0.5, 50, 0) * ufl.sqrt(a) * (a - 0.01))
    result = cc.Simulation(model, cc.geometry.box(1, 0.25), cc.Rosenbrock(1e-2)).run(50)
    assert result.statistics.rejections > 0
    assert result.mean(a)[-1] == pytest.approx(0.01, rel=1e-3)


def test_a_concentration_that_turns_negative_is_warned_of():
    model, cytosol, _ = plain()
    model.reaction([model.species("a", cytosol, initial=1)], [], 1)
    with warns("'a' fell to -1 at t = 2 s"):
        cc.Simulation(model, cc.geometry.box(1, 0.25)).run(2)


def simulate(change, geometry=lambda: cc.geometry.disc_cell(2, 1.2, 0.6), **options):
    model, cytosol, *_ = cell()
    model.species("ca", cytosol)
    change(model)
    return cc.Simulation(model, geometry(), **options)


def nothing(model):
    pass


def grown():
    simulation = simulate(nothing)
    simulation.model.species("late", simulation.model["er"])
    simulation.run(1)


MISTAKES = {
    "no region 'golgi'. Its regions are 'cytosol', 'er'": lambda: simulate(lambda m: m.compartment("golgi")),
    "no facet tag 'tip'. Its tags: 'outer'": lambda: simulate(lambda m: m.membrane("t", m["cytosol"], tag="tip")),
    "'er' does not touch the exterior": lambda: simulate(lambda m: m.membrane("wall", m["er"])),
    "er_radius": lambda: cc.geometry.disc_cell(1, 1.2, 0.1),
    "diffusion of 'b' is negative": lambda: simulate(lambda m: m.species("b", m["cytosol"], 1.9 - m.x[0])),
    "initial value of 'b' is not finite": lambda: simulate(lambda m: m.species("b", m["er"], 1, ufl.ln(1 - m.x[0]))),
    "is 1, 2 or 3": lambda: simulate(nothing, degree=4),
    "is no stepper": lambda: simulate(nothing, stepper="imex"),
    "has no species": lambda: cc.Simulation(cc.Model(), cc.geometry.box(1, 0.5)),
    "has grown": grown,
    "t_end must be a time above zero": lambda: simulate(nothing).run(-1),
    "from 0 to 2 s, but the run from 0 to 1": lambda: simulate(nothing).run(1, [0, 2]),
    "0.1 follows 0.2": lambda: simulate(nothing).run(1, [0.2, 0.1]),
    "list of finite times": lambda: simulate(nothing).run(1, 11),
    "dt must be a time above zero": lambda: cc.IMEX(dt=0),
    "the orders 1 and 2": lambda: cc.Implicit(0.1, order=3),
    "rtol must be": lambda: cc.Rosenbrock(rtol=0),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_an_error_on_every_rank_before_any_step(message):
    with pytest.raises(cc.CalcyteError, match=message):
        MISTAKES[message]()


def test_a_fixed_step_that_passes_through_zero_is_warned_of_however_little():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1, 99.5)
    model.reaction([a], [], 10 * cc.hill(a, 1e-3, 2))
    with warns("At t = 9.9 s a step took 'a' below zero"):
        assert cc.Simulation(model, cc.geometry.box(1, 0.25), cc.IMEX(0.1)).run(10).min(a)[-1] < 0


@pytest.mark.parametrize("stepper", [cc.Implicit(2e-3), cc.IMEX(2e-3, stabilise=True)], ids=["implicit", "imex"])
def test_a_root_does_not_freeze_a_fixed_step_at_zero(stepper):
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1)
    model.reaction([], [a], 0.5 - ufl.sqrt(a))
    result = cc.Simulation(model, cc.geometry.box(1, 0.25), stepper).run(0.5)
    assert result.mean(a)[-1] == pytest.approx(0.121902, rel=5e-3)
