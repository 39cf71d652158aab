"""Declarations that would be passed over, or end in a raw error."""

import math

import numpy as np
import pytest
import ufl
from support import cell, plain, warns

import calcyte as cc
from calcyte import calcium
from calcyte.geometry import box

U = cc.units


def decaying(initial=1, **transport):
    model, cytosol, pm = plain()
    u = model.species("u", cytosol, initial=initial, **transport)
    model.reaction([u], [], u)
    return model, u, pm


@pytest.mark.parametrize("function", [math.exp, float, complex, round, np.exp, np.sqrt])
def test_an_expression_is_no_number(function):
    model = cc.Model()
    for expression in (-model.t, model.parameter("k", 2), 1 + model.x[0] ** 2):
        with pytest.raises(cc.ModelError, match=r"ufl\.exp") as caught:
            function(expression)
        assert isinstance(caught.value, TypeError)


def test_ufl_still_evaluates_what_it_can():
    t = cc.Model().t
    assert float(ufl.variable(2.0) + 1) == 3 and (np.float64(2) * t + 1)((), {t: 4}) == 9


def test_a_species_can_be_assigned_to_between_runs():
    model, u, _ = decaying()
    simulation = cc.Simulation(model, box(1, 0.25))
    simulation.run(1)
    u.initial, u.diffusion = 6 * model.x[0], 1e-7 * U("cm**2/s")
    assert simulation.run(1).max(u)[-1] == pytest.approx(3 / np.e, 1e-3)
    u.velocity = [5]
    assert simulation.run(1).max(u)[-1] == pytest.approx(cc.Simulation(model, box(1, 0.25)).run(1).max(u)[-1])
    with pytest.raises(cc.ModelError, match="negative"):
        u.diffusion = -1
    with pytest.raises(cc.ModelError, match="declared before it"):
        u.initial = 2 * u


def test_other_parts_cannot_be_assigned_to():
    model, u, pm = decaying()
    bath = model.prescribed("bath", 1)
    for part, name in [(u, "domain"), (bath, "value"), (model["u → ∅"], "rate"), (pm, "tag")]:
        with pytest.raises(cc.ModelError, match=rf"`{name}` of .* model\.parameter"):
            setattr(part, name, 3)
    with warns("no `vaule`"):
        model.parameter("k", 1).vaule = 2
    simulation = cc.Simulation(model, box(1, 0.5))
    simulation.geometry = box(2, 0.5)
    with pytest.raises(cc.ModelError, match="Make a new one"):
        simulation.run(1)


def test_a_parameter_counts_inside_a_python_function_and_not_in_a_replaced_start():
    model, cytosol, _ = plain()
    d, level = model.parameter("d", 0), model.parameter("level", 1)
    diffusion = cc.Function(lambda x: d.value + 0 * x)(model.x[0])
    u = model.species("u", cytosol, diffusion, level * model.x[0])
    simulation = cc.Simulation(model, box(1, 0.5))
    first = simulation.run(1)
    d.value = 10
    assert first.max(u)[-1] == pytest.approx(1) and simulation.run(1).max(u)[-1] == pytest.approx(0.5, 1e-3)
    level.value = 2
    with warns("'level' has changed"):
        simulation.run(2, start=first)


@pytest.mark.parametrize(
    "declare",
    [
        lambda model, ca, er, pm, erm, **name: model.reaction([ca], [], ca / (2 * U.s), **name),
        lambda model, ca, er, pm, erm, **name: model.flux(pm, ca, rate=ca, where=model.x[0] < 1, **name),
        lambda model, ca, er, pm, erm, **name: model.add(calcium.PMCA(pm, ca, **name)),
        lambda model, ca, er, pm, erm, **name: model.add(calcium.Buffer(ca, **name)),
        lambda model, ca, er, pm, erm, **name: model.add(calcium.RyR(erm, ca, er, **name)),
        lambda model, ca, er, pm, erm, **name: model.add(calcium.IP3R(erm, ca, er, ip3=1, permeability=1, **name)),
    ],
)
def test_a_repeat_warns_unless_it_is_named(declare):
    model, cytosol, er, pm, erm = cell()
    parts = model, model.species("ca", cytosol), model.species("ca_er", er), pm, erm
    declare(*parts)
    with warns("repeats"):
        declare(*parts)
    declare(*parts, name="meant")


def test_what_differs_or_was_taken_back_is_no_repeat():
    model, u, _ = decaying()
    model.reaction([u], [], 2 * u)
    model.reaction({u: 2}, [], u)
    with pytest.raises(cc.ModelError):
        model.add(calcium.Buffer(u), "no mechanism")
    model.add(calcium.Buffer(u), calcium.Buffer(u, diffusion=0))


def test_what_is_frozen_at_the_start_warns():
    model, u, pm = decaying()
    model.add(calcium.Channel(pm, u, 1, gate=calcium.li_rinzel(1 + model.t), permeability=1))
    cc.Simulation(model, box(1, 0.5))
    model.add(calcium.Buffer(u, total=40 + model.t))
    with warns(r"'buffer\.sites' .* does not follow model\.t"):
        cc.Simulation(model, box(1, 0.5))
    with warns("takes 'u' at its initial value"):
        model.add(calcium.Buffer(u, total=2 * u))
    with warns(r"'u' .* does not follow model\.t"):
        cc.Simulation(decaying(1 + model.t)[0], box(1, 0.5))


X = cc.Model().x


@pytest.mark.parametrize(
    "given",
    [
        {"initial": 1 + X[1]},
        {"initial": 1 + X[1] ** 2},
        {"initial": 1 + 0.001 * ufl.exp(-(X[0] ** 2) - (X[1] - 5) ** 2)},
        {"velocity": [0, 1]},
        {"diffusion": [[0, 0], [0, 1]]},
        {"diffusion": X[1]},
    ],
)
def test_an_axis_that_the_geometry_lacks_warns_and_counts_as_zero(given):
    model, u, _ = decaying(**given)
    with warns(r"of 'u' uses the axis x\[1\]"):
        simulation = cc.Simulation(model, box(1, 0.25))
    assert simulation.run(1).mean(u)[-1] == pytest.approx(np.exp(-1), 1e-3)


def test_so_does_one_in_a_patch_or_a_probe():
    model, u, pm = decaying()
    model.flux(pm, target=u, rate=1, where=ufl.And(X[0] ** 2 + X[1] ** 2 < 9, X[2] < 0.5))
    model.probe("spot", u, (0.5, 0.5, 0.01))
    with warns(r"`where` of 'flux_pm' uses the axis x\[2\]"), warns("probe 'spot'"):
        cc.Simulation(model, box((1, 1), 0.5))


@pytest.mark.parametrize("initial", [ufl.dot(X, X), X[0] + X[1] + X[2], math.prod(ufl.cos(x) for x in X)])
def test_a_formula_for_any_dimension_does_not_warn(initial):
    cc.Simulation(decaying(initial, diffusion=np.eye(3), velocity=X)[0], box(1, 0.5))


def test_zero_transport_is_none():
    assert str(decaying(velocity=[0, 0])[0]) == str(decaying()[0])
    model, u, _ = decaying(1 + X[0])
    v = model.species("v", u.domain, [[0]], X[0], velocity=[0], cross_diffusion={u: 0})
    w = model.species("w", u.domain, [[10]], X[0], cross_diffusion={u: 0})
    result = cc.Simulation(model, box(1, 0.5)).run(1)
    assert result.max(v)[-1] == pytest.approx(1) and result.max(w)[-1] == pytest.approx(0.5, 1e-3)


def test_the_units_of_a_table_are_checked():
    model, u, pm = decaying()
    current = cc.Table([0, 1] * U.s, [2, 2] * U.pA)
    with pytest.raises(cc.ModelError, match="is in pA"):
        model.flux(pm, target=u, rate=current(model.t))
    with pytest.raises(cc.ModelError, match="height of Stimulus"):
        model.add(calcium.Stimulus(pm, u, height=current(model.t), end=1))
    with pytest.raises(cc.ModelError, match="first column is in s"):
        current(X[0])
    with pytest.raises(cc.ModelError, match="`outside` of a table"):
        cc.Table([0, 1], [2, 2] * U.nM, outside=1 * U.s)
    with warns("is in pA"):  # the number may be meant to convert it
        model.flux(pm, target=u, rate=5182 * current(model.t))


def test_quantities_from_tables_and_functions_are_converted():
    model, cytosol, _ = plain()
    u, v = model.species("u", cytosol), model.species("v", cytosol)
    model.reaction([], [u], cc.Table([0, 500] * U.ms, [4, 4] * U("nM/ms"), outside=60 * U("uM/min"))(model.t))
    model.reaction([], [v], cc.Function(lambda t: (300 + 0 * t) * U("nM/s"))(model.t))
    result = cc.Simulation(model, box(1, 0.5)).run(1)
    assert (result.mean(u)[-1], result.mean(v)[-1]) == pytest.approx((2.5, 0.3))


def test_a_thousand_pulses_are_declared():
    model, u, pm = decaying()
    model.add(calcium.Stimulus(pm, u, height=1, end=0.001, count=1000, period=0.01))
    assert "stimulus" in str(model)


def test_a_sum_of_a_thousand_terms_runs():
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, initial=1)
    terms = sum(u / (k * (k + 1.0)) for k in range(1, 1001))
    model.reaction([u], [], terms * ufl.exp(-ufl.dot(X, X) / (1e9 * U.um**2)) / (1 * U.s))
    assert cc.Simulation(model, box(1, 0.5)).run(1).mean(u)[-1] == pytest.approx(np.exp(-1000 / 1001), 1e-4)
