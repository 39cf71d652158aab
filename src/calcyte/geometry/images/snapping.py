"""Moving a mesh's membranes onto the true ones, which are found by asking for the region at points."""

from collections.abc import Callable

import numpy as np

from calcyte.geometry.images.draft import Draft, dot, length, marked, normals, summed, unit
from calcyte.geometry.images.smoothing import approach
from calcyte.geometry.record import Floats, Indices

type RegionAt = Callable[[Floats], Indices]

_HALVINGS = 32
_SEARCHED = np.linspace(-1, 1, 10)  # along a normal, in samples' spacings
_ROUNDS = 3
_ALIGNED = 0.8  # the cosine between two normals
_DAMPING = 0.02  # keeps a point from sliding far along a membrane that is nearly flat


def snap(draft: Draft, region_at: RegionAt, spacing: float) -> None:
    """Each point goes to where the true tangent planes around it meet, which finds edges and seams, and then onto the
    membrane itself."""
    is_membrane = ~draft.on_wall()
    if not is_membrane.any():
        return
    facets, patches, is_free = draft.facets[:, is_membrane], draft.patches[is_membrane], ~draft.pinned()
    for _ in range(_ROUNDS):
        planes = _planes(draft.at(facets), draft.sides[patches], region_at, spacing)
        approach(draft, draft.points + _to_planes(draft, facets, *planes))
    patch = np.zeros(draft.count, dtype=int)
    patch[facets] = patches
    on_one = np.flatnonzero(marked(facets, draft.count) & ~marked(facets[patch[facets] != patches], draft.count))
    directions = unit(is_free * summed(facets, normals(draft.at(facets)), draft.count))[:, on_one]
    target = draft.points.copy()
    target[:, on_one] = _crossings(region_at, draft.at(on_one), spacing * directions, draft.sides[patch[on_one]].T)[0]
    approach(draft, target)


def misfit(draft: Draft, region_at: RegionAt, spacing: float) -> float:
    """The share of the membranes' area that does not lie along a true membrane."""
    is_membrane = ~draft.on_wall()
    x = draft.at(draft.facets[:, is_membrane])
    own, true = normals(x), _planes(x, draft.sides[draft.patches[is_membrane]], region_at, spacing)[1]
    return float(np.average(dot(unit(own), true) < _ALIGNED, weights=length(own))) if x.size else 0


def _planes(x: Floats, sides: Indices, region_at: RegionAt, spacing: float) -> tuple[Floats, Floats]:
    """For each facet, a point and the normal of the true membrane at its centre. The normal is 0 if none is there."""
    dim, near = len(x), 0.99 * x.mean(axis=1, keepdims=True) + 0.01 * x
    along = np.tile(spacing * unit(normals(x)), dim)
    found, is_found = _crossings(region_at, near.reshape(dim, -1), along, np.tile(sides.T, dim))
    found = found.reshape(x.shape)
    return found[:, 0], unit(normals(found)) * is_found.reshape(dim, -1).all(axis=0)


def _to_planes(draft: Draft, facets: Indices, on_plane: Floats, n: Floats) -> Floats:
    """The steps by least squares."""
    is_free = ~draft.pinned()
    pull = sum(summed(own, n * dot(n, on_plane - draft.at(own)), draft.count) for own in facets) * is_free
    stiffness = summed(facets, n * n[:, None], draft.count) * is_free * is_free[:, None]
    return np.linalg.solve(stiffness.T + _DAMPING * np.eye(draft.dim), pull.T[:, :, None])[:, :, 0].T


def _crossings(region_at: RegionAt, x: Floats, along: Floats, sides: Indices) -> tuple[Floats, np.ndarray]:
    """The nearest places on some lines at which the first side gives way to the second, and whether there is one."""
    samples = x[:, None] + along[:, None] * _SEARCHED[:, None]
    regions = region_at(samples)
    crosses = (regions[:-1] == sides[0]) & (regions[1:] == sides[1])
    nearest = np.where(crosses, np.abs(_SEARCHED[:-1] + _SEARCHED[1:])[:, None], np.inf).argmin(axis=0)
    lines, is_found = np.arange(len(nearest)), crosses.any(axis=0)
    found = bisected(region_at, samples[:, nearest, lines], samples[:, nearest + 1, lines], sides[0])
    return np.where(is_found, found, x), is_found


def bisected(region_at: RegionAt, inner: Floats, outer: Floats, regions: Indices) -> Floats:
    """Where each region ends, on the way from a point in it to a point beyond."""
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        is_inside = region_at(middle) == regions
        inner, outer = np.where(is_inside, middle, inner), np.where(is_inside, outer, middle)
    return (inner + outer) / 2
