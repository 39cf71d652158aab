"""Regions, membranes and tags are the same however the cells are shared among the ranks."""

import numpy as np
import pytest
from dolfinx.mesh import compute_midpoints
from mpi4py import MPI
from pytest import approx

from calcyte import geometry
from calcyte.errors import GeometryError
from calcyte.geometry.partition import bisect, partitioned_by
from calcyte.geometry.shapes import grids

PARTITIONS = {
    "bisected": bisect,
    "membrane between ranks": lambda record, size: record.cell_regions * (size - 1),
    "all on the last rank": lambda record, size: np.full(len(record.cells), size - 1),
    "dealt like cards": lambda record, size: np.arange(len(record.cells)) % size,
}


@pytest.mark.mpi(2, 3)
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("partition", PARTITIONS)
def test_any_partition_gives_the_same_geometry(partition, dim):
    with partitioned_by(PARTITIONS[partition]):
        box = geometry.box([4] * dim, 1, regions={"er": (0, 2)})
    face = 2 ** (dim - 1)
    assert box.volume("er") == approx(2**dim)
    assert box.area("er", "cytosol") == box.area("cytosol", "er") == approx(dim * face)
    assert box.area("er") == approx(dim * face)
    assert box.area("er", tag="left") == approx(face)
    assert box.area("cytosol") == approx(2 * dim * 4 ** (dim - 1) - dim * face)

    topology, cells, facets = box.mesh.topology, box.cells("er"), box.facets("er", "cytosol")
    assert topology.index_map(dim).num_ghosts == 0
    assert (compute_midpoints(box.mesh, dim, cells) < 2).all()
    assert (facets < topology.index_map(dim - 1).size_local).all()
    for indices in (cells, facets):
        assert indices.dtype == np.int32
        assert (np.diff(indices) > 0).all()


@pytest.mark.mpi(3)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_single_grid_block(dim):
    box = geometry.box([1] * dim, 1)
    assert (box.volume("cytosol"), box.area("cytosol")) == approx((1, 2 * dim))


@pytest.mark.mpi(2)
def test_each_rank_can_have_a_geometry_of_its_own():
    length = MPI.COMM_WORLD.rank + 1
    assert geometry.box(length, 0.5, comm=MPI.COMM_SELF).volume("cytosol") == approx(length)


@pytest.mark.parametrize("size", [2, 3, 7, 100, 150])
def test_bisection_makes_equal_compact_shares(size):
    ranks = bisect(grids.line(np.linspace(0, 1, 101), {}), size)
    assert np.ptp(np.bincount(ranks, minlength=size)) <= 1
    assert (np.diff(ranks) >= 0).all()


@pytest.mark.mpi(3)
@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (("golgi",), "no region 'golgi'.*'cytosol', 'a', 'b'"),
        (("a", "b"), "'a' does not touch 'b'. It touches the exterior, 'cytosol'"),
        (("a", "a"), "two different regions"),
        (("a", None, "top"), "no facet tag 'top'.*'left', 'right'"),
        (("a", None, 7), "no facet tag 7"),
        (("a", None, "right"), "Tags found there: 'left'"),
    ],
)
def test_what_is_missing_is_named_on_every_rank(request_, message):
    line = geometry.box(3, 1, regions={"a": (0, 1), "b": (2, 3)})
    with pytest.raises(GeometryError, match=message):
        line.facets(*request_)
