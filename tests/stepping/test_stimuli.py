from itertools import pairwise

import numpy as np
import pytest
import ufl
from support import new, plain

import calcyte as cc

pytestmark = pytest.mark.mpi(2)

LATE, SHORT = 77.7, 1e-6
# Each has the integral SHORT.
PULSES = {
    "conditional": lambda t: ufl.conditional(ufl.And(t > LATE, t < LATE + SHORT), 1, 0),
    "nested": lambda t: ufl.conditional(t < LATE, 0, ufl.conditional(t - SHORT < LATE, 1, 0)),
    "by distance": lambda t: ufl.conditional((t - LATE) ** 2 < SHORT**2 / 4, 1, 0),
    "tent": lambda t: ufl.max_value(0, 1 - abs(t - LATE) / SHORT),
    "bump": lambda t: cc.bump(t, LATE, LATE + SHORT, height=1 / 0.603450161),
    "gaussian": lambda t: ufl.exp(-np.pi * ((t - LATE) / SHORT) ** 2),
    "decay": lambda t: ufl.conditional(t > LATE, ufl.exp((LATE - t) / SHORT), 0),
    "two tanh": lambda t: (ufl.tanh(9 * (t - LATE) / SHORT) - ufl.tanh(9 * (t - LATE - SHORT) / SHORT)) / 2,
    "train": lambda t: ufl.conditional(ufl.cos(2 * np.pi * (t - 5) / 20) > np.cos(np.pi * 1e-3 / 20), SHORT / 5e-3, 0),
}
STEPPERS = [cc.Rosenbrock(), cc.IMEX(5), cc.IMEX(5, order=2), cc.Implicit(5), cc.Implicit(5, order=2)]


@pytest.mark.parametrize("stepper", STEPPERS, ids=lambda stepper: repr(stepper)[:24])
@pytest.mark.parametrize("pulse", PULSES)
def test_no_stepper_jumps_over_a_late_and_short_pulse(pulse, stepper):
    model, cytosol, pm = plain()
    a = model.species("a", cytosol, diffusion=1)
    model.flux(pm, target=a, rate=PULSES[pulse](model.t) / SHORT)
    result = cc.Simulation(model, cc.geometry.box(1, 0.5), stepper).run(100, [100])
    assert result.total(a)[0] == pytest.approx(2, rel=1e-2)
    assert result.statistics.steps < 1000


def test_a_pulse_is_found_inside_a_rate_and_when_it_varies_in_space():
    model, cytosol, _ = plain()
    t, x, start = model.t, model.x, model.parameter("start", 50)
    a, b = model.species("a", cytosol, initial=1), model.species("b", cytosol, initial=1)
    model.reaction([a], [], ufl.conditional(ufl.And(ufl.And(a > 0, t > start), t < start + 1e-4), 1e4 * a, 0))
    model.reaction([], [b], 1e4 * ufl.exp(-np.pi * (1e4 * (t - 30) - x[0]) ** 2))
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.25))
    for start.value in (50, 91.3):
        result = simulation.run(100, [100])
        assert result.mean(a)[0] == pytest.approx(np.exp(-1), rel=1e-3)
        assert [result.min(b)[0], result.max(b)[0]] == pytest.approx([2, 2], rel=1e-3)


def test_a_chain_that_starts_from_nothing_is_accurate_to_its_end():
    model, cytosol, _ = plain()
    chain = [model.species(f"s{k}", cytosol) for k in range(8)]
    model.reaction([], [chain[0]], ufl.conditional(model.t > 5, 1, 0))
    for a, b in pairwise(chain):
        model.reaction([], [b], a)
    result = cc.Simulation(model, cc.geometry.box(1, 0.5)).run(6)
    assert result.mean(chain[-1])[-1] == pytest.approx(1 / 40320, rel=2e-3)
    assert result.statistics.steps < 150


def test_a_step_that_follows_the_stimulus_is_left_alone():
    model, cytosol, _ = plain()
    model.reaction([], [model.species("a", cytosol)], cc.bump(model.t, 0.1, 0.3, height=1))
    result = cc.Simulation(model, cc.geometry.box(1, 0.5), cc.IMEX(0.01)).run(1)
    np.testing.assert_allclose(result.times, np.arange(101) / 100, atol=1e-12)
    assert result.statistics.factorisations == 1


def test_a_smooth_pulse_that_is_cut_off_near_its_foot_delivers_its_amount():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol)
    model.reaction([], [a], cc.bump(model.t, 1, 2), where=ufl.And(model.t > 1.5, model.t < 1.93))
    assert cc.Simulation(model, cc.geometry.box(1, 0.5)).run(30).mean(a)[-1] == pytest.approx(0.30094, rel=2e-3)


def test_a_pulse_whose_formula_has_no_bounds_is_found():
    """Far from the pulse, the two terms of its smooth maximum cancel."""
    model, cytosol = new()
    window = 0.01 - (model.t - 0.2) ** 2
    model.reaction([], [model.species("u", cytosol)], ufl.exp(1 - 0.02 / (window + ufl.sqrt(window**2 + 1e-12))))
    result = cc.Simulation(model, cc.geometry.well_mixed({"cytosol": 1})).run(80)
    assert result.mean("u")[-1] == pytest.approx(0.12069, rel=2e-3)
