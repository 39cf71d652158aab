"""Smoothing the steps out of membranes, while each part of a region keeps its volume."""

from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.sparse import csr_array

from calcyte.geometry.images.draft import Draft, distinct, length, marked, normals, summed, swept, unit
from calcyte.geometry.images.relaxing import POOR, relax
from calcyte.geometry.images.remeshing import flip
from calcyte.geometry.record import Floats, Indices

_ROUNDS = 20  # for cubic voxels. Long ones make wider steps, and get up to nine times as many.
_STEPS = 3  # in a round. After more, a process of one voxel would be too thin to get its volume back.
_REACH = 0.5  # voxels along each axis: the true membrane passes this near to every corner of the steps
_REACH_OF_SEAMS = 0.3  # or a contact of one face would shrink to nothing
_WEIGHT_OF_WALLS = 1e-9  # their points make way for a membrane, and do not pull at it


def smooth(draft: Draft, voxel: Floats) -> None:
    """Smooth a lattice. Meanwhile its voxels are scaled to cubes, so that the steps are alike on all axes."""
    _scale(draft, 1 / voxel)
    used, facets = np.unique(draft.facets.ravel(), return_inverse=True)
    start = draft.at(used)
    surface = replace(draft, points=start, cells=draft.cells[:, :0], facets=facets.reshape(draft.dim, -1))
    laplacian, ledger = _laplacian(surface), Ledger(surface)
    membranes = np.bincount(ledger.points, minlength=len(used))
    reach, weights = np.where(membranes > 1, _REACH_OF_SEAMS, _REACH), np.where(membranes, 1, _WEIGHT_OF_WALLS)
    bending = (laplacian.T @ (laplacian.multiply(weights[:, None]))).tocsr()  # steps down it damp only short waves
    rates = ~surface.pinned().T * 1.7 / np.maximum(abs(bending).sum(axis=1), 1e-300)[:, None]  # stable below 2
    for _ in range(round(_ROUNDS * min(voxel.max() / voxel.min(), 3) ** 2)):
        x = surface.points.T
        for _ in range(_STEPS):
            x = x - rates * (bending @ x)
        surface.move(np.clip(x.T, start - reach, start + reach) - surface.points, 0)
        ledger.repay(spread=4)
    ledger.settle()
    target = draft.points.copy()
    target[:, used] = surface.points
    draft.debts = surface.debts + swept(draft.at(draft.facets), surface.at(surface.facets))  # which `move` takes off
    approach(draft, target)
    _scale(draft, voxel)


def _scale(draft: Draft, factors: Floats) -> None:
    draft.points, draft.box = draft.points * factors[:, None], draft.box * factors[:, None]
    draft.debts = draft.debts * factors.prod()


def approach(draft: Draft, target: Floats) -> None:
    """Move the membranes' points to a target, as far as the cells let them. The other points make way."""
    on_facet, random = marked(draft.facets, draft.count), np.random.default_rng(0)
    for _ in range(6):
        steps = (target - draft.points) * on_facet
        if not (is_late := length(steps) > 1e-9).any():
            return
        cells = draft.cells.compress(is_late[draft.cells].any(axis=0), axis=1)
        pull = summed(cells, steps.take(cells, axis=1).sum(axis=1), draft.count)
        pullers = summed(cells, on_facet[cells].sum(axis=0), draft.count)
        draft.move(np.where(on_facet, steps, pull / np.maximum(pullers, 1)), POOR[draft.dim] / 2)
        flip(draft, 0, 1e-6, random, POOR[draft.dim])
        relax(draft, POOR[draft.dim], resistance=np.inf)


class Ledger:
    """Gives back the volume that a region has lost or gained, near where that happened."""

    def __init__(self, draft: Draft) -> None:
        # A point has an account for each patch that it is on, so that no debt passes from one patch to another.
        self.draft, self.chosen = draft, np.flatnonzero(~draft.on_wall())
        self.facets = draft.facets[:, self.chosen]
        keys, accounts = np.unique(
            (draft.patches[self.chosen] * draft.count + self.facets).ravel(), return_inverse=True
        )
        self.points, self.accounts = keys % draft.count, accounts.reshape(self.facets.shape)
        rows = np.tile(np.arange(len(self.chosen)), draft.dim)
        self.mean = csr_array((np.full(len(rows), 1 / draft.dim), (rows, accounts)), (len(self.chosen), len(keys)))

    def settle(self) -> None:
        for _ in range(10):
            self.repay(spread=2)

    def repay(self, spread: int) -> None:
        """Spread the debts over so many rings of facets, in which those of the steps cancel, and pay what is left."""
        draft, vectors, share = self.draft, normals(self.draft.at(self.facets)), self.mean.T
        areas, debts = length(vectors), draft.debts[self.chosen]
        own_areas = share @ areas
        for _ in range(spread):
            depths = share @ debts / own_areas
            debts = areas * (self.mean @ depths)
        draft.debts[self.chosen] = debts
        steps = summed(self.points, unit((share @ vectors.T).T) * depths, draft.count)
        draft.move(steps / np.maximum(np.bincount(self.points, minlength=draft.count), 1), POOR[draft.dim] / 2)


def _laplacian(surface: Draft) -> csr_array:
    """The way from each point to the mean of its neighbours. Where patches meet, only those along the seam count."""
    count, kinds = surface.count, len(surface.sides)
    one, other = (surface.facets[list(ends)] for ends in zip(*permutations(range(surface.dim), 2), strict=True))

    def with_patch_counts(keys: Indices) -> tuple[Indices, Indices]:
        return np.unique(distinct(keys * kinds + surface.patches) // kinds, return_counts=True)

    edges, patches = with_patch_counts(one * count + other)
    one, other = np.divmod(edges, count)
    is_no_diagonal = (surface.at(one) != surface.at(other)).sum(axis=0) == 1
    is_used = is_no_diagonal & (patches == with_patch_counts(surface.facets)[1][one])
    is_used &= (
        np.bincount(one[is_used], minlength=count)[one] > 1
    )  # the end of a seam just follows the seams that meet there
    one, other = one[is_used], other[is_used]
    weights = 1 / np.bincount(one)[one]
    return csr_array((np.r_[weights, -weights], (np.r_[one, one], np.r_[other, one])), (count, count))
