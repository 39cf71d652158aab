import numpy as np
import pytest
import ufl
from support import RANK, cell, every_stepper, plain, warns

import calcyte as cc

pytestmark = pytest.mark.mpi(2)


def exchange(law, stepper, **options):
    model, cytosol, er, _, erm = cell()
    a, b = model.species("a", cytosol, 1, 1 + model.x[0]), model.species("b", er, 1, 3)
    gate = model.species("gate", erm, unit="1", initial=0.1)
    flow, opening = law(a, b * gate, model.t)
    model.flux(erm, b, a, flow)
    model.reaction([], [gate], opening - gate)
    result = cc.Simulation(model, cc.geometry.disc_cell(1, 0.5, 0.4), stepper, **options).run(0.2, [0.2])
    return [result.mean(name)[0] for name in ("a", "b", "gate")], result.statistics.steps


def in_numpy(a, b, t):
    return b * np.exp(-a) * (1 + t), np.sin(a * b)


def its_slopes(a, b, t):
    return [-b * np.exp(-a) * (1 + t), np.exp(-a) * (1 + t), b * np.exp(-a)], [b * np.cos(a * b), a * np.cos(a * b), 0]


@every_stepper
@pytest.mark.parametrize("slopes", [None, its_slopes])
def test_a_python_function_acts_as_its_formula_does(stepper, slopes):
    expected, steps = exchange(lambda a, b, t: (b * ufl.exp(-a) * (1 + t), ufl.sin(a * b)), stepper)
    found, found_steps = exchange(cc.Function(in_numpy, outputs=2, slopes=slopes), stepper)
    assert found == pytest.approx(expected, rel=1e-7) and found_steps == steps


def test_functions_nest_and_serve_as_initial_values_diffusion_and_conditions():
    model, cytosol, _ = plain()
    square, x = cc.Function(np.square), model.x[0]
    a = model.species("a", cytosol, cc.Table([0, 1], [1, 2])(x), square(square(x)))
    for tag, value in (("left", 0), ("right", 1)):
        model.fix(a, model.membrane(tag, cytosol, tag=tag), value)
    patch = model.reaction([], [model.species("b", cytosol, 1)], 1, where=square(x) < 0.3)
    result = cc.Simulation(model, cc.geometry.box(1, 0.1), degree=3).run(5, [0, 5])
    np.testing.assert_allclose(result.mean(a), [0.2, 2 - 1 / np.log(2)], rtol=1e-5)
    assert result.rate(patch)[0] == pytest.approx(0.3**0.5, rel=1e-3)


@pytest.mark.parametrize("stepper", [cc.Rosenbrock(), cc.IMEX(5), cc.Implicit(5, 2)], ids=type)
@pytest.mark.parametrize("kind", ["table", "function"])
def test_no_stepper_jumps_over_a_measured_pulse(stepper, kind):
    model, cytosol, _ = plain()
    a = model.species("a", cytosol)
    table = cc.Table(np.array([0, 77000, 77000.001, 77000.003]) * cc.units.ms, [0, 0, 2e6 / 3, 0])
    pulse = table if kind == "table" else cc.Function(lambda t: 20 * np.exp(-np.pi * (20 * (t - 77)) ** 2))
    model.reaction([], [a], pulse(model.t))
    assert cc.Simulation(model, cc.geometry.box(1, 0.5), stepper).run(100).mean(a)[-1] == pytest.approx(1, rel=1e-2)


def test_an_error_in_a_function_on_one_rank_reaches_all():
    def picky(a):
        if RANK == 0:
            raise KeyError("no such level")
        return a

    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1, 1)
    model.reaction([a], [], cc.Function(picky)(a))
    with pytest.raises(cc.SolverError, match="picky failed with KeyError: 'no such level'"):
        cc.Simulation(model, cc.geometry.box(1, 0.1)).run(1)


def test_a_model_warns_once_even_between_the_recorded_times():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol)
    model.reaction([], [a], model.x[0] * ufl.cos(model.t))
    model.warn_if(a > 0.8, cytosol, "a is high.")
    with warns("a is high") as caught:
        cc.Simulation(model, cc.geometry.box(1, 0.25)).run(3, [0, 3])
    assert RANK or len(caught) == 1


@pytest.mark.parametrize(
    ("message", "x", "y"),
    [("row 2 has 1 after 2", [0, 2, 1], [0, 0, 0]), ("Row 1", [0, 1], [0, np.nan]), ("one length", [0, 1], [0])],
)
def test_a_bad_table_is_named(message, x, y):
    with pytest.raises(cc.CalcyteError, match=message):
        cc.Table(x, y)
