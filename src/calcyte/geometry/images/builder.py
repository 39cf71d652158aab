"""`from_image`: checking its arguments, and the recipe of its mesh."""

import hashlib
import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments, progress, simplices
from calcyte.geometry.building.arguments import MAX_CELLS, Length
from calcyte.geometry.building.cache import cached
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.images import labels
from calcyte.geometry.images.draft import OUTSIDE
from calcyte.geometry.images.labels import Regions
from calcyte.geometry.images.voxels import BEND, DENSITY, Voxels
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.partition.splitting import split
from calcyte.geometry.record import MeshRecord
from calcyte.imagefiles.reading import read_image
from calcyte.parallel import on_root, warn

_ACROSS = 40  # cells along the diagonal, by default


def from_image(
    path_or_array: Any,
    regions: Regions,
    voxel: Length | None = None,
    h: Length | None = None,
    *,
    origin: Length = 0,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """Mesh a segmented image, with smooth membranes. The regions keep their voxels' volumes and contacts.

    Where a region is cut by the image's edge, its facets have the tags of `box`. All others have the tag "membrane".

    Args:
        path_or_array: A TIFF, OME-TIFF or PNG file, or an array indexed by [y, x] or [z, y, x]. As in `Grid`, the
            first row is at the lowest y.
        regions: For each name a label, or a list of labels that are joined. Labels that are not named are outside.
        voxel: Its size: one length, or one for each of x, y and z. By default it is the file's.
        h: The size of the cells, which are smaller on tight curves. By default it is a fortieth of the regions'
            diagonal, and at least two voxels.
        origin: The centre of the first voxel, as in `Grid`.
    """
    return image_in_box(path_or_array, regions, voxel, h, origin=origin, box=None, max_cells=max_cells, comm=comm)


def image_in_box(
    image: Any,
    regions: Regions,
    voxel: Length | None = None,
    h: Length | None = None,
    *,
    origin: Length = 0,
    box: Any,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """`from_image`, with the walls at the low and the high corner of a `box` in µm."""
    named, size = labels.checked_regions(regions), None if h is None else arguments.positive("h", h)
    voxels: Voxels = comm.bcast(on_root(comm, lambda: _voxels(image, named, voxel, origin, box)))
    if size is None:
        size = max(math.hypot(*map(np.ptp, voxels.planes)) / _ACROSS, 2 * float(voxels.size.min()))
    return _build(voxels, size, max_cells, 1, comm)


def _voxels(image: Any, regions: dict[str, list[int]], voxel: Length | None, origin: Length, box: Any) -> Voxels:
    name = "The image"
    if isinstance(image, str | os.PathLike):
        name, file = str(image), read_image(image, GeometryError)
        image, voxel = file.values, file.voxel if voxel is None else voxel
    values = labels.checked_array(image)
    labels.check_labelling(values, regions, name)
    if voxel is None:
        sizes = "voxel=(0.1, 0.1, 0.5) for x, y and z" if values.ndim == 3 else "voxel=0.1"
        raise GeometryError(f"{name} has no voxel size. Give it in µm, as in {sizes}.")
    size = np.array([arguments.positive("voxel", one) for one in arguments.point("voxel", voxel, values.ndim)])
    axes = zip(arguments.point("origin", origin, values.ndim), size, values.shape[::-1], strict=True)
    planes = [first + step * (np.arange(count + 1) - 0.5) for first, step, count in axes]
    voxels = Voxels(labels.region_numbers(values.T, regions), tuple(regions), planes, size)
    if box is not None:
        voxels = voxels.cut(*np.array(box, dtype=float)[:, : values.ndim])
        if empty := [name for number, name in enumerate(regions) if number not in voxels.numbers]:
            raise GeometryError(f"Region {empty[0]!r} lies outside the box. Leave it out, or widen the box.")
    return voxels.cropped()


def _build(voxels: Voxels, h: float, max_cells: float, factor: float, comm: MPI.Comm) -> Geometry:
    """An image has no detail below a voxel, so much smaller cells come from splitting, which all ranks share."""
    size, limit = h / factor, arguments.limit_size if factor == 1 else arguments.limit_refined_size

    def make() -> MeshRecord:
        with np.errstate(over="ignore"):
            bulk = DENSITY[voxels.dim] * np.sum(voxels.numbers != OUTSIDE) * np.prod(voxels.size / size)
        limit(bulk, max_cells, arguments.MESHER_BYTES / comm.size)
        record = _meshed(voxels, size * parts, BEND / factor)
        limit(len(record.cells) * parts**voxels.dim, max_cells, 0)
        if factor == 1:
            _warn_of_leaks(voxels, record)
        return record

    parts = int(np.clip(voxels.size.min() / size + 1e-9, 1, 1e9))
    with progress.shown(comm):
        geometry = split(distribute(make, comm), parts)
    return replace(geometry, _mesh_anew=lambda more, comm: _build(voxels, h, max_cells, factor * more, comm))


def _meshed(voxels: Voxels, h: float, bend: float) -> MeshRecord:
    def label_image(*_key: object) -> MeshRecord:
        return voxels.meshed(h, bend)

    if voxels.dim < 3:  # quicker than the cache
        return label_image()
    digest = hashlib.sha256(b"".join(array.tobytes() for array in (voxels.numbers, voxels.size, *voxels.planes)))
    return cached(label_image, digest.hexdigest(), voxels.numbers.shape, voxels.names, h, bend, mends_itself=True)


def _warn_of_leaks(voxels: Voxels, record: MeshRecord) -> None:
    """Pieces that touch at a corner are meshed apart, unless another region holds on to that corner."""
    if not (np.bincount(np.ravel(record.tagged.get("membrane", 0))) >= 4).any():  # so many facets meet there
        return
    from scipy import ndimage

    for number, span in enumerate(ndimage.find_objects(voxels.numbers + 1)):
        if (pieces := ndimage.label(voxels.numbers[span] == number)[1]) > 1:
            cells = record.cells[record.cell_regions == number].astype(np.int32)
            group = simplices.groups(len(record.points), np.repeat(cells[:, 0], record.dim), cells[:, 1:].ravel())
            if (joined := len(np.unique(group[cells[:, 0]]))) < pieces:
                warn(
                    MPI.COMM_SELF,
                    f"Region {record.regions[number]!r} has {pieces} pieces in the image but {joined} in the mesh: "
                    "some touch at a voxel's edge or corner, and species can pass there. "
                    "To keep them apart, make each a region of its own, or erase those voxels.",
                )
