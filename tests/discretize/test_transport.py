from contextlib import nullcontext

import numpy as np
import pytest
import ufl
from support import every_stepper, l2_error, plain, slope, warns

import calcyte as cc

pytestmark = pytest.mark.mpi(2, 3)

PI = np.pi
TIGHT = cc.Rosenbrock(1e-6)


def order(model, species, exact, geometry, sizes, t_end, degree=1):
    found = []
    for h in sizes:
        simulation = cc.Simulation(model, geometry(h), TIGHT, degree)
        simulation.run(t_end, [t_end])
        found.append(l2_error(simulation, species, lambda x: exact(x, t_end)))
    return slope(sizes, found)


def test_diffusion_on_a_sphere_in_a_model_of_a_membrane_alone():
    def exact(x, t):  # a spherical harmonic of degree 2
        return 1 + x[0] * x[1] / ufl.dot(x, x) * ufl.exp(-6 * t / 4)

    model, _, pm = plain()
    a = model.species("a", pm, 1, exact(model.x, 0))
    assert order(model, a, exact, lambda h: cc.geometry.sphere_cell(2, 1, h), [0.4, 0.2], 0.3) > 1.85


@pytest.mark.parametrize("degree", [1, 2])
def test_a_diffusion_tensor_that_varies_in_space(degree):
    def exact(x, t):
        return 2 + ufl.sin(2 * PI * x[0]) * ufl.cos(2 * PI * x[1]) * ufl.exp(-t)

    cytosol = (model := cc.Model()).compartment("cytosol")
    x, given = model.x, exact(model.x, model.t)
    tensor = [[2 + ufl.sin(2 * PI * x[1]), 0.5, 0], [0.5, 1, 0], [0, 0, 0]]
    a = model.species("a", cytosol, tensor, given)
    model.reaction([], [a], ufl.diff(given, model.t) - ufl.div(ufl.as_matrix(tensor) * ufl.grad(given)))
    square = lambda h: cc.geometry.box((1, 1), h, periodic=True)  # noqa: E731
    assert order(model, a, exact, square, [1 / 10, 1 / 20], 0.02, degree) > degree + 0.85


@pytest.mark.parametrize(("diffusion", "degree", "expected"), [(0.1, 1, 2), (1e-6, 1, 2), (0.1, 2, 3), (0, 2, 2.5)])
def test_advection_at_low_and_high_peclet_numbers(diffusion, degree, expected):
    def exact(x, t):
        decay = ufl.exp(-8 * PI**2 * diffusion * t)
        return (2 + ufl.sin(2 * PI * (x[0] - t)) * ufl.cos(2 * PI * (x[1] - t / 2)) * decay) * ufl.exp(-t)

    cytosol = (model := cc.Model()).compartment("cytosol")
    a = model.species("a", cytosol, diffusion, exact(model.x, 0), velocity=[1, 0.5])
    model.reaction([a], [], a)
    square = lambda h: cc.geometry.box((1, 1), h, periodic=True)  # noqa: E731
    assert order(model, a, exact, square, [1 / 12, 1 / 24], 0.1, degree) > expected - 0.15


def test_a_species_that_binds_to_the_surface_of_an_axisymmetric_cell():
    def inside(x, t):
        return 2 + x[0] ** 2 * ufl.cos(PI * x[1]) * ufl.exp(-t)

    def surface(x, t):
        return 3 + ufl.cos(PI * x[1]) * ufl.sin(1 + t)

    model = cc.Model()
    cytosol, er = model.compartment("cytosol"), model.compartment("er")
    wall, x, t = model.membrane("wall", er, cytosol), model.x, model.t
    u, v = inside(x, t), surface(x, t)
    a, b = model.species("a", er, 1, u), model.species("b", wall, 1, v)
    model.reaction([a], [b], a**2 - 2 * b - (u**2 - 2 * v))
    model.reaction([], [a], ufl.diff(u, t) - 4 * ufl.cos(PI * x[1]) * ufl.exp(-t) - u.dx(1).dx(1))
    model.reaction([], [b], ufl.diff(v, t) - v.dx(1).dx(1))
    model.flux(wall, target=a, rate=u.dx(0))
    tube = lambda h: cc.geometry.dendrite(1.25, 1, 1, h, axisymmetric=True)  # noqa: E731
    for species, exact in ((a, inside), (b, surface)):
        assert order(model, species, exact, tube, [1 / 8, 1 / 16], 0.1) > 1.85


@every_stepper
def test_diffusion_that_depends_on_the_species(stepper):
    """u' = (u u')' keeps a parabola one: u = 2 s^(-1/3) - x² / (6 s), with s = 1 + t."""

    def exact(x, t):
        return 2 * (1 + t) ** (-1 / 3) - x[0] ** 2 / (6 * (1 + t))

    model, cytosol, pm = plain()
    a = model.species("a", cytosol, lambda a: a, exact(model.x, 0))
    model.fix(a, pm, exact(model.x, model.t))
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.25), stepper, degree=2)
    simulation.run(0.1)
    assert l2_error(simulation, a, lambda x: exact(x, 0.1)) < 2e-5


@every_stepper
def test_cross_diffusion_and_a_velocity_that_changes_conserve_and_move_the_centre(stepper):
    model, cytosol, _ = plain()
    x, blob = model.x, ufl.exp(-(((model.x[0] - 0.4) / 0.08) ** 2))
    cue = model.species("cue", cytosol, initial=1 - x[0])
    drawn = model.species("drawn", cytosol, 0.01, blob, cross_diffusion={cue: lambda drawn: drawn})
    carried = model.species("carried", cytosol, 0.01, blob, velocity=[20 * model.t])
    for one in (drawn, carried):
        model.observable(f"{one.name} moment", one * x[0])
    result = cc.Simulation(model, cc.geometry.box(1, 0.02), stepper).run(0.1, [0, 0.1])
    for name in ("drawn", "carried"):
        assert result.total(name)[1] == pytest.approx(result.total(name)[0], rel=1e-10)
        assert result.total(f"{name} moment")[1] / result.total(name)[1] == pytest.approx(0.5, abs=1e-3)


def test_drift_ends_in_the_boltzmann_distribution():
    model, cytosol, _ = plain()
    potential = 4 * (model.x[0] - 0.3) ** 2
    a = model.species("a", cytosol, 2, 1, velocity=-2 * ufl.grad(potential))
    model.observable("flat", a * ufl.exp(potential))
    rest = cc.Simulation(model, cc.geometry.box(1, 0.05), degree=2).steady_state()
    assert rest.total(a)[0] == pytest.approx(1, rel=1e-8)
    assert rest.max("flat")[0] == pytest.approx(rest.min("flat")[0], rel=1e-3)


@pytest.mark.parametrize(("size", "undershoot"), [(1, 1e-3), ((1, 0.2), 0.1)])
def test_a_flow_into_a_wall_stays_stable_at_a_peclet_number_of_a_million(size, undershoot):
    """The layer at the wall is far thinner than a cell. In 2D the scheme undershoots beside it, and says so."""
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1e-6, 1, velocity=[1, 0])
    with nullcontext() if size == 1 else warns("too coarse"):
        result = cc.Simulation(model, cc.geometry.box(size, 0.05), cc.Implicit(0.1, 2)).run(10, [0, 10])
    assert result.total(a)[1] == pytest.approx(result.total(a)[0], rel=1e-10)
    assert result.min(a)[1] > -undershoot * result.max(a)[1]
    assert result.max(a)[1] < 2.5 * 2 / 0.05  # all of it in the last half cell


def test_a_flow_along_a_membrane_turns_a_pattern_round():
    model, _, pm = plain()
    x = model.x
    a = model.species("a", pm, 0, 3 + x[0], velocity=[-x[1], x[0]])
    simulation = cc.Simulation(model, cc.geometry.disc_cell(2, 1, 0.15))
    simulation.run(PI / 2)
    assert l2_error(simulation, a, lambda x: 3 + x[1]) < 0.02


def bad_transport(**options):
    model, cytosol, _ = plain()
    model.species("a", cytosol, initial=1, **{name: value(model) for name, value in options.items()})
    cc.Simulation(model, cc.geometry.box((1, 1), 0.25)).run(1)


MISTAKES = {
    "not positive semi-definite: it has the eigenvalue -1": {"diffusion": lambda m: [[1, 2], [2, 1]]},
    "'a' is not positive semi-definite": {"diffusion": lambda m: [[1, 1.1 * m.x[0]], [1.1 * m.x[0], 1]]},
    "not a symmetric tensor": {"diffusion": lambda m: [[1, 0.1], [0, 1]]},
    "scalar or a square matrix": {"diffusion": lambda m: [1, 2]},
    "'a' at t = .* s is negative": {"diffusion": lambda m: 0.5 - m.t},
    "has 1 dimensions, but the geometry has 2": {"velocity": lambda m: [1]},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(cc.CalcyteError, match=message):
        bad_transport(**MISTAKES[message])
