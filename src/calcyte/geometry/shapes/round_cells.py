"""Idealised cells: a round ER in a round cytosol."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.building.arguments import MAX_CELLS, MESHER_BYTES, Length
from calcyte.geometry.building.cache import cached
from calcyte.geometry.building.running import GRID_BYTES, Recipe
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.record import Factors, MeshRecord, Slicer, Symmetry
from calcyte.geometry.shapes import curving, gmsh_balls, gmsh_tubes, grids, sizing
from calcyte.geometry.shapes.sizing import Refine

_SIDES_OF_A_CABLE = 22
_ON_EDGE = 1 + 1e-9  # a point computed to lie on a membrane may miss it by round-off


def disc_cell(
    radius: Length,
    er_radius: Length | None,
    h: Length,
    *,
    curved: bool = False,
    membrane_h: Length | None = None,
    refine: Refine | None = None,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """A disc of "er" in a ring of "cytosol", centred on the origin, in triangles of size `h`.

    `curved` cells are of second order and follow the circles. Cells grow to `h` from `membrane_h` at
    the ER membrane, and from `size` at each `(point, size)` of `refine`.

    With `er_radius=None` or 0 there is no ER, here and in every other builder. `membrane_h` is then at the
    plasma membrane.
    """
    return _round_cell(2, radius, er_radius, h, curved, membrane_h, refine, max_cells, comm)


def sphere_cell(
    radius: Length,
    er_radius: Length | None,
    h: Length,
    *,
    curved: bool = False,
    membrane_h: Length | None = None,
    refine: Refine | None = None,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """A ball of "er" in a shell of "cytosol", centred on the origin, in tetrahedra of size `h`.

    The options are those of `disc_cell`.
    """
    return _round_cell(3, radius, er_radius, h, curved, membrane_h, refine, max_cells, comm)


def radial_cell(
    radius: Length,
    er_radius: Length | None,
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
    first = sizing.membrane_width(membrane_h, h, er_radius or radius)
    make = partial(_radial_mesh, radius, er_radius, h, first, symmetry)
    return Recipe(make, 1, _radial_steps(radius, h, first), max_cells, GRID_BYTES).build(comm)


def dendrite(
    radius: Length,
    er_radius: Length | None,
    length: Length,
    h: Length,
    axisymmetric: bool = False,
    *,
    curved: bool = False,
    membrane_h: Length | None = None,
    refine: Refine | None = None,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """Coaxial cylinders of "er" and "cytosol", tagged "side", "left" (z = 0) and "right" (z = length).

    In 3D the axis is x[2], and the options are those of `disc_cell`. If `axisymmetric`, x[0] is r and
    x[1] is z. Without `refine`, `membrane_h` leaves the spacing along the axis at `h`.
    """
    radius, er_radius = arguments.radii(radius, er_radius)
    length, h = arguments.positive("length", length), arguments.positive("h", h)
    axisymmetric, curved = arguments.flag("axisymmetric", axisymmetric), arguments.flag("curved", curved)
    first = sizing.membrane_width(membrane_h, h, er_radius or radius)
    if axisymmetric and curved:
        raise GeometryError("An axisymmetric dendrite is exactly round already. Leave curved out.")
    if axisymmetric and refine is not None:
        raise GeometryError("An axisymmetric dendrite is a structured grid. Use membrane_h, or refine one in 3D.")

    # Cells that are longer than the radius are for a cable's voltage, whose largest error is the polygon's area.
    across = h if h <= radius or curved else 2.002 * math.pi * radius / _SIDES_OF_A_CABLE

    def contains(x: list[float]) -> bool:
        return math.hypot(x[0], x[1]) <= radius * _ON_EDGE and abs(2 * x[2] - length) <= length * _ON_EDGE

    if point_sizes := sizing.checked_refine(refine, 3, h, max(2 * radius, length), contains):
        estimate = gmsh_tubes.estimate_cells(radius, er_radius, length, h, first, point_sizes)
    elif axisymmetric:
        estimate = 2 * _radial_steps(radius, h, first) * grids.steps(length, h)
    else:
        estimate = 3 * gmsh_balls.estimate_cells(2, radius, er_radius, across, first) * grids.steps(length, h)

    def swept(factors: Factors) -> Slicer:
        # Sweeping the cross-section lets a thin ER be round without being finely cut along its length.
        if axisymmetric:
            section = _radial_mesh(radius, er_radius, h, first, "cylindrical", factors)
        else:
            section = cached(gmsh_balls.nested_balls, 2, radius, er_radius, across, first, (), math.prod(factors))
            section = section if curved else gmsh_balls.with_true_areas(section, math.prod(factors))
        section = replace(section, tagged={"side": section.tagged["outer"]})
        return partial(grids.extrude, section, grids.divided(grids.uniform(0, length, h), factors), ("left", "right"))

    def make(factors: Factors) -> MeshRecord | Slicer:
        if point_sizes:
            record = cached(
                gmsh_tubes.nested_tubes, radius, er_radius, length, h, first, point_sizes, math.prod(factors)
            )
        elif curved:
            record = swept(factors)(MPI.COMM_SELF)
        else:
            return swept(factors)
        return curving.bend(record, "side", axes=2) if curved else record

    memory = MESHER_BYTES if point_sizes or curved else 0
    return Recipe(make, 2 if axisymmetric else 3, estimate, max_cells, memory).build(comm)


def _round_cell(
    dim: int,
    radius: Length,
    er_radius: Length | None,
    h: Length,
    curved: bool,
    membrane_h: Length | None,
    refine: Refine | None,
    max_cells: float,
    comm: MPI.Comm,
) -> Geometry:
    radius, er_radius = arguments.radii(radius, er_radius)
    h, curved = arguments.positive("h", h), arguments.flag("curved", curved)
    point_sizes = sizing.checked_refine(refine, dim, h, 2 * radius, lambda x: math.hypot(*x) <= radius * _ON_EDGE)
    shape = (dim, radius, er_radius, h, sizing.membrane_width(membrane_h, h, er_radius or radius), point_sizes)

    def make(factors: Factors) -> MeshRecord:
        record = cached(gmsh_balls.nested_balls, *shape, math.prod(factors))
        if curved:
            return curving.bend(record, "outer", axes=dim)
        return gmsh_balls.with_true_areas(record, math.prod(factors)) if dim == 2 else record

    return Recipe(make, dim, gmsh_balls.estimate_cells(*shape), max_cells).build(comm)


def _radial_steps(radius: float, h: float, first: float) -> float:
    return grids.steps(radius, h) + 2 * math.log(h / first, grids.GROWTH)


def _radial_mesh(
    radius: float, er_radius: float, h: float, first: float, symmetry: Symmetry, factors: Factors
) -> MeshRecord:
    if not er_radius:
        nodes = radius - grids.divided(grids.graded(radius, first, h), factors)[::-1]
        return replace(grids.line(nodes, {"outer": -1}), symmetry=symmetry)
    inward, outward = (
        grids.divided(grids.graded(width, first, h), factors) for width in (er_radius, radius - er_radius)
    )
    nodes = np.concatenate([er_radius - inward[::-1], er_radius + outward[1:-1], [radius]])
    return replace(
        grids.line(nodes, {"outer": -1}),
        cell_regions=(nodes[:-1] < er_radius).astype(np.int32),
        regions=("cytosol", "er"),
        symmetry=symmetry,
    )
