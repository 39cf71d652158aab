"""Intervals, rectangles and bricks on a regular grid, or refined at points by Gmsh."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from numbers import Integral

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.building.arguments import MAX_CELLS, Length
from calcyte.geometry.building.cache import cached
from calcyte.geometry.building.gmsh_session import copy_mesh, scratch_model
from calcyte.geometry.building.running import GRID_BYTES, Recipe
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.ranks import centres
from calcyte.geometry.record import Factors, Floats, Indices, MeshRecord, Slicer
from calcyte.geometry.shapes import grids, sizing
from calcyte.geometry.shapes.sizing import PointSizes, Refine

FACES = (("left", "right"), ("bottom", "top"), ("back", "front"))

type _Regions = Mapping[str, tuple[Length, Length]]
type _Extents = dict[str, list[list[float]]]  # checked `_Regions`, in µm
type _Blocks = dict[str, tuple[slice, ...]]


def box(
    size: Length,
    h: Length,
    *,
    origin: Length = 0,
    periodic: bool | Sequence[int] = False,
    regions: _Regions | None = None,
    refine: Refine | None = None,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """A box of "cytosol" with one, two or three side lengths, on a grid of spacing at most `h`.

    `regions` maps names to the (low, high) corners of boxes, which are carved out in that order.
    `periodic` is True or the axes whose ends are joined. The other faces are tagged "left" and
    "right" (x), "bottom" and "top" (y), "back" and "front" (z). With `refine` there is no grid: cells
    grow to `h` from `size` at each `(point, size)`.
    """
    sides = [arguments.positive("size", side) for side in arguments.as_list(size)]
    dim = len(sides)
    if not 1 <= dim <= 3:
        raise GeometryError(f"size has {dim} lengths. Give one, two or three.")
    h = arguments.positive("h", h)
    starts = arguments.point("origin", origin, dim)
    joined = _joined_axes(periodic, dim)

    def contains(point: list[float]) -> bool:
        return all(
            abs((x - start) / side - 0.5) <= 0.5 + 1e-9 for x, start, side in zip(point, starts, sides, strict=True)
        )

    if point_sizes := sizing.checked_refine(refine, dim, h, max(sides), contains):
        if dim == 1 or joined or regions:
            raise GeometryError("refine needs a 2D or 3D box that has no regions and is not periodic. Leave one out.")
        bulk = sizing.DENSITY[dim] * math.prod(grids.steps(side, h) for side in sides)
        cells = bulk + sizing.cells_at_points(point_sizes, dim, min(h, max(sides)))
        shape = (starts, sides, h, point_sizes)
        return Recipe(lambda factors: cached(_refined_box, *shape, math.prod(factors)), dim, cells, max_cells).build(
            comm
        )
    extents = {} if regions is None else _checked_extents(regions, dim)

    def make(factors: Factors) -> MeshRecord | Slicer:
        axes = [grids.uniform(start, side, h) for start, side in zip(starts, sides, strict=True)]
        slices = {name: _slices(name, extent, axes) for name, extent in extents.items()}
        fine = [
            grids.divided(nodes, factors, [end for one in slices.values() for end in (one[axis].start, one[axis].stop)])
            for axis, nodes in enumerate(axes)
        ]
        grid = partial(_grid, fine, joined, axes, slices)
        return grid if dim > 1 else grid(MPI.COMM_SELF)

    cells = math.factorial(dim) * math.prod(grids.steps(side, h) for side in sides)
    return Recipe(make, dim, cells, max_cells, 0 if dim > 1 else GRID_BYTES).build(comm)


def _grid(
    fine: list[Floats], joined: tuple[int, ...], axes: list[Floats], regions: _Blocks, comm: MPI.Comm
) -> MeshRecord:
    """This rank's slice of the `fine` grid. The regions are blocks of the grid of `axes`."""
    record = grids.line(fine[0], dict(zip(FACES[0], (0, -1), strict=True)))
    for levels, faces in zip(fine[1:], FACES[1:], strict=False):
        record = grids.extrude(record, levels, faces, comm if levels is fine[-1] else MPI.COMM_SELF)
    periodic_faces = {face for axis in joined for face in FACES[axis]}
    tagged = {tag: facets for tag, facets in record.tagged.items() if tag not in periodic_faces}
    record = replace(record, tagged=tagged, periodic=joined)
    return _carve(record, axes, regions, comm) if regions else record


def _refined_box(
    starts: list[float], sides: list[float], h: float, point_sizes: PointSizes, factor: float
) -> MeshRecord:
    # Gmsh's tolerances are absolute, so it gets a box of about 1 at the origin. A power of two scales exactly.
    dim, unit = len(sides), 2.0 ** round(math.log2(max(sides)))
    extent = np.array(sides) / unit
    point_sizes = tuple((tuple(np.subtract(point, starts)), size) for point, size in point_sizes)
    with scratch_model() as model:
        add = model.occ.addRectangle if dim == 2 else model.occ.addBox
        blocks = np.array(list(product(*(pairwise(sizing.layers(0, side, h / unit, factor)) for side in extent))))
        bodies = [(dim, add(*(*low, 0)[:3], *(high - low))) for low, high in blocks.mT]
        bodies = model.occ.fragment(bodies[:1], bodies[1:])[0] if len(bodies) > 1 else bodies
        sizing.generate(model, dim, h / unit, sizing.point_fields(model, point_sizes, h, unit), factor)
        tags: dict[str, list[int]] = {name: [] for pair in FACES[:dim] for name in pair}
        for _, face in model.getBoundary(bodies, oriented=False):
            offset = model.occ.getCenterOfMass(dim - 1, face)[:dim] / extent - 0.5
            axis = int(np.abs(offset).argmax())
            tags[FACES[axis][int(offset[axis] > 0)]].append(face)
        record = copy_mesh(model, dim, {"cytosol": [body for _, body in bodies]}, tags)
    return replace(record, points=record.points * unit + starts)


def _joined_axes(periodic: bool | Sequence[int], dim: int) -> tuple[int, ...]:
    if isinstance(periodic, bool | np.bool_):
        return tuple(range(dim)) if periodic else ()
    axes = arguments.as_list(periodic)
    if not all(isinstance(axis, Integral) and type(axis) is not bool and axis in range(dim) for axis in axes):
        raise GeometryError(f"periodic is {periodic!r}. Give True, or a list of axes from 0 to {dim - 1}.")
    return tuple(sorted({int(axis) for axis in axes}))


def _checked_extents(regions: _Regions, dim: int) -> _Extents:
    if not isinstance(regions, Mapping):
        raise GeometryError(f"regions is {regions!r}. Give a dict such as {{'er': (low_corner, high_corner)}}.")
    extents = {}
    for name, extent in regions.items():
        pair = arguments.as_list(extent)
        if len(pair) != 2:
            raise GeometryError(f"Region {name!r} is {extent!r}. Give its (low_corner, high_corner).")
        extents[arguments.region_name(name)] = [arguments.point(f"A corner of region {name!r}", x, dim) for x in pair]
    return extents


def _carve(record: MeshRecord, axes: list[Floats], regions: _Blocks, comm: MPI.Comm) -> MeshRecord:
    names = list(dict.fromkeys(["cytosol", *regions]))
    blocks = np.zeros([len(nodes) - 1 for nodes in axes], dtype=np.int32)
    for name, slices in regions.items():
        blocks[slices] = names.index(name)
    _check_periodic_faces(blocks, record.periodic)
    present = np.unique(blocks)
    kept = tuple(names[index] for index in present)
    if covered := [name for name in regions if name not in kept]:
        raise GeometryError(f"Later regions cover all of {covered[0]!r}. List outer boxes before inner ones.")
    block_of_cell = tuple(np.searchsorted(nodes, x) - 1 for nodes, x in zip(axes, centres(record, comm).T, strict=True))
    return replace(record, regions=kept, cell_regions=np.searchsorted(present, blocks[block_of_cell]))


def _slices(name: str, extent: list[list[float]], axes: list[Floats]) -> tuple[slice, ...]:
    """The grid blocks between a region's two corners."""
    slices = []
    for letter, nodes, start, end in zip("xyz", axes, *extent, strict=False):
        first, last = (_grid_line(nodes, position, name, letter) for position in (start, end))
        if first >= last:
            raise GeometryError(f"Region {name!r} is empty along {letter}. Give its low corner first.")
        slices.append(slice(first, last))
    return tuple(slices)


def _grid_line(nodes: Floats, position: float, name: str, letter: str) -> int:
    nearest, spacing = int(np.argmin(np.abs(nodes - position))), nodes[1] - nodes[0]
    if abs(nodes[nearest] - position) > 1e-6 * spacing:
        raise GeometryError(
            f"Region {name!r} has a face at {letter} = {position:g}, which is not a grid line. They run from "
            f"{nodes[0]:g} to {nodes[-1]:g}, {spacing:g} apart. Move it to {nodes[nearest]:g}, or change h."
        )
    return nearest


def _check_periodic_faces(blocks: Indices, periodic: tuple[int, ...]) -> None:
    """A membrane on a periodic face would have its two sides at opposite ends of the mesh."""
    for axis in periodic:
        if (blocks.take(0, axis) != blocks.take(-1, axis)).any():
            raise GeometryError(
                f"Different regions meet where the two ends of {'xyz'[axis]} are joined. "
                "Move each region off the periodic faces, or let it span the box."
            )
