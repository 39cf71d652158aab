"""From what a file holds to a sound record: the checks and clean-up that all formats share."""

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import edge_nodes
from calcyte.geometry.files.contents import Block, Contents, Label, positions
from calcyte.geometry.files.region_names import RegionMap, name_regions
from calcyte.geometry.measures import BATCH, sizes
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.parallel import warn

SURFACE_ADVICE = "To fill closed surfaces with cells, use geometry.from_surfaces."


def to_record(contents: Contents, regions: RegionMap | None, scale: float) -> MeshRecord:
    """The elements of the highest dimension are the cells, and those just below are tagged facets."""
    dim = max((block.dim for block in contents.blocks if len(block.nodes)), default=0)
    if dim == 0:
        raise GeometryError("It holds no cells. Mesh the volume, and put it in a physical group or element set.")
    cells, cell_members = _elements(contents, dim)
    facets, facet_members = _elements(contents, dim - 1)

    # Some formats list a cell once for each set that it is in.
    keys = np.random.default_rng(0).integers(2**64, size=len(contents.coordinates), dtype=np.uint64)
    _, first, same = np.unique(keys[cells].sum(axis=1), return_index=True, return_inverse=True)
    is_first = np.bincount(first, minlength=len(cells)) > 0
    cells, same = cells[is_first], (np.cumsum(is_first) - 1)[first][same]
    cells = edge_nodes.with_edge_nodes(cells, contents, is_first)

    # Drop the nodes that no cell uses. A facet on one of them keeps a -1, and is dropped below.
    used = np.bincount(cells.ravel(), minlength=len(contents.coordinates)) > 0
    row = np.where(used, np.cumsum(used) - 1, -1)
    cells, facets = row[cells], row[facets]
    points = _flatten(contents.coordinates[used], dim) * scale
    _check_sizes(points, cells[:, : dim + 1])
    on_a_cell = _match_faces(points, cells[:, : dim + 1], facets, keys)
    _warn_if_unjoined(points)
    if len(folded := edge_nodes.folded(points, cells)):
        warn(
            MPI.COMM_SELF,
            f"{len(folded)} curved cells fold over themselves, the first at {_place(points[cells[folded[0]]])}. "
            "Refine the mesh there, or optimise it (in Gmsh, Mesh.HighOrderOptimize).",
        )

    members: dict[Label, Indices] = {label: same[rows] for label, rows in cell_members.items()}
    names, cell_regions = name_regions(members, len(cells), regions)
    tagged: dict[str, Indices] = {}
    for label, rows in facet_members.items():
        if stray := np.count_nonzero(~on_a_cell[rows]):
            warn(
                MPI.COMM_SELF,
                f"{stray} of the facets tagged {label.describe()} are on no cell and are left out.",
            )
        if str(label) in tagged:
            raise GeometryError(f"Two facet tags are called {str(label)!r}. Rename one of them.")
        tagged[str(label)] = facets[rows[on_a_cell[rows]]]
    numbers = {label.number: str(label) for label in facet_members if label.number is not None}
    return MeshRecord(points, cells, cell_regions, names, tagged, numbers, contents.symmetry, contents.periodic)


def _elements(contents: Contents, dim: int) -> tuple[Indices, dict[Label, Indices]]:
    """All elements of one dimension, as rows of `coordinates` at their corners, and their labels."""
    corners: list[Indices] = [np.empty((0, dim + 1), dtype=np.int64)]
    members: dict[Label, list[Indices]] = {}
    start = 0
    for block in _blocks(contents, dim):
        corners.append(block.nodes[:, : dim + 1])
        for label, rows in block.members.items():
            if len(rows):
                members.setdefault(label, []).append(start + rows)
        start += len(block.nodes)
    in_order = sorted(members, key=lambda label: label.number or 0)
    return (
        positions(np.concatenate(corners), contents.node_numbers, "node"),
        {label: np.concatenate(members[label]) for label in in_order},
    )


def _blocks(contents: Contents, dim: int) -> list[Block]:
    return [block for block in contents.blocks if block.dim == dim and len(block.nodes)]


def _warn_if_unjoined(points: Floats) -> None:
    ordered = points[np.lexsort(points.T)]
    if len(twice := ordered[1:][(ordered[1:] == ordered[:-1]).all(axis=1)]):
        warn(
            MPI.COMM_SELF,
            f"{len(twice)} nodes lie on other nodes, the first at {_place(twice[:1])}. Cells touch only where they "
            "share nodes, so nothing crosses there. If it should, merge the nodes, or `fragment` the shapes in Gmsh.",
        )


def _flatten(coordinates: Floats, dim: int) -> Floats:
    if not np.isfinite(coordinates).all():
        raise GeometryError("A node has a coordinate that is not a finite number. Export the mesh again.")
    extent = np.ptp(coordinates, axis=0)
    if (extent[dim:] > 1e-9 * extent.max()).any():
        if dim == 2:
            raise GeometryError(
                "It holds a surface (triangles that do not lie in an x-y plane) and no volume cells. "
                f"Mesh the volume, and put it in a physical group or element set. {SURFACE_ADVICE}"
            )
        raise GeometryError("It holds lines that do not run along x, and no volume cells. Mesh the volume.")
    return coordinates[:, :dim]


def _check_sizes(points: Floats, cells: Indices) -> None:
    dim = points.shape[1]
    padded = np.pad(points, ((0, 0), (0, 3 - dim)))
    for start in range(0, len(cells), BATCH):
        x = padded[cells[start : start + BATCH]]
        if len(flat := x[sizes(x) <= 1e-14 * np.ptp(x, axis=1).max(axis=1) ** dim]):
            raise GeometryError(f"The cell at {_place(flat[0, :, :dim])} has no volume. Repair the mesh there.")


def _match_faces(points: Floats, cells: Indices, facets: Indices, keys: Indices) -> np.ndarray:
    """Check that no face has three cells, and tell which of `facets` are faces of a cell.

    A face is known by the sum of its nodes' random 64-bit keys, which sorts far faster than rows do.
    """
    corner_keys = keys[cells]
    faces = corner_keys.sum(axis=1)[:, None] - corner_keys
    ordered = np.sort(faces, axis=None)
    if len(crowded := ordered[2:][ordered[2:] == ordered[:-2]]):
        cell = cells[(faces == crowded[0]).any(axis=1)][0]
        raise GeometryError(f"Cells overlap at {_place(points[cell])}: three share a face. Repair the mesh there.")
    wanted = keys[facets].sum(axis=1)
    return (ordered.take(np.searchsorted(ordered, wanted), mode="clip") == wanted) & (facets >= 0).all(axis=1)


def _place(corners: Floats) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in corners.mean(axis=0)) + ") µm"
