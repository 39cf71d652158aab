import numpy as np
import pytest
import ufl
from mpi4py import MPI
from scipy.special import erf
from support import cell, l2_error, plain, traces

import calcyte as cc
from calcyte import calcium
from calcyte.discretize.adaptivity.transfer import transfer
from calcyte.discretize.discretization import Discretization
from calcyte.geometry.partition.refinement import SizeTarget, refined, to_geometry

pytestmark = pytest.mark.mpi(2)

WIDTH = 0.02


def front(x, t):
    """The exact wave of u' = WIDTH² Δu + u² (1 - u)."""
    return 1 / (1 + ufl.exp((x[0] - 0.3 - WIDTH * t / 2**0.5) / (2**0.5 * WIDTH)))


def front_model():
    model = cc.Model()
    u = model.species("u", model.compartment("cytosol"), WIDTH**2, front(model.x, 0), unit="1")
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


@pytest.mark.parametrize(
    ("shape", "degree"),
    [
        *((shape, 1) for shape in GEOMETRIES),
        ("1D", 2),
        pytest.param("axisymmetric", 2, marks=pytest.mark.long),
        pytest.param("3D", 2, marks=pytest.mark.long),
    ],
)
def test_regions_tags_gates_and_totals_carry_over(shape, degree):
    build, tag = GEOMETRIES[shape]
    model, cytosol, er, _, erm = cell()
    x, geometry = model.x, build()
    spot = ufl.exp(-((x[0] - 0.5) ** 2 + x[1] ** 2 + x[2] ** 2) / 0.01)
    ca, ca_er = model.species("ca", cytosol, 1, 0.1 + spot), model.species("ca_er", er, 1, 5)
    marker = model.species("marker", erm, initial=1 + x[min(1, geometry.mesh.geometry.dim - 1)] ** 2)
    model.add(calcium.RyR(erm, ca, ca_er, permeability=0.1))
    one = model.observable("one", 1, model.membrane("patch", cytosol, tag=tag))
    adapt = cc.Adaptive((0.1 if shape == "3D" else 0.01) / degree**3, min_h=0.05 if shape == "3D" else 0.01)
    result = cc.Simulation(model, geometry, cc.Rosenbrock(3e-2), degree, adapt=adapt).run(0.3)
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


def wall_model(size):
    """A flux sets in at t = 0.01, and a fast buffer keeps it within 0.03 µm of the wall."""
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 200, 0)
    model.reaction([a], [], 2e5 * a, name="buffer")
    wall = model.membrane("wall", cytosol, tag="left")
    model.flux(wall, target=a, rate=ufl.conditional(model.t > 0.01, 100, 0), name="influx")
    return model, cc.geometry.box(size, 0.25)


def wall_error(degree, tolerance, stepper=None, first=2e-6, last=1e-2, **options):
    since = np.geomspace(first, last, 12)
    simulation = cc.Simulation(*wall_model(1), stepper, degree, adapt=cc.Adaptive(tolerance, min_h=1e-3))
    result = simulation.run(0.01 + last, 0.01 + since, **options)
    np.testing.assert_allclose(result.amount("influx"), 100 * since, rtol=1e-9)
    np.testing.assert_allclose(result.total("a") + result.amount("buffer"), 100 * since, rtol=1e-9)
    return abs(result.max("a") / (100 / np.sqrt(200 * 2e5) * erf(np.sqrt(2e5 * since))) - 1).max(), result


@pytest.mark.parametrize(
    ("stepper", "first", "last"), [(None, 2e-6, 1e-2), (cc.Implicit(1e-3), 1e-3, 3e-3)], ids=["Rosenbrock", "Implicit"]
)
def test_nothing_of_a_step_on_too_coarse_a_mesh_is_kept(stepper, first, last):
    seen = []
    error, result = wall_error(1, 1e-2, stepper, first, last, callback=lambda now: seen.append(now.t))
    assert error < 0.01  # the first mesh gives a quarter of the value
    assert seen == result.times.tolist()


@pytest.mark.long
def test_degree_2_is_more_accurate_with_fewer_unknowns():
    (linear, many), (quadratic, few) = wall_error(1, 1e-3), wall_error(2, 3e-2)
    assert quadratic < linear / 5 < 1e-4
    assert few.statistics.unknowns < many.statistics.unknowns
    assert wall_error(3, 3e-2)[0] < linear / 5


@pytest.mark.long
def test_a_front_needs_fewer_unknowns_at_degree_2():
    def error_and_unknowns(degree):
        (model, u), adapt = front_model(), cc.Adaptive(1e-3, min_h=1e-3)
        simulation = cc.Simulation(model, cc.geometry.box(1.25, 0.125), cc.Rosenbrock(1e-4), degree, adapt=adapt)
        unknowns = simulation.run(40, [40]).statistics.unknowns
        return np.array([l2_error(simulation, u, lambda x: front(x, 40)), unknowns])

    assert (error_and_unknowns(2) < [0.5, 0.8] * error_and_unknowns(1)).all()


def test_a_step_stands_once_the_cells_are_as_small_as_they_may_be():
    # The cells that are exactly 1.5 min_h long are not split, whatever round-off makes of their length.
    result = cc.Simulation(*wall_model((1, 0.25)), adapt=cc.Adaptive(1e-4, min_h=0.125 / 1.5)).run(0.02)
    assert result.statistics.meshes <= 3
    assert len(result.times) == result.statistics.steps + 1


@pytest.mark.parametrize(
    "stepper", [cc.IMEX(0.4, 2), pytest.param(cc.Implicit(0.4, 2), marks=pytest.mark.long)], ids=type
)
def test_a_two_step_method_keeps_its_past_on_a_new_mesh(stepper):
    model, _ = front_model()
    clock = model.species("clock", model["cytosol"], 0, 1, unit="1")
    model.reaction([clock], [], 0.2 * clock)
    line = cc.geometry.box(1.25, 0.125)
    adapted, fixed = (cc.Simulation(model, line, stepper, adapt=adapt).run(20) for adapt in (cc.Adaptive(), None))
    assert adapted.statistics.meshes > 3
    np.testing.assert_allclose(adapted.times, fixed.times, rtol=1e-13)
    np.testing.assert_allclose(adapted.mean(clock), fixed.mean(clock), rtol=1e-7)


def test_taking_steps_again_leaves_the_random_stream_alone():
    model, cytosol, _ = plain()
    ca = model.species("ca", cytosol, 0.02, 0.1)
    gate = calcium.Markov(lambda ca: {("C", "O"): 30, ("O", "C"): 30}, ["O"], initial={"C": 1})
    model.add(
        calcium.Channel(cytosol, ca, 100, gate=gate, clusters=[cc.Cluster((0.5, 0.5), 2)], radius=0.3, permeability=1)
    )
    square = cc.geometry.box((1, 1), 0.25)
    adapted, fixed = (
        cc.Simulation(model, square, cc.Rosenbrock(3e-2), adapt=adapt).run(0.15, seed=3)
        for adapt in (cc.Adaptive(0.05, min_h=0.03), None)
    )
    assert adapted.statistics.meshes >= 2 and len(fixed.events("channel").t) > 3
    np.testing.assert_allclose(adapted.events("channel").t, fixed.events("channel").t, rtol=1e-10)


@pytest.mark.parametrize(("stepper", "degree"), [(cc.Rosenbrock(1e-2), 2), (cc.IMEX(0.4, 2), 1)], ids=["one", "two"])
@pytest.mark.long
def test_a_run_resumes_to_the_same_steps_and_meshes(stepper, degree, shared_path):
    def run(*folder, **options):
        shape = cc.geometry.box(1.25, 0.125, periodic=degree == 2)
        return cc.Simulation(front_model()[0], shape, stepper, degree, adapt=cc.Adaptive(3e-2)).run(
            24, None, *folder, **options
        )

    def fail(now):
        if now.t > 4:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run(shared_path, callback=fail, checkpoint_every=1e-9, fields=[0])
    resumed, whole = run(shared_path, resume=True, fields=[0]), run()
    assert resumed.statistics.meshes == whole.statistics.meshes > 2
    np.testing.assert_allclose(resumed.total("u"), whole.total("u"), rtol=1e-10)


@pytest.mark.long
def test_a_front_crosses_a_periodic_face():
    def band(x, t, centre=0.15):
        return 1 / (1 + ufl.exp((abs(x[0] - centre) - 0.15 - WIDTH * t / 2**0.5) / (2**0.5 * WIDTH)))

    def exact(x, t):
        return ufl.max_value(band(x, t, 0.4), band(x, t, 1.9))

    model = cc.Model()
    u = model.species("u", model.compartment("cytosol"), WIDTH**2, exact(model.x, 0), unit="1")
    model.reaction([], [u], u**2 * (1 - u))
    strip = cc.geometry.box((1.5, 0.125), 0.125, periodic=True)
    simulation = cc.Simulation(model, strip, cc.Rosenbrock(1e-2), 2, adapt=cc.Adaptive(2e-2))
    simulation.run(25)
    assert l2_error(simulation, u, lambda x: exact(x, 25)) < 0.01 * np.sqrt(0.125 * 0.1)


SHAPES = {
    "periodic": lambda: cc.geometry.box((1, 0.7, 0.9), 0.4, origin=-0.1, periodic=[0, 2]),
    "curved disc": lambda: cc.geometry.disc_cell(0.5, 0.2, 0.3, curved=True),
    "curved tube": lambda: cc.geometry.dendrite(0.5, 0.2, 0.3, 0.3, curved=True),
}


@pytest.mark.parametrize("shape", ["periodic", "curved disc", pytest.param("curved tube", marks=pytest.mark.long)])
def test_local_refinement_keeps_the_shape_and_its_fields(shape):
    base, (model, cytosol, outer) = SHAPES[shape](), plain()
    x = model.x
    model.species("a", cytosol, 1, 3 + (x[1] ** 2 if base.periodic else x[0] - 2 * x[1]))
    model.species("b", outer, 1, 3 + x[1])
    coarse = Discretization(model, base, 2, None, False)
    points = np.array([[-0.1, -0.1, 0.2], [0.5, 0.3, 0.8]] if base.periodic else [[0.5, 0, 0], [0, 0.2, 0]])
    arrays = refined(base, base.tags, [SizeTarget(0.04, 0.02, points[: 2 * (base.comm.rank == 0)])], 1e5)
    fine = coarse.on(to_geometry(base, base.tags, arrays), arrays)  # it would refuse ends that were cut unalike
    assert fine.layout.comm.allreduce(len(arrays.cells)) > 2 * base.comm.allreduce(len(base.cells("cytosol")))
    assert fine.geometry.volume("cytosol") == pytest.approx(base.volume("cytosol"), rel=1e-12)
    for tag in (None, *base.tags):
        assert fine.geometry.area("cytosol", tag=tag) == pytest.approx(base.area("cytosol", tag=tag), rel=1e-9)
    for old, new in ((coarse.system, fine.system), (fine.system, coarse.system)):
        np.testing.assert_allclose(transfer(old.initial(), old, new), new.initial(), rtol=1e-7)
