"""Idealised cells: a round ER in a round cytosol."""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry import arguments, grids
from calcyte.geometry.arguments import MAX_CELLS, Length
from calcyte.geometry.balls import estimate_cells, nested_balls
from calcyte.geometry.cache import cached
from calcyte.geometry.distribute import distribute
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.record import MeshRecord, Symmetry


def disc_cell(
    radius: Length,
    er_radius: Length,
    h: Length,
    *,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """A disc of "er" in a ring of "cytosol", centred on the origin, in triangles of size `h`."""
    return _round_cell(2, radius, er_radius, h, max_cells, comm)


def sphere_cell(
    radius: Length,
    er_radius: Length,
    h: Length,
    *,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """A ball of "er" in a shell of "cytosol", centred on the origin, in tetrahedra of size `h`."""
    return _round_cell(3, radius, er_radius, h, max_cells, comm)


def radial_cell(
    radius: Length,
    er_radius: Length,
    h: Length,
    *,
    symmetry: Symmetry = "cylindrical",
    membrane_h: Length | None = None,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """The disc, or with `symmetry="spherical"` the sphere, reduced to its radius x[0].

    `membrane_h` is the width of the cells at the ER membrane, from which they grow to `h`.
    """
    if symmetry not in ("cylindrical", "spherical"):
        raise GeometryError(f"symmetry is {symmetry!r}. Give 'cylindrical' or 'spherical'.")
    radius, er_radius = arguments.radii(radius, er_radius)
    h = arguments.positive("h", h)
    first = _first_width(membrane_h, h, er_radius)
    arguments.limit_size(_radial_steps(radius, h, first), max_cells)
    return distribute(lambda: _radius(radius, er_radius, h, first, symmetry), comm)


def dendrite(
    radius: Length,
    er_radius: Length,
    length: Length,
    h: Length,
    axisymmetric: bool = False,
    *,
    membrane_h: Length | None = None,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """Coaxial cylinders of "er" and "cytosol", tagged "side", "left" (z = 0) and "right" (z = length).

    In 3D the axis is x[2]. If `axisymmetric`, x[0] is r and x[1] is z, and `membrane_h` is the radial
    width of the cells at the ER membrane, from which they grow to `h`.
    """
    radius, er_radius = arguments.radii(radius, er_radius)
    length, h = arguments.positive("length", length), arguments.positive("h", h)
    if not isinstance(axisymmetric, bool | np.bool_):
        raise GeometryError(f"axisymmetric is {axisymmetric!r}. Give True or False.")
    if membrane_h is not None and not axisymmetric:
        raise GeometryError("membrane_h grades a structured grid. Pass axisymmetric=True, or leave it out.")
    first = _first_width(membrane_h, h, er_radius)
    layer = 2 * _radial_steps(radius, h, first) if axisymmetric else 3 * estimate_cells(2, radius, er_radius, h)
    arguments.limit_size(layer * grids.steps(length, h), max_cells)

    def make() -> MeshRecord:
        # Sweeping the cross-section lets a thin ER be round without being finely cut along its length.
        if axisymmetric:
            section = _radius(radius, er_radius, h, first, "cylindrical")
        else:
            section = cached(nested_balls, 2, radius, er_radius, h)
        section = replace(section, tagged={"side": section.tagged["outer"]})
        return grids.extrude(section, grids.uniform(0, length, h), ("left", "right"))

    return distribute(make, comm)


def _round_cell(dim: int, radius: Length, er_radius: Length, h: Length, limit: float, comm: MPI.Comm) -> Geometry:
    radius, er_radius = arguments.radii(radius, er_radius)
    h = arguments.positive("h", h)
    arguments.limit_size(estimate_cells(dim, radius, er_radius, h), limit)
    return distribute(lambda: cached(nested_balls, dim, radius, er_radius, h), comm)


def _first_width(membrane_h: Length | None, h: float, er_radius: float) -> float:
    if membrane_h is None:
        return h
    first = arguments.positive("membrane_h", membrane_h)
    if first > h:
        raise GeometryError(f"membrane_h is {first:g} µm, wider than h = {h:g} µm. Make it at most h.")
    if first < 1e-10 * er_radius:
        raise GeometryError(f"membrane_h is {first:g} µm, which round-off would swallow. Give it in µm.")
    return first


def _radial_steps(radius: float, h: float, first: float) -> float:
    return grids.steps(radius, h) + 2 * math.log(h / first, grids.GROWTH)


def _radius(radius: float, er_radius: float, h: float, first: float, symmetry: Symmetry) -> MeshRecord:
    inward, outward = grids.graded(er_radius, first, h), grids.graded(radius - er_radius, first, h)
    nodes = np.concatenate([er_radius - inward[::-1], er_radius + outward[1:-1], [radius]])
    return replace(
        grids.line(nodes, {"outer": -1}),
        cell_regions=(nodes[:-1] < er_radius).astype(np.int32),
        regions=("cytosol", "er"),
        symmetry=symmetry,
    )
