"""Meshes of shapes that are known only by the label at each point."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation
from support import slope

import calcyte as cc
from calcyte.geometry.images.functions import from_function
from calcyte.geometry.topology import corners


def in_ball(points):
    return np.linalg.norm(points, axis=1) < 0.8


@pytest.mark.parametrize(("dim", "factors"), [(2, (1, 2, 4)), pytest.param(3, (1, 1.5, 2), marks=pytest.mark.long)])
def test_a_ball_is_met_at_second_order(dim, factors):
    coarse = from_function(in_ball, {"cell": 1}, ([0] * dim, [1] * dim), 0.1)
    meshes = [coarse.refined(factor) for factor in factors]
    volume, area = {2: (0.16 * math.pi, 0.4 * math.pi), 3: (0.512 / 6 * math.pi, 0.32 * math.pi)}[dim]
    for errors in np.array(
        [(volume - one.volume("cell"), area - one.area("cell", tag="membrane")) for one in meshes]
    ).T:
        assert slope(1 / np.array(factors), errors) > 1.8
    x = coarse.mesh.geometry.x[corners(coarse.mesh, dim - 1, coarse.facets("cell", tag="membrane"))]
    assert np.linalg.norm(x, axis=2) == approx(0.8, abs=1e-8)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(("dim", "rtol"), [(2, 1e-7), (3, 0.005)])
def test_a_turned_cube_keeps_its_edges(dim, rtol):
    turn = Rotation.from_rotvec([0.3 * (dim - 2), 0, 0.4]).as_matrix()
    cube = from_function(lambda x: abs(x @ turn).max(axis=1) < 0.5, {"cell": 1}, ([-1] * dim, [1] * dim), 0.25)
    assert [cube.volume("cell"), cube.area("cell")] == approx([1, 2 * dim], rel=rtol)


def test_three_labels_meet_where_they_should():
    def halves(x):
        return in_ball(x) * (1 + (x[:, 0] > 0.4 * x[:, 1]))

    assert from_function(halves, {"a": 1, "b": 2}, ([-1, -1], [1, 1]), 0.1).area("a", "b") == approx(1.6, rel=0.003)


def test_a_line_has_its_borders_exactly():
    line = from_function(lambda x: np.digitize(x[:, 0], [0.123, 0.777]), {"a": 1, "b": 2}, ([0], [1]), 0.1).refined()
    assert [line.volume("a"), line.volume("b"), line.area("a", "b")] == approx([0.654, 0.223, 1])
    assert line.tags == ("membrane", "right") and len(line.cells("a")) == 14


@pytest.mark.mpi(2)
def test_a_region_that_is_missed_is_named():
    with pytest.raises(cc.GeometryError, match="'other' was not found"):
        from_function(in_ball, {"cell": 1, "other": 2}, ([0, 0], [1, 1]), 0.1)


def test_a_thin_shell_is_sampled_more_finely_or_there_is_a_warning():
    def shell(width):
        return from_function(
            lambda x: in_ball(x) & ~in_ball(x * 0.8 / (0.8 - width)), {"a": 1}, ([-1, -1], [1, 1]), 0.1
        )

    assert shell(0.014).volume("a") == approx(math.pi * (0.8**2 - 0.786**2), rel=0.02)
    with pytest.warns(cc.CalcyteWarning, match="do not follow it"):
        shell(0.005)
