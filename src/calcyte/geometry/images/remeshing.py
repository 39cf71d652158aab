"""Giving cells their size and shape, by splitting edges and by merging points into their neighbours.

Each round makes many such changes at once, in places that share no cell. None changes which regions touch.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from calcyte.geometry.building import progress
from calcyte.geometry.images.draft import Draft, distinct, dot, length, marked, normals, swept, unit
from calcyte.geometry.images.relaxing import POOR, relax
from calcyte.geometry.record import Floats, Indices

_LONGEST = {2: 1.5, 3: 1.8}  # edge, over h: just above the diagonal of a grid with that spacing
_BEARABLE = {2: 0.5, 3: 0.3}  # the quality down to which fewer cells are worth it. Relaxing then mends much.
_GOOD = {2: 0.75, 3: 0.55}
_SHARP = 0.5  # radians
_TRIED, _ALL = 6, 1000  # of a point's neighbours, the nearest


def remesh(draft: Draft, h: float, angle: float) -> None:
    """Make cells of the size `h`, or smaller where a membrane bends by more than `angle` from facet to facet."""
    progress.report(f"remeshing {len(draft.regions):,} cells")
    longest, random = _LONGEST[draft.dim] * h, np.random.default_rng(0)
    _split_long_edges(draft, longest, random)
    for _ in range(3):
        _coarsen(draft, longest, angle, random)
        for _ in range(2):
            flip(draft, longest, angle, random, _GOOD[draft.dim])
            relax(draft, 0.9)
    for _ in range(8):
        flip(draft, longest, angle, random, POOR[draft.dim])
        relax(draft, POOR[draft.dim])
    _remove_slivers(draft, longest, random)


def _remove_slivers(draft: Draft, longest: float, random: np.random.Generator) -> None:
    """What is still thin is held by a membrane, which must give way a little."""
    sliver = POOR[draft.dim] / 2
    for _ in range(12):
        if not (is_corner := marked(draft.cells[:, draft.qualities(draft.cells) < sliver], draft.count)).any():
            return
        _merge(draft, _apart(draft.cells, is_corner, random.random(draft.count)), longest, _SHARP, 1, _ALL)
        draft.drop_unused_points()
        flip(draft, longest, _SHARP, random, sliver)
        relax(draft, sliver, resistance=1)


def _split_long_edges(draft: Draft, longest: float, random: np.random.Generator) -> None:
    cells = draft.cells
    while cells.size:
        ends, edges = _edges(cells, draft.count)
        lengths = length(draft.at(ends[0]) - draft.at(ends[1]))
        is_long = lengths > longest
        cells = cells[:, is_long[edges].any(axis=0)]
        # An edge waits until it is the longest of all its cells, which keeps their shapes.
        chosen = _apart(edges, is_long, lengths * (1 + 1e-6 * random.random(len(lengths))), rounds=1)
        is_near = marked(cells, draft.count)
        _split(draft, ends[:, chosen])
        cells = draft.cells[:, np.append(is_near, np.ones(chosen.sum(), dtype=bool))[draft.cells].all(axis=0)]


def _coarsen(draft: Draft, longest: float, angle: float, random: np.random.Generator) -> None:
    waiting = np.ones(draft.count, dtype=bool)
    while waiting.sum() > 0.03 * draft.count:
        chosen = _apart(draft.cells, waiting, random.random(draft.count))
        changed = _merge(draft, chosen, longest, angle, _BEARABLE[draft.dim], _TRIED)
        waiting = ((waiting & ~chosen) | changed)[draft.drop_unused_points()]


def flip(draft: Draft, longest: float, angle: float, random: np.random.Generator, below: float) -> None:
    """Split an edge of each poor cell, and merge the new point where it does best. At worst that undoes the split."""
    qualities, count = draft.qualities(draft.cells), draft.count
    if not (is_poor := qualities < below).any():
        return
    near = marked(draft.cells[:, is_poor], count)[draft.cells].sum(axis=0) > 1
    ends, edges = _edges(draft.cells[:, near], count)
    lengths = length(draft.at(ends[0]) - draft.at(ends[1]))
    chosen = _apart(
        edges,
        marked(edges[:, is_poor[near]], len(lengths)),
        lengths * random.uniform(1, 1.4 if angle < _SHARP else 3, len(lengths)),
    )
    _split(draft, ends[:, chosen])
    _merge(draft, np.arange(draft.count) >= count, max(longest, lengths.max()) * (1 + 1e-9), angle, -1, _ALL)
    draft.drop_unused_points()


def _edges(cells: Indices, count: int) -> tuple[Indices, Indices]:
    """The two ends of each edge, and the edges of each cell."""
    keys, edges = np.unique((keys := _edge_keys(cells, count)).ravel(), return_inverse=True)
    return np.array(np.divmod(keys, count)), edges.reshape(-1, cells.shape[1])


def _edge_keys(simplices: Indices, count: int) -> Indices:
    return np.array([np.minimum(a, b) * count + np.maximum(a, b) for a, b in combinations(simplices, 2)])


def _apart(groups: Indices, is_wanted: np.ndarray, priorities: Floats, rounds: int = 3) -> np.ndarray:
    """Some of the wanted things, with no two in one column of `groups`. This is Luby's algorithm."""
    chosen, is_open = np.zeros_like(is_wanted), is_wanted.copy()
    ranks = np.empty(len(priorities), dtype=np.int32)
    ranks[np.argsort(priorities, kind="stable")] = np.arange(1, len(ranks) + 1)
    for _ in range(rounds):
        groups = groups.compress(is_open[groups].any(axis=0), axis=1)
        own = (ranks * is_open)[groups]
        chosen |= is_open & ~marked(groups[own < own.max(axis=0)], len(ranks))
        is_open &= ~chosen & ~marked(groups.compress(chosen[groups].any(axis=0), axis=1), len(ranks))
    return chosen


def _split(draft: Draft, ends: Indices) -> None:
    """Put a point in the middle of some edges, which are sorted and share no cell."""
    count, is_end = draft.count, marked(ends, draft.count)
    wanted = np.append(ends[0] * count + ends[1], count**2)

    def halved(simplices: Indices) -> tuple[Indices, Indices]:
        near = np.flatnonzero(is_end[simplices].sum(axis=0) > 1)
        keys = _edge_keys(simplices[:, near], count)
        found = np.searchsorted(wanted, keys)
        hit = np.nonzero(wanted[found] == keys)
        rows, edge = near[hit[1]], found[hit]
        one, other = (np.where(simplices[:, rows] == end[edge], count + edge, simplices[:, rows]) for end in ends)
        simplices = np.hstack([simplices, other])
        simplices[:, rows] = one
        return simplices, rows

    draft.points = np.hstack([draft.points, draft.at(ends).mean(axis=1)])
    draft.cells, rows = halved(draft.cells)
    draft.regions = np.append(draft.regions, draft.regions[rows])
    draft.facets, rows = halved(draft.facets)
    draft.debts[rows] /= 2
    draft.patches, draft.debts = (
        np.append(draft.patches, draft.patches[rows]),
        np.append(draft.debts, draft.debts[rows]),
    )


def _merge(draft: Draft, chosen: np.ndarray, longest: float, angle: float, floor: float, tried: int) -> np.ndarray:
    """Merge each chosen point into the neighbour that leaves the best cells, if any will do. Mark the points around."""
    count = draft.count
    star, centres = _stars(draft.cells, chosen)
    cells = draft.cells.take(star, axis=1)
    gone, kept = np.divmod(distinct((centres * count + cells)[cells != centres]), count)
    allowed = _keeps_membranes(draft, chosen, gone, kept, angle)
    # No edge may get too long.
    pair, other = _matches(gone[allowed], gone)
    too_far = length(draft.at(kept[allowed][pair]) - draft.at(kept[other])) > longest
    allowed[np.flatnonzero(allowed)[pair[too_far]]] = False
    gone, kept = gone[allowed], kept[allowed]
    order = np.lexsort((length(draft.at(gone) - draft.at(kept)), gone))
    nearest = order[np.arange(len(gone)) - np.searchsorted(gone, gone) < tried]
    gone, kept = gone[nearest], kept[nearest]

    pair, row = _matches(gone, centres)
    stays = (cells.take(row, axis=1) != kept[pair]).all(axis=0)
    pair, new = pair[stays], cells.take(row[stays], axis=1)
    after, before = np.full(len(gone), np.inf), np.full(count, floor, dtype=float)
    np.minimum.at(after, pair, draft.qualities(np.where(new == gone[pair], kept[pair], new)))
    np.minimum.at(before, centres, draft.qualities(cells))
    order = np.lexsort((-after, gone))
    best = order[np.unique(gone[order], return_index=True)[1]]
    best = best[(after[best] >= before[gone[best]]) & np.isfinite(after[best])]

    target = np.arange(count)
    target[gone[best]] = kept[best]
    _rename(draft, target)
    return marked(cells[:, target[centres] != centres], count)


def _keeps_membranes(draft: Draft, chosen: np.ndarray, gone: Indices, kept: Indices, angle: float) -> np.ndarray:
    """Whether merging each point that is `gone` into one that is `kept` leaves the membranes much as they are."""
    star, centres = _stars(draft.facets, chosen)
    allowed = ~marked(centres, draft.count)[gone]
    one, other = np.divmod(distinct(_edge_keys(draft.facets, draft.count)), draft.count)
    linked = csr_array((np.ones(2 * len(one)), (np.r_[one, other], np.r_[other, one])), (draft.count, draft.count))
    along = _matches(gone * draft.count + kept, distinct(centres * draft.count + draft.facets[:, star]))[0]
    gone, kept = gone[along], kept[along]
    pair, row = _matches(gone, centres)
    old = draft.facets.take(star[row], axis=1)
    vanishes = (old == kept[pair]).any(axis=0)
    before, after = (unit(normals(draft.at(facets))) for facets in (old, np.where(old == gone[pair], kept[pair], old)))
    is_bent = np.abs(dot(before, unit(draft.at(kept) - draft.at(gone))[:, pair])) > np.sin(angle)
    is_bent |= ~vanishes & (dot(before, after) < np.cos(2 * angle))
    # Each patch at the point must lose a facet and keep one. Then a seam only gets shorter, and no contact is lost.
    keys, patch = np.unique(pair * len(draft.sides) + draft.patches[star[row]], return_inverse=True)
    is_torn = ~(marked(patch[vanishes], len(keys)) & marked(patch[~vanishes], len(keys)))
    # Two points with a neighbour in common but no facet with it are on a ring, which would be pinched shut.
    common = linked[gone].multiply(linked[kept]).sum(axis=1)
    is_ring = common != (draft.dim - 2) * np.bincount(pair[vanishes], minlength=len(gone))
    allowed[along] = ~(is_ring | marked(np.r_[pair[is_bent], keys[is_torn] // len(draft.sides)], len(gone)))
    return allowed


def _rename(draft: Draft, target: Indices) -> None:
    """Put its target in the place of each point, and drop the cells and facets that then have a corner twice."""

    def is_whole(simplices: Indices) -> np.ndarray:
        return np.logical_and.reduce([a != b for a, b in combinations(simplices, 2)])

    cells, facets = target[draft.cells], target[draft.facets]
    star, centres = _stars(draft.facets, target != np.arange(draft.count))
    stays = is_whole(facets)
    # The facets of a patch that stay around a point share the debts of all that were there.
    owed = draft.debts[star] - swept(draft.at(draft.facets[:, star]), draft.at(facets[:, star]))
    heirs = np.unique(centres * len(draft.sides) + draft.patches[star], return_inverse=True)[1]
    draft.debts[star] = np.bincount(heirs, owed)[heirs] / np.bincount(heirs, stays[star])[heirs]
    draft.facets, draft.patches, draft.debts = facets.compress(stays, axis=1), draft.patches[stays], draft.debts[stays]
    stays = is_whole(cells)
    draft.cells, draft.regions = cells.compress(stays, axis=1), draft.regions[stays]


def _stars(simplices: Indices, chosen: np.ndarray) -> tuple[Indices, Indices]:
    """The simplices that have a chosen corner, and that corner, in rising order."""
    corner, star = np.nonzero(chosen[simplices])
    order = np.argsort(simplices[corner, star], kind="stable")
    return star[order], simplices[corner, star][order]


def _matches(wanted: Indices, ordered: Indices) -> tuple[Indices, Indices]:
    """All pairs of places at which the two arrays are equal."""
    first, last = np.searchsorted(ordered, wanted), np.searchsorted(ordered, wanted, side="right")
    which = np.repeat(np.arange(len(wanted)), last - first)
    return which, np.arange(len(which)) + (last - np.cumsum(last - first))[which]
