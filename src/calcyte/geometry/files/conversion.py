"""From what a file holds to a sound record: the checks and clean-up that all formats share.

Contents that are sliced among the ranks give a sliced record, and the same errors on every rank.
"""

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import edge_nodes
from calcyte.geometry.files.contents import Block, Contents, Label
from calcyte.geometry.files.region_names import RegionMap, name_regions
from calcyte.geometry.measures import sizes
from calcyte.geometry.partition import slices
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.parallel import warn_together

SURFACE_ADVICE = "To fill closed surfaces with cells, use geometry.from_surfaces."


def to_record(contents: Contents, regions: RegionMap | None, scale: float) -> MeshRecord:
    """The elements of the highest dimension are the cells, and those just below are tagged facets."""
    comm, blocks = contents.comm, contents.filled_blocks()
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise GeometryError("It holds no cells. Mesh the volume, and put it in a physical group or element set.")
    cells, members = _cells(contents, [block for block in blocks if block.dim == dim])
    facets, facet_members = _elements(contents, [block for block in blocks if block.dim == dim - 1], dim - 1)

    # Drop the nodes that no cell uses. A facet on one of them keeps a -1, and is dropped below.
    used = np.zeros(len(contents.coordinates), dtype=bool)
    for batch in slices.batches(comm, len(cells)):
        used[slices.to_holders(comm, len(used), cells[batch].ravel())[1]] = True
    if slices.anywhere(comm, ~used):
        row = np.where(used, slices.first_row(comm, int(used.sum())) + np.cumsum(used) - 1, -1)
        cells, facets = slices.fetch(comm, row, cells), slices.fetch(comm, row, facets)
    points = _flatten(contents.coordinates[used], dim, comm) * scale
    _check_sizes(points, cells[:, : dim + 1], comm)
    on_a_cell = _match_faces(points, cells[:, : dim + 1], facets, comm)
    _warn_if_unjoined(points, comm)
    folded = cells[edge_nodes.folded(points, cells, comm)]
    if count := comm.allreduce(len(folded)):
        warn_together(
            comm,
            f"{count} curved cells fold over themselves, the first at {_place_of_first(points, folded, comm)}. "
            "Refine the mesh there, or optimise it (in Gmsh, Mesh.HighOrderOptimize).",
        )

    names, cell_regions = name_regions(members, len(cells), regions, comm)
    tagged: dict[str, Indices] = {}
    for label, rows in facet_members.items():
        if stray := comm.allreduce(np.count_nonzero(~on_a_cell[rows])):
            warn_together(comm, f"{stray} of the facets tagged {label.describe()} are on no cell and are left out.")
        if str(label) in tagged:
            raise GeometryError(f"Two facet tags are called {str(label)!r}. Rename one of them.")
        tagged[str(label)] = facets[rows[on_a_cell[rows]]]
    numbers = {label.number: str(label) for label in facet_members if label.number is not None}
    return MeshRecord(points, cells, cell_regions, names, tagged, numbers, contents.symmetry, contents.periodic)


def _cells(contents: Contents, blocks: list[Block]) -> tuple[Indices, dict[Label, Indices]]:
    """The cells with all their nodes, and their labels. Some formats list a cell once for each set that it is in."""
    comm = contents.comm
    cells, members = _elements(contents, blocks, blocks[0].dim)
    keys = _keys(cells)
    block = np.repeat(np.arange(len(blocks), dtype=np.int32), [len(block.nodes) for block in blocks])
    numbers = slices.first_row(comm, len(cells)) + np.arange(len(cells))

    route = slices.by_key(comm, keys)
    keys = route.send(keys)
    order = np.lexsort((route.send(block), keys))
    is_new = np.append(True, np.diff(keys[order]) != 0)[: len(keys)]
    first = np.empty(len(keys), dtype=np.int64)  # the row in which each cell is listed first
    first[order] = route.send(numbers)[order[is_new]][np.cumsum(is_new) - 1]
    first = route.reply(first)

    is_first = first == numbers
    row = np.cumsum(is_first) - 1
    members = {label: row[slices.to_holders(comm, len(cells), first[rows])[1]] for label, rows in members.items()}
    return edge_nodes.with_edge_nodes(cells[is_first], contents, blocks, is_first), members


def _elements(contents: Contents, blocks: list[Block], dim: int) -> tuple[Indices, dict[Label, Indices]]:
    """The elements of some blocks, as rows of `coordinates` at their corners, and their labels."""
    corners: list[Indices] = [np.empty((0, dim + 1), dtype=np.int64)]
    members: dict[Label, list[Indices]] = {}
    counts = iter(contents.comm.allreduce(np.array([len(rows) for one in blocks for rows in one.members.values()])))
    start = 0
    for block in blocks:
        corners.append(block.nodes[:, : dim + 1])
        for label, rows in block.members.items():
            if next(counts):
                members.setdefault(label, []).append(start + rows)
        start += len(block.nodes)
    in_order = sorted(members, key=lambda label: label.number or 0)
    return contents.rows_of(np.concatenate(corners)), {label: np.concatenate(members[label]) for label in in_order}


def _keys(simplices: Indices) -> np.ndarray:
    """A simplex is known by the sum of its corners' 64-bit keys, which sorts far faster than rows do."""
    keys = np.zeros(len(simplices), dtype=np.uint64)
    for corner in simplices.T:
        keys += slices.scrambled(corner)
    return keys


def _warn_if_unjoined(points: Floats, comm: MPI.Comm) -> None:
    twice = slices.repeated(comm, points)
    if count := comm.allreduce(len(twice)):
        firsts = np.concatenate(comm.allgather(twice[:1]))
        warn_together(
            comm,
            f"{count} nodes lie on other nodes, the first at {_place(firsts[np.lexsort(firsts.T)[:1]])}. Cells touch "
            "only where they share nodes, so nothing crosses there. If it should, merge the nodes, or `fragment` the "
            "shapes in Gmsh.",
        )


def _flatten(coordinates: Floats, dim: int, comm: MPI.Comm) -> Floats:
    if slices.anywhere(comm, ~np.isfinite(coordinates)):
        raise GeometryError("A node has a coordinate that is not a finite number. Export the mesh again.")
    extent = np.ptp(slices.bounds_of(comm, coordinates), axis=0)
    if (extent[dim:] > 1e-9 * extent.max()).any():
        if dim == 2:
            raise GeometryError(
                "It holds a surface (triangles that do not lie in an x-y plane) and no volume cells. "
                f"Mesh the volume, and put it in a physical group or element set. {SURFACE_ADVICE}"
            )
        raise GeometryError("It holds lines that do not run along x, and no volume cells. Mesh the volume.")
    return coordinates[:, :dim]


def _check_sizes(points: Floats, cells: Indices, comm: MPI.Comm) -> None:
    dim, is_flat = points.shape[1], np.zeros(len(cells), dtype=bool)
    padded = np.pad(points, ((0, 0), (0, 3 - dim)))
    for batch in slices.batches(comm, len(cells)):
        x = slices.fetch(comm, padded, cells[batch])
        is_flat[batch] = sizes(x) <= 1e-14 * np.ptp(x, axis=1).max(axis=1) ** dim
    if slices.anywhere(comm, is_flat):
        place = _place_of_first(points, cells[is_flat], comm)
        raise GeometryError(f"The cell at {place} has no volume. Repair the mesh there.")


def _match_faces(points: Floats, cells: Indices, facets: Indices, comm: MPI.Comm) -> np.ndarray:
    """Check that no face has three cells, and tell which of `facets` are faces of a cell."""
    faces = _keys(cells)[:, None] - slices.scrambled(cells)
    ordered = np.sort(slices.by_key(comm, faces.ravel()).send(faces.ravel()))
    crowded = np.concatenate(comm.allgather(ordered[2:][ordered[2:] == ordered[:-2]][:1]))
    if len(crowded):
        place = _place_of_first(points, cells[(faces == crowded.min()).any(axis=1)], comm)
        raise GeometryError(f"Cells overlap at {place}: three share a face. Repair the mesh there.")
    route = slices.by_key(comm, keys := _keys(facets))
    wanted = route.send(keys)
    found = np.searchsorted(ordered, wanted, "right") > np.searchsorted(ordered, wanted)
    return route.reply(found) & (facets >= 0).all(axis=1)


def _place_of_first(points: Floats, cells: Indices, comm: MPI.Comm) -> str:
    return _place(slices.fetch(comm, points, slices.first_of(comm, cells))[0])


def _place(corners: Floats) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in corners.mean(axis=0)) + ") µm"
