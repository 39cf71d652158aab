"""`read`: choosing the parser for a mesh file, and for the files that hold its tags."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments, units
from calcyte.geometry.building.arguments import Length
from calcyte.geometry.files import text
from calcyte.geometry.files.contents import Contents
from calcyte.geometry.files.conversion import SURFACE_ADVICE, to_record
from calcyte.geometry.files.formats import dolfin, medit, msh, tetgen, vtu, xdmf
from calcyte.geometry.files.formats.abaqus import mesh as abaqus
from calcyte.geometry.files.region_names import RegionMap
from calcyte.geometry.files.tag_arrays import with_labels
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.scatter import distribute
from calcyte.geometry.record import MeshRecord

type FileName = str | os.PathLike[str]

_FORMATS: dict[str, Callable[[Path], Contents]] = {
    ".msh": msh.parse,
    ".inp": abaqus.parse,
    ".mesh": medit.parse,
    ".meshb": medit.parse_binary,
    ".xml": dolfin.parse,
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.parse),
    **dict.fromkeys([".vtu", ".pvtu", ".vtk"], vtu.parse),
    **dict.fromkeys([".node", ".ele", ".face"], tetgen.parse),
}
_TAG_FORMATS: dict[str, Callable[[Path, Contents], Contents]] = {
    ".xml": dolfin.add_markers,
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.parse),
}
_NOT_MESHES = {
    ".swc": "It is a skeleton, not a volume mesh. To mesh it, use geometry.from_swc.",
    ".geo": "It is a script for Gmsh, not a mesh. Mesh it with Gmsh, and read the .msh file.",
    ".h5": "It holds bare arrays. Read the .xdmf file that describes them.",
    **dict.fromkeys([".stl", ".off", ".ply", ".obj", ".vtp"], f"It is a surface, not a volume mesh. {SURFACE_ADVICE}"),
}


def read(
    path: FileName,
    regions: RegionMap | None = None,
    length_unit: str | Length = "um",
    *,
    tag_array: str | Sequence[str] | None = None,
    tag_files: FileName | Sequence[FileName] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """Read a Gmsh, Abaqus, Medit, XDMF, VTU, TetGen or DOLFIN XML mesh of tetrahedra, triangles or intervals.

    `regions` maps compartment names to the file's tags, names, or lists of them. The regions that it
    leaves out keep their own name, or their number as a string. `length_unit` is the unit of the
    file's coordinates: "m", "cm", "mm", "um", "nm", or any length.

    Where several arrays could hold the tags, `tag_array` names that of the cells, that of the facets, or
    both in this order. `tag_files` are XDMF or DOLFIN XML files that hold tags for this mesh.
    """
    return distribute(lambda: read_record(path, regions, length_unit, tag_array, tag_files), comm)


def read_record(
    path: FileName,
    regions: RegionMap | None,
    length_unit: str | Length,
    tag_array: str | Sequence[str] | None,
    tag_files: FileName | Sequence[FileName] | None,
) -> MeshRecord:
    """The part of `read` that one rank does."""
    file, scale = as_path("path", path), units.microns(length_unit)
    wanted = [] if tag_array is None else arguments.as_list(tag_array)
    with _errors_naming(file):
        contents = _parse(file)
        found = dolfin.marker_files(file) if tag_files is None and text.suffix(file) == ".xml" else []
    for companion in found if tag_files is None else arguments.as_list(tag_files):
        contents = _with_tag_file(contents, as_path("tag_files", companion))
    with _errors_naming(file):
        if contents.saved and scale != 1:
            raise GeometryError("It was saved by calcyte, so it is in µm. Leave out length_unit.")
        contents = with_labels(contents, wanted)
        return checked_record(contents, regions, scale)


def checked_record(contents: Contents, regions: RegionMap | None, scale: float) -> MeshRecord:
    """A sound record in µm, whatever the mesh came from."""
    record = to_record(contents, regions, scale)
    if not contents.saved:
        units.warn_of_odd_size(record, scale)
    return record


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise GeometryError(f"{name} is {value!r}. Give the name of a mesh file.")
    return Path(value).expanduser()


@contextmanager
def _errors_naming(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GeometryError(f"Cannot read {error.filename or file}: {error.strerror}. Check the path.") from None
    except GeometryError as error:
        raise GeometryError(f"{file}: {error}") from None


def _parse(file: Path) -> Contents:
    suffix = text.suffix(file)
    if file.stat().st_size == 0:
        raise GeometryError("The file is empty. Export the mesh again.")
    if suffix in _NOT_MESHES:
        raise GeometryError(_NOT_MESHES[suffix])
    if suffix not in _FORMATS:
        raise GeometryError(f"Only {', '.join(_FORMATS)} files can be read. Convert it with Gmsh or meshio.")
    return _FORMATS[suffix](file)


def _with_tag_file(mesh: Contents, file: Path) -> Contents:
    """Its arrays are called FILE:NAME, since programs give the same name to all that they write."""
    with _errors_naming(file):
        if text.suffix(file) not in _TAG_FORMATS:
            raise GeometryError(f"Only {', '.join(_TAG_FORMATS)} files can be tag_files.")
        added = _TAG_FORMATS[text.suffix(file)](file, mesh).blocks[len(mesh.blocks) :]
    named = [replace(block, arrays={f"{file.name}:{k}": v for k, v in block.arrays.items()}) for block in added]
    return replace(mesh, blocks=mesh.blocks + named)
