"""The steps from closed shells to a mesh record, on one rank."""

import importlib.util
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments, progress
from calcyte.geometry.building.mending import BadMesh
from calcyte.geometry.measures import sizes
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.geometry.surfaces import regions
from calcyte.geometry.surfaces.clearance import separate
from calcyte.geometry.surfaces.mesher import MesherFailed, tetrahedralise
from calcyte.geometry.surfaces.nesting import OUTSIDE, Nesting, find_nesting
from calcyte.geometry.surfaces.pieces import warn_of_surprises
from calcyte.geometry.surfaces.remeshing import crossing_triangles, remesh
from calcyte.geometry.surfaces.shells import Shell, split_into_shells
from calcyte.parallel import warn

ACCURACY = 0.02  # of volumes and areas
_GMSH_ACCURACY = 1e-3  # Gmsh may miss a pocket that non-manifold edges pinch off; more than this is a failure
_CELLS_PER_CUBE = 10  # of side h, roughly
_GMSH_CELLS_PER_CUBE = 4  # whose side is the triangles' edge; in balls, we counted 4.3 to 4.8


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, ("igl", "pytetwild"))):
        raise GeometryError("Meshing surfaces needs pytetwild and libigl. Run: pip install 'calcyte[surfaces]'")


def mesh_surfaces(
    surfaces: Mapping[str, tuple[Floats, Indices]], h: float | None = None, max_cells: float = arguments.MAX_CELLS
) -> MeshRecord:
    """As `from_surfaces`, given each region's vertices in µm and its triangles."""
    require_extra()
    shells = [shell for name, surface in surfaces.items() for shell in split_into_shells(name, *surface)]
    return mesh_shells(shells, h, max_cells)


def mesh_shells(shells: list[Shell], h: float | None, max_cells: float) -> MeshRecord:
    progress.report(f"finding which of {len(shells):,} pieces lie within which")
    given = find_nesting(shells)
    diagonal = float(np.linalg.norm(_extent(given)))
    h = diagonal / 20 if h is None else min(max(h, 1e-90), diagonal)
    bulk, skin = sum(given.region_volumes().values()) / h**3, sum(shell.area for shell in shells) / h**2
    arguments.limit_size(_CELLS_PER_CUBE * max(bulk, skin), max_cells)

    warn_of_surprises(given)

    # A region's volume changes by its area times the mean distance by which its surfaces stray.
    tolerance = min(0.05 * _least_thickness(given), diagonal / 1000, h / 20)
    progress.report("preparing the surfaces")
    remeshed = Nesting([remesh(shell, h, tolerance) for shell in given.shells], given.parents)
    nesting = separate(remeshed, gap=2 * tolerance)  # each of two surfaces may stray by the tolerance
    volume_mesh = _mesh_with_gmsh(nesting, h, max_cells) or _mesh_with_tetwild(nesting, h, tolerance, max_cells)

    notes = regions.cover_organelles(volume_mesh, nesting) + regions.lost_pieces(volume_mesh, nesting)
    record = regions.to_record(volume_mesh, nesting, tuple(dict.fromkeys(shell.name for shell in shells)))
    arguments.limit_size(len(record.cells), max_cells, bytes_per_cell=0)  # fine detail can need more cells than h does
    if deviations := _large_deviations(volume_mesh, given):
        notes.append(f"The mesh differs from the surfaces in {deviations}. Check where they fold or cross, or lower h.")
    if thin := next(filter(_has_thin_triangles, nesting.shells), None):
        notes.append(
            f"Most triangles of {thin.name!r} have an angle under 5°, which costs accuracy and time. "
            "Remesh that surface with triangles that are about as wide as long."
        )
    for note in notes:
        warn(MPI.COMM_SELF, note)
    return record


def _mesh_with_gmsh(nesting: Nesting, h: float, max_cells: float) -> regions.ShellMesh | None:
    """Gmsh is many times faster than fTetWild and keeps every triangle, but none may cross another."""
    if not len(crossing_triangles(*nesting.joined())):
        arguments.limit_size(_gmsh_cells(nesting, h), max_cells, coarser="surfaces with fewer triangles, a larger h")
        with suppress(MesherFailed, BadMesh):
            mesh = tetrahedralise("gmsh", nesting, h, tolerance=0)
            if len(mesh.cells):
                volume_mesh = regions.shell_mesh(mesh, mesh.cell_regions)
                return None if _large_deviations(volume_mesh, nesting, _GMSH_ACCURACY) else volume_mesh
    return None


def _gmsh_cells(nesting: Nesting, h: float) -> float:
    """A low estimate. Whatever `h` is, Gmsh makes the cells about as small as the triangles around them."""
    edges, volumes = [], [shell.volume for shell in nesting.shells]
    for shell in nesting.shells:
        x = shell.vertices[shell.triangles]
        edges.append(np.average(np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2).mean(axis=1), weights=sizes(x)))
    coarsest = list(edges)
    for index, parent in enumerate(nesting.parents):
        if parent != OUTSIDE:
            volumes[parent] -= nesting.shells[index].volume
            coarsest[parent] = max(coarsest[parent], edges[index])
    bulk = _GMSH_CELLS_PER_CUBE * float(np.sum(volumes / np.minimum(coarsest, h) ** 3))
    return max(bulk, sum(len(shell.triangles) for shell in nesting.shells))


def _has_thin_triangles(shell: Shell) -> bool:
    """Whether most triangles are needles, as those that CAD programs write along a tube are."""
    import igl

    return bool(np.median(igl.internal_angles(shell.vertices, shell.triangles).min(axis=1)) < np.radians(5))


def _mesh_with_tetwild(nesting: Nesting, h: float, tolerance: float, max_cells: float) -> regions.ShellMesh:
    # fTetWild fills the whole bounding box, and the outside is thrown away only afterwards.
    arguments.limit_size(_CELLS_PER_CUBE * float(np.prod(_extent(nesting) / h + 2)), max_cells)
    mesh = tetrahedralise("pytetwild", nesting, h, tolerance)
    return regions.shell_mesh(mesh, regions.enclosing_shells(mesh, nesting))


def _large_deviations(volume_mesh: regions.ShellMesh, nesting: Nesting, accuracy: float = ACCURACY) -> str:
    errors = regions.deviations(volume_mesh, nesting)
    return ", ".join(f"{what} by {error:+.1%}" for what, error in errors.items() if abs(error) > accuracy)


def _extent(nesting: Nesting) -> Floats:
    return np.ptp(np.vstack([shell.bounds for shell in nesting.shells]), axis=0)


def _least_thickness(nesting: Nesting) -> float:
    """The smallest ratio of a region's volume to the area around it."""
    walls = [
        (shell.area, nesting.region_inside(index), nesting.region_inside(nesting.parents[index]))
        for index, shell in enumerate(nesting.shells)
    ]
    volumes = nesting.region_volumes()
    return min(volumes[name] / sum(area for area, *sides in walls if name in sides) for name in volumes)
