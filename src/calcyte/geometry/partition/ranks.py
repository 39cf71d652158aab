"""Which rank gets which cell."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from calcyte.geometry.record import Indices, MeshRecord

type Partitioner = Callable[[MeshRecord, int], Indices]


def bisect(record: MeshRecord, size: int) -> Indices:
    """Recursive coordinate bisection: cut the cells across their longest extent into `size` equal shares.

    Unlike a graph partitioner, this needs no dual graph, gives the same answer every time, and
    does not mind having more ranks than cells.
    """
    ranks = np.zeros(len(record.cells), dtype=np.int32)
    centres = record.centres()

    def share(cells: Indices, first: int, count: int) -> None:
        if count == 1 or len(cells) <= 1:
            ranks[cells] = first
            return
        axis = np.argmax([np.ptp(along[cells]) for along in centres.T])
        cells = cells[np.argsort(centres[cells, axis], kind="stable")]
        half = count // 2
        cut = round(len(cells) * half / count)
        share(cells[:cut], first, half)
        share(cells[cut:], first + half, count - half)

    share(np.arange(len(ranks), dtype=np.int32), 0, size)
    return ranks


_partitioner: ContextVar[Partitioner] = ContextVar("partitioner", default=bisect)


@contextmanager
def partitioned_by(choose: Partitioner) -> Iterator[None]:
    """For tests: in this block, `choose(record, size)` gives the rank of each cell."""
    token = _partitioner.set(choose)
    try:
        yield
    finally:
        _partitioner.reset(token)


def cell_ranks(record: MeshRecord, size: int) -> Indices:
    if size == 1:
        return np.zeros(len(record.cells), dtype=np.int32)
    ranks = np.asarray(_partitioner.get()(record, size), dtype=np.int32)
    if ranks.shape != (len(record.cells),) or ranks.min() < 0 or ranks.max() >= size:
        raise ValueError(f"A partitioner must give each cell a rank from 0 to {size - 1}.")
    return ranks
