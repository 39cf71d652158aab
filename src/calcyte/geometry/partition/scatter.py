"""Turning a mesh record on rank 0 into a geometry on all ranks. Every builder and reader ends here."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from calcyte.geometry.communicators import lasting, make_room_for_a_mesh
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.local_cells import mesh_in_place, physical_borders
from calcyte.geometry.partition.ranks import cell_ranks
from calcyte.geometry.partition.splitting import split
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.geometry.topology import find_borders, locate_facets
from calcyte.parallel import on_root


@dataclass(frozen=True)
class _Share:
    """One rank's cells and the tagged facets that they may have, in the record's node numbers."""

    cells: Indices
    cell_regions: Indices
    tagged: dict[str, Indices]


def distribute(make: Callable[[], MeshRecord], comm: MPI.Comm) -> Geometry:
    """Call `make` on rank 0 and share out its mesh. No rank keeps more than its own part."""

    def plan() -> tuple[tuple[MeshRecord, Floats], Floats, list[_Share]]:
        record = make()
        return _metadata(record), record.points, _shares(record, comm.size)

    comm = lasting(comm)
    make_room_for_a_mesh(comm)
    summary, points, shares = on_root(comm, plan) or (None, None, None)
    metadata, bounds = comm.bcast(summary)
    share = comm.scatter(shares)
    del shares  # make room: DOLFINx is about to need several times as much
    mesh, rows = mesh_in_place(share.cells, metadata.points if points is None else points, comm)
    cell_regions = share.cell_regions[rows]
    borders = physical_borders(find_borders(mesh, cell_regions), mesh, metadata.periodic, metadata.symmetry, bounds)
    return Geometry(
        mesh=mesh,
        regions=metadata.regions,
        symmetry=metadata.symmetry,
        periodic=metadata.periodic,
        bounds=bounds,
        _cell_regions=cell_regions,
        _borders=borders,
        _tagged=locate_facets(mesh, share.tagged),
        _tag_numbers=metadata.tag_numbers,
        _split=split,
    )


def _metadata(record: MeshRecord) -> tuple[MeshRecord, Floats]:
    """What is broadcast to all ranks: the record with no rows, and its bounds."""
    bounds = np.zeros((2, 3))
    bounds[:, : record.dim] = record.points.min(axis=0), record.points.max(axis=0)
    empty = replace(
        record,
        points=record.points[:0].copy(),
        cells=record.cells[:0].copy(),
        cell_regions=record.cell_regions[:0].copy(),
        tagged={},
    )
    return empty, bounds


def _shares(record: MeshRecord, size: int) -> list[_Share]:
    ranks = cell_ranks(record, size)
    by_rank = np.argsort(ranks, kind="stable").astype(np.int32)
    shares = []
    for cells in np.split(by_rank, np.cumsum(np.bincount(ranks, minlength=size))[:-1]):
        held = np.zeros(len(record.points), dtype=bool)
        for nodes in record.cells.T:
            held[nodes[cells]] = True
        tagged = {tag: facets[held[facets].all(axis=1)] for tag, facets in record.tagged.items()}
        shares.append(_Share(record.cells[cells].astype(np.int32), record.cell_regions[cells].astype(np.int32), tagged))
    return shares
