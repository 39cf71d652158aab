import numpy as np
import pytest
from own_mechanisms import own_model
from scipy.linalg import expm, null_space
from support import cell, every_stepper, warns

import calcyte as cc
from calcyte import calcium

pytestmark = pytest.mark.mpi(2)


def slab():
    """Cytosol and ER side by side, with membranes of area 1."""
    return cc.geometry.box(2, 0.5, regions={"er": (1, 2)})


def calcium_cell(ca=0.3, ca_er=200.0):
    model, cytosol, er, pm, erm = cell()
    return model, pm, erm, model.species("ca", cytosol, 220, ca), model.species("ca_er", er, 220, ca_er)


def test_each_flux_has_its_published_formula_and_default():
    model, pm, erm, ca, ca_er = calcium_cell()
    gate = calcium.keizer_levine(initial={"C1": 0.5, "O1": 0.2, "O2": 0.1, "C2": 0.2})
    model.add(
        calcium.PMCA(pm, ca),
        calcium.NCX(pm, ca),
        calcium.Leak(pm, ca),
        calcium.SERCA(erm, ca, ca_er),
        calcium.RyR(erm, ca, ca_er, gate=gate),
        calcium.Leak(erm, ca, ca_er),
    )
    result = cc.Simulation(model, slab()).run(1e-4, [0])
    expected = {
        "pmca": 8.5 * 0.09 / (0.06**2 + 0.09),
        "ncx": 37.6 * 0.3 / 2.1,
        "leak_pm": 0.0045 * 999.7,
        "serca": 11000 * 0.3 / (0.48 * 200),
        "ryr": 0.829468 * 0.3 * 199.7,
        "leak_erm": 0.038 * 199.7,
    }
    assert {name: result.rate(name)[0] for name in expected} == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("store", "guarded"), [(0, 1), (1, 64 / (64 - 20 + 12 - 2)), (2, 2), (3, 3)])
def test_serca_stays_finite_in_an_empty_er(store, guarded):
    model, _, erm, ca, ca_er = calcium_cell(ca_er=store)
    model.add(calcium.SERCA(erm, ca, ca_er, guard=2))
    result = cc.Simulation(model, slab()).run(1e-4, [0])
    assert result.rate("serca")[0] == pytest.approx(11000 * 0.3 / (0.48 * guarded))


def ryr_generator(ca):
    rates = np.zeros((4, 4))  # C1, O1, O2, C2
    rates[0, 1], rates[1, 0], rates[1, 2] = 1500 * ca**4, 28.8, 1500 * ca**3
    rates[2, 1], rates[1, 3], rates[3, 1] = 385.9, 1.75, 0.1
    return rates.T - np.diag(rates.sum(axis=1))


@every_stepper
def test_the_ryr_follows_its_master_equation(stepper):
    model, _, erm, ca, ca_er = calcium_cell()
    model.add(calcium.RyR(erm, ca, ca_er, permeability=0, gate=calcium.keizer_levine(initial={"C1": 1})))
    times = np.linspace(0.2, 1, 5)
    result = cc.Simulation(model, slab(), stepper).run(1, times)
    exact = [expm(ryr_generator(0.3) * t)[1:3, 0].sum() for t in times]
    np.testing.assert_allclose(result.mean("ryr.open"), exact, rtol=5e-4)


@pytest.mark.parametrize("level", [0.0, 0.05, 5.0])
def test_gates_and_buffers_start_at_equilibrium(level):
    model, _, erm, ca, ca_er = calcium_cell(ca=level)
    model.add(calcium.Buffer(ca), calcium.RyR(erm, ca, ca_er, permeability=0))
    result = cc.Simulation(model, slab()).run(10, [0, 10])
    stationary = null_space(ryr_generator(level))[:, 0]
    np.testing.assert_allclose(result.mean("ryr.open"), stationary[1:3].sum() / stationary.sum(), 1e-7, 1e-15)
    np.testing.assert_allclose(result.mean("buffer.free"), 40 * 16.65 / (16.65 + 27 * level))


def test_uneven_buffer_sites_spread_with_what_they_hold():
    model, _, _, ca, _ = calcium_cell()
    model.add(calcium.Buffer(ca, total=80 * model.x[0]))
    result = cc.Simulation(model, slab()).run(2, [2])
    assert [result.min("buffer.free")[0], result.max("buffer.free")[0]] == pytest.approx([40 * 16.65 / 24.75] * 2)


@pytest.mark.parametrize(("shape", "area"), [("square", 1), ("falling", 0.5), ("bump", 0.603450161)])
def test_a_train_of_stimuli_delivers_its_amount(shape, area):
    model, pm, _, ca, _ = calcium_cell()
    model.add(calcium.Stimulus(pm, ca, height=7, start=1, end=1.01, shape=shape, count=3, period=2))
    result = cc.Simulation(model, slab(), cc.Rosenbrock(1e-6)).run(10, [10])
    assert result.total(ca)[0] - 0.3 == pytest.approx(3 * 7 * 0.01 * area, rel=1e-4)


def test_the_example_of_own_mechanisms_balances():
    result = cc.Simulation(own_model(), cc.geometry.disc_cell(2, 1.2, 0.4)).run(2)
    assert result.max("channel.open").max() > 2 * result.max("channel.open")[0]
    stored = result.total("ca_er") - result.total("ca_er")[0]
    np.testing.assert_allclose(stored, result.amount("pump") - result.amount("channel"), atol=1e-8)


@pytest.mark.parametrize("kind", [calcium.PMCA, calcium.NCX, calcium.Leak])
def test_a_mechanism_on_an_organelle_warns_unless_it_has_a_far_side(kind):
    model, _, erm, ca, ca_er = calcium_cell()
    model.add(kind(erm, ca, ca_er), kind(erm, ca, model.prescribed("bath", 1000)))
    with warns("between two compartments, but has no `outside`"):
        model.add(kind(erm, ca))


MISTAKES = {
    "k_half of PMCA must be zero or more": lambda m, ca: calcium.PMCA(m, ca, k_half=-1),
    "both v_max and a density": lambda m, ca: calcium.NCX(m, ca, v_max=1, density=1),
    "needs a permeability": lambda m, ca: calcium.Channel(m, ca, 9, gate=calcium.keizer_levine()),
    "add up to 0.9": lambda m, ca: calcium.RyR(m, ca, 9, gate=calcium.keizer_levine(initial={"C1": 0.9})),
    "No transition has the state 'X'": lambda m, ca: calcium.RyR(m, ca, 9, gate=calcium.Markov({("C", "O"): 1}, ["X"])),
    "no equilibrium": lambda m, ca: calcium.RyR(m, ca, 9, gate=calcium.Markov({("C", "O"): 1}, ["O"])),
    "from C to O must be zero or more": lambda m, ca: calcium.RyR(
        m, ca, 9, gate=calcium.Markov({("C", "O"): -1}, ["O"])
    ),
    "must end after it starts": lambda m, ca: calcium.Stimulus(m, ca, height=1, start=2, end=1),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    model, pm, _, ca, _ = calcium_cell()
    with pytest.raises(cc.CalcyteError, match=message):
        model.add(MISTAKES[message](pm, ca))
