import numpy as np
import pytest
import ufl
from dendrite_wave import dendrite_model
from support import every_stepper, firing_cell, plain, total_calcium, warns

import calcyte as cc

pytestmark = pytest.mark.mpi(2)


def test_a_steady_state_keeps_the_conserved_totals():
    model, cytosol, pm = plain()
    a = model.species("a", cytosol, 1, 6 * model.x[0] ** 2)
    free, bound = model.species("free", pm, 1, 1), model.species("bound", pm, 1)
    model.reaction([a, free], [bound], 2 * a * free - bound)
    rest = cc.Simulation(model, cc.geometry.box((1, 1), 0.25), degree=2).steady_state()
    expected = max(np.roots([2, 5, -2]))  # a + 4 · 2a / (1 + 2a) = 2
    assert [rest.min(a)[0], rest.max(a)[0]] == pytest.approx([expected] * 2, rel=1e-8)


@pytest.mark.parametrize(
    "geometry", [lambda: cc.geometry.disc_cell(2, 1.2, 0.5), lambda: cc.geometry.sphere_cell(2, 1.2, 0.5)]
)
def test_a_firing_cell_settles_and_then_stays(geometry):
    simulation = cc.Simulation(firing_cell(), geometry())
    rest = simulation.steady_state()
    assert total_calcium(rest)[0] == pytest.approx(total_calcium(simulation.run(1e-6, [0]))[0], rel=1e-8)
    later = simulation.run(100, [100], start=rest)
    for name in ("ca", "ca_er", "ryr.C2"):
        assert later.max(name)[0] == pytest.approx(rest.min(name)[0], rel=1e-6)


def test_a_steady_state_with_a_through_flow():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 0.25)
    model.fix(a, model.membrane("end", cytosol, tag="left"), 3)
    model.reaction([a], [], a)
    rest = cc.Simulation(model, cc.geometry.box(1, 0.1), degree=3).steady_state()
    assert rest.total(a)[0] == pytest.approx(1.5 * np.tanh(2), rel=1e-7)


def test_a_model_with_no_steady_state_says_which_species_grows():
    model, cytosol, pm = plain()
    model.species("calm", cytosol, 1, 1)
    model.flux(pm, target=model.species("a", cytosol, 1, 1), rate=1e-3)
    with pytest.raises(cc.SolverError, match="No steady state was found: 'a' keeps growing"):
        cc.Simulation(model, cc.geometry.box(1, 0.25)).steady_state()


def test_a_stimulus_that_is_on_at_rest_is_warned_of():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1)
    model.reaction([a], [], a)
    model.reaction([], [a], ufl.conditional(model.t < 1, 3, 2), name="kick")
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.25))
    with warns("'kick' is on at t = 0"):
        assert simulation.steady_state().mean(a) == pytest.approx(3)
    assert simulation.steady_state(clock=5).mean(a) == pytest.approx(2)


@every_stepper
def test_a_run_goes_on_from_another_with_a_new_parameter(stepper):
    model, cytosol, _ = plain()
    a, k = model.species("a", cytosol, 1, 1), model.parameter("k", 1)
    decay = model.reaction([a], [], k * a)
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.25), stepper)
    first = simulation.run(1, np.linspace(0, 1, 11), until=lambda now: now.mean(a) < 0.85)
    k.value = 3
    second = simulation.run(0.3, start=first)
    assert (first.times[-1], second.times[0]) == (0.2, 0.2)
    assert second.mean(a)[-1] == pytest.approx(np.exp(-0.5), rel=3e-4)
    assert second.amount(decay)[-1] == pytest.approx(first.total(a)[-1] - second.total(a)[-1])


def balancing():
    model = dendrite_model(ryr_density=2)
    return model, cc.Simulation(model, cc.geometry.dendrite(0.4, 0.1, 0.1, 0.1, axisymmetric=True))


def test_a_leak_and_a_pump_are_set_so_that_the_cell_is_at_rest():
    model, simulation = balancing()
    found = simulation.balance([model["leak"], model["serca_max"]], rest=[model["ca"], model["ca_er"]], clock=1)
    opened, closed = 1 + 1500 * 0.05**3 / 385.9, 28.8 / (1500 * 0.05**4) + 17.5
    release = (2 * 3460.7 / 250 * opened / (opened + closed) + 0.038) * 249.95
    pumped = 8.5 * 0.05**2 / (0.06**2 + 0.05**2) + 37.5 * 0.05 / 1.85
    assert found == pytest.approx({"leak": pumped / 999.95, "serca_max": release * 250 * 0.23 / 0.05}, rel=1e-7)
    assert model["leak"].value == found["leak"]


@pytest.mark.parametrize(
    ("parameters", "rest", "message"),
    [(["leak"], ["ca", "ca_er"], "No value of 'leak' brings 'ca_er' to rest"), (["leak"], ["ca_er"], "rest|fix")],
)
def test_a_balance_that_cannot_be_had_changes_nothing(parameters, rest, message):
    model, simulation = balancing()
    model["serca_max"].value = 0
    with pytest.raises(cc.SolverError, match=message):
        simulation.balance([model[name] for name in parameters], [model[name] for name in rest], clock=1)
    assert model["leak"].value == 0.005


@pytest.mark.parametrize(("start", "end"), [(0.299, 0), (0.301, 1)])
def test_a_switch_settles_on_the_side_where_it_starts(start, end, either_solver):
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, 1, start)
    model.reaction([], [u], 1e3 * u * (u - 0.3) * (1 - u))
    assert cc.Simulation(model, cc.geometry.box(1, 0.25)).steady_state().mean(u) == pytest.approx(end, abs=1e-9)


def test_irreversible_branches_share_out_what_their_course_gives_them(either_solver):
    model, cytosol, _ = plain()
    a, b, c = model.species("a", cytosol, 1, 1), model.species("b", cytosol, 1), model.species("c", cytosol, 1)
    model.reaction([a], [b], 1e-6 * a)
    model.reaction([a], [c], 5e-6 * a**2)
    rest = cc.Simulation(model, cc.geometry.box(1, 0.25)).steady_state()
    assert [rest.mean(b)[0], rest.mean(c)[0]] == pytest.approx([np.log(6) / 5, 1 - np.log(6) / 5], rel=1e-3)


def test_a_saturated_pump_comes_to_rest_above_zero(either_solver):
    model, cytosol, pm = plain()
    u = model.species("u", cytosol, 220, 30)
    model.flux(pm, u, rate=10 * cc.hill(u, 0.01, 2) - 2)
    assert cc.Simulation(model, cc.geometry.box(1, 0.25)).steady_state().mean(u) == pytest.approx(0.005)


def test_an_oscillator_gives_its_unstable_state_and_says_so():
    model, cytosol, _ = plain()
    a, b = model.species("a", cytosol, 1, 1.2), model.species("b", cytosol, 1, 2)
    model.reaction([], [a], 1 - 3.3 * a + a * a * b)
    model.reaction([], [b], 2.3 * a - a * a * b)
    with warns("does not come to this steady state.*still oscillates"):
        rest = cc.Simulation(model, cc.geometry.box(1, 0.25)).steady_state()
    assert [rest.mean(a)[0], rest.mean(b)[0]] == pytest.approx([1, 2.3])


def test_a_steady_state_below_zero_is_warned_of():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1, 1)
    model.reaction([a], [], 1 + a)
    with warns("'a' fell to -1 in the steady state"):
        cc.Simulation(model, cc.geometry.box(1, 0.25)).steady_state()


@pytest.mark.mpi(2)
def test_balance_finds_a_parameter_within_a_net_rate_with_every_species_held():
    model, cytosol, _ = plain()
    a, supply = model.species("a", cytosol, 1, 0.7), model.parameter("supply", 1)
    model.reaction([], [a], supply - 3 * a)
    found = cc.Simulation(model, cc.geometry.box(1, 0.25)).balance([supply], rest=[a])
    assert found["supply"] == supply.value == pytest.approx(2.1, rel=1e-7)


def test_a_root_takes_off_from_a_species_that_has_decayed_below_any_number():
    """`a` is near exp(-2000) when `b` falls to its threshold. From then on it makes up for what `b` loses there."""
    model, cytosol, _ = plain()
    a, b = model.species("a", cytosol, initial=1), model.species("b", cytosol, initial=6)
    model.reaction([a], [b], 1000 * a)
    model.reaction([b], [], b)
    model.reaction([], [a], 100 * a**0.5, where=b < 1)
    rest = cc.Simulation(model, cc.geometry.box(1, 0.5)).steady_state()
    assert (rest.mean(a)[0], rest.mean(b)[0]) == pytest.approx((1e-3, 1), rel=1e-3)
