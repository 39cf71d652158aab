"""Structured meshes: nodes along a line, and sweeping a mesh into one more dimension."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from mpi4py import MPI

from calcyte.geometry.partition.slices import own_slice
from calcyte.geometry.record import Factors, Floats, Indices, MeshRecord

GROWTH = 1.3  # of a cell's width over its neighbour's, in a graded grid


def steps(length: float, h: float) -> float:
    """How many equal cells of at most `h` fill a length. A float, since a wrong unit can make it infinite."""
    return max(1.0, float(np.ceil(length / h * (1 - 1e-12))))  # 1.1 / 0.1 is just over 11


def uniform(start: float, length: float, h: float) -> Floats:
    return np.linspace(start, start + length, int(steps(length, h)) + 1)


def graded(length: float, first: float, h: float) -> Floats:
    """Nodes from 0 to `length`, with cells that grow from at most `first` to at most `h`."""
    growing = first * GROWTH ** np.arange(math.ceil(math.log(h / first, GROWTH)))
    ends = np.cumsum(np.concatenate([growing, np.full(int(steps(length, h)), h)]))
    ends = ends[: np.searchsorted(ends, length * (1 - 1e-9)) + 1]
    return np.concatenate([[0.0], ends / ends[-1] * length])


def divided(nodes: Floats, factors: Factors, kept: Iterable[int] = ()) -> Floats:
    """Multiply the number of cells in each stretch between the ends and the `kept` nodes, rounding up."""
    places = [np.zeros(1)]
    for first, last in pairwise(sorted({0, *kept, len(nodes) - 1})):
        count = last - first
        for factor in factors:
            count = int(steps(count * factor, 1))
        places.append(np.linspace(first, last, count + 1)[1:])
    return np.interp(np.concatenate(places), np.arange(len(nodes)), nodes)


def line(nodes: Floats, tags: dict[str, int]) -> MeshRecord:
    """A 1D mesh, all cytosol, with each tag on the node of that index."""
    numbers = np.arange(len(nodes))
    return MeshRecord(
        points=nodes[:, None],
        cells=np.column_stack([numbers[:-1], numbers[1:]]),
        cell_regions=np.zeros(len(nodes) - 1, dtype=np.int32),
        regions=("cytosol",),
        tagged={tag: numbers[[index], None] for tag, index in tags.items()},
    )


def extrude(base: MeshRecord, levels: Floats, ends: tuple[str, str], comm: MPI.Comm = MPI.COMM_SELF) -> MeshRecord:
    """Sweep a mesh, its regions and its tags along a new last axis, and tag the two ends. Each rank makes a slice."""
    count, layers = len(base.points), len(levels) - 1

    def own(rows: int, copies: int) -> tuple[Indices, Indices]:
        """This rank's share of some copies of so many rows: which copy each is in, and which row."""
        share = own_slice(comm, rows * copies)
        return np.divmod(np.arange(share.start, share.stop), max(rows, 1))

    def swept(simplices: Indices) -> Indices:
        layer, row = own(len(simplices), layers)
        pieces = _prisms(simplices, count)[row]
        pieces += count * layer[:, None, None]
        return pieces.reshape(-1, pieces.shape[2])

    level, point = own(count, layers + 1)
    end = base.cells[own(len(base.cells), 1)[1]]
    return replace(
        base,
        points=np.column_stack([base.points[point], levels[level]]),
        cells=swept(base.cells),
        cell_regions=np.repeat(base.cell_regions[own(len(base.cells), layers)[1]], base.dim + 1),
        tagged={tag: swept(facets) for tag, facets in base.tagged.items()}
        | {ends[0]: end, ends[1]: end + layers * count},
    )


def _prisms(simplices: Indices, count: int) -> Indices:
    """Cut the prism above each simplex into simplices: abc gives aa'b'c', abb'c' and abcc'.

    With the corners sorted, two neighbours cut the wall between them along the same diagonal.
    """
    low = np.sort(simplices, axis=1).astype(np.int64)
    width = low.shape[1]
    pieces = [np.hstack([low[:, : k + 1], low[:, k:] + count]) for k in range(width)]
    return np.stack(pieces, axis=1)
