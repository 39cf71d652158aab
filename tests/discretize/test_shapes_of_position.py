"""Conditions and narrow functions of position count by their integrals."""

import numpy as np
import pytest
import ufl
from support import plain, warns

import calcyte as cc
from calcyte import calcium
from calcyte.discretize import compiler
from calcyte.geometry import box

PI, HERE = np.pi, (0.37, 0.58, 0.44)


def squared(x, centre):
    return sum((x[k] - c) ** 2 for k, c in enumerate(centre))


def spot(x, centre, radius):
    return ufl.conditional(squared(x, centre) < radius**2, 1, 0)


def gauss(x, centre, sigma):
    """Its integral is 1."""
    return ufl.exp(-squared(x, centre) / (2 * sigma**2)) / (2 * PI * sigma**2) ** (len(centre) / 2)


def between(x, low, high):
    return ufl.And(x > low, x < high)


def step(condition):
    return ufl.conditional(condition, 1, 0)


def at_start(model, geometry, **options):
    return cc.Simulation(model, geometry, **options).run(1e-9, [0])


SHAPES = {
    "a speck": (2, lambda x: spot(x, HERE[:2], 1e-4), PI * 1e-8),
    "a ball on a node": (3, lambda x: spot(x, (0.5, 0.5, 0.5), 0.1), 4 / 3 * PI * 1e-3),
    "a square": (2, lambda x: step(ufl.max_value(abs(x[0] - 0.3), abs(x[1] - 0.6)) < 0.01), 4e-4),
    "a thin ring": (2, lambda x: step(abs(ufl.sqrt(squared(x, HERE[:2])) - 0.2) < 1e-5), 0.4 * PI * 2e-5),
    "two conditions": (2, lambda x: step(x[0] < 0.33) * step(x[0] > 0.31), 0.02),
    "a step on a node": (1, lambda x: step(x[0] <= 0.5), 0.5),
    "a small step on a slope": (1, lambda x: x[0] + 0.01 * step(x[0] < 0.3), 0.503),
    "a Gaussian in 1D": (1, lambda x: gauss(x, HERE[:1], 1e-5), 1),
    "a Gaussian in 3D": (3, lambda x: gauss(x, HERE, 0.003), 1),
    "a Gaussian on a slope": (2, lambda x: 1e4 * x[0] + 1e3 * gauss(x, HERE[:2], 0.003), 6e3),
    "a Lorentzian": (1, lambda x: 1 / (1 + ((x[0] - 0.4) / 1e-4) ** 2), 1e-4 * (np.arctan(4e3) + np.arctan(6e3))),
    "a layer": (2, lambda x: ufl.exp(-x[0] / 0.01), 0.01),
    "a tanh edge": (2, lambda x: (1 - ufl.tanh((x[0] - 0.3) / 0.002)) / 2, 0.3),
    "a tent": (2, lambda x: ufl.max_value(0, 1 - abs(x[0] - 0.4) / 0.01), 0.01),
    "a cap": (
        2,
        lambda x: ufl.conditional(squared(x, HERE[:2]) < 0.01, ufl.sqrt(0.01 - squared(x, HERE[:2])), 0),
        2e-3 * PI / 3,
    ),
    "a bump": (2, lambda x: cc.bump(x[0], 0.3, 0.32), 0.01 * 1.2069003),
    "a wave with a node on every crest": (1, lambda x: 1 + ufl.cos(8 * PI * x[0]), 1),
    "a table": (2, lambda x: cc.Table([0.3, 0.301, 0.303], [0, 2, 0])(x[0]), 0.003),
    "a Python step": (2, lambda x: cc.Function(lambda a, b: np.hypot(a - 0.4, b - 0.6) < 0.02)(x[0], x[1]), PI * 4e-4),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_has_its_amount_wherever_it_stands(name):
    dim, shape, amount = SHAPES[name]
    model, cytosol, _ = plain()
    formula = shape(model.x)
    model.species("a", cytosol, initial=formula)
    model.observable("seen", formula * model.species("two", cytosol, initial=2))
    result = at_start(model, box((1,) * dim, 0.25))
    assert (result.total("a")[0], result.total("seen")[0]) == pytest.approx((amount, 2 * amount), rel=1e-3)
    assert result.min("a")[0] > -1e-12


@pytest.mark.long
@pytest.mark.mpi(2)
def test_shapes_in_a_cube():
    model, cytosol, _ = plain()
    x = model.x
    shapes = [
        (spot(x, HERE, 0.3), 0.036 * PI),
        (spot(x, HERE[:2], 0.01), 2e-4 * PI),
        (step(ufl.And(abs(x[0]) < 0.1, ufl.And(abs(x[1] - 0.3) < 0.02, abs(x[2]) < 0.33))), 0.2 * 0.04 * 0.66),
        *((gauss(x, (0.03, 0.11, -0.07), sigma), 1) for sigma in (0.002, 0.05, 0.15)),
        (gauss(x, (0.1,), 0.002), 4),
        ((1 - ufl.tanh((ufl.sqrt(squared(x, (0.03, 0.11, -0.07))) - 0.5) / 0.005)) / 2, PI / 6),
    ]
    species = [model.species(f"s{k}", cytosol, initial=shape) for k, (shape, _) in enumerate(shapes)]
    result = at_start(model, box((2, 2, 2), 0.25, origin=-1))
    assert [result.total(one)[0] for one in species] == pytest.approx([amount for _, amount in shapes], rel=1e-3)


@pytest.mark.parametrize(
    ("dim", "options"),
    [
        (1, {"degree": 3}),
        (2, {"degree": 2}),
        pytest.param(2, {"degree": 3}, marks=pytest.mark.long),
        pytest.param(3, {"degree": 2}, marks=pytest.mark.long),
        (2, {"lumped": False}),
        (2, {"quadrature": True}),
    ],
)
@pytest.mark.mpi(2)
def test_no_elements_make_negative_values_of_it(dim, options):
    model, cytosol, _ = plain()
    shape, size = spot(model.x, HERE[:dim], 0.15), [0.3, PI * 0.15**2, 4 / 3 * PI * 0.15**3][dim - 1]
    a, b = model.species("a", cytosol, initial=shape), model.species("b", cytosol)
    model.reaction([], [b], 2 * shape * model.t)
    model.probe("across", a, (0, *HERE[1:dim]), (1, *HERE[1:dim]))
    model.observable("moment", shape * model.species("x", cytosol, initial=model.x[0]))
    result = cc.Simulation(model, box((1,) * dim, 0.5 if dim == 3 else 0.25), **options).run(1, [1])
    found = [result.total(one)[0] for one in ("a", "b", "moment")]
    assert found == pytest.approx([size, size, HERE[0] * size], rel=1e-3)
    assert result.min(a)[0] >= 0 and result.max(a)[0] <= 1
    assert result.probe("across").min() > -1e-12 and result.min(b)[0] > -1e-6


@pytest.mark.mpi(2)
def test_a_step_on_the_border_between_two_ranks():
    model, cytosol, _ = plain()
    left = step(model.x[0] < 0)
    a = model.species("a", cytosol, initial=left)
    source = model.reaction([], [a], left)
    model.observable("seen", left, cytosol)
    result = at_start(model, box((40, 4, 4), 2, origin=(-20, -2, -2)))
    assert [result.total(a)[0], result.rate(source)[0], result.total("seen")[0]] == pytest.approx([320] * 3)


def test_a_flow_keeps_the_amount_of_a_spot():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 0, spot(model.x, HERE[:2], 0.01), velocity=[1e-3, 0])
    model.reaction([], [a], 1e-4 * gauss(model.x, HERE[:2], 0.01))
    assert cc.Simulation(model, box((1, 1), 0.25)).run(1, [1]).total(a)[0] == pytest.approx((PI + 1) * 1e-4, rel=1e-3)


GEOMETRIES = {
    "spherical": (
        lambda: cc.geometry.radial_cell(1, 0.5, 0.25, symmetry="spherical"),
        lambda x: step(x[0] < 0.6),
        4 / 3 * PI * 0.091,
    ),
    "axisymmetric": (
        lambda: cc.geometry.dendrite(1, 0.5, 1, 0.25, axisymmetric=True),
        lambda x: gauss(x, (0.7, 0.4), 0.01),
        1.4 * PI,
    ),
    "periodic": (
        lambda: box((1, 1), 0.25, periodic=[0]),
        lambda x: spot(x, (0, 0.4), 0.1) + step(x[0] > 0.9),
        0.005 * PI + 0.1,
    ),
    "curved": (
        lambda: cc.geometry.disc_cell(1, 0.5, 0.3, curved=True),
        lambda x: step(squared(x, (0, 0)) > 0.81),
        0.19 * PI,
    ),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_it_holds_on_every_kind_of_geometry(name, degree):
    geometry, shape, amount = GEOMETRIES[name]
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, initial=shape(model.x))
    source = model.reaction([], [a], shape(model.x))
    model.observable("seen", shape(model.x), cytosol)
    result = at_start(model, geometry(), degree=degree)
    found = [result.total(a)[0], result.rate(source)[0], result.total("seen")[0]]
    assert found == pytest.approx([amount] * 3, rel=2e-3)


def test_the_amount_is_right_all_the_way_from_a_speck_to_a_resolved_peak():
    model, cytosol, _ = plain()
    sigma, length = model.parameter("sigma", 1), model.parameter("length", 1)
    model.species("peak", cytosol, initial=gauss(model.x, (5.03,), sigma))
    model.species("layer", cytosol, initial=ufl.exp(-model.x[0] / length) / length)
    simulation = cc.Simulation(model, box(10, 0.1))
    for sigma.value in np.geomspace(0.01, 0.8, 16):
        length.value = sigma.value
        result = simulation.run(1e-9, [0])
        assert [result.total(name)[0] for name in ("peak", "layer")] == pytest.approx([1, 1], rel=0.005)
    assert result.max("layer")[0] == 1 / length.value


@pytest.mark.parametrize("degree", [1, 2])
def test_a_smooth_function_keeps_its_values_at_the_nodes(degree):
    laws = [
        lambda x, f: f.sin(PI * x[0]) * f.sin(PI * x[1]),
        lambda x, f: x[0] ** 2,
        lambda x, f: f.exp(x[0] + x[1]),
        lambda x, f: f.exp(-squared(x, (0.5, 0.5)) / 0.2),
        lambda x, f: abs(x[0] - 0.5),
    ]
    model, cytosol, _ = plain()
    species = [model.species(f"s{k}", cytosol, initial=law(model.x, ufl)) for k, law in enumerate(laws)]
    simulation = cc.Simulation(model, box((1, 1), 0.125), degree=degree)
    for one, law in zip(species, laws, strict=True):
        function = simulation.function(one)
        x = function.function_space.tabulate_dof_coordinates().T
        np.testing.assert_allclose(function.x.array, law(x, np), atol=1e-14)


def test_so_does_a_function_of_the_radius_on_a_round_membrane():
    model, _, pm = plain()
    a = model.species("a", pm, initial=ufl.exp(-squared(model.x, (0, 0))))
    function = cc.Simulation(model, cc.geometry.disc_cell(1, 0.5, 0.3)).function(a)
    x = function.function_space.tabulate_dof_coordinates().T
    np.testing.assert_allclose(function.x.array, np.exp(-squared(x, (0, 0))), rtol=1e-12)


def test_a_spot_leaves_a_slope_around_it_as_it_is():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, initial=1 + model.x[0] + 100 * spot(model.x, HERE[:2], 0.01))
    assert at_start(model, box((1, 1), 0.25)).min(a)[0] == 1


PATCH = 0.31, 0.36
RATES = {
    "a factor": (lambda x, t, u: ufl.conditional(between(x, *PATCH), 3, 0) * u, None, 0.3),
    "a branch": (lambda x, t, u: ufl.conditional(between(x, *PATCH), u**2, u), None, 2.1),
    "a constant of a law": (lambda x, t, u: cc.hill(u, ufl.conditional(between(x, *PATCH), 2, 6)), None, 0.2625),
    "a reciprocal": (lambda x, t, u: 1 / (1 + u / step(between(x, *PATCH))), None, 0.05 / 3),
    "two patches": (lambda x, t, u: step(x < 0.36) * u * step(x > 0.31), None, 0.1),
    "a patch and where": (lambda x, t, u: step(x < 0.36) * u, lambda x: x > 0.31, 0.1),
    "a slope and where": (lambda x, t, u: x * u, lambda x: between(x, *PATCH), 0.0335),
    "a patch for a time": (lambda x, t, u: step(ufl.And(ufl.And(x > 0.31, t < 0.5), x < 0.36)), None, 0.025),
    "a patch or a time": (lambda x, t, u: step(ufl.Or(between(x, *PATCH), t < 0.5)), None, 0.525),
    "a patch and a state": (lambda x, t, u: step(ufl.And(between(x, *PATCH), u > 1)), None, 0.05),
    "a flash": (lambda x, t, u: ufl.exp(-(((x - 0.4) / 0.01) ** 2) - ((t - 0.5) / 0.1) ** 2), None, PI * 1e-3),
    "a square": (lambda x, t, u: (u * ufl.exp(-(((x - 0.4) / 0.01) ** 2))) ** 2, None, 0.04 * (PI / 2) ** 0.5),
}


@pytest.mark.parametrize("options", [{}, {"degree": 2}])
def test_a_rate_is_parted_into_its_shapes_and_the_rest(options):
    model, cytosol, _ = plain()
    u, x = model.species("u", cytosol, initial=2), model.x[0]
    rates = {name: one for name, one in RATES.items() if not (options and one[1])}  # with degree 2, `where` undershoots
    for name, (rate, where, _) in rates.items():
        model.reaction([], [model.species(name, cytosol)], rate(x, model.t, u), where and where(x))
    result = cc.Simulation(model, box(1, 0.25), **options).run(1, [1])
    found = {name: result.total(name)[0] for name in rates}
    assert found == pytest.approx({name: amount for name, (*_, amount) in rates.items()}, rel=2e-3)


@pytest.mark.long
@pytest.mark.mpi(2)
@pytest.mark.parametrize("height", [1, 300])
def test_a_narrow_function_inside_a_nonlinear_law(height):
    model, cytosol, _ = plain()
    u, sigma = model.species("u", cytosol, initial=height), model.parameter("sigma", 30)
    law = cc.hill(u * ufl.exp(-squared(model.x, HERE[:2]) / sigma**2), 1, 2)
    source = model.reaction([], [model.species("a", cytosol)], law)
    model.observable("seen", law)
    simulation = cc.Simulation(model, box((1, 1), 0.25))
    sigma.value = 0.02
    result = simulation.run(1e-9, [0])
    amount = PI * 0.02**2 * np.log(1 + height**2) / 2
    assert [result.rate(source)[0], result.total("seen")[0]] == pytest.approx([amount] * 2, rel=0.01)


@pytest.mark.long
def test_two_of_them_in_one_law_get_a_warning():
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, initial=1)
    model.reaction([], [u], cc.hill(u * gauss(model.x, (0.3,), 0.01), 1 + gauss(model.x, (0.31,), 0.01)))
    with warns("is taken only at the nodes"):
        cc.Simulation(model, box(1, 0.25))


@pytest.mark.mpi(2)
def test_a_moving_spot_gets_a_warning_unless_the_mesh_resolves_it():
    model, cytosol, _ = plain()
    u, sigma = model.species("u", cytosol, initial=1), model.parameter("sigma", 0.05)
    source = model.reaction([], [model.species("a", cytosol)], u * gauss(model.x, (0.3 + 0.4 * model.t,), sigma))
    simulation = cc.Simulation(model, box(1, 0.05))
    assert simulation.run(1, [1]).amount(source)[0] == pytest.approx(1, rel=1e-3)
    sigma.value = 0.01
    with warns("is taken only at the nodes"):
        simulation.run(1, [1])


def test_a_density_of_pumps_in_a_patch():
    model, cytosol, pm = plain()
    ca = model.species("ca", cytosol, 1, 0.06)
    model.add(calcium.PMCA(pm, ca, density=500 * spot(model.x, (*HERE[:2], 0), 0.02)))
    result = at_start(model, box((1, 1, 1), 0.5))
    assert result.rate("pmca")[0] == pytest.approx(500 * PI * 4e-4 * 0.017 / 2, rel=1e-3)


@pytest.mark.mpi(2)
def test_a_gate_feels_a_patch_with_imex():
    model, cytosol, pm = plain()
    shut, opened = model.species("shut", pm, initial=1, unit="1"), model.species("open", pm, unit="1")
    model.species("a", cytosol, 1)
    model.reaction([shut], [opened], 1e-3 * step(between(model.x[0], *PATCH)) * shut)
    result = cc.Simulation(model, box((1, 1), 0.25), cc.IMEX(0.25)).run(1, [1])
    assert result.total(opened)[0] == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.mpi(2)
def test_initial_values_that_follow_from_others_have_their_own_amounts_and_add_up():
    model, cytosol, pm = plain()
    ca = model.species("ca", cytosol, initial=3 * step(between(model.x[0], *PATCH)))
    model.species("bound", cytosol, initial=ca / (1 + ca))
    model.species("on the wall", pm, initial=ca**2)
    peak = model.species("peak", cytosol, initial=ufl.exp(-(((model.x[0] - 0.5) / 0.25) ** 2)))
    states = [model.species(f"s{k}", cytosol, initial=peak**k / (1 + peak + peak**8)) for k in (0, 1, 8)]
    model.observable("all", sum(states))
    result = at_start(model, box((1, 1), 0.125))
    assert [result.total("bound")[0], result.total("on the wall")[0]] == pytest.approx([0.0375, 0.9])
    assert [result.min("all")[0], result.max("all")[0]] == pytest.approx([1, 1], rel=1e-4)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.mpi(2)
def test_a_fixed_value_has_its_integral_over_the_membrane(degree):
    model, cytosol, _ = plain()
    a, left = model.species("a", cytosol, 1), model.membrane("left", cytosol, tag="left")
    model.fix(a, left, step(between(model.x[1], *PATCH)) * (1 + model.t))
    model.observable("held", a, left)
    result = cc.Simulation(model, box((1, 1), 0.25), degree=degree).run(1, [0.5, 1])
    assert result.total("held") == pytest.approx([0.075, 0.1]) and result.min("held").min() >= 0


def test_an_observable_keeps_its_values_at_the_nodes_for_its_extremes():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, initial=1 - model.x[0])
    model.observable("front", ufl.conditional(a > 0.4, model.x[0], 0))
    model.observable("inside", ufl.conditional(between(model.x[0], 0.45, 0.55), a, 0))
    result = at_start(model, box(1, 0.25))
    assert result.max("front")[0] == result.max("inside")[0] == 0.5
    assert result.mean("inside")[0] == pytest.approx(0.05)


@pytest.mark.mpi(2)
def test_a_shape_follows_its_parameters_without_compiling(monkeypatch):
    model, cytosol, _ = plain()
    width, settings = model.parameter("width", 5), {"edge": 0.3}
    shape = ufl.exp(-(((model.x[0] - 0.4) / width) ** 2))
    a, b, c = (model.species(name, cytosol, initial=value) for name, value in zip("abc", (shape, 0, 0), strict=True))
    model.reaction([], [b], shape)
    model.reaction([], [c], cc.Function(lambda x: x < settings["edge"])(model.x[0]))
    model.observable("seen", shape, cytosol)
    simulation = cc.Simulation(model, box(1, 0.25))
    assert simulation.run(1, [1]).total(c)[0] == pytest.approx(0.3)
    monkeypatch.setattr(compiler, "_draft_beside", None)
    settings["edge"] = 0.6
    for case, size in zip(simulation.sweep({width: [0.01, 0.02]}, 1, [1]), (0.01, 0.02), strict=True):
        found = [case.result.total(one)[0] for one in (a, b, "seen", c)]
        assert found == pytest.approx([*[size * PI**0.5] * 3, 0.6], rel=1e-3)

    def widen(moment):
        width.value = 0.03 if moment.t >= 0.5 else 0.01

    width.value = 0.01
    assert simulation.run(1, [0.5, 1], callback=widen).total(b)[1] == pytest.approx(0.02 * PI**0.5, rel=1e-3)


@pytest.mark.mpi(2)
def test_an_adaptive_mesh_starts_from_the_amount():
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1, 1 + spot(model.x, HERE[:2], 0.02))
    result = at_start(model, box((1, 1), 0.25), adapt=cc.Adaptive(0.02))
    assert result.total(a)[0] - 1 == pytest.approx(PI * 4e-4, rel=1e-3) and result.max(a)[0] > 1.9
