"""Obtuse cells take no concentration below zero, and that costs neither conservation nor order."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from support import l2_error, petsc_options, plain, slope

import calcyte as cc
from calcyte.discretize.assembly import limiter

# isort: split
from dolfinx import mesh

MESHES = Path(__file__).parents[2] / "meshes"
STEPPERS = {"rosenbrock": cc.Rosenbrock(), "imex": cc.IMEX(2e-4), "implicit": cc.Implicit(1e-3)}
every_stepper = pytest.mark.parametrize("stepper", STEPPERS.values(), ids=STEPPERS)


@cache
def sheared(cells, dim=2, shear=0.8, comm_size=None):
    """A unit square or cube that leans over, so that most of its cells are obtuse."""
    comm = MPI.COMM_SELF if comm_size == 1 else MPI.COMM_WORLD
    grid = (mesh.create_unit_square if dim == 2 else mesh.create_unit_cube)(comm, *[cells] * dim)
    grid.geometry.x[:, 0] += shear * grid.geometry.x[:, 1]
    numbers = np.arange(grid.topology.index_map(dim).size_local, dtype=np.int32)
    return cc.geometry.from_dolfinx(grid, mesh.meshtags(grid, dim, numbers, 1), regions={"cytosol": 1})


def bolus(diffusion=lambda model: 1, on_membrane=False, axis=0, edge=0.61, tilt=0):
    model, cytosol, pm = plain()
    start = ufl.conditional(model.x[axis] + tilt * model.x[1] < edge, 1, 0)
    model.species("a", pm if on_membrane else cytosol, diffusion(model), start)
    return model


def tensor(model):
    return [[1, -0.8], [-0.8, 1]]


def lowest_without_limiter(monkeypatch, run):
    with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(limiter.Limiter, "__bool__", lambda self: False)
        return run().min("a").min()


def check_positive_and_conserved(monkeypatch, run, noise=1e-8):
    assert lowest_without_limiter(monkeypatch, run) < -1e-4
    result = run()
    assert result.min("a").min() > -noise
    np.testing.assert_allclose(result.total("a"), result.total("a")[0], rtol=1e-12)


@pytest.mark.mpi(2)
@every_stepper
@pytest.mark.parametrize("dim", [2, 3])
def test_a_bolus_spreads_into_exact_zeros(dim, stepper, monkeypatch):
    check_positive_and_conserved(monkeypatch, lambda: cc.Simulation(bolus(), sheared(6, dim), stepper).run(0.01))


@pytest.mark.mpi(2)
@every_stepper
def test_so_it_does_with_an_iterative_solver(stepper, monkeypatch):
    with petsc_options(pc_type="bjacobi"):
        run = lambda: cc.Simulation(bolus(), sheared(6, 3), stepper).run(0.01)  # noqa: E731
        check_positive_and_conserved(monkeypatch, run, noise=1e-6)


@pytest.mark.parametrize(
    ("model", "geometry", "options"),
    [
        (bolus(on_membrane=True), lambda: sheared(6, 3), {}),
        (bolus(lambda model: 1 + model.x[1]), lambda: sheared(6), {}),
        pytest.param(bolus(lambda model: 1 + 100 * model.t), lambda: sheared(6), {}, marks=pytest.mark.mpi(2)),
        (bolus(tensor, axis=1), lambda: cc.geometry.dendrite(1, 0.3, 1, 0.2, axisymmetric=True), {}),
        (bolus(tensor, tilt=0.5), lambda: cc.geometry.box((1, 1), 0.2, periodic=[0]), {}),
        (bolus(edge=0.5), lambda: sheared(6), {"adapt": cc.Adaptive(0.1, min_h=0.08)}),
        (bolus(axis=1, edge=-1), lambda: cc.geometry.from_swc(MESHES / "fork.swc"), {}),
    ],
    ids=["membrane", "uneven", "changing", "axisymmetric", "periodic", "adaptive", "swc"],
)
def test_so_it_does_with_every_kind_of_diffusion(model, geometry, options, monkeypatch):
    check_positive_and_conserved(monkeypatch, lambda: cc.Simulation(model, geometry(), **options).run(0.01))


@pytest.mark.mpi(2)
def test_a_steady_layer_that_is_thinner_than_a_cell_stays_above_zero(monkeypatch):
    model, cytosol, pm = plain()
    a = model.species("a", cytosol, 1)
    model.fix(a, pm, 0)
    model.reaction([], [a], 300 * (ufl.conditional(model.x[0] < 1.1, 1, 0) - a))
    run = lambda: cc.Simulation(model, sheared(6, shear=1.5)).steady_state()  # noqa: E731
    assert lowest_without_limiter(monkeypatch, run) < -1e-3
    assert run().min(a)[0] > -1e-12


@pytest.mark.mpi(2, 3)
def test_the_ranks_agree_with_one_rank():
    found, expected = (
        cc.Simulation(bolus(), sheared(5, 3, comm_size=size), cc.Implicit(1e-3)).run(5e-3) for size in (None, 1)
    )
    np.testing.assert_allclose(found.max("a"), expected.max("a"), rtol=1e-7)
    np.testing.assert_allclose(found.min("a"), expected.min("a"), rtol=1e-5, atol=1e-12)


@pytest.mark.mpi(2)
def test_the_jacobian_is_exact():
    model, cytosol, pm = plain()
    model.fix(model.species("a", cytosol, 1), pm, 1)
    system = cc.Simulation(model, sheared(4, 3))._discrete.system
    u, change = np.random.default_rng(system.comm.rank).random((2, system.length)) ** 3
    jacobian, sizes = system.jacobian(), 1 + u[: system.size]
    jacobian.update(0, 0, u)
    x, product = jacobian.matrix.createVecs()
    x.array[:] = change[: system.size]
    jacobian.matrix.mult(x, product)
    differences = system.residual(0, u - 1e-8 * change) - system.residual(0, u + 1e-8 * change)
    np.testing.assert_allclose(product.array, differences[: system.size] / 2e-8, rtol=1e-4, atol=1e-6)

    wanted, change = product.array + sizes, change[: system.size]
    jacobian.balance(wanted, change, 0 * sizes)
    x.array[:] = change
    jacobian.matrix.mult(x, product)
    assert system.comm.allreduce(np.delete(wanted - product.array, system.held_rows).sum()) == pytest.approx(
        0, abs=1e-10
    )


@pytest.mark.parametrize(
    "exact",
    [
        lambda x, t: ufl.sin(np.pi * (x[0] - 0.8 * x[1])) * ufl.exp(-1.64 * np.pi**2 * t),
        lambda x, t: ufl.exp(-((x[0] - 0.9) ** 2) / (4 * (t + 0.01))) / ufl.sqrt(t + 0.01),
    ],
    ids=["zero at the walls", "steep tails"],
)
def test_the_order_stays_two(exact):
    model, cytosol, pm = plain()
    a = model.species("a", cytosol, 1, exact(model.x, 0.0))
    model.fix(a, pm, exact(model.x, model.t))
    errors = []
    for cells in (16, 32):
        simulation = cc.Simulation(model, sheared(cells), cc.Rosenbrock(1e-4))
        simulation.run(0.02)
        errors.append(l2_error(simulation, a, lambda x: exact(x, 0.02)))
    assert slope([2, 1], errors) > 1.8


@every_stepper
def test_a_species_with_a_sign_stays_linear(stepper):
    model, cytosol, _ = plain()
    step = ufl.conditional(model.x[0] < 0.61, 1, 0)
    signed, raised = (model.species(name, cytosol, 1, step + base) for name, base in (("a", -0.1), ("b", 10)))
    result = cc.Simulation(model, sheared(6), stepper).run(0.01)
    np.testing.assert_allclose(result.min(signed) + 10.1, result.min(raised), atol=1e-10)


@pytest.mark.parametrize("diffusion", [lambda model: 1, lambda model: 1 + model.t])
@pytest.mark.parametrize("size", [1.3, (1.3, 0.7), (1.3, 0.7, 0.3)])
def test_right_angles_need_no_limiter(size, diffusion):
    assert not cc.Simulation(bolus(diffusion), cc.geometry.box(size, 0.1))._discrete.system.has_limiter


@pytest.mark.mpi(2)
def test_a_resumed_run_has_the_matrix_of_the_unbroken_one(shared_path):
    simulation, times = cc.Simulation(bolus(), sheared(6), cc.IMEX(2.0**-12, 2)), np.arange(33) * 2.0**-12
    expected = simulation.run(times[-1], times)

    def breaking(now):
        if now.t > times[10]:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        simulation.run(times[-1], times, shared_path, callback=breaking, checkpoint_every=1e-9)
    found = cc.Simulation(bolus(), sheared(6), simulation.stepper).run(times[-1], times, shared_path, resume=True)
    np.testing.assert_allclose(found.max("a"), expected.max("a"), rtol=1e-12)
