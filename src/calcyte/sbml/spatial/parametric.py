"""Parametric geometry: triangles that fill the regions in 2D, and that enclose them in 3D."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.building.mending import mended
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.geometry.surfaces.edges import open_edges
from calcyte.geometry.surfaces.volume import mesh_surfaces
from calcyte.sbml.library import word
from calcyte.sbml.spatial.arrays import numbers

_BOX = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]  # its faces' corners


def triangles_of(
    definition: Any, names: dict[str, str], box: Floats, length: float
) -> tuple[Floats, dict[str, Indices]]:
    """The points in µm, and the triangles of each region. `names` has the region of each type of domain."""
    given, dim = definition.getSpatialPoints(), box.shape[1]
    if given is None or dim == 1:
        raise GeometryError("The file's parametric geometry needs points in two or three dimensions.")
    points = numbers(
        given.getArrayData(), word("CompressionKind", given.getCompression()), None, "The list of spatial points"
    )
    points, found = length * points[: len(points) // dim * dim].reshape(-1, dim), defaultdict(list)
    for one in definition.getListOfParametricObjects():
        what = f"The parametric object {one.getId()!r}"
        corners = numbers(one.getPointIndex(), word("CompressionKind", one.getCompression()), None, what)
        if one.getDomainType() not in names:
            raise GeometryError(
                f"{what} is of {one.getDomainType()!r}. Give it the type of the volume that it encloses."
            )
        if not len(corners) or len(corners) % 3 or not np.isin(corners, np.arange(len(points))).all():
            raise GeometryError(f"{what} must list triangles, as three of the {len(points):,} points each.")
        triangles, hair = corners.astype(np.int64).reshape(-1, 3), 1e-9 * np.ptp(box, axis=0)
        is_astray = not ((points[triangles] >= box[0] - hair) & (points[triangles] <= box[1] + hair)).all()
        is_open = dim == 3 and len(open_edges(np.unique(points, axis=0, return_inverse=True)[1][triangles])) > 0
        if faults := ["is an open surface"] * is_open + ["lies outside the file's own box"] * is_astray:
            raise GeometryError(f"{what} {' and '.join(faults)}, so it bounds no region. Mend it in the file.")
        found[names[one.getDomainType()]].append(triangles)
    return points, {name: np.concatenate(parts) for name, parts in found.items()}


def filled(points: Floats, triangles: dict[str, Indices]) -> MeshRecord:
    cells = np.concatenate(list(triangles.values()))
    used, cells = np.unique(cells, return_inverse=True)
    regions = np.repeat(np.arange(len(triangles), dtype=np.int32), [len(own) for own in triangles.values()])
    return mended(MeshRecord(points[used], cells.reshape(-1, 3), regions, tuple(triangles)), hollow=True)


def enclosed(
    points: Floats, triangles: dict[str, Indices], around: str | None, box: Floats, h: float | None
) -> MeshRecord:
    """The region `around` them fills the rest of the box."""
    surfaces = {name: (points, own) for name, own in triangles.items()}
    if around:
        faces = np.array(_BOX)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
        surfaces = {around: (np.array(list(product(*box.T))), faces), **surfaces}
    return mesh_surfaces(surfaces, h)
