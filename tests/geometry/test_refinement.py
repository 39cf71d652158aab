"""Small cells at a membrane or a point."""

from itertools import combinations, product
from math import pi

import numpy as np
import pytest
from pytest import approx

from calcyte import geometry
from calcyte.errors import GeometryError
from calcyte.geometry.topology import corners


def widths(shape, dim, entities):
    """The mean length of each simplex's edges, and its centre."""
    x = shape.mesh.geometry.x[corners(shape.mesh, dim, entities)]
    edges = [np.linalg.norm(x[:, a] - x[:, b], axis=1) for a, b in combinations(range(dim + 1), 2)]
    return np.mean(edges, axis=0), x.mean(axis=1)


def count(shape):
    return shape.mesh.topology.index_map(shape.mesh.topology.dim).size_global


def check_the_estimate(build, shape):
    with pytest.raises(GeometryError, match="max_cells") as refusal:
        build(max_cells=1)
    assert 0.5 < float(str(refusal.value).split("about ")[1].split()[0]) / count(shape) < 2


@pytest.mark.parametrize(
    ("builder", "lengths", "point"),
    [
        (geometry.disc_cell, (2, 1), (0, 1)),
        (geometry.sphere_cell, (1, 0.6), (0, 0.6, 0.8)),
        (geometry.dendrite, (0.8, 0.5, 2), (0.6, 0.1, 1)),
        (geometry.box, ((3, 2),), (3, 0.7)),
        (geometry.box, ((2, 2, 2),), (0.9, 1.1, 1)),
    ],
)
def test_cells_grow_steadily_from_a_point(builder, lengths, point):
    def build(**options):
        return builder(*lengths, 0.25, refine=[(point, 0.005)], **options)

    shape = build()
    width, centre = widths(shape, len(point), np.arange(count(shape)))
    distance = np.linalg.norm(centre[:, : len(point)] - point, axis=1)
    ratio = (width / np.clip(0.005 + 0.3 * (distance - 0.005), 0.005, 0.25))[distance < 0.5]
    assert 0.0025 < width[distance.argmin()] < 0.009
    assert 0.7 < np.median(ratio) < 1.4
    assert ratio.max() < 2
    check_the_estimate(build, shape)


@pytest.mark.parametrize(("builder", "dim", "size"), [(geometry.disc_cell, 2, 0.01), (geometry.sphere_cell, 3, 0.06)])
def test_small_cells_at_the_er_membrane(builder, dim, size):
    def build(**options):
        return builder(1.3, 0.5, 0.25, membrane_h=size, **options)

    shape = build()
    assert widths(shape, dim - 1, shape.facets("er", "cytosol"))[0].mean() == approx(size, rel=0.1)
    assert widths(shape, dim - 1, shape.facets("cytosol"))[0].mean() == approx(0.25, rel=0.1)
    check_the_estimate(build, shape)


def test_a_swept_dendrite_is_refined_across_but_not_along():
    dendrite = geometry.dendrite(0.4, 0.1, 1, 0.25, membrane_h=0.01)
    assert len(dendrite.facets("er", "cytosol")) == 63 * 4 * 2  # around, along, and two triangles a rectangle
    assert dendrite.area("er", "cytosol") == approx(0.2 * pi, rel=5e-4)


@pytest.mark.mpi(3)
@pytest.mark.parametrize("size", [(3, 2), (3, 2, 0.5)])
def test_a_refined_box_keeps_its_place_and_tags(size):
    options = {"origin": (-1, 5, 2)[: len(size)]}
    box = geometry.box(size, 0.5, refine=[((0, 6, 2)[: len(size)], 0.1)], **options)
    grid = geometry.box(size, 0.5, **options)
    assert box.bounds == approx(grid.bounds, abs=1e-14)
    assert box.volume("cytosol") == approx(np.prod(size), rel=1e-12)
    assert set(box.tags) == set(grid.tags)
    for tag in grid.tags:
        assert box.area("cytosol", tag=tag) == approx(grid.area("cytosol", tag=tag), rel=1e-12)
    for axis, (low, high) in zip(
        range(len(size)), [("left", "right"), ("bottom", "top"), ("back", "front")], strict=False
    ):
        for tag, end in zip((low, high), box.bounds[:, axis], strict=True):
            assert widths(box, len(size) - 1, box.facets("cytosol", tag=tag))[1][:, axis] == approx(end)


def test_36_clusters_in_a_large_square_take_few_cells():
    points = list(product(11.5 + 2 * np.arange(6), repeat=2))
    square = geometry.box((33, 33), 1, refine=[(point, 0.004) for point in points])
    assert count(square) < 35_000
    width, centre = widths(square, 2, np.arange(count(square)))
    assert max(width[np.linalg.norm(centre[:, :2] - point, axis=1).argmin()] for point in points) < 0.006


@pytest.mark.mpi(3)
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: geometry.disc_cell(1, 0.5, 0.1, refine=[((0.8, 0.8), 0.01)]), "outside"),
        (lambda: geometry.dendrite(1, 0.5, 2, 0.1, refine=[((0, 0, -0.1), 0.01)]), "outside"),
        (lambda: geometry.box((1, 1), 0.1, origin=2, refine=[((0.5, 0.5), 0.01)]), "outside"),
        (lambda: geometry.sphere_cell(1, 0.5, 0.1, refine=[((0, 0), 0.01)]), "3 coordinates"),
        (lambda: geometry.disc_cell(1, 0.5, 0.1, refine=((0, 0), 0.01)), r"list of \(point, h\)"),
        (lambda: geometry.disc_cell(1, 0.5, 0.1, refine=[((0, 0), 0.2)]), "at most h"),
        (lambda: geometry.disc_cell(1, 0.5, 0.1, refine=[((0, 0), 4e-9)]), "too fine"),
        (lambda: geometry.box((1, 1), 0.1, periodic=True, refine=[((0, 0), 0.01)]), "not periodic"),
        (lambda: geometry.dendrite(1, 0.5, 2, 0.1, True, refine=[((0, 0), 0.01)]), "structured grid"),
        (lambda: geometry.sphere_cell(2, 1, 0.5, membrane_h=0.001), "max_cells"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(GeometryError, match=message):
        build()
