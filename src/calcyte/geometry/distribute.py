"""The one road from a record on rank 0 to a geometry on all ranks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx.mesh import Mesh, create_mesh
from mpi4py import MPI

from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition import cell_ranks
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.geometry.topology import EXTERIOR, Borders, corners, find_borders, locate_facets
from calcyte.parallel import on_root

_SIMPLEX = {1: "interval", 2: "triangle", 3: "tetrahedron"}


@dataclass(frozen=True)
class _Share:
    """What one rank must be told, beside the mesh itself."""

    cells: Indices
    """The record's numbers of this rank's cells, sorted."""
    cell_regions: Indices
    tagged: dict[str, Indices]


def distribute(make: Callable[[], MeshRecord], comm: MPI.Comm) -> Geometry:
    """Call `make` on rank 0 and share out its mesh. No rank keeps more than its own part."""

    def plan() -> tuple[MeshRecord, Indices, list[_Share]]:
        record = make()
        ranks = cell_ranks(record, comm.size)
        return record, ranks, _shares(record, ranks, comm.size)

    planned = on_root(comm, plan)
    outline, bounds = comm.bcast(_outline(planned[0]) if planned else None)
    record, ranks, shares = planned or (outline, np.empty(0, dtype=np.int32), None)
    share = comm.scatter(shares)
    mesh = _create_mesh(record, ranks, comm)
    del planned, record, ranks, shares  # make room: finding the facets is what needs the most memory

    cell_regions = share.cell_regions[np.searchsorted(share.cells, mesh.topology.original_cell_index)]
    borders = _without_seams(find_borders(mesh, cell_regions), mesh, outline, bounds)
    return Geometry(
        mesh=mesh,
        regions=outline.regions,
        symmetry=outline.symmetry,
        periodic=outline.periodic,
        bounds=bounds,
        _cell_regions=cell_regions,
        _borders=borders,
        _tagged=locate_facets(mesh, share.tagged),
        _tag_numbers=outline.tag_numbers,
    )


def _outline(record: MeshRecord) -> tuple[MeshRecord, Floats]:
    """What all ranks learn: the record with no rows, and its bounds."""
    bounds = np.zeros((2, 3))
    bounds[:, : record.dim] = record.points.min(axis=0), record.points.max(axis=0)
    empty = replace(
        record,
        points=record.points[:0],
        cells=record.cells[:0],
        cell_regions=record.cell_regions[:0],
        tagged={},
    )
    return empty, bounds


def _shares(record: MeshRecord, ranks: Indices, size: int) -> list[_Share]:
    by_rank = np.argsort(ranks, kind="stable").astype(np.int32)
    shares = []
    for cells in np.split(by_rank, np.cumsum(np.bincount(ranks, minlength=size))[:-1]):
        held = np.zeros(len(record.points), dtype=bool)
        for nodes in record.cells.T:
            held[nodes[cells]] = True
        tagged = {tag: facets[held[facets].all(axis=1)] for tag, facets in record.tagged.items()}
        shares.append(_Share(cells, record.cell_regions[cells].astype(np.int32), tagged))
    return shares


def _create_mesh(record: MeshRecord, ranks: Indices, comm: MPI.Comm) -> Mesh:
    def destinations(*_: object) -> object:
        # One destination a cell, so there are no ghosts.
        offsets = np.arange(len(ranks) + 1, dtype=np.int32)
        return graph.adjacencylist(ranks.astype(np.int32, copy=False), offsets)._cpp_object

    element = basix.ufl.element("Lagrange", _SIMPLEX[record.dim], record.degree, shape=(record.dim,))
    cells = record.cells.astype(np.int64, copy=False)
    return create_mesh(comm, cells, ufl.Mesh(element), record.points, destinations if comm.size > 1 else None)


def _without_seams(borders: Borders, mesh: Mesh, outline: MeshRecord, bounds: Floats) -> Borders:
    """Periodic faces and the axis r = 0 are edges of the mesh, but not of the cell."""
    planes = [(axis, end) for axis in outline.periodic for end in bounds[:, axis]]
    if outline.symmetry:
        planes.append((0, 0.0))
    if not planes:
        return borders
    x = mesh.geometry.x[corners(mesh, outline.dim - 1, borders.facets)]
    on_plane = np.any([(x[:, :, axis] == position).all(axis=1) for axis, position in planes], axis=0)
    keep = ~(on_plane & (borders.sides[:, 0] == EXTERIOR))
    return Borders(borders.facets[keep], borders.sides[keep])
