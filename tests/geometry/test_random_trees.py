"""Pieces of real neurons and random jagged trees, each against the union of its cones.

Nothing here uses the mesher's own measures. With `-m long -s`, each test prints its figures for docs/validation.md.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.stats import qmc

from calcyte import CalcyteError
from calcyte.geometry import Morphology, from_swc, read_swc
from calcyte.geometry.morphology import delaunay, meshing, skeleton

UNITS = {"c91662": 1, "purkinje": 1, "neurobox_tabs": 1, "754538881": 0.008, "simple_reversed": 1}
PIECES, TREES = 200, 100
MIN_RADIUS = 0.05  # µm: only the synthetic file has thinner points, of radius zero

pytestmark = pytest.mark.filterwarnings("ignore:Branches overlap")


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CALCYTE_CACHE", str(tmp_path))


@cache
def neuron(folder, name):
    return read_swc(folder / "morphologies" / f"{name}.swc", UNITS[name], comm=MPI.COMM_SELF)


def piece(folder, seed):
    """What lies within 4 to 12 radii of a point. The first points are in somata, and half of the rest are forks."""
    random = np.random.default_rng(seed)
    tree = neuron(folder, list(UNITS)[seed % (5 if seed < 25 else 4)])  # the fifth file has only nine points
    choices = tree.ids[tree.types == 1] if seed < 10 else tree.branch_points if seed // 4 % 2 else tree.ids
    centre = int(random.choice(choices))
    radius = max(tree.radii[tree.ids == centre][0], MIN_RADIUS)
    return tree.around(centre, min(random.uniform(4, 12) * radius, radius + random.uniform(3, 10)))


def jagged_tree(seed):
    """3 to 12 points, each 0.15 to 1.2 µm in any direction from one of the last two, with radii of 0.1 to 0.5."""
    random = np.random.default_rng(seed)
    count = random.integers(3, 13)
    radii, points = random.uniform(0.1, 0.5, count), np.zeros((count, 3))
    parents = np.array([-1, *(random.integers(max(0, row - 2), row) for row in range(1, count))])
    for row in range(1, count):
        direction = random.normal(size=3)
        points[row] = points[parents[row]] + random.uniform(0.15, 1.2) * direction / np.linalg.norm(direction)
    return Morphology(np.arange(count) + 1, np.full(count, 3), points, radii, parents)


def union_volume(tree, samples=2048):
    """By quasi-Monte Carlo: each ball and cone is sampled evenly, and a sample counts 1/n if n of them hold it."""
    x, radii, soma = tree.points, np.maximum(tree.radii, MIN_RADIUS), tree.types == 1
    rows = np.arange(len(x))
    if soma.sum() == 3 and np.ptp(radii[soma]) == 0:  # NeuroMorpho.Org's three points stand for one ball
        x = np.where(soma[:, None], x[soma].mean(axis=0), x)
    cones = []
    for row, parent in zip(rows[1:], tree.parent_rows[1:], strict=True):
        ends = [parent, row] if soma[row] == soma[parent] else [parent, parent] if soma[row] else [row, row]
        if (x[row] != x[parent]).any():
            cones.append((x[parent], x[row] - x[parent], *radii[ends]))

    def holders(points):
        low, high = points.min(axis=0), points.max(axis=0)
        near = ((x + radii[:, None] > low) & (x - radii[:, None] < high)).all(axis=1)
        count = np.sum(np.linalg.norm(points[:, None] - x[near], axis=2) <= radii[near], axis=1)
        for start, axis, a, b in cones:
            if np.all(np.abs(2 * start + axis - low - high) < np.abs(axis) + 2 * max(a, b) + high - low):
                t = (points - start) @ axis / (axis @ axis)
                off_axis = np.linalg.norm(points - start - t[:, None] * axis, axis=1)
                count += (np.abs(t - 0.5) <= 0.5) & (off_axis <= a + t * (b - a))
        return np.maximum(count, 1)

    u, v, w = qmc.Sobol(3, seed=0).random(samples).T
    circle = np.column_stack([np.cos(2 * np.pi * w), np.sin(2 * np.pi * w)])
    ball = np.cbrt(u)[:, None] * np.column_stack([2 * np.sqrt(v * (1 - v))[:, None] * circle, 2 * v - 1])
    volume = sum(
        4 / 3 * np.pi * r**3 * np.mean(1 / holders(centre + r * ball)) for centre, r in zip(x, radii, strict=True)
    )
    for start, axis, a, b in cones:
        r, across = a + u * (b - a), np.linalg.svd(axis[None])[2][1:]
        points = start + u[:, None] * axis + (r * np.sqrt(v))[:, None] * circle @ across
        volume += np.linalg.norm(axis) * np.mean(np.pi * r**2 / holders(points))
    return volume


def measure(tree):
    geometry = from_swc(tree, min_radius=MIN_RADIUS, comm=MPI.COMM_SELF)
    x, cells = geometry.mesh.geometry.x, geometry.mesh.geometry.dofmaps[0]
    volumes = np.abs(np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]])) / 6
    edges = np.linalg.norm(x[cells[:, [0, 0, 0, 1, 1, 2]]] - x[cells[:, [1, 2, 3, 2, 3, 3]]], axis=2)
    topology = geometry.mesh.topology
    topology.create_entities(1)
    topology.create_connectivity(2, 1)
    rims = topology.connectivity(2, 1).array.reshape(-1, 3)[geometry.facets("cytosol")]
    walls = topology.connectivity(3, 2).array.reshape(-1, 4)
    return {
        "cells": len(cells),
        "error": float(volumes.sum() / union_volume(tree) - 1),
        "quality": float(np.min(6 * np.sqrt(2) * volumes / np.mean(edges**2, axis=1) ** 1.5)),
        "surfaces": count_pieces(rims),
        "pinched edges": int(np.sum(np.bincount(rims.ravel()) > 2)),
        "ER pieces": count_pieces(walls[geometry.cells("er")]),
        "tunnels": 1 - sum((-1) ** dim * topology.index_map(dim).size_local for dim in range(4)),
    }


def count_pieces(sides):
    has = coo_array((np.ones(sides.size), (np.arange(sides.size) // sides.shape[1], sides.ravel()))).tocsr()
    return connected_components(has @ has.T)[0]


def assert_sound(tree):
    print(found := measure(tree))
    assert abs(found["error"]) < 0.03
    assert found["quality"] > 1e-3  # a regular tetrahedron has 1
    assert (found["surfaces"], found["pinched edges"], found["ER pieces"]) == (1, 0, 1)
    return found


def seeds(count, quick):
    return [pytest.param(seed, marks=[] if seed in quick else pytest.mark.long) for seed in range(count)]


@pytest.mark.parametrize("seed", seeds(PIECES, quick=(2, 10, 11, 12)))
def test_a_piece_of_a_real_neuron(shared_data, seed):
    assert_sound(piece(shared_data, seed))


@pytest.mark.parametrize("seed", seeds(TREES, quick=range(4)))
def test_a_jagged_tree(seed):
    assert_sound(jagged_tree(seed))


@pytest.mark.parametrize("seed", [1, 6, 9, 23])
def test_creases_leave_no_tunnel(seed):
    assert measure(jagged_tree(seed))["tunnels"] == 0


def test_a_torn_er_is_refined_only_around_the_tear(monkeypatch):
    monkeypatch.setattr(skeleton, "_STRAY", np.inf)  # cutting the corners tears the ER of this tree
    assert_sound(jagged_tree(7))
    spot = (np.zeros((1, 3)), np.ones(1))
    local = skeleton.TubeSizing(0.35, np.inf, 2, spots=(spot, spot)).at(np.array([[0.5, 0, 0], [1.5, 0, 0]]))
    assert local.refine.tolist() == [4.5, 2]
    monkeypatch.setattr(meshing, "_ATTEMPTS", 1)
    with pytest.raises(CalcyteError, match=r"ER comes apart .* near point \d"):
        from_swc(jagged_tree(7), er_fraction=0.35001)


def test_beads_on_a_thread_get_their_volume():
    points = np.array(
        [[0, 0, 0], [-0.04, 0.06, 0.05], [-0.34, -0.13, -0.38], [-0.35, -0.11, -0.39], [-0.13, -0.22, -0.61]]
    )
    beads = Morphology(np.arange(5), np.full(5, 3), points, np.array([0.06, 0.05, 0.62, 0.29, 0.1]), np.arange(5) - 1)
    assert abs(assert_sound(beads)["error"]) < 0.015


def test_blocks_that_are_triangulated_apart_fit_together(monkeypatch):
    monkeypatch.setattr(delaunay, "_BLOCK", 300)
    assert assert_sound(read_swc(Path(__file__).parents[2] / "meshes" / "fork.swc"))["tunnels"] == 0


def test_the_measure_of_the_union_is_right_for_a_bent_tube():
    points = np.array([[2.0, 0, 0], [0, 0, 0], [0, 2, 0]])
    elbow = Morphology(np.arange(3), np.full(3, 3), points, np.full(3, 0.5), np.arange(3) - 1)
    # Two cylinders, less a quarter of their Steinmetz solid, with two half balls and a quarter of a ball.
    assert union_volume(elbow) == pytest.approx(np.pi - 16 / 3 / 8 / 4 + 1.25 * np.pi / 6, rel=1e-3)
