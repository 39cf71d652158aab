"""`from_surfaces`: checking its arguments and reading its files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments, progress
from calcyte.geometry.building.arguments import MAX_CELLS, Length
from calcyte.geometry.building.units import microns, warn_of_odd_size
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.record import MeshRecord
from calcyte.geometry.surfaces.reading import read_surface
from calcyte.geometry.surfaces.shells import Shell, split_into_shells
from calcyte.geometry.surfaces.volume import mesh_shells, require_extra

type File = str | os.PathLike[str]


def from_surfaces(
    surfaces: Mapping[str, File | Sequence[File]],
    h: Length | None = None,
    length_unit: str | Length = "um",
    *,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """Fill the closed surfaces (STL, OFF, PLY or OBJ) of a cell and its organelles with tetrahedra.

    `surfaces` maps each region's name to a file or a list of files, in any order. A region is the inside
    of its surfaces, less whatever lies within them. `h` is the edge length to aim for, by default a
    twentieth of the cell's diagonal; cells are smaller where the shape needs it. `length_unit` is the
    unit of the files' coordinates. Small defects are repaired, with a warning.
    """
    files, scale = _files(surfaces), microns(length_unit)
    size = None if h is None else arguments.positive("h", h)

    def make() -> MeshRecord:
        require_extra()
        shells = [shell for name, file in files for shell in _read_shells(name, file, scale)]
        record = mesh_shells(shells, size, max_cells)
        warn_of_odd_size(record, scale)
        return record

    with progress.shown(comm):
        return distribute(make, comm)


def _files(surfaces: object) -> list[tuple[str, Path]]:
    if not isinstance(surfaces, Mapping) or not surfaces:
        raise GeometryError(f"surfaces is {surfaces!r}. Map names to files: {{'cytosol': 'pm.stl', 'er': 'er.stl'}}.")
    files = []
    for name, given in surfaces.items():
        paths = arguments.as_list(given)
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise GeometryError(f"The surface of {name!r} is {given!r}. Give a file's name, or a list of them.")
        files += [(arguments.region_name(name), Path(path).expanduser()) for path in paths]
    return files


def _read_shells(name: str, file: Path, scale: float) -> list[Shell]:
    try:
        vertices, triangles = read_surface(file)
        return split_into_shells(name, vertices * scale, triangles)
    except OSError as error:
        raise GeometryError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    except GeometryError as error:
        raise GeometryError(f"{file}: {error}") from None
