"""Meshing a shape that is known only by a function, which gives the label at any point."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.building.arguments import MAX_CELLS, Length
from calcyte.geometry.building.running import Recipe
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.images import labels, snapping
from calcyte.geometry.images.labels import Regions
from calcyte.geometry.images.remeshing import remesh
from calcyte.geometry.images.voxels import BEND, DENSITY, Voxels
from calcyte.geometry.record import Factors, Floats, Indices, MeshRecord
from calcyte.geometry.shapes import grids
from calcyte.parallel import warn

_FEWEST = {1: 4096, 2: 128, 3: 24}  # samples along the box's longest side, so that a large h misses little
_MISFIT = 0.02  # of the membranes, from which the samples are too few


def from_function(
    label_at: Callable[[Floats], Any],
    regions: Regions,
    box: Any,
    h: Length,
    *,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """Mesh what lies between the low and the high corner of a `box` in µm, which have one to three coordinates.

    `label_at` gets points within the box as rows of x, y and z, with 0 for an axis that the box lacks. It is sampled
    at least every `h`, and a part that is thinner than that may be missed. `regions` and the tags are `from_image`'s.
    """
    named, h = labels.checked_regions(regions), arguments.positive("h", h)
    low, high = np.array(box, dtype=float).reshape(2, -1)
    sides, dim = np.array([arguments.positive("A side of the box", side) for side in high - low]), len(low)

    def region_at(x: Floats) -> Indices:
        points = np.zeros((x[0].size, 3))
        points[:, :dim] = np.clip(x.reshape(dim, -1).T, low, high)
        return labels.region_numbers(np.broadcast_to(label_at(points), len(points)), named).reshape(x.shape[1:])

    def make(factors: Factors) -> MeshRecord:
        factor = math.prod(factors)
        step = min(h, sides.max() / _FEWEST[dim]) / factor
        for spacing in (step, step / 2):
            planes = [grids.uniform(start, side, spacing) for start, side in zip(low, sides, strict=True)]
            voxels = _sampled(region_at, tuple(named), planes)
            if missed := [name for number, name in enumerate(named) if number not in voxels.numbers]:
                continue
            if dim == 1:
                return voxels.line(h / factor)
            draft = voxels.smoothed()
            snapping.snap(draft, region_at, spacing)
            if (misfit := snapping.misfit(draft, region_at, spacing)) < _MISFIT:
                break
        if missed:
            raise GeometryError(
                f"Region {missed[0]!r} was not found at points {spacing:.3g} µm apart. "
                "Choose a smaller h if it is thinner than that, or check that it lies within the box."
            )
        if misfit >= _MISFIT:
            warn(
                MPI.COMM_SELF,
                f"This shape has details below {2 * spacing:.2g} µm, and {misfit:.0%} of the mesh's membranes do not "
                "follow it. Choose a smaller h.",
            )
        remesh(draft, h / factor, BEND / factor)
        snapping.snap(draft, region_at, spacing)
        return draft.record(voxels.names)

    cells = DENSITY[dim] * math.prod(grids.steps(side, h) for side in sides)
    return Recipe(make, dim, cells, max_cells).build(comm)


def _sampled(region_at: snapping.RegionAt, names: tuple[str, ...], planes: list[Floats]) -> Voxels:
    """On a line, the voxels end just where their regions do."""
    centres = np.array(np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in planes), indexing="ij"))
    numbers, size = region_at(centres), np.array([own[1] - own[0] for own in planes])
    if len(planes) == 1:
        between = snapping.bisected(region_at, centres[:, :-1], centres[:, 1:], numbers[:-1])
        planes = [np.r_[planes[0][0], between[0], planes[0][-1]]]
    return Voxels(numbers, names, planes, size)
