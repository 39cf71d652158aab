"""Meshes of morphologies."""

import math

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from calcyte import CalcyteError
from calcyte.errors import CalcyteWarning
from calcyte.geometry import from_swc, read_swc, y_branch
from calcyte.geometry.morphology import meshing

TUBE = "1 3 0 0 0 0.5 -1\n2 3 0 0 10 0.5 1\n"


@pytest.fixture
def mesh(tmp_path, monkeypatch):
    monkeypatch.setenv("CALCYTE_CACHE", str(tmp_path))

    def mesh(text, **options):
        (tmp_path / "cell.swc").write_text(text)
        return from_swc(tmp_path / "cell.swc", **options)

    return mesh


def whole_volume(geometry):
    return geometry.volume("cytosol") + geometry.volume("er")


def assert_one_er_inside(geometry):
    faces = geometry.mesh.topology.connectivity(3, 2).array.reshape(-1, 4)[geometry.cells("er")]
    has = coo_array((np.ones(faces.size), (np.arange(faces.size) // 4, faces.ravel()))).tocsr()
    assert connected_components(has @ has.T)[0] == 1
    with pytest.raises(CalcyteError, match="does not touch the exterior"):
        geometry.area("er")


@pytest.mark.parametrize("options", [{}, {"er_fraction": 0.1}, {"er_fraction": 0.8}, {"h": 0.15}, {"refine": 1.5}])
def test_a_tube_has_the_size_of_its_cylinder_and_two_half_balls(mesh, options):
    geometry, r = mesh(TUBE, **options), 0.5 * options.get("er_fraction", 0.35)
    assert whole_volume(geometry) == pytest.approx(math.pi * 0.25 * (10 + 2 / 3), rel=0.01)
    assert geometry.volume("er") == pytest.approx(math.pi * r**2 * (10 + 4 / 3 * r), rel=0.01)
    assert geometry.area("cytosol") == pytest.approx(math.pi * 11, rel=0.03)
    assert geometry.area("cytosol", "er") == pytest.approx(2 * math.pi * r * (10 + 2 * r), rel=0.05)
    assert set(geometry.tags) == {"outer", "basal", "root", "tips", "tip 2"}
    assert_one_er_inside(geometry)


@pytest.mark.mpi(2)
def test_y_branch():
    geometry = y_branch(0.4, 0.15, 4, daughter_radius=0.3, angle=90, refine=2)  # a tag takes whole facets
    assert geometry.tags == ("outer", "root", "left", "right")
    arms = sum(math.pi * r**2 * (4 + 2 / 3 * r) for r in (0.4, 0.3, 0.3))  # each with its round end
    assert whole_volume(geometry) == pytest.approx(arms, rel=0.02)
    assert geometry.bounds[:, 0] == pytest.approx(np.array([-1, 1]) * (4 / math.sqrt(2) + 0.3), abs=0.05)
    for tag, radius in {"root": 0.4, "left": 0.3, "right": 0.3}.items():
        assert geometry.area("cytosol", tag=tag) == pytest.approx(2 * math.pi * radius**2, rel=0.1)


@pytest.mark.parametrize(
    "soma",
    [
        "",
        "4 1 0 3 0 3 1\n5 1 0 -3 0 3 1\n",
        "4 1 0 0 0 3 1\n",
    ],
)
def test_a_soma_is_a_ball(mesh, soma):
    geometry = mesh("1 1 0 0 0 3 -1\n2 3 4 0 0 0.4 1\n3 3 7 0 0 0.4 2\n" + soma, refine=1.5)
    assert whole_volume(geometry) == pytest.approx(36 * math.pi + 4 * 0.16 * math.pi, rel=0.05)
    assert geometry.area("cytosol", tag="soma") == pytest.approx(36 * math.pi, rel=0.08)
    assert_one_er_inside(geometry)


def test_an_outline_of_a_soma_is_a_ball(mesh):
    outline = "1 1 3 0 0 0 -1\n2 1 0 3 0 0 1\n3 1 -3 0 0 0 2\n4 1 0 -3 0 0 3\n"
    with pytest.warns(CalcyteWarning, match="outline"):
        assert whole_volume(mesh(outline, refine=2)) == pytest.approx(36 * math.pi, rel=0.01)


def test_zero_radii_need_min_radius(mesh):
    text = TUBE + "3 3 0 0 10 0.5 2\n4 3 0 0 12 0 3\n"
    with pytest.raises(CalcyteError, match=r"Point 4 has a radius of zero.*min_radius"):
        mesh(text)
    assert_one_er_inside(mesh(text, min_radius=0.1))


def test_branches_that_cross_are_warned_of(mesh):
    with pytest.warns(CalcyteWarning, match="overlap"):
        mesh("1 3 0 0 0 0.5 -1\n2 3 8 0 0 0.5 1\n3 3 4 4 0 0.5 2\n4 3 4 -3 0 0.5 3\n")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TUBE, {"h": 1e-4}, "over the limit"),
        (TUBE, {"h": 1e-200}, "over the limit"),
        (TUBE, {"max_cells": 1000}, "over the limit"),
        (TUBE, {"er_fraction": 1.2}, "er_fraction"),
        (TUBE, {"refine": "2"}, "refine"),
        (TUBE + "3 3 9 0 0 1 -1", {}, "2 separate trees"),
    ],
)
def test_bad_requests(mesh, text, options, message):
    with pytest.raises(CalcyteError, match=message):
        mesh(text, **options)


def test_the_cache_tells_trees_apart(mesh, monkeypatch):
    first = whole_volume(mesh(TUBE))
    assert whole_volume(mesh(TUBE.replace("10", "5"))) < 0.6 * first
    monkeypatch.setattr(meshing, "tetrahedralise", None)
    assert whole_volume(mesh(TUBE)) == first


@pytest.mark.parametrize(("name", "fork", "radius"), [("c91662", 991, 15), ("purkinje", 5056, 10)])
def test_real_neurons(shared_data, name, fork, radius):
    piece = read_swc(shared_data / "morphologies" / f"{name}.swc").around(fork, radius)
    geometry = from_swc(piece)
    assert piece.length > 50
    assert whole_volume(geometry) == pytest.approx(piece.volume, rel=0.08)  # the round ends add to it
    assert geometry.volume("er") == pytest.approx(0.35**2 * piece.volume, rel=0.03)
    assert_one_er_inside(geometry)
