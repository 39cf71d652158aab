import numpy as np
import pytest
import ufl
from mpi4py import MPI
from support import cell, l2_error, plain, traces

import calcyte as cc
from calcyte import calcium

pytestmark = pytest.mark.mpi(2)

WIDTH = 0.02


def front(x, t):
    """The exact wave of u' = WIDTH² Δu + u² (1 - u)."""
    return 1 / (1 + ufl.exp((x[0] - 0.3 - WIDTH * t / 2**0.5) / (2**0.5 * WIDTH)))


def front_model():
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, WIDTH**2, front(model.x, 0), unit="1")
    model.reaction([], [u], u**2 * (1 - u))
    return model, u


@pytest.mark.parametrize("stepper", [cc.Rosenbrock(1e-2), cc.IMEX(0.2, 2), cc.Implicit(0.4, 2)], ids=type)
def test_the_mesh_follows_a_front_and_lets_go_behind_it(stepper, shared_path):
    model, u = front_model()
    adapt = cc.Adaptive(2e-2, min_h=0.006, margin=0.05)
    simulation = cc.Simulation(model, cc.geometry.box((1.25, 0.125), 0.125), stepper, adapt=adapt)
    result = simulation.run(40, [0, 40], shared_path)
    assert l2_error(simulation, u, lambda x: front(x, 40)) < 0.03 * np.sqrt(0.125 * 0.1)
    for t, here, there in ((0, 0.3, 0.87), (40, 0.87, 0.3)):
        x = result.field(u, t).points[:, 0]
        assert np.sum(abs(x - here) < 0.07) > 5 * np.sum(abs(x - there) < 0.07)
    mesh = simulation.function(u).function_space.mesh
    shares = MPI.COMM_WORLD.allgather(mesh.topology.index_map(2).size_local)
    assert max(shares) < 1.2 * min(shares)


GEOMETRIES = {
    "1D": (lambda: cc.geometry.box(1, 0.25, regions={"er": (0.5, 1)}), "left"),
    "axisymmetric": (lambda: cc.geometry.dendrite(1, 0.5, 0.5, 0.25, axisymmetric=True), "left"),
    "3D": (lambda: cc.geometry.box((1, 0.5, 0.5), 0.25, regions={"er": ((0.5, 0, 0), (1, 0.5, 0.5))}), "bottom"),
}


@pytest.mark.parametrize("shape", GEOMETRIES)
def test_regions_tags_gates_and_totals_carry_over(shape):
    build, tag = GEOMETRIES[shape]
    model, cytosol, er, _, erm = cell()
    x, geometry = model.x, build()
    spot = ufl.exp(-((x[0] - 0.5) ** 2 + x[1] ** 2 + x[2] ** 2) / 0.01)
    ca, ca_er = model.species("ca", cytosol, 1, 0.1 + spot), model.species("ca_er", er, 1, 5)
    marker = model.species("marker", erm, initial=1 + x[min(1, geometry.mesh.geometry.dim - 1)] ** 2)
    model.add(calcium.RyR(erm, ca, ca_er, permeability=0.1))
    one = model.observable("one", 1, model.membrane("patch", cytosol, tag=tag))
    adapt = cc.Adaptive(0.1 if shape == "3D" else 0.01, min_h=0.05 if shape == "3D" else 0.01)
    result = cc.Simulation(model, geometry, cc.Rosenbrock(3e-2), adapt=adapt).run(0.3)
    assert result.statistics.meshes >= 2
    for kept in (
        result.total(ca) + result.total(ca_er),
        result.total(marker),
        result.total(ca_er) + result.amount("ryr"),
    ):
        np.testing.assert_allclose(kept, kept[0], rtol=1e-10)
    np.testing.assert_allclose(result.total(one), geometry.area("cytosol", tag=tag), rtol=1e-12)
    assert result.amount("ryr")[-1] > 0 and 0 < result.min("ryr.open").min() < result.max("ryr.open").max() < 0.3


def test_the_cell_limit_stops_the_run_and_keeps_it(shared_path):
    model, cytosol, pm = plain()
    a = model.species("a", cytosol, 1e-3, 1)
    model.flux(pm, target=a, rate=ufl.conditional(model.t > 0.5, 10, 0))
    simulation = cc.Simulation(model, cc.geometry.box((1, 1), 0.25), adapt=cc.Adaptive(max_cells=100))
    with pytest.raises(cc.CalcyteError, match="more than max_cells = 100"):
        simulation.run(1, np.linspace(0, 1, 11), shared_path)
    assert traces(shared_path)["t"][-1] >= 0.5


def test_what_cannot_adapt_says_so():
    with pytest.raises(cc.CalcyteError, match="need degree 1"):
        cc.Simulation(front_model()[0], cc.geometry.box(1, 0.25), degree=2, adapt=cc.Adaptive()).run(1)
