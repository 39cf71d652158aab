"""`geometry.refined()`: builders mesh their shape anew, and the cells of other meshes are split."""

import gc
import weakref
from itertools import combinations, product
from math import pi
from pathlib import Path

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from pytest import approx

import calcyte as cc
from calcyte import geometry
from calcyte.errors import GeometryError
from calcyte.geometry.building import memory, simplices
from calcyte.geometry.partition import partitioned_by
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.record import MeshRecord
from calcyte.simulation.sweep import split_ranks

WORLD = MPI.COMM_WORLD
SAMPLES = Path(__file__).with_name("samples")
CORE = {"er": (0.25, 0.5)}


def count(shape):
    return shape.mesh.topology.index_map(shape.mesh.topology.dim).size_global


def whole(shape):
    return shape.comm.bcast(gather_record(shape))


def as_from_a_file(shape):
    """The same mesh with no builder behind it, and with its cells dealt to the ranks at random."""
    record = gather_record(shape)
    with partitioned_by(lambda record, size: np.random.default_rng(0).integers(size, size=len(record.cells))):
        return distribute(lambda: record, shape.comm)


def measures(shape):
    """The volume of each region, and the area of each membrane and of each tag's part of it."""
    found = {region: shape.volume(region) for region in shape.regions}
    for (inside, outside), tag in product(combinations([*shape.regions, None], 2), [None, *shape.tags]):
        try:
            found[inside, outside, tag] = shape.area(inside, outside, tag)
        except GeometryError:
            continue
    return found


def edges(record, rows):
    x = record.points[rows[:, : record.dim + 1]]
    return np.concatenate([np.linalg.norm(x[:, a] - x[:, b], axis=1) for a, b in combinations(range(x.shape[1]), 2)])


def check_alike(fine, coarse, rel):
    for name in ("regions", "tags", "symmetry", "periodic", "_tag_numbers", "comm", "_is_meshed_anew"):
        assert getattr(fine, name) == getattr(coarse, name)
    assert measures(fine) == approx(measures(coarse), rel=rel)


GRIDS = {
    "one cell": lambda: geometry.box(1, 7),
    "box": lambda: geometry.box((1, 0.75), 0.25, regions=CORE, periodic=[1]),
    "slab": lambda: geometry.box((1, 0.7, 0.01), 0.3, origin=(0.1, -3, 2), periodic=[0, 1]),
    "radial": lambda: geometry.radial_cell(2, 0.1, 0.3, symmetry="spherical", membrane_h=0.01),
    "axisymmetric": lambda: geometry.dendrite(0.4, 0.15, 0.55, 0.1, axisymmetric=True, membrane_h=0.03),
}


@pytest.mark.parametrize("build", GRIDS.values(), ids=GRIDS)
def test_a_whole_factor_divides_every_cell_of_a_grid(build):
    coarse = build().refined(1.5)
    fine, dim = coarse.refined(3), coarse.mesh.topology.dim
    check_alike(fine, build(), 1e-12)
    assert count(fine) == 3**dim * count(coarse)
    for given, old, new in zip(*(map(np.unique, whole(one).points.T) for one in (build(), coarse, fine)), strict=True):
        assert len(old) - 1 >= 1.5 * (len(given) - 1)
        assert np.diff(old).min() <= np.diff(given).min() / 1.5 * (1 + 1e-9)
        assert new[::3] == approx(old, abs=1e-12)


@pytest.mark.parametrize(
    ("build", "factor"),
    [
        (lambda: geometry.disc_cell(2, 0.1, 50), 2),  # only the curvature limits the cells
        (lambda: geometry.disc_cell(2, 1, 0.5, membrane_h=0.1, refine=[((1.5, 0), 0.02)], curved=True), 1.5),
        (lambda: geometry.box((3, 2), 0.5, refine=[((1, 1), 0.02)]), 2),
        (lambda: geometry.dendrite(0.4, 0.15, 0.2, 1), 2),
        pytest.param(lambda: geometry.sphere_cell(1, 0.7, 5, curved=True), 1.5, marks=pytest.mark.long),
        pytest.param(lambda: geometry.dendrite(1, 0.5, 2, 1, refine=[((0, 0, 1), 0.1)]), 2, marks=pytest.mark.long),
        pytest.param(lambda: geometry.y_branch(0.4, 0.15, 1.5), 2, marks=pytest.mark.long),
        pytest.param(
            lambda: geometry.spiny_dendrite(0.4, 0.15, 0.6, 1, [geometry.Spine(position=0.3, neck_length=0.2)]),
            1.5,
            marks=pytest.mark.long,
        ),
    ],
)
def test_small_and_large_cells_of_a_shape_shrink_alike(build, factor):
    coarse = build()
    fine = coarse.refined(factor)
    check_alike(fine, coarse, 0.15)  # the coarse tips of a branch have ragged rims
    old, new = whole(coarse), whole(fine)
    assert new.degree == old.degree
    ratios = np.divide(*(np.percentile(edges(one, one.cells), [5, 50, 95]) for one in (old, new)))
    assert ratios == approx(factor, rel=0.2)


@pytest.mark.parametrize(
    ("build", "depth"),
    [
        (lambda: geometry.disc_cell(1, 0.98, 1), lambda x: (1 - np.linalg.norm(x, axis=1)) / 0.02),
        (lambda: geometry.box((2, 1, 0.01), 0.5, refine=[((1, 1, 0), 0.3)]), lambda x: x[:, 2] / 0.01),
        pytest.param(
            lambda: geometry.sphere_cell(1, 0.9, 1),
            lambda x: (1 - np.linalg.norm(x, axis=1)) / 0.1,
            marks=pytest.mark.long,
        ),
        pytest.param(
            lambda: geometry.dendrite(1, 0.95, 1, 1, refine=[((0, 0, 0), 0.5)]),
            lambda x: (1 - np.hypot(x[:, 0], x[:, 1])) / 0.05,
            marks=pytest.mark.long,
        ),
    ],
)
def test_a_gap_that_is_thinner_than_its_cells_gets_more_layers(build, depth):
    coarse = build()
    check_alike(coarse.refined(), coarse, 0.03)
    for shape, thickest in ((coarse, 1), (coarse.refined(), 0.5)):
        record = whole(shape)
        assert np.ptp(depth(record.points)[record.cells[record.cell_regions == 0]], axis=1).max() == approx(thickest)


def test_a_shape_gets_rounder():
    coarse = geometry.disc_cell(1, 0.5, 0.1)
    errors = [1 - one.volume("er") / (pi / 4) for one in (coarse, coarse.refined(), coarse.refined().refined())]
    assert np.divide(errors[:-1], errors[1:]) == approx(4, rel=0.05)
    assert geometry.disc_cell(1, 0.5, 1).refined(3).volume("er") == approx(pi / 4, rel=1e-12)  # as it was before


def test_later_changes_to_the_arguments_do_not_matter(tmp_path):
    size, corner, point = np.ones(2), [0.5, 0.5], [0.2, 0.2]
    regions, refine = {"er": (0, corner)}, [(point, 0.05)]
    shapes = [geometry.box(size, 0.25, regions=regions), geometry.box(size, 0.25, refine=refine)]
    (tmp_path / "twig.swc").write_text("1 3 0 0 0 0.4 -1\n2 3 0.5 0 0 0.4 1\n")
    tree = geometry.read_swc(tmp_path / "twig.swc")
    shapes.append(geometry.from_swc(tree))
    before = [whole(shape.refined(1.1)) for shape in shapes]
    size[0], corner[0], point[0], regions["nucleus"] = 2, 0.25, 0.7, (0.75, 1)
    tree.points[1], tree.types[:], tree.ids[:] = 3, 2, (7, 8)
    for shape, old in zip(shapes, before, strict=True):
        new = whole(shape.refined(1.1))
        assert np.array_equal(new.points, old.points)
        assert np.array_equal(new.cell_regions, old.cell_regions)
        assert list(new.tagged) == list(old.tagged) == list(shape.tags)


MESHES = GRIDS | {
    "numbered tags": lambda: geometry.read(SAMPLES / "two.mesh"),
    "saved": lambda: geometry.read(SAMPLES / "saved_version_1.vtu"),
    "curved disc": lambda: geometry.disc_cell(1, 0.5, 1, curved=True),
    "curved tube": lambda: geometry.dendrite(1, 0.5, 1, 1, curved=True),
}


@pytest.mark.mpi(2, 3)
@pytest.mark.parametrize("build", MESHES.values(), ids=MESHES)
def test_split_cells_fill_the_same_shape(build):
    coarse = as_from_a_file(build())
    assert not coarse._is_meshed_anew
    for fine, parts in ((coarse.refined(), 2), (coarse.refined(2.2), 3)):
        check_alike(fine, coarse, 1e-9)  # a crack between cells would add to the outer area
        assert count(fine) == parts**fine.mesh.topology.dim * count(coarse)
        assert len(fine.mesh.geometry.dofmaps[0]) <= 1.1 * count(fine) / WORLD.size + 1


@pytest.mark.parametrize(("factor", "parts"), [(1, 1), (1.01, 2), (7, 7), (11, 12), (100, 100), (0.1 * 3 * 10, 3)])
def test_edges_are_cut_into_no_fewer_parts_than_asked(factor, parts):
    x = np.sort(as_from_a_file(geometry.box(1, 1)).refined(factor).mesh.geometry.x[:, 0])
    assert x == approx(np.linspace(0, 1, parts + 1), abs=1e-15)


@pytest.mark.long
def test_splitting_again_and_again_keeps_the_quality():
    def worst(shape):
        record = whole(shape)
        return np.abs(simplices.qualities(record.points, record.cells)).min()

    brick = as_from_a_file(geometry.box((1, 1, 1), 1))
    assert worst(brick.refined().refined(3)) == approx(worst(brick))
    for seed in range(5):
        points = np.random.default_rng(seed).normal(size=(4, 3))
        record = MeshRecord(points, np.arange(4)[None], np.zeros(1, dtype=int), ("cytosol",))
        cell = distribute(lambda: record, WORLD)  # noqa: B023
        assert worst(cell.refined().refined().refined()) > 0.95 * worst(cell.refined()) > 0.5 * worst(cell)


@pytest.mark.long
@pytest.mark.mpi(2)
def test_a_split_periodic_mesh_converges_with_order_two():
    model = cc.Model()
    u = model.species("u", model.compartment("cytosol"), diffusion=0.01, initial=2 + ufl.sin(2 * pi * model.x[0]))
    coarse, errors = as_from_a_file(geometry.box((1, 0.25), 0.125, periodic=True)), []
    for shape in (coarse, coarse.refined()):
        simulation = cc.Simulation(model, shape, stepper=cc.Rosenbrock(rtol=1e-6))
        simulation.run(1)
        errors.append(WORLD.allreduce(simulation.function(u).x.array.max(), MPI.MAX) - 2 - np.exp(-0.04 * pi**2))
    assert errors[0] / errors[1] == approx(4, rel=0.02)


@pytest.mark.mpi(2)
def test_a_geometry_is_refined_on_its_own_ranks():
    alone = geometry.box(1 + WORLD.rank, 0.5, comm=MPI.COMM_SELF)
    assert count(alone.refined()) == count(as_from_a_file(alone).refined()) == 4 * (1 + WORLD.rank)
    team = split_ranks(geometry.box(1, 0.5), 1).refined(1.5)
    assert (team.comm.size, count(team)) == (1, 3)


def test_a_refined_geometry_does_not_keep_the_coarse_one():
    gc.disable()
    try:
        shapes = [geometry.box(1, 0.5), as_from_a_file(geometry.box(1, 0.5))]
        meshes = [weakref.ref(shape.mesh) for shape in shapes]
        shapes = [shape.refined() for shape in shapes]
        assert [mesh() for mesh in meshes] == [None, None]
    finally:
        gc.enable()


@pytest.mark.mpi(2)
def test_bad_factors_and_meshes_that_are_too_large(monkeypatch):
    box = geometry.box((1, 1), 0.5, max_cells=100)
    for factor in (0.5, 0, -2, np.nan, np.inf, "2", None, True, 2 * cc.units.um):
        with pytest.raises(GeometryError, match=r"factor is .* Give a number from 1"):
            box.refined(factor)
    with pytest.raises(GeometryError, match=r"about 128 cells.* smaller factor, or raise max_cells in the call that"):
        box.refined().refined()
    monkeypatch.setattr(memory, "available", lambda: 1e9)
    for shape in (as_from_a_file(box), geometry.box((1, 1), 0.5, max_cells=1e20)):
        with pytest.raises(GeometryError, match=r"GB is free. Choose a smaller factor"):
            shape.refined(1e4)
