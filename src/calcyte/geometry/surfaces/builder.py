"""`from_surfaces`: checking its arguments and reading its files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments, progress
from calcyte.geometry.building.arguments import MAX_CELLS, Length
from calcyte.geometry.building.units import microns, warn_of_odd_size
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.partition.splitting import split
from calcyte.geometry.record import MeshRecord
from calcyte.geometry.surfaces.cap_tags import with_cap_tags
from calcyte.geometry.surfaces.pieces import Pieces, read_shells
from calcyte.geometry.surfaces.volume import mesh_shells, require_extra

type File = str | os.PathLike[str] | Pieces


def from_surfaces(
    surfaces: Mapping[str, File | Sequence[File]],
    h: Length | None = None,
    length_unit: str | Length = "um",
    *,
    cap: bool = False,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """Fill the closed surfaces (STL, OFF, PLY, OBJ or VTP) of a cell and its organelles with tetrahedra.

    `surfaces` maps each region's name to a file or a list of files, in any order. A region is the inside
    of its surfaces, less whatever lies within them. `h` is the edge length to aim for, by default a
    twentieth of the cell's diagonal; cells are smaller where the shape needs it. `length_unit` is the
    unit of the files' coordinates. Small defects are repaired, with a warning.

    `Pieces` in place of a file takes only some of its pieces. With `cap`, holes are closed; the caps
    then have the tag "cap", and the surfaces themselves the tag "membrane".
    """
    files, scale, cap = _files(surfaces), microns(length_unit), arguments.flag("cap", cap)
    size = None if h is None else arguments.positive("h", h)

    def make() -> MeshRecord:
        require_extra()
        progress.report("reading the surfaces")
        shells = [shell for name, file in files for shell in read_shells(name, file, scale, cap)]
        record = mesh_shells(shells, size, max_cells)
        warn_of_odd_size(record, scale)
        return with_cap_tags(record, shells) if cap else record

    with progress.shown(comm):
        return replace(distribute(make, comm), _split=partial(split, max_cells=max_cells))


def _files(surfaces: object) -> list[tuple[str, File]]:
    if not isinstance(surfaces, Mapping) or not surfaces:
        raise GeometryError(f"surfaces is {surfaces!r}. Map names to files: {{'cytosol': 'pm.stl', 'er': 'er.stl'}}.")
    files = []
    for name, given in surfaces.items():
        paths = arguments.as_list(given)
        if not paths or not all(isinstance(path, str | os.PathLike | Pieces) for path in paths):
            raise GeometryError(f"The surface of {name!r} is {given!r}. Give a file's name, or a list of them.")
        files += [(arguments.region_name(name), path) for path in paths]
    return files
