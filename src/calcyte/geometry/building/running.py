"""The way from a builder's recipe to a geometry: refuse what is too large, show progress, and share out the mesh."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

from calcyte.geometry.building import arguments, progress
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.partition.splitting import split
from calcyte.geometry.record import Factors, MeshRecord, Slicer
from calcyte.parallel import on_root

GRID_BYTES = 100  # for each cell of a structured grid, until it is shared out
_SHARED_BYTES = 300  # for each tetrahedron, on the rank that gets it
_MOST_ANEW = (
    arguments.MAX_CELLS
)  # that rank 0 meshes for `refined`. It is fixed, so that any machine makes the same mesh.


@dataclass(frozen=True)
class Recipe:
    """How to mesh a shape. The geometry keeps it for `refined`, so it must hold nothing that the user can change."""

    make: Callable[[Factors], MeshRecord | Slicer]
    """It is called on rank 0."""
    dim: int
    cells: float
    """About how many there are before any refinement."""
    max_cells: float
    bytes_per_cell: float = arguments.MESHER_BYTES
    """The most that `make` holds. It is 0 if that returns a slicer."""
    factors: Factors = ()

    def build(self, comm: MPI.Comm) -> Geometry:
        hosts, factor = comm.allgather(MPI.Get_processor_name()), math.prod(self.factors)
        cells, on_this_host = self.cells * factor**self.dim, hosts.count(hosts[0]) / comm.size
        # What is too large for rank 0 is meshed as finely as it can be, and then split by all ranks.
        parts = math.ceil(min((cells / _MOST_ANEW) ** (1 / self.dim), math.floor(factor)))
        is_split = parts > 1 and self.bytes_per_cell > 0
        need = (GRID_BYTES + _SHARED_BYTES) * on_this_host
        if self.bytes_per_cell and not is_split:
            need = max(self.bytes_per_cell, GRID_BYTES + _SHARED_BYTES * on_this_host)
        limit = arguments.limit_refined_size if self.factors else arguments.limit_size
        on_root(comm, lambda: limit(cells, self.max_cells, need))

        def make() -> MeshRecord | Slicer:
            progress.report(f"making about {cells:,.0f} cells")
            made = self.make(self.factors)
            progress.report(f"setting up {len(made.cells) if isinstance(made, MeshRecord) else cells:,.0f} cells")
            return made

        if is_split:
            geometry = split(replace(self, factors=(factor / parts,)).build(comm), parts)
        else:
            with progress.shown(comm):
                geometry = distribute(make, comm)
        return replace(geometry, _mesh_anew=self._build_finer)

    def _build_finer(self, factor: float, comm: MPI.Comm) -> Geometry:
        return replace(self, factors=(*self.factors, factor)).build(comm)
