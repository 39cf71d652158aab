"""Which rank gets which cell."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from mpi4py import MPI

from calcyte.geometry.partition import slices
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.parallel import shared_errors

type Partitioner = Callable[[MeshRecord, int], Indices]

_BINS, _ZOOMS = 1024, 3  # so a cut is found to 1e-9 of the extent


def bisect(record: MeshRecord, size: int, comm: MPI.Comm = MPI.COMM_SELF) -> Indices:
    """Recursive coordinate bisection: cut the cells across their longest extent into `size` equal shares.

    Unlike a graph partitioner, this needs no dual graph, gives the same answer every time, and
    does not mind having more ranks than cells. The record may be sliced among the ranks of `comm`.
    """
    return bisect_points(centres(record, comm), np.ones(len(record.cells), dtype=np.int8), size, comm)


def centres(record: MeshRecord, comm: MPI.Comm) -> Floats:
    """The centroids of this rank's cells in a sliced record."""
    found = np.empty((len(record.cells), record.dim))
    for batch in slices.batches(comm, len(found)):
        found[batch] = slices.fetch(comm, record.points, record.cells[batch, : record.dim + 1]).mean(axis=1)
    return found


def bisect_points(points: Floats, weights: Indices, size: int, comm: MPI.Comm) -> Indices:
    """For each of this rank's points one of `size` shares, which weigh the same. Whole weights add up exactly."""
    shares = np.zeros(len(points), dtype=np.int32)
    waiting = [(np.arange(len(points), dtype=np.int32), 0, size)]
    while waiting:
        rows, first, count = waiting.pop()
        if count == 1 or comm.allreduce(len(rows)) <= 1:
            shares[rows] = first
            continue
        low, high = slices.bounds_of(comm, points[rows])
        axis, half = np.argmax(high - low), count // 2
        rows = rows[np.argsort(points[rows, axis], kind="stable")]
        cut = _cut(points[rows, axis], weights[rows], half, count, (low[axis], high[axis]), comm)
        waiting += [(rows[:cut], first, half), (rows[cut:], first + half, count - half)]
    return shares


def _cut(places: Floats, weights: Indices, half: int, count: int, span: tuple[float, float], comm: MPI.Comm) -> int:
    """How many of this rank's sorted places belong to the lowest `half / count` of the weight of all."""
    below = np.concatenate([[0], np.cumsum(weights, dtype=np.int64)])
    goal = round(comm.allreduce(int(below[-1])) * half / count)
    low, high = span[0], np.nextafter(span[1], np.inf)
    for _ in range(_ZOOMS):
        edges = np.linspace(low, high, _BINS + 1)
        reached = np.searchsorted(comm.allreduce(below[np.searchsorted(places, edges)]), goal).clip(1, _BINS)
        low, high = edges[reached - 1 : reached + 1]
    # Those in the last bin tie, as a whole layer of a grid does. They are taken rank by rank.
    start, end = np.searchsorted(places, [low, high])
    taken = comm.allreduce(int(below[start])) + slices.first_row(comm, int(below[end] - below[start]))
    return int(np.searchsorted(below, below[start] + goal - taken).clip(start, end))


_partitioner: ContextVar[Partitioner | None] = ContextVar("partitioner", default=None)


@contextmanager
def partitioned_by(choose: Partitioner) -> Iterator[None]:
    """For tests: in this block, `choose(record, size)` gives the rank of each cell."""
    token = _partitioner.set(choose)
    try:
        yield
    finally:
        _partitioner.reset(token)


def cell_ranks(record: MeshRecord, comm: MPI.Comm) -> Indices:
    """For this rank's cells in a sliced record."""
    if comm.size == 1:
        return np.zeros(len(record.cells), dtype=np.int32)
    if (choose := _partitioner.get()) is None:
        return bisect(record, comm.size, comm)
    counts = comm.allgather(len(record.cells))
    points, cells, regions = map(
        np.concatenate, map(comm.allgather, (record.points, record.cells, record.cell_regions))
    )
    whole = MeshRecord(points, cells, regions, record.regions)
    with shared_errors(comm):
        ranks = np.asarray(choose(whole, comm.size), dtype=np.int32)
        if ranks.shape != (sum(counts),) or ranks.min() < 0 or ranks.max() >= comm.size:
            raise ValueError(f"A partitioner must give each cell a rank from 0 to {comm.size - 1}.")
    return np.split(ranks, np.cumsum(counts))[comm.rank]
