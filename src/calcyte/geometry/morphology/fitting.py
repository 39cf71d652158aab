"""Moving the vertices of the two membranes until their flat facets enclose the volumes of the round shapes."""

from dataclasses import replace

import numpy as np

from calcyte.geometry.building import simplices
from calcyte.geometry.building.simplices import NOBODY, qualities
from calcyte.geometry.morphology.skeleton import SLIVER, Skeleton
from calcyte.geometry.record import Floats, Indices, MeshRecord

_CLOSE_ENOUGH = 0.01  # of each volume: such a mesh is left as it is
_ROUNDS = 4
_SAMPLES = (np.ones((3, 3)) + 3 * np.eye(3)) / 6  # on a facet: their mean is exact for a gap that is quadratic


def fitted(record: MeshRecord, cell: Skeleton, er: Skeleton) -> MeshRecord:
    """Rings give a smooth tube its volume, but balls, forks and sharp bends miss theirs by several per cent."""
    beyond, x = simplices.neighbours(record.cells), record.points
    in_er, quality = record.cell_regions == record.regions.index("er"), qualities(x, record.cells)
    membranes = [
        (_facing_out(record, beyond == NOBODY), cell),
        (_facing_out(record, in_er[:, None] & ~in_er[beyond]), er),
    ]
    for done in range(_ROUNDS):
        shifts, errors = zip(*(_shifts(x, facets, shape) for facets, shape in membranes), strict=True)
        if not done and max(np.abs(errors)) < _CLOSE_ENOUGH:
            break
        x = _moved(x, np.sum(shifts, axis=0), record.cells, quality)
    return replace(record, points=x)


def _facing_out(record: MeshRecord, chosen: np.ndarray) -> Indices:
    """Some faces of cells, with their corners in the order that gives a normal out of the cell."""
    facets = simplices.faces(record.cells, chosen)
    inward = qualities(record.points, np.column_stack([facets, record.cells[chosen]])) > 0
    return np.where(inward[:, None], facets[:, ::-1], facets)


def _shifts(x: Floats, facets: Indices, shape: Skeleton) -> tuple[Floats, float]:
    """The move of each vertex that closes the mean gap of its facets, and the relative error of the volume."""
    corners = x[facets] - x[0]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    areas = np.linalg.norm(normals, axis=1)
    gaps = shape.gaps((_SAMPLES @ x[facets]).reshape(-1, 3)).reshape(-1, 3)
    excess = np.bincount(facets.ravel(), (areas[:, None] * gaps @ _SAMPLES).ravel() / 3, len(x))
    growth = np.zeros_like(x)  # the volume's gradient
    np.add.at(growth, facets, normals[:, None] / 3)
    # In a deep crease the normals cancel, and a vertex would have to go far to make a difference.
    squares = np.maximum(np.sum(growth**2, axis=1), np.bincount(facets.ravel(), areas.repeat(3) / 4, len(x)) ** 2)
    shifts = -growth * (excess / np.where(squares > 0, squares, 1))[:, None]
    return shifts, float(excess.sum() / (np.sum(normals * corners[:, 0]) / 3))


def _moved(x: Floats, shifts: Floats, cells: Indices, quality: Floats) -> Floats:
    """Move the vertices, but less far where a cell would become a sliver, or a sliver flatter than it was at first."""
    floor, watched = np.minimum(SLIVER / 2, 0.9 * np.abs(quality)), np.arange(len(cells))
    part = np.ones(len(x))
    while len(watched):
        spoilt = np.sign(quality[watched]) * qualities(x + part[:, None] * shifts, cells[watched]) < floor[watched]
        held = np.zeros(len(x), dtype=bool)
        held[cells[watched[spoilt]]] = True
        held &= part > 0
        part[held] = np.where(part[held] > 0.2, part[held] / 2, 0)
        watched = np.flatnonzero(held[cells].any(axis=1))
    return x + part[:, None] * shifts
