"""Telling which region each cell is in, and how true the result is to the surfaces."""

from dataclasses import dataclass

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.measures import sizes
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.geometry.surfaces.nesting import OUTSIDE, Nest
from calcyte.geometry.surfaces.shells import place

_FACES = np.array([[0, 1, 2], [0, 1, 3], [1, 2, 3], [2, 0, 3]])  # in libigl's order


@dataclass(frozen=True)
class Filling:
    """Cells, each of which knows the innermost shell around it."""

    points: Floats
    cells: Indices
    neighbours: Indices
    """For each face of each cell the cell beyond it, or -1."""
    homes: Indices
    """For each cell a shell, or `OUTSIDE`."""

    def beyond(self) -> Indices:
        """The home of each neighbour."""
        return np.append(self.homes, OUTSIDE)[self.neighbours]

    def centres(self, chosen: np.ndarray) -> Floats:
        return self.points[self.cells[chosen]].mean(axis=1)


def with_homes(mesh: MeshRecord, homes: Indices) -> Filling:
    import igl

    return Filling(mesh.points, mesh.cells, igl.tet_tet_adjacency(mesh.cells)[0], homes)


def find_homes(mesh: MeshRecord, nest: Nest) -> Indices:
    centres, homes = mesh.centres(), np.full(len(mesh.cells), OUTSIDE)
    for index, shell in enumerate(nest.shells):
        homes[shell.contains(centres)] = index
    return homes


def cover_organelles(filling: Filling, nest: Nest) -> list[str]:
    """Give an organelle's cells that face the exterior to the outermost region, and say where they were.

    Edges can still cross after the vertices have been parted, and an ER must never open to the outside.
    """
    repairs, exposed = [], (filling.beyond() == OUTSIDE).any(axis=1)
    for index, root in enumerate(nest.parents):
        if root != OUTSIDE and (bare := exposed & (filling.homes == index)).any():
            while nest.parents[root] != OUTSIDE:
                root = nest.parents[root]
            filling.homes[bare] = root
            repairs.append(
                f"{nest.shells[index].name!r} touched the exterior at {place(filling.centres(bare)[0])}. "
                f"Repaired: {bare.sum()} of its cells were given to {nest.shells[root].name!r}."
            )
    return repairs


def deviations(filling: Filling, nest: Nest) -> dict[str, float]:
    """The relative error of each region's volume, and of the area of its surfaces."""
    volumes = sizes(filling.points[filling.cells])
    owners = np.array([*map(nest.owner, range(len(nest.shells))), None])
    errors = {
        f"the volume of {name!r}": volumes[(owners == name)[filling.homes]].sum() / volume - 1
        for name, volume in nest.region_volumes().items()
    }

    beyond = filling.beyond()
    cells, faces = np.nonzero(beyond != filling.homes[:, None])
    areas = sizes(filling.points[filling.cells[cells[:, None], _FACES[faces]]])
    within = np.eye(len(nest.shells) + 1, len(nest.shells), dtype=bool)  # the last row serves for OUTSIDE
    for index, parent in enumerate(nest.parents):
        within[index] |= within[parent]
    near, far = within[filling.homes[cells]], within[beyond[cells, faces]]
    for name in nest.region_volumes():
        own = [index for index, shell in enumerate(nest.shells) if shell.name == name]
        area = areas @ (near[:, own] & ~far[:, own]).sum(axis=1)
        errors[f"the area of {name!r}"] = area / sum(nest.shells[index].area for index in own) - 1
    return errors


def lost_pieces(filling: Filling, nest: Nest) -> list[str]:
    return [
        f"The piece of {shell.name!r} at {place(shell.vertices.mean(axis=0))} is too thin to mesh, and is left out."
        for index, shell in enumerate(nest.shells)
        if index not in filling.homes
    ]


def to_record(filling: Filling, nest: Nest, names: tuple[str, ...]) -> MeshRecord:
    """The cells that belong to a region, without those outside or in a cavity."""
    owners = [*map(nest.owner, range(len(nest.shells))), None]
    regions = np.array([-1 if owner is None else names.index(owner) for owner in owners])[filling.homes]
    for index, name in enumerate(names):
        if index not in regions:
            raise GeometryError(f"{name!r} is too thin to hold any cell. Check its surface, or leave it out.")
    used, cells = np.unique(filling.cells[regions >= 0], return_inverse=True)
    return MeshRecord(filling.points[used], cells.reshape(-1, 4), regions[regions >= 0].astype(np.int32), names)
