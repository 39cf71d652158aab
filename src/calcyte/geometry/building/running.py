"""The way from a builder's recipe to a geometry: refuse what is too large, show progress, and share out the mesh."""

from collections.abc import Callable

from mpi4py import MPI

from calcyte.geometry.building import arguments, progress
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.record import MeshRecord

GRID_BYTES = 100  # for each cell of a structured grid, until it is shared out
_SHARED_BYTES = 300  # for each tetrahedron, on the rank that gets it


def build(
    make: Callable[[], MeshRecord],
    cells: float,
    max_cells: float,
    comm: MPI.Comm,
    bytes_per_cell: float = arguments.MESHER_BYTES,
) -> Geometry:
    """Call `make` on rank 0, for a mesh of about so many `cells`. `bytes_per_cell` is the most that it holds."""
    hosts = comm.allgather(MPI.Get_processor_name())
    sharing = GRID_BYTES + _SHARED_BYTES * hosts.count(hosts[0]) / comm.size

    def checked() -> MeshRecord:
        arguments.limit_size(cells, max_cells, max(bytes_per_cell, sharing))
        progress.report(f"making about {cells:,.0f} cells")
        record = make()
        progress.report(f"setting up {len(record.cells):,} cells")
        return record

    with progress.shown(comm):
        return distribute(checked, comm)
