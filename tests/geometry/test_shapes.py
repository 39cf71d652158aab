"""The builders, against exact volumes and areas."""

from math import pi

import numpy as np
import pint
import pytest
import ufl
from mpi4py import MPI
from pytest import approx

from calcyte import geometry
from calcyte.errors import GeometryError

UNITS = pint.get_application_registry()


def exactly(value):
    return approx(value, rel=1e-12)


def sizes(cell):
    return np.array([cell.volume("cytosol"), cell.volume("er"), cell.area("cytosol"), cell.area("er", "cytosol")])


def round_sizes(dim, radius, er_radius):
    unit = pi if dim == 2 else 4 * pi / 3
    volumes = unit * np.array([radius**dim - er_radius**dim, er_radius**dim])
    return np.array([*volumes, dim * unit * radius ** (dim - 1), dim * unit * er_radius ** (dim - 1)])


@pytest.mark.mpi(2)
@pytest.mark.parametrize(("build", "dim", "h"), [(geometry.disc_cell, 2, 0.1), (geometry.sphere_cell, 3, 0.18)])
def test_round_cells_converge_at_second_order(build, dim, h):
    coarse, fine = (sizes(build(1, 0.7, size)) / round_sizes(dim, 1, 0.7) - 1 for size in (h, h / 1.5))
    assert np.abs(fine).max() < 0.015
    assert (np.log(coarse / fine) / np.log(1.5))[1:] == approx(2, abs=0.3)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("er_radius", [1e-4, 0.02, 0.999])
def test_a_thin_er_or_cytosol_is_still_round(er_radius, scale):
    disc = geometry.disc_cell(scale, er_radius * scale, 0.25 * scale)
    assert sizes(disc) / round_sizes(2, scale, er_radius * scale) == approx(1, abs=0.012)


@pytest.mark.parametrize("radius", [1, 0.37, 3])
def test_only_a_circle_with_the_fewest_segments_is_widened_to_its_area(radius):
    disc = geometry.disc_cell(radius, 0.2 * radius, 0.2 * radius)
    assert len(disc.facets("er", "cytosol")) == 12
    assert disc.volume("er") == exactly(pi * (0.2 * radius) ** 2)
    assert np.linalg.norm(disc.mesh.geometry.x, axis=1).max() == exactly(radius)


def test_a_small_spherical_er_is_still_round():
    assert sizes(geometry.sphere_cell(1, 0.05, 0.5)) == approx(round_sizes(3, 1, 0.05), rel=0.03)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("axisymmetric", [False, True])
def test_dendrite(axisymmetric):
    cell = geometry.dendrite(0.4, 0.05, 1.5, 0.1, axisymmetric)
    ring, core, outer, inner = round_sizes(2, 0.4, 0.05)
    close = exactly if axisymmetric else lambda value: approx(value, rel=0.012)
    assert cell.tags == ("side", "left", "right")
    assert sizes(cell) == close(np.array([1.5 * ring, 1.5 * core, 1.5 * outer + 2 * ring, 1.5 * inner]))
    assert cell.area("cytosol", tag="side") == close(1.5 * outer)
    for end in ("left", "right"):
        assert 1.5 * cell.area("cytosol", tag=end) == exactly(cell.volume("cytosol"))
        assert 1.5 * cell.area("er", tag=end) == exactly(cell.volume("er"))
    assert list(cell.bounds[:, 1 if axisymmetric else 2]) == [0, 1.5]
    # The axis has no area, so only a count of the facets can show that it is left out.
    ends = np.union1d(cell.facets("er", tag="left"), cell.facets("er", tag="right"))
    assert np.array_equal(cell.facets("er"), ends)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("h", [5, 0.1])
@pytest.mark.parametrize(("symmetry", "dim"), [("cylindrical", 2), ("spherical", 3)])
def test_radial_cells_are_exact(symmetry, dim, h):
    cell = geometry.radial_cell(2, 1.2, h, symmetry=symmetry)
    assert sizes(cell) == exactly(round_sizes(dim, 2, 1.2))
    assert cell.weight(np.array([2.0])) == exactly(cell.area("cytosol"))
    assert isinstance(cell.weight(ufl.SpatialCoordinate(cell.mesh)[0]), ufl.core.expr.Expr)
    with pytest.raises(GeometryError, match="'er' does not touch the exterior"):
        cell.facets("er")


def test_cells_grow_away_from_the_er_membrane():
    cell = geometry.radial_cell(2, 0.5, 0.1, membrane_h=0.002, comm=MPI.COMM_SELF)
    r = np.sort(cell.mesh.geometry.x[:, 0])
    for widths in (np.diff(r[r >= 0.5]), np.diff(r[r <= 0.5])[::-1]):
        assert 0.0015 < widths[0] <= 0.002
        assert 0.075 < widths.max() <= 0.1
        assert (widths[1:] / widths[:-1]).max() == approx(1.3)


def test_pint_lengths():
    cell = geometry.radial_cell(0.002 * UNITS.mm, 500 * UNITS.nm, 0.1 * UNITS.um)
    assert sizes(cell) == exactly(round_sizes(2, 2, 0.5))
    for size in ([1000, 2000] * UNITS.nm, [1000 * UNITS.nm, 2]):
        assert geometry.box(size, 500 * UNITS.nm).volume("cytosol") == exactly(2)
    assert geometry.box(3000 * UNITS.nm, 1).volume("cytosol") == exactly(3)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: geometry.disc_cell(1, 1, 0.1), "Make er_radius smaller"),
        (lambda: geometry.sphere_cell(1, 0.5, 0), "h is 0 µm"),
        (lambda: geometry.disc_cell(1, float("nan"), 0.1), "er_radius is nan"),
        (lambda: geometry.disc_cell("2", 1, 0.1), "radius is '2'"),
        (lambda: geometry.disc_cell(2 * UNITS.s, 1, 0.1), "not a length"),
        (lambda: geometry.dendrite(1, 0.5, -3, 0.1), "length is -3"),
        (lambda: geometry.dendrite(1, 0.5, 3, 0.1, membrane_h=0.2), "at most h"),
        (lambda: geometry.dendrite(1, 0.5, 3, 0.1, "no"), "True or False"),
        (lambda: geometry.radial_cell(1, 0.5, 0.1, membrane_h=0.2), "at most h"),
        (lambda: geometry.radial_cell(1, 0.5, 0.1, symmetry="round"), "'spherical'"),
        (lambda: geometry.sphere_cell(2, 1, 0.001), r"about 1\.\d+e\+11 cells"),
        (lambda: geometry.sphere_cell(2, 2 - 1e-9, 0.5), "max_cells"),
        (lambda: geometry.sphere_cell(2, 1, 1e-300), "max_cells"),
        (lambda: geometry.dendrite(1, 0.5, 1e9, 0.1), "max_cells"),
        (lambda: geometry.radial_cell(1, 0.5, 1e-320), "max_cells"),
        (lambda: geometry.disc_cell(2, 1, 0.1, max_cells=100), "limit of 100"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(GeometryError, match=message):
        build()
