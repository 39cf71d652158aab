"""The way from a builder's recipe to a geometry: refuse what is too large, show progress, and share out the mesh."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

from calcyte.geometry.building import arguments, progress
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.record import Factors, MeshRecord

GRID_BYTES = 100  # for each cell of a structured grid, until it is shared out
_SHARED_BYTES = 300  # for each tetrahedron, on the rank that gets it


@dataclass(frozen=True)
class Recipe:
    """How to mesh a shape. The geometry keeps it for `refined`, so it must hold nothing that the user can change."""

    make: Callable[[Factors], MeshRecord]
    """It is called on rank 0."""
    dim: int
    cells: float
    """About how many there are before any refinement."""
    max_cells: float
    bytes_per_cell: float = arguments.MESHER_BYTES
    """The most that `make` holds."""
    factors: Factors = ()

    def build(self, comm: MPI.Comm) -> Geometry:
        hosts = comm.allgather(MPI.Get_processor_name())
        sharing = GRID_BYTES + _SHARED_BYTES * hosts.count(hosts[0]) / comm.size
        cells = self.cells * math.prod(self.factors) ** self.dim

        def checked() -> MeshRecord:
            limit = arguments.limit_refined_size if self.factors else arguments.limit_size
            limit(cells, self.max_cells, max(self.bytes_per_cell, sharing))
            progress.report(f"making about {cells:,.0f} cells")
            record = self.make(self.factors)
            progress.report(f"setting up {len(record.cells):,} cells")
            return record

        with progress.shown(comm):
            return replace(distribute(checked, comm), _mesh_anew=self._build_finer)

    def _build_finer(self, factor: float, comm: MPI.Comm) -> Geometry:
        return replace(self, factors=(*self.factors, factor)).build(comm)
