"""The warning of a mesh that does not resolve the solution: it comes when it must, and only then.

benchmarks/mesh_errors.py tries it on more problems.
"""

from contextlib import nullcontext

import numpy as np
import pytest
import ufl
from scipy import special
from support import RANK, cell, new, warns

import calcyte as cc
from calcyte import calcium
from calcyte.discretize.adaptivity.excitability import excitable
from calcyte.geometry import box

pytestmark = pytest.mark.filterwarnings("error:The mesh does not resolve")


def wall(rate=lambda model: 100):
    """An influx makes a layer of 0.02 µm, with 1 µM at the wall."""
    model, cytosol = new()
    u = model.species("u", cytosol, 2)
    model.reaction([u], [], 5000 * u)
    model.flux(model.membrane("wall", cytosol, tag="right"), target=u, rate=rate(model))
    return model


@pytest.mark.mpi(2)
def test_it_names_the_species_the_place_the_time_and_a_size_that_does(shared_path):
    with warns(r"not resolve 'u' near \(0.95\) µm at t = .* are 0.1 µm wide, and about 0.005 µm would do"):
        result = cc.Simulation(wall(), box(1, 0.1)).run(0.01, output=shared_path)
    (found,) = result.unresolved
    assert 0 < found.t <= 0.01 and result.max("u")[-1] < 0.5
    assert cc.load(shared_path).unresolved == [found]
    assert str(found) in str(result)

    better = cc.Simulation(wall(), box(1, found.h)).run(0.01)
    assert better.max("u")[-1] == pytest.approx(1, rel=0.01) and not better.unresolved


def test_it_can_be_turned_off_and_changes_no_value():
    silent = cc.Simulation(wall(), box(1, 0.1), check_mesh=False).run(0.01)
    with warns("does not resolve"):
        checked = cc.Simulation(wall(), box(1, 0.1)).run(0.01)
    assert not silent.unresolved and np.array_equal(silent.max("u"), checked.max("u"))


@pytest.mark.parametrize(
    "rate",
    [
        lambda model: ufl.conditional(ufl.And(model.t > 0.3, model.t < 0.301), 100, 0),
        lambda model: cc.bump(model.t, 0.3, 0.302, height=100),
        lambda model: 100 * ufl.exp(-(((model.t - 0.3) / 1e-3) ** 2)),
    ],
)
def test_a_brief_pulse_in_a_long_run_is_seen(rate):
    with warns("does not resolve 'u'"):
        (found,) = cc.Simulation(wall(rate), box(1, 0.1)).run(10, [0, 10]).unresolved
    assert found.t == pytest.approx(0.3, abs=0.003)


@pytest.mark.parametrize("stepper", [cc.IMEX(1e-4), cc.Implicit(1e-3)])
def test_every_stepper_has_it(stepper):
    with warns("does not resolve 'u'"):
        cc.Simulation(wall(), box(1, 0.1), stepper).run(0.01)


@pytest.mark.parametrize("degree, coarse, fine", [(1, 0.04, 0.005), (2, 0.1, 0.02), (3, 0.25, 0.04)])
def test_every_degree_has_it_in_a_steady_state(degree, coarse, fine):
    with warns("in the steady state"):
        assert abs(cc.Simulation(wall(), box(1, coarse), degree=degree).steady_state().max("u")[0] - 1) > 0.05
    assert abs(cc.Simulation(wall(), box(1, fine), degree=degree).steady_state().max("u")[0] - 1) < 0.01


@pytest.mark.mpi(2)
@pytest.mark.parametrize("how", ["initial value", "fixed value", "late fixed value", "influx"])
def test_a_rough_start_that_diffusion_smooths_is_no_fault_of_the_mesh(how):
    model, cytosol = new()
    u = model.species("u", cytosol, 1, ufl.conditional(model.x[0] < 1, 1, 0) if how == "initial value" else 0)
    left, line = model.membrane("left", cytosol, tag="left"), model.probe("line", u, 0, 3, 61)
    x, delay = line.points[:, 0], 0.5 * how.startswith("late")
    if how == "influx":
        model.flux(left, target=u, rate=1)
        exact = np.exp(-(x**2)) / np.pi**0.5 - x * special.erfc(x)
    elif "fixed" in how:
        model.fix(u, left, ufl.conditional(model.t >= delay, 1, 0))
        exact = special.erfc(x)
    else:
        exact = (special.erf(x + 1) - special.erf(x - 1)) / 2
    result = cc.Simulation(model, box(6, 1 / 6)).run(0.25 + delay)
    assert np.abs(result.probe(line)[-1] - exact).max() < 0.01 * exact.max()


@pytest.mark.mpi(2)
@pytest.mark.parametrize("edge", [0.5, 0.55])
def test_the_kink_at_a_change_of_diffusion_is_an_error_only_within_a_cell(edge):
    model, cytosol = new()
    u = model.species("u", cytosol, ufl.conditional(model.x[0] < edge, 1, 100))
    for tag, value in (("left", 0), ("right", 1)):
        model.fix(u, model.membrane(tag, cytosol, tag=tag), value)
    middle = model.probe("middle", u, (0.25, 0.5))
    with warns("does not resolve") if edge > 0.5 else nullcontext():
        result = cc.Simulation(model, box((1, 1), 0.25)).run(5)
    error = abs(result.probe(middle)[-1] * (edge + (1 - edge) / 100) / 0.25 - 1)
    assert error > 0.05 if edge > 0.5 else error < 1e-3


def test_a_species_that_does_not_move_may_be_as_rough_as_it_likes():
    model, cytosol = new()
    model.species("still", cytosol, 0, ufl.conditional(model.x[0] < 0.5, 1, 0))
    assert not cc.Simulation(model, box(1, 0.1)).run(1).unresolved


def test_a_front_that_is_long_gone_at_the_end_is_remembered():
    model, cytosol = new()
    u = model.species("u", cytosol, 1, ufl.conditional(model.x[0] < 9, 1, 0))
    model.reaction([], [u], u * (1 - u) * (u - 0.2))
    with warns("does not resolve 'u'"):
        result = cc.Simulation(model, box(60, 3)).run(1e4)
    assert result.min(u)[-1] == pytest.approx(1) and result.unresolved[0].t < 200


def test_only_what_sets_off_more_of_itself_is_taken_for_a_front():
    def has_fronts():
        discrete = cc.Simulation(model, cc.geometry.radial_cell(0.4, 0.15, 0.1))._discrete
        count = len(discrete.layout.species)
        return excitable(
            discrete, np.array([0.05, 100, 3, 0, 0, 0])[:count], np.array([10, 250, 38, 1, 1, 1])[:count], 0
        )

    model, cytosol, er, pm, erm = cell()
    ca, ca_er = model.species("ca", cytosol, 220, 0.05), model.species("ca_er", er, 220, 250)
    model.add(calcium.Buffer(ca), calcium.PMCA(pm, ca), calcium.SERCA(erm, ca, ca_er), calcium.Leak(erm, ca, ca_er))
    assert not has_fronts().any()
    model.add(calcium.RyR(erm, ca, ca_er))
    assert has_fronts()[0]


@pytest.mark.mpi(2)
def test_a_sweep_warns_once_with_a_size_for_all_its_cases():
    model = wall(lambda model: model.parameter("influx", 100))
    with warns("does not resolve") as caught:
        cases = cc.Simulation(model, box(1, 0.1)).sweep({"influx": [0, 1, 100]}, 0.01)
    assert [len(case.result.unresolved) for case in cases] == [0, 1, 1]
    assert RANK or len(caught) == 1


@pytest.mark.mpi(2)
def test_a_resumed_run_remembers_what_its_first_part_found(shared_path):
    simulation = cc.Simulation(wall(lambda model: cc.bump(model.t, 0, 0.002, height=100)), box(1, 0.1))
    with warns("does not resolve"):
        first = simulation.run(0.1, output=shared_path)
    with warns("does not resolve"):
        whole = simulation.run(0.2, output=shared_path, resume=True)
    assert whole.unresolved == first.unresolved
