"""Reading mesh files.

To add a format, write a module whose `parse(path)` returns `Contents`, and list it in `_FORMATS`.
Checking, units and the naming of regions are shared.
"""

import os
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry import arguments
from calcyte.geometry.arguments import Length
from calcyte.geometry.distribute import distribute
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.readers import abaqus, msh
from calcyte.geometry.readers.contents import Contents
from calcyte.geometry.readers.naming import RegionMap
from calcyte.geometry.readers.tidy import to_record
from calcyte.geometry.record import MeshRecord

_FORMATS: dict[str, Callable[[Path], Contents]] = {".msh": msh.parse, ".inp": abaqus.parse}

# Both the micro sign and the Greek mu are here: they look alike, and keyboards differ.
_MICRONS = {"m": 1e6, "cm": 1e4, "mm": 1e3, "um": 1.0, "\u00b5m": 1.0, "\u03bcm": 1.0, "nm": 1e-3}


def read(
    path: str | os.PathLike[str],
    regions: RegionMap | None = None,
    length_unit: str | Length = "um",
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """Read a Gmsh (.msh) or Abaqus (.inp) mesh of tetrahedra, triangles or intervals.

    `regions` maps compartment names to the file's tags, names, or lists of them. The regions that it
    leaves out keep their own name, or their number as a string. `length_unit` is the unit of the
    file's coordinates: "m", "cm", "mm", "um", "nm", or any length.
    """
    if not isinstance(path, str | os.PathLike):
        raise GeometryError(f"path is {path!r}. Give the name of a mesh file.")
    file, scale = Path(path).expanduser(), _microns(length_unit)

    def make() -> MeshRecord:
        try:
            return to_record(_parse(file), regions, scale)
        except OSError as error:
            raise GeometryError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
        except GeometryError as error:
            raise GeometryError(f"{file}: {error}") from None

    return distribute(make, comm)


def _parse(file: Path) -> Contents:
    if file.stat().st_size == 0:
        raise GeometryError("The file is empty. Export the mesh again.")
    if file.suffix.lower() not in _FORMATS:
        raise GeometryError(f"Only {' and '.join(_FORMATS)} files can be read. Convert it with Gmsh or meshio.")
    return _FORMATS[file.suffix.lower()](file)


def _microns(unit: str | Length) -> float:
    if not isinstance(unit, str):
        return arguments.positive("length_unit", 1 * unit if hasattr(unit, "dimensionality") else unit)
    if unit not in _MICRONS:
        raise GeometryError(f"length_unit is {unit!r}. Give 'm', 'cm', 'mm', 'um', 'nm', or a Pint length.")
    return _MICRONS[unit]
