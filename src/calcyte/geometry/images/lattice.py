"""Filling voxels with cells that are small at the membranes and grow away from them.

A cube is cut into simplices, and these are halved again and again in Maubach's order, which leads to the same simplices
in cubes of half the size. A voxel at a membrane is halved once more, at its centre. Then no cell has all its corners on
the membrane, and none goes flat when the membrane is smoothed.
"""

from itertools import permutations, product

import numpy as np

from calcyte.geometry.images.draft import OUTSIDE, Draft
from calcyte.geometry.record import Floats, Indices


def at_membranes(voxels: Indices) -> np.ndarray:
    """The voxels of a region that have something else beside them, if only at a corner."""
    return (_around(voxels, np.minimum) != _around(voxels, np.maximum)) & (voxels != OUTSIDE)


def _around(values: np.ndarray, extreme: np.ufunc, beyond: int = OUTSIDE) -> np.ndarray:
    """The extreme of each value and its neighbours. Importing SciPy's filters would take as long as a 2D mesh does."""
    values = np.pad(values, 1, constant_values=beyond)
    for _ in range(values.ndim):
        values = np.moveaxis(extreme(extreme(values[:-2], values[1:-1]), values[2:]), 0, -1)
    return values


def filled(voxels: Indices, finest: np.ndarray, planes: list[Floats]) -> Draft:
    """Mesh the regions in `voxels[x, y, z]`, which lie between `planes`. `finest` is from `at_membranes`."""
    dim, x = voxels.ndim, _simplices(finest)  # in half voxels
    around = np.pad(voxels, 1, constant_values=OUTSIDE)
    regions = around[tuple(np.minimum(x.sum(axis=1) // (2 * dim + 2), np.array(voxels.shape)[:, None]) + 1)]
    x, regions = x[:, :, regions != OUTSIDE], regions[regions != OUTSIDE].astype(int)
    is_left_handed = np.linalg.det((x[:, 1:] - x[:, :1]).T) < 0
    x[:, :2, is_left_handed] = x[:, 1::-1, is_left_handed]
    places, cells = _numbered(x, around != OUTSIDE)

    for axis, end in np.ndindex(dim, 2):
        np.moveaxis(around, axis, 0)[-end] = -2 - 2 * axis - end
    centred = np.flatnonzero(
        x[0, -1] % 2
    )  # the last corner is a voxel's centre, and the others are on one of its faces
    face = (x[:, :-1, centred].min(axis=1) + x[:, :-1, centred].max(axis=1)) // 2
    beyond = around[tuple((2 * face - x[:, -1, centred]) // 2 + 1)]
    is_facet = beyond < regions[centred]
    sides, patches = np.unique(
        8 + beyond[is_facet].astype(int) + (regions[centred[is_facet]] << 32), return_inverse=True
    )
    facets = cells[:-1, centred[is_facet]]
    points = [np.interp(place / 2, np.arange(len(own)), own) for place, own in zip(places, planes, strict=True)]
    return Draft(
        points=np.array(points),
        cells=cells,
        regions=regions,
        facets=np.ascontiguousarray(facets if dim == 2 else facets[::-1]),
        patches=patches,
        sides=np.column_stack([sides >> 32, sides % 2**32 - 8]),
        debts=np.zeros(len(patches)),
        box=np.array([own[[0, -1]] for own in planes]),
    )


def _simplices(finest: np.ndarray) -> Indices:
    """Corners as `[axis, corner, cell]`. An edge is halved if all the cubes around it are to be, so the cells fit."""
    dim, levels = finest.ndim, [finest]
    while max(levels[-1].shape) > 1:
        grown = np.pad(_around(levels[-1], np.maximum, False), [(0, size % 2) for size in levels[-1].shape])
        levels.append(np.logical_or.reduce([grown[tuple(np.s_[k::2] for k in ks)] for ks in np.ndindex(*[2] * dim)]))
    paths = np.array([np.tri(dim + 1, dim, -1, dtype=np.int32)[:, order] for order in permutations(range(dim))])
    x, done = paths.T << len(levels), []
    for level, cubes in reversed(list(enumerate(levels))):
        x = x[:, :, (x.min(axis=1) < 2 * np.array(finest.shape)[:, None]).all(axis=0)]
        for k in range(dim, 0, -1) if level else [dim]:
            middle, is_halved = (x[:, 0] + x[:, k]) // 2, True
            for shift in product((0, 1), repeat=dim):
                cube = np.ravel_multi_index((middle - np.array(shift)[:, None]) >> (level + 1), cubes.shape, "clip")
                is_halved &= cubes.ravel()[cube]
            done.append(x[:, :, ~is_halved])
            one = x[:, :, is_halved]
            other = np.concatenate([one[:, 1 : k + 1], one[:, k:]], axis=1)
            one[:, k] = other[:, k] = middle[:, is_halved]
            x = np.concatenate([one, other], axis=2)
    return np.concatenate([*done, x], axis=2)


def _numbered(x: Indices, is_meshed: np.ndarray) -> tuple[Indices, Indices]:
    """Points and cells. Voxels that meet only at an edge or a corner get a point each, or species would leak there."""
    dim, shape = len(x), 2 * np.array(is_meshed.shape)
    keys, cells = np.unique(np.ravel_multi_index(tuple(x), shape).ravel(), return_inverse=True)
    places, cells = np.array(np.unravel_index(keys, shape)), cells.reshape(dim + 1, -1).copy()
    octants = np.array(list(np.ndindex(*[2] * dim)))
    codes = np.sum([is_meshed[*(places + 1 + own[:, None]) // 2] << bit for bit, own in enumerate(octants)], axis=0)
    pieces = np.zeros((2 ** len(octants), *[2] * dim), dtype=int)
    for code in np.unique(codes):
        pieces[code] = _pieces((code >> np.arange(len(octants)) & 1).reshape([2] * dim))
    corner, cell = np.nonzero((pieces.reshape(len(pieces), -1).max(axis=1) > 1)[codes][cells])
    octant = (x[:, :, cell].mean(axis=1) > x[:, corner, cell]).astype(int)
    piece = pieces[codes[cells[corner, cell]], *octant]
    corner, cell, piece = corner[piece > 1], cell[piece > 1], piece[piece > 1]
    copies, numbers = np.unique(8 * cells[corner, cell] + piece, return_inverse=True)
    cells[corner, cell] = len(keys) + numbers
    return np.hstack([places, places[:, copies // 8]]), cells


def _pieces(is_there: np.ndarray) -> Indices:
    """Number from 1 the pieces that faces join, among the voxels around a point."""
    numbers = is_there * np.arange(1, is_there.size + 1).reshape(is_there.shape)
    for axis in list(range(is_there.ndim)) * is_there.size:
        numbers = is_there * np.maximum(numbers, np.flip(numbers, axis))
    return np.searchsorted(np.union1d(0, numbers), numbers)
