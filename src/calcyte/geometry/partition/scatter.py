"""Turning a mesh record into a geometry on all ranks. Every builder and reader ends here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from calcyte.geometry.communicators import lasting, make_room_for_a_mesh
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition import slices
from calcyte.geometry.partition.moving import placed
from calcyte.geometry.partition.ranks import cell_ranks
from calcyte.geometry.partition.splitting import split
from calcyte.geometry.record import MeshRecord, Slicer
from calcyte.parallel import on_root


def distribute(make: Callable[[], MeshRecord | Slicer], comm: MPI.Comm) -> Geometry:
    """Call `make` on rank 0 and share out its mesh, or let each rank make a slice with the slicer that it returns."""

    def own_slice(comm: MPI.Comm) -> MeshRecord:
        made = on_root(comm, make)
        told = comm.bcast(_without_rows(made) if isinstance(made, MeshRecord) else made)
        record: MeshRecord = told(comm) if callable(told) else told
        return made if isinstance(made, MeshRecord) else record

    return from_slices(own_slice, comm)


def from_slices(make: Slicer, comm: MPI.Comm) -> Geometry:
    """Call `make` on all ranks, and share out the mesh that their slices add up to."""
    comm = lasting(comm)
    make_room_for_a_mesh(comm)
    record = make(comm)
    bounds = np.pad(slices.bounds_of(comm, record.points), ((0, 0), (0, 3 - record.dim)))
    ranks, about, only = cell_ranks(record, comm), _without_rows(record), [record]
    del record  # so that `placed` can drop its cells before DOLFINx needs several times their room
    return Geometry(
        regions=about.regions,
        symmetry=about.symmetry,
        periodic=about.periodic,
        bounds=bounds,
        _tag_numbers=about.tag_numbers,
        _split=split,
        **placed(only.pop(), ranks, bounds, comm),
    )


def _without_rows(record: MeshRecord) -> MeshRecord:
    return replace(
        record,
        points=record.points[:0].copy(),
        cells=record.cells[:0].copy(),
        cell_regions=record.cell_regions[:0].copy(),
        tagged={tag: facets[:0].copy() for tag, facets in record.tagged.items()},
    )
