"""XDMF with its data in HDF5, binary files or the XML itself, as DOLFINx, DOLFIN and meshio write it.

meshio reads only files of one grid, and DOLFINx puts each set of tags in a grid of its own. Each rank of
a communicator reads an even slice of every array.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers, text
from calcyte.geometry.files.contents import Block, Contents, Label, from_rows, unsupported
from calcyte.geometry.files.formats.xdmf_data import Stored, data_file, stored
from calcyte.geometry.files.joining import on_nodes_of
from calcyte.geometry.files.split_files import warn_of_part
from calcyte.geometry.partition.slices import own_slice
from calcyte.parallel import on_root, shared_errors

# Name: code in a mixed topology, dimension, nodes
_SIMPLICES = {
    "polyvertex": (1, 0, 1),
    "polyline": (2, 1, 2),
    "triangle": (4, 2, 3),
    "tetrahedron": (6, 3, 4),
    "edge_3": (34, 1, 3),
    "triangle_6": (36, 2, 6),
    "tri_6": (36, 2, 6),
    "tetrahedron_10": (38, 3, 10),
    "tet_10": (38, 3, 10),
}
_BY_CODE = {code: (dim, width) for code, dim, width in _SIMPLICES.values()}
_LONGEST = 11  # numbers of one element in a mixed topology
_WINDOW = 200_000  # and how many are looked through at a time


@dataclass
class _Run:
    """Elements of one kind that follow each other. Each is `heading` numbers and then `width` nodes."""

    dim: int
    width: int
    heading: int
    count: int


def parse(path: Path, mesh: Contents | None = None, comm: MPI.Comm = MPI.COMM_SELF) -> Contents:
    """Read the grids of one mesh, or add them to a `mesh` from another file."""
    root, comm = _root(path), mesh.comm if mesh else comm
    first = root.find(".//Topology[DataItem]")
    for grid in _grids(root):
        name = f"Grid {grid.get('Name', '')!r}"
        # A grid that only points to its nodes or cells has those of the mesh, which comes first.
        topology = next(iter(grid.findall("Topology[DataItem]")), first)
        with _reading(name, comm):
            if topology is None:
                raise ValueError("it has no Topology")
            nodes = stored(topology.findall("DataItem")[0], path)
            runs = _runs(topology, nodes) if comm.rank == 0 else []
        runs = comm.bcast(runs)
        with _reading(name, comm):
            blocks = _blocks(grid, nodes, runs, int(topology.get("BaseOffset", 0)), path, comm)
            part = _with_points(grid, blocks, path, comm)
            if mesh is None and part is None:
                raise ValueError("it has no Geometry. If it holds only tags, read its mesh with tag_files=")
        if mesh is None:
            mesh = part
        else:
            mesh = replace(mesh, blocks=mesh.blocks + (on_nodes_of(mesh, part, name) if part else blocks))
    if mesh is None:
        raise GeometryError("It has no Grid, so it is not an XDMF mesh. Export it again.")
    for include in root.findall(".//Grid[@CollectionType='Spatial']/{*}include[@href]")[:1]:
        mend = f"Its parts in other files, such as {include.get('href')}, are not read. Save one grid."
        on_root(comm, partial(warn_of_part, path, mend))
    return mesh


def sliced_files(path: Path) -> list[Path] | None:
    """The files from which each rank would read its slices. None if every rank would have to read a whole array."""
    root = _root(path)
    files = {item: data_file(item, path) for grid in _grids(root) for item in grid.iter("DataItem")}
    if root.find(".//Set[@SetType='Cell']") is not None or any(
        file is None and len(item.text or "") > 1000 for item, file in files.items()
    ):
        return None
    return [path, *dict.fromkeys(filter(None, files.values()))]


def _root(path: Path) -> Element:
    with text.xml_errors():
        return ElementTree.fromstring(text.read_bytes(path).lstrip())


@contextmanager
def _reading(name: str, comm: MPI.Comm) -> Iterator[None]:
    with shared_errors(comm):
        try:
            yield
        except ValueError as error:
            raise GeometryError(f"{name} cannot be read: {error}. Export it again.") from None


def _grids(parent: Element) -> Iterator[Element]:
    """Every plain grid, and of a time series the first."""
    children = parent.findall("Domain") + parent.findall("Grid")
    if parent.tag == "Grid" and not children:
        yield parent
    for child in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        yield from _grids(child)


def _with_points(grid: Element, blocks: list[Block], path: Path, comm: MPI.Comm) -> Contents | None:
    if not (data := [stored(item, path) for item in grid.findall("Geometry/DataItem")]):
        return None
    geometry = grid.findall("Geometry")[0]
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
        raise unsupported(f"a structured grid ({kind})")
    data, width = (data[:3], 1) if "_" in kind else (data[:1], len(kind))
    if len({axis.size for axis in data}) > 1:
        raise ValueError("its axes have different numbers of nodes")
    own = own_slice(comm, data[0].row_count(width))
    return replace(from_rows(np.hstack([axis.rows(own, width) for axis in data]), blocks, own.start), comm=comm)


def _runs(topology: Element, nodes: Stored) -> list[_Run]:
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    if kind == "mixed":
        runs = _mixed_runs(nodes)
    elif kind in _SIMPLICES:
        _, dim, width = _SIMPLICES[kind]
        if len(nodes.shape) == 2 and nodes.shape[1] not in (1, width):
            raise unsupported(f"cells of type {kind} with {nodes.shape[1]} nodes")
        runs = [_Run(dim, width, 0, nodes.row_count(width))]
    else:
        raise unsupported(f"cells of type {kind}")
    count = sum(run.count for run in runs)
    if int(topology.get("NumberOfElements", count)) != count:
        raise ValueError(f"it announces {topology.get('NumberOfElements')} cells but holds {count}")
    return runs


def _mixed_runs(nodes: Stored) -> list[_Run]:
    """Each element is its code and its nodes. Points and lines have the count of their nodes between."""
    runs: list[_Run] = []
    start, values = 0, numbers.whole(np.zeros(0))
    while start < nodes.size:
        if len(values) < _LONGEST:
            values = numbers.whole(nodes.read(start, min(start + _WINDOW, nodes.size)))
        if values[0] not in _BY_CODE:
            raise unsupported(f"cells of XDMF type {values[0]}")
        dim, width = _BY_CODE[values[0]]
        heading = 2 if values[0] in (1, 2) else 1
        if len(values) < heading + width or (heading == 2 and values[1] != width):
            raise ValueError("an element is incomplete, or is a chain of several")
        rows = numbers.leading_run(values, heading + width, slice(0, heading))
        if not runs or (runs[-1].dim, runs[-1].width) != (dim, width):
            runs.append(_Run(dim, width, heading, 0))
        runs[-1].count += len(rows)
        start, values = start + rows.size, values[rows.size :]
    return runs


def _blocks(grid: Element, nodes: Stored, runs: list[_Run], base: int, path: Path, comm: MPI.Comm) -> list[Block]:
    """One for each run, even if this rank's slice has none of it."""
    counts = np.array([run.count for run in runs], dtype=np.int64)
    strides = np.array([run.heading + run.width for run in runs], dtype=np.int64)
    own = own_slice(comm, count := int(counts.sum()))
    before, up_to = (np.clip(end - (np.cumsum(counts) - counts), 0, counts) for end in (own.start, own.stop))
    values = numbers.whole(nodes.read(int(before @ strides), int(up_to @ strides)))
    values -= base

    arrays, sets = {}, {}
    for attribute in grid.findall("Attribute"):
        if attribute.get("Center") == "Cell" and attribute.get("AttributeType", "Scalar") == "Scalar":
            for item in attribute.findall("DataItem")[:1]:
                if (data := stored(item, path)).size == count:
                    arrays[attribute.get("Name", "")] = data.read(own.start, own.stop)
                elif data.shape[0] != count:
                    raise ValueError(f"{attribute.get('Name')!r} has {data.size} values for {count} cells")
    for group in grid.findall("Set[@SetType='Cell'][DataItem]"):
        data = stored(group.findall("DataItem")[0], path)
        sets[Label(name=group.get("Name", "set"))] = data.read(0, data.size)

    blocks, start = [], 0
    for run, table in zip(runs, np.split(values, np.cumsum((up_to - before) * strides)), strict=False):
        rows = table.reshape(-1, run.heading + run.width)[:, run.heading :]
        span = np.arange(start, start := start + len(rows))
        members = {label: np.flatnonzero(np.isin(own.start + span, cells)) for label, cells in sets.items()}
        blocks.append(Block(run.dim, rows, dict(members), {name: array[span] for name, array in arrays.items()}))
    return blocks
