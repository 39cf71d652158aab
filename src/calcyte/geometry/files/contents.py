"""What a mesh file holds, in its own numbering and units, whatever its format."""

from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.partition.slices import first_of
from calcyte.geometry.record import Floats, Indices, Symmetry


@dataclass(frozen=True)
class Label:
    """How a file calls a set of elements: by a number, a name, or both."""

    number: int | None = None
    name: str | None = None
    on_request: bool = field(default=False, compare=False)
    """Whether it is a region only if the user asks for it, since it overlaps the file's own regions."""

    def __str__(self) -> str:
        return self.name or str(self.number)

    def describe(self) -> str:
        return " ".join(repr(part) for part in (self.number, self.name) if part is not None)


@dataclass(frozen=True)
class Block:
    """Simplices of one dimension and order."""

    dim: int
    nodes: Indices
    """One row of node numbers an element, corners first."""
    members: dict[Label, Indices] = field(default_factory=dict)
    """The rows that carry each label."""
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    """Named arrays with one value a row, of which one may hold the labels."""


@dataclass(frozen=True)
class Contents:
    node_numbers: Indices
    coordinates: Floats
    """Shape (nodes, 3)."""
    blocks: list[Block]
    saved: bool = False
    """Whether calcyte wrote the file, which is then in µm and is taken as it stands."""
    symmetry: Symmetry = None
    periodic: tuple[int, ...] = ()
    usual_arrays: tuple[str, ...] = ()
    """The arrays in which this format keeps its tags, unless the user names others."""
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF)
    """With several ranks, each has a slice of the nodes, which count from 0, and of every block, label and array."""

    def filled_blocks(self) -> list[Block]:
        """Those with elements on any rank."""
        counts = self.comm.allreduce(np.array([len(block.nodes) for block in self.blocks]))
        return [block for block, count in zip(self.blocks, counts, strict=True) if count]

    def rows_of(self, nodes: Indices) -> Indices:
        """The rows of `coordinates` that have these node numbers."""
        if self.comm.size == 1:
            return positions(nodes, self.node_numbers, "node")
        count = self.comm.allreduce(len(self.coordinates))
        if len(missing := first_of(self.comm, nodes[(nodes < 0) | (nodes >= count)])):
            raise _undefined("node", missing[0])
        return nodes.astype(np.int64, copy=False)


class Unsliceable(Exception):
    """Raised on all ranks by what only one rank with the whole mesh can do."""


def from_rows(points: np.ndarray, blocks: list[Block], first: int = 0) -> Contents:
    """For formats that number their nodes by counting. A plane mesh may leave out z."""
    coordinates = np.pad(np.asarray(points, dtype=np.float64), ((0, 0), (0, 3 - points.shape[1])))
    return Contents(first + np.arange(len(points)), coordinates, blocks)


def rows_by_label(values: np.ndarray, comm: MPI.Comm = MPI.COMM_SELF) -> dict[Label, Indices]:
    """This rank's rows that hold each of the values of all ranks."""
    order = np.argsort(values, kind="stable")
    distinct = np.unique(np.concatenate(comm.allgather(np.unique(values))))
    starts = np.searchsorted(values[order], distinct)
    labels = [Label(int(value)) if value % 1 == 0 else Label(name=str(value)) for value in distinct.tolist()]
    return dict(zip(labels, np.split(order, starts)[1:], strict=True))


def unsupported(kind: str) -> GeometryError:
    return GeometryError(f"It holds {kind}. Mesh it with tetrahedra or triangles, of first or second order.")


def positions(wanted: Indices, numbers: Indices, noun: str) -> Indices:
    """Where each wanted number stands in `numbers`, which may have gaps and be in any order."""
    counted = len(numbers) and (np.diff(numbers) == 1).all()  # the usual case, which needs no search
    if counted and (not wanted.size or numbers[0] <= wanted.min() <= wanted.max() <= numbers[-1]):
        return wanted.astype(np.int64) - numbers[0]
    order = np.argsort(numbers, kind="stable")
    ordered = numbers[order]
    if len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise GeometryError(f"There are two {noun}s numbered {twice[0]}. Renumber the mesh and export it again.")
    if len(missing := wanted[~np.isin(wanted, ordered)]):
        raise _undefined(noun, missing[0])
    return order[np.searchsorted(ordered, wanted)]


def _undefined(noun: str, number: int) -> GeometryError:
    return GeometryError(f"The {noun} {number} is used but never defined. Export the mesh again.")
