"""A simulation shares its unknowns evenly among the ranks, and nothing that a user sees depends on that."""

import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx

import calcyte as cc
from calcyte.geometry.partition import balancing, metis
from calcyte.geometry.partition.balancing import Load, Work, balanced
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.record import MeshRecord
from calcyte.geometry.shapes import grids

WORLD = MPI.COMM_WORLD
pytestmark = pytest.mark.mpi(2, 3)


@pytest.fixture(autouse=True)
def _even_small_meshes(monkeypatch):
    monkeypatch.setattr(balancing, "_FEWEST", 0)


def lopsided(comm=WORLD, **options):
    """The cytosol is a quarter of the box, and has six species to the ER's one."""
    model = cc.Model()
    cytosol, er = model.compartment("cytosol"), model.compartment("er")
    ca, store = model.species("ca", cytosol, 1, 1 + model.x[1]), model.species("store", er, 1, 5)
    for k in range(5):
        model.species(f"dye{k}", cytosol, 1, 1)
    model.flux(model.membrane("erm", cytosol, er), source=store, target=ca, rate=store - ca)
    model.flux(model.membrane("end", cytosol, tag="left"), target=ca, rate=1)
    box = cc.geometry.box((16, 1), 0.125, regions={"er": ((4, 0), (16, 1))}, comm=comm)
    return box, cc.Simulation(model, box, cc.Implicit(0.05), check_mesh=False, **options)


def unknowns(simulation):
    return np.array(WORLD.allgather(simulation._discrete.system.size))


def test_each_rank_gets_as_many_unknowns_and_the_answers_stay(shared_path, monkeypatch):
    box, simulation = lopsided()
    assert unknowns(simulation).max() < 1.1 * unknowns(simulation).mean()
    assert simulation.geometry is box
    assert (unknowns(lopsided()[1]) == unknowns(simulation)).all()

    expected = lopsided(MPI.COMM_SELF)[1].run(0.2)
    half = simulation.run(0.1, output=shared_path)
    assert simulation.run(0.2, start=half).mean("ca")[-1] == approx(expected.mean("ca")[-1], rel=1e-6)
    ca = simulation.function(simulation.model["ca"])
    assert WORLD.allreduce(ca.x.array.max(initial=0), MPI.MAX) == approx(expected.max("ca")[-1], rel=1e-6)

    monkeypatch.setattr(balancing, "_FEWEST", np.inf)
    by_cells = lopsided()[1]
    assert WORLD.size == 1 or unknowns(by_cells).max() > 1.5 * unknowns(by_cells).mean()
    assert by_cells.run(0.2, output=shared_path, resume=True).mean("ca") == approx(expected.mean("ca"), rel=1e-6)


def test_a_mesh_that_is_even_already_is_kept():
    box = cc.geometry.box((32, 1), 0.125)
    assert balanced(box, [Load(2, box.cells("cytosol"), 3)]) is box


def test_unknowns_on_a_membrane_count():
    box = cc.geometry.box((16, 1), 0.125)
    loads = [Load(2, box.cells("cytosol"), 1), Load(1, box.facets("cytosol", tag="left"), 50)]
    assert Work(box, loads, 1).mean == approx(129 * 9 + 50 * 9, rel=0.02)
    even = balanced(box, loads)
    assert (even is box) == (WORLD.size == 1)
    assert (even.volume("cytosol"), even.area("cytosol", tag="left")) == approx((16, 1))


def test_a_mesh_with_two_nodes_in_one_place_stays_where_it_is():
    """A checkpoint of the first release could not be matched to it otherwise."""
    nodes = np.r_[np.arange(51.0), np.arange(50.0, 101)]
    cells = np.delete(np.column_stack([np.arange(101), np.arange(1, 102)]), 50, axis=0)
    line = distribute(lambda: MeshRecord(nodes[:, None], cells, np.arange(100) // 90, ("cytosol", "er")), WORLD)
    assert balanced(line, [Load(1, line.cells("er"), 60)]) is line


def comb():
    """Twelve long teeth on a spine. A straight cut across its longest extent goes through all of them."""
    grid = grids.extrude(grids.line(np.arange(41.0), {}), np.arange(37.0), ("low", "high"))
    x, y = grid.centres().T
    used, cells = np.unique(grid.cells[(x < 2) | (y % 3 < 2)], return_inverse=True)
    return MeshRecord(grid.points[used], cells.reshape(-1, 3), np.zeros(cells.size // 3, dtype=int), ("cytosol",))


@pytest.mark.parametrize("pieces", [1, 100_000])
def test_a_branched_cell_is_cut_by_its_graph(pieces, monkeypatch):
    if WORLD.size == 1 or metis.library() is None:
        pytest.skip("It takes several ranks, and a PETSc with METIS.")
    monkeypatch.setattr(balancing, "_PIECES", pieces)
    monkeypatch.setattr(balancing, "_GAIN", 1.02)
    shape = distribute(comb, WORLD)
    loads = [Load(2, shape.cells("cytosol"), 1)]
    even = balanced(shape, loads)
    straight, cut = (WORLD.allreduce(one.mesh.geometry.index_map().num_ghosts) for one in (shape, even))
    assert cut < 0.75 * straight
    assert np.array_equal(balanced(shape, loads).mesh.geometry.x, even.mesh.geometry.x)
    monkeypatch.setattr(metis, "library", lambda: None)
    assert WORLD.allreduce(balanced(shape, loads).mesh.geometry.index_map().num_ghosts) > cut / 0.75
