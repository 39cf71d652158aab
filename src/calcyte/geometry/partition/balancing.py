"""Sharing a geometry out again, so that the ranks have equal work rather than equal numbers of cells."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from dolfinx import la

from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition import metis, slices
from calcyte.geometry.partition.moving import midpoints, moved
from calcyte.geometry.partition.ranks import bisect_points
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.topology import EXTERIOR, corners, find_borders
from calcyte.parallel import on_root

_GAIN = 1.05  # that pays for making the mesh a second time, and for keeping both
_GRAPH_GAIN = 1.01  # below this, bisection is as good
_FEWEST = 2_000  # unknowns a rank. With fewer, a step's time goes into calls and messages.
_BARE_CELL = 0.01  # in unknowns: the memory of a cell counts even if nothing lives there
_PIECES = 100_000  # about the most vertices in the graph that rank 0 cuts, on up to 1,000 ranks


class Load(NamedTuple):
    """So many unknowns at every corner of some cells or facets, of which these are this rank's."""

    dim: int
    entities: Indices
    unknowns: float


def balanced(geometry: Geometry, loads: Iterable[Load]) -> Geometry:
    """The geometry itself, or a copy on which the busiest rank has clearly less to do. Collective."""
    if (comm := geometry.comm).size == 1 or geometry._is_cable:  # all its cells have the same unknowns
        return geometry
    work = Work(geometry, loads, comm.size)
    if work.mean < _FEWEST:
        return geometry
    best, least = None, work.of_busiest(np.full(len(work.cells), comm.rank, dtype=np.int32)) / _GAIN
    if least > work.mean:
        for ranks in work.partitions():
            if (cost := work.of_busiest(ranks)) < least:
                best, least = ranks, cost / _GRAPH_GAIN
    return geometry if best is None or _has_nodes_in_one_place(geometry) else moved(geometry, best)


def _has_nodes_in_one_place(geometry: Geometry) -> bool:
    """A checkpoint tells those apart only by their ranks and their order, so such a mesh must stay as it is."""
    nodes = geometry.mesh.geometry
    return geometry.comm.allreduce(len(slices.repeated(geometry.comm, nodes.x[: nodes.index_map().size_local]))) > 0


class Work:
    """A rank's work is its unknowns and its halo, the unknowns that it shares, on one of `size` ranks.

    Every method is collective.
    """

    def __init__(self, geometry: Geometry, loads: Iterable[Load], size: int) -> None:
        self._mesh, self._comm, self._dim = geometry.mesh, geometry.comm, geometry.mesh.topology.dim
        self._size = size
        cells = self._mesh.geometry.dofmaps[0][:, : self._dim + 1]
        self._at_nodes = np.zeros(len(self._mesh.geometry.x))
        for dim, entities, count in loads:
            self._at_nodes += count * (self._around_nodes(corners(self._mesh, dim, entities)) > 0)
        shares = self._at_nodes / self._around_nodes(cells).clip(1)
        self.cells: Floats = sum((shares[corner] for corner in cells.T), np.full(len(cells), _BARE_CELL))
        """The unknowns of each cell, if those at a node are divided among the cells around it."""
        self.mean: float = self._comm.allreduce(self.cells.sum()) / self._size

    def of_ranks(self, ranks: Indices) -> Floats:
        """The unknowns and the halo of each rank, as two rows, if this rank's cells went to these."""
        size, (pairs, links) = self._size, self._cuts(ranks)
        own = [np.bincount(ranks, self.cells, size), np.bincount(pairs.ravel(), links.repeat(2), size)]
        return np.asarray(self._comm.allreduce(np.array(own, dtype=float)))

    def of_busiest(self, ranks: Indices) -> float:
        return float(self._comm.bcast(self.of_ranks(ranks).sum(axis=0).max()))  # so that all decide alike

    def partitions(self) -> Iterator[Indices]:
        """A rank for each cell by coordinate bisection, and then by cutting the graph of neighbours."""
        centres = midpoints(self._mesh)
        yield bisect_points(centres, np.rint(1000 * self.cells).astype(np.int64), self._size, self._comm)
        if self._comm.bcast(metis.library() is not None):
            yield self._by_graph(centres)

    def _by_graph(self, centres: Floats) -> Indices:
        """Each rank joins its cells into small pieces, and rank 0 cuts the graph of those, which any rank can hold."""
        from scipy.spatial import KDTree

        comm, own = self._comm, len(centres)
        count = min(own, 2 ** int(np.log2(max(_PIECES / comm.size, 128))))
        pieces = np.zeros(own, dtype=np.int32)
        if own:  # the leaves of a tree are boxes, and it lists them in order
            pieces[KDTree(centres, leafsize=own // count).indices] = np.arange(own) * count // own
        first = slices.first_row(comm, count)
        pairs, links = self._cuts(first + pieces)
        keys, pair = np.unique(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1], return_inverse=True)
        pairs = np.column_stack([keys >> 32, keys % 2**32])
        parts = comm.gather((np.bincount(pieces, self.cells, count), pairs, np.bincount(pair, links + _BARE_CELL)))

        def cut() -> list[Indices]:
            weights, pairs, links = zip(*parts or (), strict=True)
            ranks = metis.cut_graph(np.concatenate(weights), np.concatenate(pairs), np.concatenate(links), self._size)
            return np.split(ranks, np.cumsum([len(one) for one in weights])[:-1])

        return np.asarray(comm.scatter(on_root(comm, cut)))[pieces]

    def _cuts(self, shares: Indices) -> tuple[Indices, Floats]:
        """For each of this rank's facets between two shares of the cells, those two, and the unknowns on it."""
        borders = find_borders(self._mesh, shares)
        inner = borders.sides[:, 0] != EXTERIOR
        at_corners = self._at_nodes[corners(self._mesh, self._dim - 1, borders.facets[inner])].mean(axis=1)
        return borders.sides[inner], at_corners / (2 if self._dim == 3 else 1)  # a surface has two triangles a node

    def _around_nodes(self, simplices: Indices) -> Floats:
        """How many of the simplices of all ranks each node is in."""
        counts = la.vector(self._mesh.geometry.index_map())
        for corner in simplices.T:
            counts.array[:] += np.bincount(corner, minlength=len(counts.array))
        counts.scatter_reverse(la.InsertMode.add)
        counts.scatter_forward()
        return np.array(counts.array)
