import numpy as np
import pytest
from pytest import approx

from calcyte import geometry
from calcyte.errors import GeometryError

pytestmark = pytest.mark.mpi(2)


@pytest.mark.parametrize(("size", "cells"), [(1.1, 11), ((0.3, 0.2), 12), ((0.2, 0.3, 0.4), 144)])
def test_faces_and_cells(size, cells):
    sides = np.atleast_1d(size)
    dim = len(sides)
    box = geometry.box(size, 0.1, origin=-1)
    assert box.mesh.topology.index_map(dim).size_global == cells
    assert box.regions == ("cytosol",)
    assert box.tags == ("left", "right", "bottom", "top", "back", "front")[: 2 * dim]
    assert box.volume("cytosol") == approx(sides.prod())
    faces = [box.area("cytosol", tag=tag) for tag in box.tags]
    assert faces == approx(np.repeat(sides.prod() / sides, 2))
    assert box.area("cytosol") == approx(sum(faces))  # so no inner face was left unmatched
    assert box.bounds[:, :dim] == approx(np.array([-np.ones(dim), sides - 1]))
    assert box.weight(3.0) == 1


def test_later_regions_are_carved_out_of_earlier_ones():
    box = geometry.box((6, 6, 6), 1, regions={"nucleus": (1, 5), "nucleolus": ((2, 2, 2), (3, 4, 4))})
    assert [box.volume(region) for region in box.regions] == approx([152, 60, 4])
    assert box.area("cytosol", "nucleus") == approx(96)
    assert box.area("nucleolus", "nucleus") == approx(16)


def test_periodic_faces_are_not_exterior():
    strip = geometry.box((2, 1), 0.25, origin=0.1, periodic=[0])
    assert (strip.periodic, strip.tags) == ((0,), ("bottom", "top"))
    assert strip.area("cytosol") == approx(4)
    with pytest.raises(GeometryError, match="It touches nothing"):
        geometry.box((1, 1), 0.25, periodic=True).facets("cytosol")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": (1, 1, 1, 1)}, "one, two or three"),
        ({"size": (1, -1)}, "above zero"),
        ({"origin": (0, 0, 0)}, "Give 2"),
        ({"periodic": [2]}, "from 0 to 1"),
        ({"periodic": [True, False]}, "list of axes"),
        ({"h": 1e-6}, r"about 2e\+12 cells"),
        ({"regions": {"er": (0.3, 0.75)}}, "x = 0.3.*Move it to 0.25"),
        ({"regions": {"er": (0.5, 2)}}, "from 0 to 1"),
        ({"regions": {"er": (0.75, 0.25)}}, "low corner first"),
        ({"regions": {"er": 0.5}}, "low_corner, high_corner"),
        ({"regions": {"a": (0.25, 0.5), "b": (0, 0.75)}}, "cover all of 'a'"),
        ({"regions": {"er": (0, 0.5)}, "periodic": True}, "ends of x are joined"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(GeometryError, match=message):
        geometry.box(**{"size": (1, 1), "h": 0.25} | options)
