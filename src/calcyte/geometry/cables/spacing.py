"""Where a cable's cones are cut. Calcium is uneven within a µm of a fork or the soma, so cells are short there."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from calcyte.geometry.record import Floats, Indices

_FIRST = 1 / 12  # of h: the length of a cell at a junction
_GROWTH = 0.5  # what a cell gains for each µm away from there


def cuts(edges: Indices, lengths: Floats, junctions: Indices, h: float, parts: float) -> tuple[Indices, Floats]:
    """For each cell its edge, and how far along that it starts and ends, from 0 to 1. An edge of no length stays whole.

    With `parts`, there are so many times as many.
    """
    count, level = edges.max(initial=0) + 1, h * (1 - _FIRST) / _GROWTH  # from that distance on, cells are h long
    graph = sparse.csr_array((lengths + 1e-300, edges.T.astype(np.int32)), (count, count))
    away = dijkstra(graph, False, junctions, min_only=True, limit=level) if len(junctions) else np.full(count, np.inf)
    first, last = np.minimum(away, level)[edges].T

    def cells_within(distance: Floats) -> Floats:
        return np.log1p(_GROWTH * np.minimum(distance, level) / (_FIRST * h)) / _GROWTH + (distance - level).clip(0) / h

    def distance_of(cells: Floats) -> Floats:
        graded = np.minimum(cells, cells_within(np.array(level)))
        return _FIRST * h * np.expm1(_GROWTH * graded) / _GROWTH + h * (cells - graded)

    # The distance from the nearest junction rises from both ends of an edge.
    rising, falling = (cells_within((first + last + lengths) / 2) - cells_within(end) for end in (first, last))
    counts = np.ceil(np.ceil(rising + falling - 1e-9) * parts - 1e-9).clip(1).astype(int)
    own, step = (
        np.arange(len(edges)).repeat(counts),
        np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts),
    )
    whole, rising, first, last, length = (one[own] for one in (rising + falling, rising, first, last, lengths + 1e-300))
    passed = whole * step / counts[own]
    from_first = distance_of(cells_within(first) + passed) - first
    from_last = distance_of(cells_within(last) + whole - passed) - last
    starts = np.where(step, np.where(passed < rising, from_first, length - from_last) / length, 0)
    return own, np.column_stack([starts, np.where(step + 1 < counts[own], np.roll(starts, -1), 1)])
