"""Moving the vertices of the two membranes until their flat facets enclose the volumes of the round shapes."""

from dataclasses import replace

import numpy as np

from calcyte.geometry.building import simplices
from calcyte.geometry.building.simplices import NOBODY, qualities
from calcyte.geometry.morphology.skeleton import SLIVER, Skeleton
from calcyte.geometry.record import Floats, Indices, MeshRecord

_CLOSE_ENOUGH = 0.01  # of each volume: such a mesh is left as it is
_ROUNDS = 4
_TOO_FLAT = 0.01  # a cell of a lower quality is thickened to twice this
_SAMPLES = (np.ones((3, 3)) + 3 * np.eye(3)) / 6  # on a facet: their mean is exact for a gap that is quadratic


def fitted(record: MeshRecord, cell: Skeleton, er: Skeleton) -> tuple[MeshRecord, Floats]:
    """The fitted mesh, and if the cell's volume is still off, the places that are most to blame.

    Rings give a smooth tube its volume, but balls, forks and sharp bends miss theirs by several per cent.
    """
    beyond, x = simplices.neighbours(record.cells), record.points
    in_er, quality = record.cell_regions == record.regions.index("er"), qualities(x, record.cells)
    membranes = [
        (_facing_out(record, beyond == NOBODY), cell),
        (_facing_out(record, in_er[:, None] & ~in_er[beyond]), er),
    ]
    for done in range(_ROUNDS + 1):
        shifts, errors = zip(*(_shifts(x, facets, shape) for facets, shape in membranes), strict=True)
        if done == _ROUNDS or (not done and np.abs(np.sum(errors, axis=1)).max() < _CLOSE_ENOUGH):
            break
        x = _moved(x, np.sum(shifts, axis=0), record.cells, quality, SLIVER / 2)
    blame = errors[0] * np.sign(errors[0].sum())
    misfits = x[(blame > blame.max() / 2) & (blame.sum() > _CLOSE_ENOUGH)]
    return replace(record, points=_thickened(x, record.cells)), misfits


def _thickened(x: Floats, cells: Indices) -> Floats:
    """Pull the corners of the flattest cells a little apart. Such cells come from closing a slit."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import lsqr

    for _ in range(_ROUNDS):
        quality = qualities(x, cells)
        if not (flat := (np.abs(quality) < _TOO_FLAT) & (np.abs(quality) > 1e-12)).any():
            break
        # The gradients of the barycentric coordinates are also those of the logarithm of the volume.
        growth = np.linalg.inv(x[cells[flat, 1:]] - x[cells[flat, :1]]).transpose(0, 2, 1)
        growth = np.concatenate([-growth.sum(axis=1, keepdims=True), growth], axis=1)
        growth *= np.abs(quality[flat, None, None])
        # Flat cells share corners, so the shortest move is sought that thickens all at once.
        rows, columns = np.arange(len(growth)).repeat(12), (3 * cells[flat, :, None] + np.arange(3)).ravel()
        slopes = coo_array((growth.ravel(), (rows, columns)), shape=(len(growth), x.size))
        shifts = lsqr(slopes, 2 * _TOO_FLAT - np.abs(quality[flat]), iter_lim=50)[0]
        x = _moved(x, shifts.reshape(x.shape), cells, quality, _TOO_FLAT)
    return x


def _facing_out(record: MeshRecord, chosen: np.ndarray) -> Indices:
    """Some faces of cells, with their corners in the order that gives a normal out of the cell."""
    facets = simplices.faces(record.cells, chosen)
    inward = qualities(record.points, np.column_stack([facets, record.cells[chosen]])) > 0
    return np.where(inward[:, None], facets[:, ::-1], facets)


def _shifts(x: Floats, facets: Indices, shape: Skeleton) -> tuple[Floats, Floats]:
    """For each vertex, the move that closes the mean gap of its facets, and its share of the volume's error."""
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
    return shifts, excess / (np.sum(normals * corners[:, 0]) / 3)


def _moved(x: Floats, shifts: Floats, cells: Indices, quality: Floats, least: float) -> Floats:
    """Move the vertices, but less far where a cell would fall below the `least` quality and below its former one."""
    floor, watched = np.minimum(least, 0.9 * np.abs(quality)), np.arange(len(cells))
    part = np.ones(len(x))
    while len(watched):
        spoilt = np.sign(quality[watched]) * qualities(x + part[:, None] * shifts, cells[watched]) < floor[watched]
        held = np.zeros(len(x), dtype=bool)
        held[cells[watched[spoilt]]] = True
        held &= part > 0
        part[held] = np.where(part[held] > 0.2, part[held] / 2, 0)
        watched = np.flatnonzero(held[cells].any(axis=1))
    return x + part[:, None] * shifts
