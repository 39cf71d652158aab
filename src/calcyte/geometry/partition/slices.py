"""Arrays of which each rank holds a slice, one rank after another. A row's number counts through all the slices.

All that takes a communicator is collective. On one rank it comes down to plain indexing, so the same code serves a
whole mesh and a sliced one.
"""

import math
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from calcyte.geometry.measures import BATCH
from calcyte.geometry.record import Floats, Indices


class Route:
    """The way of each of this rank's rows to some rank. They arrive in the order of their numbers."""

    def __init__(self, comm: MPI.Comm, ranks: Indices) -> None:
        self._comm = comm
        if comm.size > 1:
            self._order = np.argsort(ranks.astype(np.min_scalar_type(comm.size)), kind="stable")
            self._sent = np.bincount(ranks, minlength=comm.size)
            self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: np.ndarray) -> np.ndarray:
        """The rows that come to this rank. All ranks must give the same type."""
        return self._exchange(rows[self._order], self._sent, self._received) if self._comm.size > 1 else rows

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """Take an answer for each row that came here, and return one for each that left."""
        if self._comm.size == 1:
            return answers
        returned = self._exchange(np.ascontiguousarray(answers), self._received, self._sent)
        ordered = np.empty_like(returned)
        ordered[self._order] = returned
        return ordered

    def senders(self) -> Indices:
        """The rank that each row came from, if there are several."""
        return np.repeat(np.arange(self._comm.size), self._received)

    def _exchange(self, rows: np.ndarray, sent: Indices, received: Indices) -> np.ndarray:
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        # MPI counts in 32 bits, so it counts rows and not bytes.
        row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent.tolist(), row], [arrived, received.tolist(), row])
        row.Free()
        return arrived


def own_slice(comm: MPI.Comm, count: int) -> range:
    """This rank's even share of so many rows."""
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def first_row(comm: MPI.Comm, own: int) -> int:
    """The number of this rank's first row, if it has `own` of them."""
    return sum(comm.allgather(own)[: comm.rank])


def to_holders(comm: MPI.Comm, own: int, numbers: Indices) -> tuple[Route, Indices]:
    """The way to the ranks that hold these rows, and which of this rank's `own` rows are meant by what comes here."""
    if comm.size == 1:
        return Route(comm, numbers), numbers
    starts = np.cumsum([0, *comm.allgather(own)])
    route = Route(comm, np.searchsorted(starts, numbers, "right") - 1)
    return route, route.send(numbers.astype(np.int64, copy=False)) - starts[comm.rank]


def fetch(comm: MPI.Comm, rows: np.ndarray, numbers: Indices) -> np.ndarray:
    """`rows[numbers]`, whichever ranks hold them."""
    if comm.size == 1:
        return rows[numbers]
    found = np.empty((*numbers.shape, *rows.shape[1:]), dtype=rows.dtype)
    for batch in batches(comm, len(numbers)):
        route, asked = to_holders(comm, len(rows), numbers[batch].ravel())
        found[batch] = route.reply(rows[asked]).reshape(found[batch].shape)
    return found


def batches(comm: MPI.Comm, own: int) -> Iterator[slice]:
    """Through this rank's rows, and then on through nothing for as long as another rank has some."""
    return (slice(start, start + BATCH) for start in range(0, comm.allreduce(own, MPI.MAX), BATCH))


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """A 64-bit key for each number, which looks random and is the same on all ranks."""
    keys = numbers.astype(np.uint64)
    keys += np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):  # SplitMix64
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    return keys


def by_key(comm: MPI.Comm, keys: np.ndarray) -> Route:
    """A route on which rows with the same `scrambled` key meet."""
    return Route(comm, (keys % np.uint64(comm.size)).astype(np.int32) if comm.size > 1 else keys)


def with_their_equals(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """Numbers or rows of them, shared out anew so that equal ones are on one rank."""
    if comm.size == 1:
        return rows
    keys = np.zeros(len(rows), dtype=np.uint64)
    for column in np.atleast_2d(rows.T):
        keys = scrambled(keys + (column.astype(np.float64) + 0.0).view(np.uint64))  # -0.0 has other bits than 0.0
    return by_key(comm, keys).send(rows)


def repeated(comm: MPI.Comm, points: Floats) -> Floats:
    """This rank's share of the points that lie on an earlier one, sorted."""
    points = with_their_equals(comm, points)
    ordered = points[np.lexsort(points.T)]
    return ordered[1:][(ordered[1:] == ordered[:-1]).all(axis=1)]


def anywhere(comm: MPI.Comm, flags: np.ndarray | bool) -> bool:
    return bool(comm.allreduce(bool(np.any(flags)), MPI.LOR))


def first_of(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """The very first row, as an array of one row or none."""
    return np.concatenate(comm.allgather(rows[:1]))[:1]


def bounds_of(comm: MPI.Comm, points: Floats) -> Floats:
    """The low and the high corner of the box around all points."""
    corners = np.array([[-axis.min(initial=np.inf), axis.max(initial=-np.inf)] for axis in points.T])
    comm.Allreduce(MPI.IN_PLACE, corners, MPI.MAX)
    return np.array([-corners[:, 0], corners[:, 1]])
