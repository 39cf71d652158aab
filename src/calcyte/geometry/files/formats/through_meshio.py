"""The volume formats that we leave to meshio, which is optional.

`meshio.read` is not called, because on a bad file it ends the process. Its reader for the format is.
"""

import codecs
import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers, text
from calcyte.geometry.files.contents import Block, Contents, Label, from_rows, unsupported
from calcyte.geometry.record import Indices
from calcyte.parallel import warn

# Suffix: meshio's module
FORMATS = {
    suffix: module
    for module, suffixes in {
        "avsucd": ".avs",
        "cgns": ".cgns",
        "exodus": ".e .exo .ex2",
        "flac3d": ".f3grid",
        "h5m": ".h5m",
        "hmf": ".hmf",
        "mdpa": ".mdpa",
        "med": ".med",
        "nastran": ".bdf .fem .nas",
        "netgen": ".vol",
        "permas": ".post .dato",
        "su2": ".su2",
        "tecplot": ".dat .tec",
        "ugrid": ".ugrid",
    }.items()
    for suffix in suffixes.split()
}
_TEXT = {"avsucd", "mdpa", "nastran", "netgen", "permas", "su2", "tecplot"}
_END_MARKS = {"netgen": b"endmesh", "permas": b"$FIN"}  # which meshio does not ask for
_DIMENSIONS = {"vertex": 0, "line": 1, "line3": 1, "triangle": 2, "triangle6": 2, "tetra": 3, "tetra10": 3}


class _File(io.BufferedReader):
    """Some of meshio's readers would wait for ever for the next line of a file that is cut short."""

    reads_at_end = 0

    def readline(self, size: int | None = -1) -> bytes:
        return self.counted(super().readline(size))

    def read(self, size: int | None = -1) -> bytes:
        return self.counted(super().read(size))

    def read1(self, size: int = -1) -> bytes:
        return self.counted(super().read1(size))

    def counted(self, data: bytes) -> bytes:
        self.reads_at_end += not data
        if self.reads_at_end > 100:
            raise EOFError("it ends too early")
        return data


def parse(path: Path) -> Contents:
    module = FORMATS.get(text.suffix(path), "ansys")  # whose suffix is Gmsh's
    data = text.unzipped(path)
    if module in _TEXT or data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = re.sub(rb"\r\n?", b"\n", text.read_bytes(path))
    if module in _END_MARKS and _END_MARKS[module] not in data:
        raise GeometryError(f"It has no {_END_MARKS[module].decode()}, so it is cut short. Copy or export it again.")
    if module == "nastran" and b"BEGIN BULK" not in data:  # Gmsh leaves it out
        data = b"BEGIN BULK\n" + data
    try:
        with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()) as remarks:
            copy = Path(folder, path.name.lower().removesuffix(".gz"))  # the name tells a .ugrid's byte order
            copy.write_bytes(data)
            mesh = _load(module, copy)
        if "could not parse" in (remark := " ".join(remarks.getvalue().split())):
            raise ValueError(remark)
        blocks = [_block(mesh, index, module, data) for index in range(len(mesh.cells))]
        if module == "su2" and (count := re.search(rb"NELEM=\s*(\d+)", data)):
            top = max(block.dim for block in blocks)
            if sum(len(block.nodes) for block in blocks if block.dim == top) != int(count[1]):
                raise ValueError("it holds fewer cells than it announces")
        contents = from_rows(mesh.points, blocks)
    except ImportError as error:
        raise GeometryError(f"Reading it needs {error.name}. Run: pip install {error.name}") from None
    except GeometryError:
        raise
    except Exception as error:  # meshio raises whatever it runs into
        raise GeometryError(
            f"It is cut short or damaged, or is a kind of {module} file that meshio cannot read ({error!r}). "
            "Copy it again, or export it as .msh, .inp or .vtu."
        ) from None
    if remark:
        warn(MPI.COMM_SELF, f"On reading {path.name}, meshio says: {remark}")
    return contents


def _load(module: str, path: Path) -> Any:
    import meshio

    read = getattr(meshio, module).read
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy's, which are meant for meshio's authors
        if module not in _TEXT | {"ansys"}:
            return read(str(path))
        with _File(io.FileIO(path)) as file:
            return read(file if module in ("ansys", "mdpa") else io.TextIOWrapper(file, "utf-8", "replace"))


def _block(mesh: Any, index: int, module: str, data: bytes) -> Block:
    cells = mesh.cells[index]
    if cells.type not in _DIMENSIONS:
        raise unsupported(f"cells of type {cells.type}")
    dim = _DIMENSIONS[cells.type]
    arrays = {name: np.asarray(parts[index]) for name, parts in mesh.cell_data.items() if name != "cell_ids"}
    arrays = {name: values for name, values in arrays.items() if values.ndim == 1 and values.dtype.kind in "iuf"}
    if any(len(values) != len(cells) for values in arrays.values()):
        raise ValueError("it has more or fewer tags than cells")
    members: dict[Label, Indices] = {}
    if module == "med" and "cell_tags" in arrays:
        members = _groups(arrays.pop("cell_tags"), mesh.cell_tags)
    elif module == "netgen":
        members = _groups(arrays.pop("netgen:index"), _netgen_names(data, mesh.points.shape[1] - dim))
    elif module == "exodus":  # meshio keeps the blocks apart, but drops their numbers and names
        members = {Label(index + 1): np.arange(len(cells))}
    elif module == "flac3d":  # its sets count through all blocks
        start = sum(map(len, mesh.cells[:index]))
        members = {Label(name=name): parts[index] - start for name, parts in mesh.cell_sets.items()}
    return Block(dim, numbers.whole(np.asarray(cells.data)), members, arrays)


def _netgen_names(data: bytes, codimension: int) -> dict[int, list[str]]:
    """Many faces often share a name, and meshio keeps only the last of them."""
    heading = (b"materials", b"bcnames", b"cd2names", b"cd3names")[codimension]
    section = re.search(rb"(?m)^" + heading + rb"\s+\d+((?:\s*^\s*\d+.*)*)", data)
    rows = [line.split(maxsplit=1) for line in text.lines(section[1] if section else b"")]
    return {int(row[0]): [text.name(row[1])] for row in rows if len(row) == 2}


def _groups(families: Indices, groups: dict[int, list[str]]) -> dict[Label, Indices]:
    """Each cell has the number of its family, and each family may have the names of the groups that it is in."""
    named: dict[Label, list[int]] = {}
    for family in np.unique(families).tolist():
        for label in [Label(name=name) for name in groups.get(family, [])] or [Label(family)] * (family != 0):
            named.setdefault(label, []).append(family)
    return {label: np.flatnonzero(np.isin(families, own)) for label, own in named.items()}
