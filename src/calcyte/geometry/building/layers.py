"""Thin cells along the membranes, for a solution that changes far faster across them than along them."""

from dataclasses import replace

import numpy as np

from calcyte.geometry.measures import reference_edges
from calcyte.geometry.record import MeshRecord


def layered(record: MeshRecord, part: float) -> MeshRecord:
    """Cut each edge that leaves a border between regions, at this part of its length. The tags are lost."""
    width, edges, count = record.dim + 1, np.array(reference_edges(record.dim)), len(record.points)
    corners = record.cells[:, :width].astype(np.int64)
    sides = np.unique(corners * len(record.regions) + record.cell_regions[:, None]) // len(record.regions)
    on_border = np.bincount(sides, minlength=count) > 1

    def cuts(corners: np.ndarray) -> np.ndarray:
        """For each edge of each cell, a number that tells which of the old edges is to be cut there, or -1."""
        ends = corners[:, edges]
        is_old = (ends < count).all(axis=2)
        ends = np.where(is_old[..., None], ends, 0)
        return np.where(np.ptp(on_border[ends].astype(int), axis=2), ends.min(axis=2) * count + ends.max(axis=2), -1)

    new = np.unique(cuts(corners))
    # Each cell is known by its parent and its corners' barycentric coordinates in that, so curved ones stay curved.
    parents, shares = np.arange(len(corners)), np.tile(np.eye(width), (len(corners), 1, 1))
    while len(rows := np.flatnonzero((keys := cuts(corners)).max(axis=1) >= 0)):  # in one order, so faces agree
        first, second = edges[keys[rows].argmax(axis=1)].T
        weight = np.where(on_border[corners[rows, second]], 1 - part, part)[:, None]
        node = count + np.searchsorted(new, keys[rows].max(axis=1))
        share = (1 - weight) * shares[rows, first] + weight * shares[rows, second]
        twins = len(corners) + np.arange(len(rows))
        both = np.r_[: len(corners), rows]
        corners, shares, parents = corners[both], shares[both], parents[both]
        for half, replaced in ((rows, first), (twins, second)):
            corners[half, replaced], shares[half, replaced] = node, share

    nodes, weights = corners, shares
    if record.degree == 2:
        ends, total = corners[:, edges], count + len(new)
        nodes = np.hstack([corners, total * (1 + ends.min(axis=2)) + ends.max(axis=2)])
        shares = np.concatenate([shares, shares[:, edges].mean(axis=2)], axis=1)
        weights = np.concatenate([shares * (2 * shares - 1), 4 * shares[:, :, edges].prod(axis=3)], axis=2)
    _, kept, cells = np.unique(nodes, return_index=True, return_inverse=True)
    points = (weights @ record.points[record.cells[parents]]).reshape(-1, record.dim)[kept]
    cells, regions = cells.reshape(nodes.shape), record.cell_regions[parents]
    return replace(record, points=points, cells=cells, cell_regions=regions, tagged={}, tag_numbers={})
