"""Legacy DOLFIN's XML, with the markers that meshio drops: those in the file, and those in files beside it."""

import re
from array import array
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.parsers import expat

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.files.contents import Block, Contents, from_rows, positions, unsupported
from calcyte.geometry.files.formats.dolfin.facets import numbered_facets, opposite
from calcyte.parallel import warn

DIMENSIONS = {"interval": 1, "triangle": 2, "tetrahedron": 3}
_MARKERS = ("mesh_function", "meshfunction", "mesh_value_collection")
_COLUMNS = {
    **{cell: ("index", *(f"v{n}" for n in range(dim + 1))) for cell, dim in DIMENSIONS.items()},
    "entity": ("index", "value"),
    "value": ("cell_index", "local_entity", "value"),
}
UNSET = 2.0**64  # the largest size_t, which DOLFIN gives to what has no marker


@dataclass
class _Table:
    """An XML element whose children are rows of numbers."""

    tag: str
    attributes: dict[str, str]
    line: int
    width: int = 1
    values: array = field(default_factory=lambda: array("d"))

    def rows(self) -> np.ndarray:
        rows = np.frombuffer(self.values).reshape(-1, self.width)
        if self.attributes.get("size", str(len(rows))).strip() != str(len(rows)):
            raise self.error(f"it announces {self.attributes['size']} rows but holds {len(rows)}")
        return rows

    def by_index(self) -> np.ndarray:
        rows = self.rows()
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        if (rows[:, 0] != np.arange(len(rows))).any():
            raise self.error("its rows are not numbered 0, 1, 2 and so on")
        return rows[:, 1:]

    def error(self, message: str) -> GeometryError:
        return GeometryError(f"Line {self.line}, <{self.tag}>: {message}. Export it again.")


def parse(path: Path) -> Contents:
    tables = _tables(path)
    vertices, cells = (next((t for t in tables if t.tag == tag and t.values), None) for tag in ("vertices", "cells"))
    if vertices is None or cells is None:
        if any(table.tag in _MARKERS for table in tables):
            raise GeometryError("It holds markers and no mesh. Read their mesh, and give this file as tag_files=.")
        raise GeometryError("It holds no mesh of DOLFIN or STEPS, the two programs whose .xml can be read.")
    if (count := sum(table.tag == "vertices" for table in tables)) > 1:
        warn(MPI.COMM_SELF, f"{path.name} holds {count} meshes. Only the first is read.")
    # DOLFIN sorts the corners of each cell, and numbers the facets after that.
    corners = np.sort(cells.by_index().astype(np.int64), axis=1)
    return _marked(from_rows(vertices.by_index(), [Block(corners.shape[1] - 1, corners)]), tables)


def add_markers(path: Path, mesh: Contents) -> Contents:
    tables = _tables(path)
    if not any(table.tag in _MARKERS for table in tables):
        raise GeometryError("It holds no markers. Give a file with a <mesh_function>.")
    return _marked(mesh, tables)


def marker_files(path: Path) -> list[Path]:
    """The files of markers that dolfin-convert and meshio put beside NAME.xml: NAME_anything.xml."""

    def stem(file: Path) -> str:
        return file.name[: file.name.lower().rindex(".xml")] + "_"

    def holds_markers(file: Path) -> bool:
        first = re.search(rb"<(mesh\w*)", text.unzipped(file))
        return first is not None and first[1].decode() in _MARKERS

    near = [f for f in sorted(path.parent.iterdir()) if text.suffix(f) == ".xml" and f.name.startswith(stem(path))]
    markers = [file for file in near if file.is_file() and holds_markers(file)]
    others = tuple(stem(file) for file in near if file not in markers)  # as NAME_fine.xml, with markers of its own
    ours = [file for file in markers if not file.name.startswith(others)]
    return sorted(ours, key=lambda file: "facet" in file.name)  # the regions help to place the facets' markers


def _tables(path: Path) -> list[_Table]:
    parser = expat.ParserCreate()  # a tree of the whole file would take ten times the memory
    tables: list[_Table] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag == "vertex":
            row = [attributes["index"], attributes["x"], attributes.get("y", "0"), attributes.get("z", "0")]
        elif tag in _COLUMNS:
            row = [attributes[column] for column in _COLUMNS[tag]]
        else:
            if tag == "mesh" and attributes.get("celltype") not in DIMENSIONS:
                raise unsupported(f"cells of type {attributes.get('celltype')}")
            if tag in _MARKERS and tables and tables[-1].tag == "data_entry":
                attributes = tables[-1].attributes | attributes  # the oldest files keep the name there
            tables.append(_Table(tag, attributes, parser.CurrentLineNumber))
            return
        table = tables[-1]
        if table.values and table.width != len(row):
            raise ValueError("it differs in kind from the row before")
        table.width = len(row)
        table.values.extend(map(_marker if tag in ("entity", "value") else float, row))

    parser.StartElementHandler = start
    try:
        parser.Parse(text.read_bytes(path).lstrip(), True)
    except expat.ExpatError as error:
        raise GeometryError(f"Its XML is cut short or damaged: {error}. Copy or export it again.") from None
    except (LookupError, ValueError) as error:
        cause = f"it lacks the attribute {error}" if isinstance(error, KeyError) else error
        raise GeometryError(f"Line {parser.CurrentLineNumber} is damaged: {cause}. Export it again.") from None
    return tables


def _marker(word: str) -> float:
    if word.startswith("np."):  # under NumPy 2, meshio writes np.int64(1)
        word = word.partition("(")[2].removesuffix(")")
    return float({"true": "1", "false": "0"}.get(word, word))


def _marked(mesh: Contents, tables: list[_Table]) -> Contents:
    """Add a block for each table of markers. The mesh's first block holds all its cells."""
    dim, cells = mesh.blocks[0].dim, mesh.blocks[0].nodes
    positions(cells, mesh.node_numbers, "node")
    blocks, names = list(mesh.blocks), set()
    for table in tables:
        if table.tag not in _MARKERS or table.attributes.get("dim") not in (str(dim), str(dim - 1)):
            continue
        if not len(rows := table.rows()):
            continue
        on_cells = table.attributes["dim"] == str(dim)
        if table.tag == "mesh_value_collection":
            owners, sides, values = rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, -1]
            if owners.min() < 0 or owners.max() >= len(cells) or sides.min() < 0 or sides.max() > dim:
                raise table.error("it marks a cell or facet that the mesh lacks")
            nodes = cells[owners] if on_cells else opposite(cells[owners], sides)
        else:
            values = table.by_index()[:, 0]
            nodes = cells if on_cells else numbered_facets(cells, values, blocks)
            if len(nodes) != len(values):
                raise table.error(f"it has {len(values)} markers for {len(nodes)} {'cells' if on_cells else 'facets'}")
        name = table.attributes.get("name", "markers")
        name += f" (line {table.line})" if (name, on_cells) in names else ""
        names.add((name, on_cells))
        known = values != UNSET
        blocks.append(Block(dim if on_cells else dim - 1, nodes[known], arrays={name: values[known]}))
    return replace(mesh, blocks=blocks)
