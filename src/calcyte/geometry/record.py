"""A mesh as plain arrays. Builders and readers make a whole one on rank 0, or a slice of one on each rank."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.integer]
type Factors = tuple[float, ...]  # by which a builder's mesh has been refined, one after another
type Symmetry = Literal["cylindrical", "spherical"] | None


@dataclass(frozen=True)
class MeshRecord:
    """A simplex mesh in µm, before it is shared among the ranks.

    A slice has any of the cells and tagged facets, and a run of the points. Nodes are numbered through all slices.
    """

    points: Floats
    """One row a node and one column a dimension. Every node belongs to a cell."""
    cells: Indices
    """One row of nodes a cell: its corners, then in a second-order cell its edge nodes in Basix's order."""
    cell_regions: Indices
    """For each cell, a position in `regions`."""
    regions: tuple[str, ...]
    tagged: dict[str, Indices] = field(default_factory=dict)
    """For each tag, one row of corners a facet."""
    tag_numbers: dict[int, str] = field(default_factory=dict)
    """The integers by which a file knows its tags."""
    symmetry: Symmetry = None
    periodic: tuple[int, ...] = ()

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def degree(self) -> int:
        return 1 if self.cells.shape[1] == self.dim + 1 else 2

    def centres(self) -> Floats:
        """The centroid of each cell, summed a corner at a time to spare memory."""
        centres = np.zeros((len(self.cells), self.dim))
        for corner in self.cells.T[: self.dim + 1]:
            centres += self.points[corner]
        centres /= self.dim + 1
        return centres


type Slicer = Callable[[MPI.Comm], MeshRecord]  # all ranks call it together, and each gets its slice
