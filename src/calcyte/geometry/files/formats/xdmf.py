"""XDMF with its data in HDF5, binary files or the XML itself, as DOLFINx, DOLFIN and meshio write it.

meshio reads only files of one grid, and DOLFINx puts each set of tags in a grid of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers, text
from calcyte.geometry.files.contents import Block, Contents, Label, from_rows, unsupported
from calcyte.geometry.files.joining import on_nodes_of
from calcyte.geometry.files.split_files import warn_of_part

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


def parse(path: Path, mesh: Contents | None = None) -> Contents:
    """Read the grids of one mesh, or add them to a `mesh` from another file."""
    with text.xml_errors():
        root = ElementTree.fromstring(text.read_bytes(path).lstrip())
    first = root.find(".//Topology[DataItem]")
    for grid in _grids(root):
        name = f"Grid {grid.get('Name', '')!r}"
        try:
            # A grid that only points to its nodes or cells has those of the mesh, which comes first.
            topology = next(iter(grid.findall("Topology[DataItem]")), first)
            if topology is None:
                raise ValueError("it has no Topology")
            blocks = _blocks(grid, topology, path)
            if items := grid.findall("Geometry/DataItem"):
                part = from_rows(_points(grid.findall("Geometry")[0], [_data(item, path) for item in items]), blocks)
                if mesh is None:
                    mesh = part
                    continue
                blocks = on_nodes_of(mesh, part, name)
            if mesh is None:
                raise ValueError("it has no Geometry. If it holds only tags, read its mesh with tag_files=")
            mesh = replace(mesh, blocks=mesh.blocks + blocks)
        except ValueError as error:
            raise GeometryError(f"{name} cannot be read: {error}. Export it again.") from None
    if mesh is None:
        raise GeometryError("It has no Grid, so it is not an XDMF mesh. Export it again.")
    for include in root.findall(".//Grid[@CollectionType='Spatial']/{*}include[@href]")[:1]:
        warn_of_part(path, f"Its parts in other files, such as {include.get('href')}, are not read. Save one grid.")
    return mesh


def _grids(parent: Element) -> Iterator[Element]:
    """Every plain grid, and of a time series the first."""
    children = parent.findall("Domain") + parent.findall("Grid")
    if parent.tag == "Grid" and not children:
        yield parent
    for child in children[:1] if parent.get("CollectionType") == "Temporal" else children:
        yield from _grids(child)


def _points(geometry: Element, data: list[np.ndarray]) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([axis.ravel() for axis in data[:3]])
    if kind not in ("X", "XY", "XYZ"):
        raise unsupported(f"a structured grid ({kind})")
    return data[0].reshape(-1, len(kind))


def _blocks(grid: Element, topology: Element, path: Path) -> list[Block]:
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    if kind != "mixed" and kind not in _SIMPLICES:
        raise unsupported(f"cells of type {kind}")
    nodes = numbers.whole(_data(topology.findall("DataItem")[0], path))
    if kind == "mixed":
        tables = list(_split_mixed(nodes.ravel()))
    else:
        _, dim, width = _SIMPLICES[kind]
        if nodes.ndim == 2 and nodes.shape[1] not in (1, width):
            raise unsupported(f"cells of type {kind} with {nodes.shape[1]} nodes")
        tables = [(dim, nodes.reshape(-1, width))]
    count = sum(len(rows) for _, rows in tables)
    if int(topology.get("NumberOfElements", count)) != count:
        raise ValueError(f"it announces {topology.get('NumberOfElements')} cells but holds {count}")

    arrays, sets = {}, {}
    for attribute in grid.findall("Attribute"):
        if attribute.get("Center") == "Cell" and attribute.get("AttributeType", "Scalar") == "Scalar":
            for item in attribute.findall("DataItem")[:1]:
                if len(values := _data(item, path)) != count and values.size != count:
                    raise ValueError(f"{attribute.get('Name')!r} has {values.size} values for {count} cells")
                if values.size == count:
                    arrays[attribute.get("Name", "")] = values.ravel()
    for group in grid.findall("Set[@SetType='Cell'][DataItem]"):
        sets[Label(name=group.get("Name", "set"))] = _data(group.findall("DataItem")[0], path)

    blocks, start = [], 0
    for dim, rows in tables:
        span = np.arange(start, start := start + len(rows))
        members = {label: np.flatnonzero(np.isin(span, cells)) for label, cells in sets.items()}
        here = {name: values[span] for name, values in arrays.items()}
        blocks.append(Block(dim, rows - int(topology.get("BaseOffset", 0)), dict(members), here))
    return blocks


def _split_mixed(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each element is its code and its nodes. Points and lines have the count of their nodes between."""
    while len(values):
        if values[0] not in _BY_CODE:
            raise unsupported(f"cells of XDMF type {values[0]}")
        dim, width = _BY_CODE[values[0]]
        heading = 2 if values[0] in (1, 2) else 1
        if len(values) < heading + width or (heading == 2 and values[1] != width):
            raise ValueError("an element is incomplete, or is a chain of several")
        run = numbers.leading_run(values, heading + width, slice(0, heading))
        yield dim, run[:, heading:]
        values = values[run.size :]


def _data(item: Element, path: Path) -> np.ndarray:
    if item.get("ItemType", "Uniform") != "Uniform" or "Reference" in item.attrib:
        raise ValueError("its data are computed from other data. Convert it to VTU with ParaView")
    source, form = (item.text or "").strip(), item.get("Format", "XML").upper()
    shape = [int(length) for length in item.get("Dimensions", "-1").split()]
    if form == "HDF":
        values = _dataset(source, path)
        if "Dimensions" in item.attrib and values.size != np.prod(shape):
            raise ValueError(
                f"{source} has the shape {values.shape}, not {tuple(shape)}, as when two grids share a name"
            )
        return values
    if form == "BINARY":
        kind = item.get("NumberType", item.get("DataType", "Float"))[0].lower()
        dtype = (">" if item.get("Endian") == "Big" else "<") + {"i": "i", "u": "u"}.get(kind, "f")
        values = np.fromfile(_beside(path, source), dtype + item.get("Precision", "4"), offset=int(item.get("Seek", 0)))
        return values[: np.prod(shape)].reshape(shape)
    return numbers.parse(source.encode()).reshape(shape)


def _dataset(source: str, path: Path) -> np.ndarray:
    import h5py

    name, _, key = source.partition(":/") if ":/" in source[2:] and source[1] != ":" else source.rpartition(":")
    file = _beside(path, name)
    try:
        with h5py.File(file, "r") as data:
            return np.asarray(data[key][()], dtype=None if data[key].dtype.kind in "iuf" else np.int64)
    except (OSError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise ValueError(f"{file.name} is cut short or damaged, or lacks {key} ({error})") from None


def _beside(path: Path, name: str) -> Path:
    """Some programs write down the folder that they ran in, which may since have moved."""
    for file in (path.parent / name, path.parent / Path(name.replace("\\", "/")).name):
        if file.is_file():
            return file
    raise GeometryError(f"Its data are in {name}, which is missing. Copy that file along with it.")
