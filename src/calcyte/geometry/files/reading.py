"""`read`: choosing the parser for a mesh file, and for the files that hold its tags."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments, units
from calcyte.geometry.building.arguments import Length
from calcyte.geometry.files import split_files, text
from calcyte.geometry.files.contents import Contents, Unsliceable
from calcyte.geometry.files.conversion import SURFACE_ADVICE, to_record
from calcyte.geometry.files.formats import medit, msh, steps, tetgen, through_meshio, ugx, vtu, xdmf
from calcyte.geometry.files.formats.abaqus import mesh as abaqus
from calcyte.geometry.files.formats.dolfin import hdf5 as dolfin_hdf5
from calcyte.geometry.files.formats.dolfin import xml as dolfin_xml
from calcyte.geometry.files.region_names import RegionMap
from calcyte.geometry.files.tag_arrays import with_labels
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.scatter import distribute, from_slices
from calcyte.geometry.record import MeshRecord
from calcyte.parallel import on_root

type FileName = str | os.PathLike[str]

_FORMATS: dict[str, Callable[[Path], Contents]] = {
    ".msh": msh.parse,
    ".inp": abaqus.parse,
    ".mesh": medit.parse,
    ".meshb": medit.parse_binary,
    ".xml": dolfin_xml.parse,
    ".ugx": ugx.parse,
    **dict.fromkeys([".h5", ".hdf5"], dolfin_hdf5.parse),
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.parse),
    **dict.fromkeys([".vtu", ".pvtu", ".vtk"], vtu.parse),
    **dict.fromkeys([".node", ".ele", ".face"], tetgen.parse),
    **dict.fromkeys(through_meshio.FORMATS, through_meshio.parse),
}
SUFFIXES = tuple(_FORMATS)
_TAG_FORMATS: dict[str, Callable[[Path, Contents], Contents]] = {
    ".xml": dolfin_xml.add_markers,
    **dict.fromkeys([".h5", ".hdf5"], dolfin_hdf5.parse),
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.parse),
}
_NOT_MESHES = {
    ".asc": "If it is a Neurolucida tracing, it is a skeleton. To mesh it, use geometry.from_swc.",
    ".swc": "It is a skeleton, not a volume mesh. To mesh it, use geometry.from_swc, or geometry.cable.",
    ".geo": "It is a script for Gmsh, not a mesh. Mesh it with Gmsh, and read the .msh file.",
    ".unv": "Its format cannot be read. Open it in Gmsh, and save it as .msh.",
    ".pvd": "It is a list of other files. Read one of the .vtu or .pvtu files that it names.",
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
    """Read a mesh of tetrahedra, triangles or intervals.

    The formats are those of Gmsh, Abaqus, Medit, XDMF, VTK, TetGen, DOLFIN (and so SMART), STEPS and UG4. Others,
    such as MED and Netgen's, are read through meshio if it is installed.

    `regions` maps compartment names to the file's tags, names, or lists of them. The regions that it
    leaves out keep their own name, or their number as a string. `length_unit` is the unit of the
    file's coordinates: "m", "cm", "mm", "um", "nm", or any length.

    Where several arrays could hold the tags, `tag_array` names that of the cells, that of the facets, or
    both in this order. `tag_files` are XDMF or DOLFIN files that hold tags for this mesh.

    Of XDMF, each rank reads only a slice. Other formats are read by rank 0.
    """
    if comm.size > 1 and (files := _files_for_all_ranks(path, tag_files, comm)):
        with suppress(Unsliceable):
            return from_slices(partial(read_record, files[0], regions, length_unit, tag_array, files[1:]), comm)
    return distribute(lambda: read_record(path, regions, length_unit, tag_array, tag_files), comm)


def read_record(
    path: FileName,
    regions: RegionMap | None,
    length_unit: str | Length,
    tag_array: str | Sequence[str] | None,
    tag_files: FileName | Sequence[FileName] | None,
    comm: MPI.Comm = MPI.COMM_SELF,
) -> MeshRecord:
    """The whole mesh, or on several ranks this one's slice of an XDMF file's."""
    file, scale = as_path("path", path), units.microns(length_unit)
    wanted = [] if tag_array is None else arguments.as_list(tag_array)
    with _errors_naming(file):
        parse = parser_for(file)
        contents = parse(file) if comm.size == 1 else xdmf.parse(file, comm=comm)
        split_files.check_neighbours(file)
        found = dolfin_xml.marker_files(file) if tag_files is None and parse is dolfin_xml.parse else []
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
        units.warn_of_odd_size(record, scale, contents.comm)
    return record


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise GeometryError(f"{name} is {value!r}. Give the name of a mesh file.")
    return Path(value).expanduser()


def _files_for_all_ranks(path: FileName, tag_files: FileName | Sequence[FileName] | None, comm: MPI.Comm) -> list[Path]:
    """Rank 0's mesh file and tag files, if they can be sliced and every rank sees them. Otherwise none."""

    def look() -> tuple[list[Path], list[Path]]:
        with suppress(GeometryError, OSError):  # reading on rank 0 will tell what is wrong
            named = [as_path("path", one) for one in [path, *arguments.as_list([] if tag_files is None else tag_files)]]
            needed = [parser_for(file) is xdmf.parse and xdmf.sliced_files(file) for file in named]
            if all(needed):
                return named, [file for files in needed for file in files or ()]
        return [], []

    named, needed = comm.bcast(on_root(comm, look))
    stamps = comm.allgather(_stamps(needed))
    return named if all(stamp == stamps[0] is not None for stamp in stamps) else []


def _stamps(files: list[Path]) -> list[tuple[int, int]] | None:
    """Another machine may lack a file, or have an older one of that name on a disk of its own."""
    with suppress(OSError):
        if all(os.access(file, os.R_OK) for file in files):
            return [(status.st_size, int(status.st_mtime)) for status in map(Path.stat, files)]
    return None


@contextmanager
def _errors_naming(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise GeometryError(f"Cannot read {error.filename or file}: {error.strerror}. Check the path.") from None
    except GeometryError as error:
        raise GeometryError(f"{file}: {error}") from None


def parser_for(file: Path) -> Callable[[Path], Contents]:
    """The suffix tells the format, except where two programs use the same one."""
    suffix = text.suffix(file)
    if file.stat().st_size == 0:
        raise GeometryError("The file is empty. Export the mesh again.")
    if suffix in _NOT_MESHES:
        raise GeometryError(_NOT_MESHES[suffix])
    if suffix not in _FORMATS:
        raise GeometryError(f"Only {', '.join(_FORMATS)} files can be read. Export it as one of those.")
    if suffix == ".xml" and text.xml_root(file) == "tetmesh":
        return steps.parse
    if suffix == ".msh" and text.read_bytes(file).lstrip().startswith(b"("):  # ANSYS's
        return through_meshio.parse
    return _FORMATS[suffix]


def _with_tag_file(mesh: Contents, file: Path) -> Contents:
    """Its arrays are called FILE:NAME, since programs give the same name to all that they write."""
    with _errors_naming(file):
        if text.suffix(file) not in _TAG_FORMATS:
            raise GeometryError(f"Only {', '.join(_TAG_FORMATS)} files can be tag_files.")
        added = _TAG_FORMATS[text.suffix(file)](file, mesh).blocks[len(mesh.blocks) :]
    named = [replace(block, arrays={f"{file.name}:{k}": v for k, v in block.arrays.items()}) for block in added]
    return replace(mesh, blocks=mesh.blocks + named)
