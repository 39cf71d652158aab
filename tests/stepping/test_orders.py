from functools import partial

import numpy as np
import pytest
import ufl
from support import cell, plain, slope

import calcyte as cc
from calcyte import calcium
from calcyte.stepping.methods.tableaux import TABLEAUX

pytestmark = pytest.mark.mpi(2)


def forced_cell():
    """Smooth and not stiff, with diffusion, a nonlinear flux, a gate and a forcing in time."""
    model, cytosol, er, _, erm = cell()
    ca = model.species("ca", cytosol, 0.05, 1 + model.x[0] ** 2)
    ca_er = model.species("ca_er", er, 0.05, 3)
    gate = calcium.Markov(lambda c: {("C", "O"): c**2 / 4, ("O", "C"): 1}, ["O"], initial={"C": 1})
    model.add(calcium.Channel(erm, ca, ca_er, gate=gate, permeability=0.3))
    model.reaction([ca], [], 0.3 * ca**2 - ufl.sin(model.t))
    return model, cc.geometry.box(2, 0.5, regions={"er": (1, 2)})


def answer(stepper, t=1.0):
    result = cc.Simulation(*forced_cell(), stepper).run(1, [t])
    return np.array([result.mean(name)[0] for name in ("ca", "ca_er", "channel.open")])


@pytest.mark.parametrize("kind", [cc.IMEX, partial(cc.IMEX, stabilise=True), cc.Implicit])
@pytest.mark.parametrize("order", [1, 2])
def test_a_fixed_step_method_has_its_order(kind, order):
    steps, exact = [1 / 40, 1 / 80, 1 / 160], answer(cc.Rosenbrock(1e-11))
    found = [np.abs(answer(kind(dt, order)) - exact).max() for dt in steps]
    assert slope(steps, found) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("method", TABLEAUX)
def test_a_tableau_and_its_dense_output_have_their_orders(method):
    from calcyte.stepping.statistics import Statistics

    simulation = cc.Simulation(*forced_cell())
    system, steps, found = simulation._discrete.system, [0.04, 0.02, 0.01], []
    for h in steps:
        rough, fine = (
            stepper.start(system, stepper.timeline(system.signals(), 0.3, 3), 0.3, system.initial(), Statistics())
            for stepper in (cc.Rosenbrock(0.9, method=method), cc.Rosenbrock(1e-12))
        )
        rough._next_step = h
        rough.advance()
        gaps = []
        for t in (0.3 + 0.4 * h, 0.3 + h):
            while fine.t < t:
                fine.advance()
            gaps.append(fine.scales.largest(rough.state_at(t)[1] - fine.state_at(t)[1]).max())
        found.append(gaps)
    inside, at_end = slope(steps, found) - 1  # from the error of one step
    tableau = TABLEAUX[method]
    assert at_end == pytest.approx(tableau.order, abs=0.25)
    assert inside > 1 + len(tableau.dense) - 0.25


@pytest.mark.parametrize("rtol", [1e-2, 1e-4, 1e-6])
def test_a_tiny_species_beside_a_large_one_is_held_to_the_tolerance(rtol):
    model, cytosol, _ = plain()
    model.species("large", cytosol, 1, 1e6)
    tiny = model.species("tiny", cytosol, 1, 1e-12)
    model.reaction([tiny], [], 5e12 * tiny**2)
    times = np.linspace(0, 2, 41)
    result = cc.Simulation(model, cc.geometry.box(1, 0.25), cc.Rosenbrock(rtol)).run(2, times)
    np.testing.assert_allclose(result.mean(tiny), 1e-12 / (1 + 5 * times), rtol=3 * rtol)


def test_imex_is_the_papers_scheme_to_the_letter():
    """One well-mixed node on each side: explicit fluxes at the old time, then the gate with the new calcium."""
    model, cytosol, er, _, erm = cell()
    ca, ca_er = model.species("ca", cytosol, 1e9, 1), model.species("ca_er", er, 1e9, 3)
    gate = calcium.Markov(lambda c: {("C", "O"): 9 * c**2, ("O", "C"): 2}, ["O"], initial={"C": 1})
    model.add(calcium.Channel(erm, ca, ca_er, gate=gate, permeability=1))
    model.reaction([], [ca], model.t)
    result = cc.Simulation(model, cc.geometry.box(2, 1, regions={"er": (1, 2)}), cc.IMEX(0.1)).run(1)
    u, store, p = 1, 3, 0
    for n in range(10):
        u, store = u + 0.1 * (p * (store - u) + 0.1 * n), store - 0.1 * p * (store - u)
        p = (p + 0.9 * u**2) / (1 + 0.9 * u**2 + 0.2)
    assert [result.mean(name)[-1] for name in ("ca", "ca_er", "channel.open")] == pytest.approx([u, store, p])
    assert (result.statistics.steps, result.statistics.factorisations) == (10, 1)


def test_iteration_does_not_shorten_the_steps_of_a_species_that_starts_at_zero():
    model, cytosol, pm = plain()
    model.flux(pm, target=model.species("a", cytosol, 1), rate=1, where=model.x[0] > 0.5)
    found = cc.Simulation(model, cc.geometry.box((1, 1, 1), 1 / 8), degree=2).run(0.1).statistics
    assert found.iterations > 0 and found.steps < 1.3 * 29  # as many as it takes with LU


@pytest.mark.parametrize("controller", ["cautious", "pi"])
@pytest.mark.parametrize("method", TABLEAUX)
def test_every_method_and_controller_holds_a_linear_problem_to_the_tolerance(method, controller):
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1, 1)
    model.reaction([a], [], a)
    stepper = cc.Rosenbrock(1e-4, method=method, controller=controller)
    result = cc.Simulation(model, cc.geometry.box(1, 0.5), stepper).run(2)
    np.testing.assert_allclose(result.mean(a), np.exp(-result.times), rtol=1e-3)


@pytest.mark.parametrize("method", ["ros2", "ros34pw2"])
def test_a_w_method_keeps_its_order_with_a_wrong_jacobian(method):
    tableau, steps, found = TABLEAUX[method], [0.004, 0.002, 0.001], []
    for h in steps:
        stages = np.zeros(len(tableau.m))
        for i in range(len(stages)):  # u' = -u² from 1, with 0.7 in place of the Jacobian, -2
            stages[i] = (tableau.c[i] @ stages / h - (1 + tableau.a[i] @ stages) ** 2) / (1 / (tableau.gamma * h) - 0.7)
        found.append(abs(1 + tableau.m @ stages - 1 / (1 + h)))
    assert slope(steps, found) - 1 == pytest.approx(tableau.order, abs=0.1)


def test_a_species_far_below_its_source_is_resolved_unless_it_is_round_off():
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, 1, 1)
    twin, trace, noise = (model.species(name, cytosol, 1, int(name == "twin")) for name in ("twin", "trace", "noise"))
    model.reaction([u], [], 0.3 * u)
    model.reaction([twin], [], 0.1 * twin + 0.2 * twin)
    model.reaction([u], [noise], u - twin)
    model.reaction([u], [trace], 1e-20 * u - 30 * trace)
    times = np.linspace(0, 3, 61)
    result = cc.Simulation(model, cc.geometry.box(1, 0.25)).run(3, times)
    expected = 1e-20 / 29.7 * (np.exp(-0.3 * times) - np.exp(-30 * times))
    np.testing.assert_allclose(result.mean(trace), expected, rtol=2e-3)
    assert result.statistics.steps < 30
