"""Telling which region each cell is in, and how true the result is to the surfaces."""

from dataclasses import dataclass

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.building import simplices
from calcyte.geometry.measures import sizes
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.geometry.surfaces.nesting import OUTSIDE, Nesting
from calcyte.geometry.surfaces.shells import location

_FACES = np.array([[0, 1, 2], [0, 1, 3], [1, 2, 3], [2, 0, 3]])  # in libigl's order


@dataclass(frozen=True)
class ShellMesh:
    """A tetrahedral mesh, with the innermost shell around each cell."""

    points: Floats
    cells: Indices
    neighbours: Indices
    """For each face of each cell the cell beyond it, or -1."""
    cell_shells: Indices
    """For each cell a shell, or `OUTSIDE`."""

    def neighbour_shells(self) -> Indices:
        """For each face of each cell, the shell of the cell beyond it."""
        return np.append(self.cell_shells, OUTSIDE)[self.neighbours]

    def centres(self, chosen: np.ndarray) -> Floats:
        return self.points[self.cells[chosen]].mean(axis=1)


def shell_mesh(mesh: MeshRecord, cell_shells: Indices) -> ShellMesh:
    import igl

    return ShellMesh(mesh.points, mesh.cells, igl.tet_tet_adjacency(mesh.cells)[0], cell_shells)


def enclosing_shells(mesh: MeshRecord, nesting: Nesting) -> Indices:
    centres, cell_shells = mesh.centres(), np.full(len(mesh.cells), OUTSIDE)
    for index, shell in enumerate(nesting.shells):
        cell_shells[shell.contains(centres)] = index
    # In a crease, the centre of a cell can lie outside while all around it lie inside. A cavity has a shell of its own.
    beyond = simplices.neighbours(mesh.cells)
    while (pockets := simplices.enclosed(beyond, cell_shells == OUTSIDE)).any():
        cell_shells[pockets] = cell_shells[beyond[pockets]].max(axis=1)
    return cell_shells


def cover_organelles(volume_mesh: ShellMesh, nesting: Nesting) -> list[str]:
    """Give an organelle's cells that face the exterior to the outermost region, and say where they were.

    Edges can still cross after the vertices have been separated, and an ER must never open to the outside.
    """
    repairs, exposed = [], (volume_mesh.neighbour_shells() == OUTSIDE).any(axis=1)
    for index, root in enumerate(nesting.parents):
        if root != OUTSIDE and (bare := exposed & (volume_mesh.cell_shells == index)).any():
            while nesting.parents[root] != OUTSIDE:
                root = nesting.parents[root]
            volume_mesh.cell_shells[bare] = root
            repairs.append(
                f"{nesting.shells[index].name!r} touched the exterior at {location(volume_mesh.centres(bare)[0])}. "
                f"Repaired: {bare.sum()} of its cells were given to {nesting.shells[root].name!r}."
            )
    return repairs


def deviations(volume_mesh: ShellMesh, nesting: Nesting) -> dict[str, float]:
    """The relative error of each region's volume, and of the area of its surfaces."""
    volumes = sizes(volume_mesh.points[volume_mesh.cells])
    shell_regions = np.array([*map(nesting.region_inside, range(len(nesting.shells))), None])
    errors = {
        f"the volume of {name!r}": volumes[(shell_regions == name)[volume_mesh.cell_shells]].sum() / volume - 1
        for name, volume in nesting.region_volumes().items()
    }

    beyond = volume_mesh.neighbour_shells()
    cells, faces = np.nonzero(beyond != volume_mesh.cell_shells[:, None])
    areas = sizes(volume_mesh.points[volume_mesh.cells[cells[:, None], _FACES[faces]]])
    within = np.eye(len(nesting.shells) + 1, len(nesting.shells), dtype=bool)  # the last row serves for OUTSIDE
    for index, parent in enumerate(nesting.parents):
        within[index] |= within[parent]
    near, far = within[volume_mesh.cell_shells[cells]], within[beyond[cells, faces]]
    for name in nesting.region_volumes():
        own = [index for index, shell in enumerate(nesting.shells) if shell.name == name]
        area = areas @ (near[:, own] & ~far[:, own]).sum(axis=1)
        errors[f"the area of {name!r}"] = area / sum(nesting.shells[index].area for index in own) - 1
    return errors


def lost_pieces(volume_mesh: ShellMesh, nesting: Nesting) -> list[str]:
    return [
        f"The piece of {shell.name!r} at {location(shell.vertices.mean(axis=0))} is too thin to mesh, and is left out."
        for index, shell in enumerate(nesting.shells)
        if index not in volume_mesh.cell_shells
    ]


def to_record(volume_mesh: ShellMesh, nesting: Nesting, names: tuple[str, ...]) -> MeshRecord:
    """The cells that belong to a region, without those outside or in a cavity."""
    shell_regions = [*map(nesting.region_inside, range(len(nesting.shells))), None]
    regions = np.array(
        [-1 if region_inside is None else names.index(region_inside) for region_inside in shell_regions]
    )[volume_mesh.cell_shells]
    for index, name in enumerate(names):
        if index not in regions:
            raise GeometryError(f"{name!r} is too thin to hold any cell. Check its surface, or leave it out.")
    used, cells = np.unique(volume_mesh.cells[regions >= 0], return_inverse=True)
    return MeshRecord(volume_mesh.points[used], cells.reshape(-1, 4), regions[regions >= 0].astype(np.int32), names)
