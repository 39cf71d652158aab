"""The dendrite with spines, against formulas."""

from math import cos, pi, sin, sqrt

import numpy as np
import pint
import pytest
from pytest import approx
from scipy import sparse

from calcyte import geometry
from calcyte.errors import GeometryError
from calcyte.geometry import Spine
from calcyte.geometry.topology import corners

UNITS = pint.get_application_registry()
SPINES = [
    Spine(position=0.5, er_neck_radius=0.05, er_head_radius=0.12),
    Spine(position=0.6, angle=2.5, neck_length=300 * UNITS.nm, head_radius=0.2, synapse_radius=0.15),
    Spine(position=1.2, angle=-pi / 2, er_neck_radius=0.05),
]


@pytest.fixture(scope="module")
def dendrite():
    return geometry.spiny_dendrite(0.4, 0.15, 1.6, 0.1, SPINES)


def branch(shaft, neck, top, head=None):
    """The volume and area that a neck up to the height `top`, and a head on it, add to a shaft."""
    angle = (np.arange(1000) + 0.5) * 2 * pi / 1000
    across, along = neck * np.cos(angle), neck * np.sin(angle)
    foot = np.sqrt(shaft**2 - across**2)
    volume = 2 * pi * np.mean(along**2 * (top - foot))
    area = 2 * pi * neck * np.mean(top - foot) - 2 * pi * np.mean(along**2 * shaft / foot)
    if head is None:
        return np.array([volume, area + pi * neck**2])
    height = head + sqrt(head**2 - neck**2)
    return np.array([volume + pi * height**2 * (head - height / 3), area + 2 * pi * head * height])


@pytest.mark.mpi(3)
def test_volumes_and_areas(dendrite):
    cell = 1.6 * pi * np.array([0.4**2, 0.8]) + 2 * branch(0.4, 0.1, 0.9, 0.25) + branch(0.4, 0.1, 0.7, 0.2)
    centre = 0.9 + sqrt(0.25**2 - 0.1**2)
    er = 1.6 * pi * np.array([0.15**2, 0.3]) + branch(0.15, 0.05, centre)
    er += branch(0.15, 0.05, centre - sqrt(0.12**2 - 0.05**2), 0.12)
    found = np.array([dendrite.volume("cytosol") + dendrite.volume("er"), dendrite.area("cytosol", tag="side")])
    found_er = np.array([dendrite.volume("er"), dendrite.area("er", "cytosol")])
    # Flat facets lie inside: a polygon of 12 sides lacks 4.5 % of its circle's area and 1.1 % of its length.
    for shortfall in (1 - found / cell, 1 - found_er / er):
        assert 0 < shortfall[0] < 0.045
        assert 0 < shortfall[1] < 0.015
    for end in ("left", "right"):
        assert dendrite.area("cytosol", tag=end) + dendrite.area("er", tag=end) == approx(pi * 0.4**2, rel=0.012)


def test_each_synapse_caps_its_own_head(dendrite):
    assert dendrite.tags == ("side", "left", "right", "synapse_0", "synapse_1", "synapse_2", "synapses")
    areas = [dendrite.area("cytosol", tag=f"synapse_{k}") for k in range(3)]
    assert dendrite.area("cytosol", tag="synapses") == approx(sum(areas))
    for k, (neck_end, head, rim) in enumerate([(0.9, 0.25, 0.15), (0.7, 0.2, 0.15), (0.9, 0.25, 0.15)]):
        assert areas[k] == approx(2 * pi * head * (head - sqrt(head**2 - rim**2)), rel=0.04)
        x = dendrite.mesh.geometry.x[corners(dendrite.mesh, 2, dendrite.facets("cytosol", tag=f"synapse_{k}"))]
        height, spine = neck_end + sqrt(head**2 - 0.1**2), SPINES[k]
        centre = (height * cos(spine.angle), height * sin(spine.angle), spine.position)
        assert np.linalg.norm(x - centre, axis=2) == approx(head)


def test_the_er_is_one_piece(dendrite):
    cell_facets = dendrite.mesh.topology.connectivity(3, 2).array.reshape(-1, 4)[dendrite.cells("er")]
    has = sparse.csr_array((np.ones(cell_facets.size), cell_facets.ravel(), np.arange(0, cell_facets.size + 1, 4)))
    assert sparse.csgraph.connected_components(has @ has.T)[0] == 1


def test_no_spines():
    bare = geometry.spiny_dendrite(0.4, 0.2, 0.5, 0.1, [])
    assert bare.tags == ("side", "left", "right")
    assert bare.area("cytosol", tag="side") == approx(0.4 * pi, rel=0.005)


@pytest.mark.parametrize(
    ("spines", "message"),
    [
        ([Spine(position=1), Spine(position=1.4)], r"spines\[0\] and spines\[1\] collide, head to head"),
        ([Spine(position=1), Spine(position=1.15, neck_length=2)], "neck to neck"),
        ([Spine(position=1), Spine(position=1.3, neck_length=2)], "head to neck"),
        ([Spine(position=1, angle=angle, er_neck_radius=0.08) for angle in (0, 1)], "ER to ER"),
        ([Spine(position=2.9)], "past an end"),
        ([Spine(position=1, neck_radius=0.3)], "less than head_radius"),
        ([Spine(position=1, neck_radius=0.4, head_radius=0.5)], "the dendrite's radius"),
        ([Spine(position=1, er_neck_radius=0.1)], "less than neck_radius"),
        ([Spine(position=1, er_neck_radius=0.05, er_head_radius=0.3)], "less than head_radius"),
        ([Spine(position=1, er_head_radius=0.1)], "Give er_neck_radius"),
        ([Spine(position=1, neck_length=None)], "neck_length is None"),
        ([Spine(position=1, angle="up")], "radians"),
        ([Spine(position=1, er_neck_radius=1e-6)], "max_cells"),
        ([1.0], "geometry.Spine"),
    ],
)
def test_bad_spines_never_reach_gmsh(spines, message, monkeypatch):
    monkeypatch.delattr("calcyte.geometry.shapes.spines.scratch_model")
    with pytest.raises(GeometryError, match=message):
        geometry.spiny_dendrite(0.4, 0.15, 3, 0.1, spines)
