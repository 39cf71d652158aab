"""Gmsh's MSH format, versions 2.2 and 4.1, ASCII and binary.

Gmsh itself is not asked to read it: Gmsh runs as a script any file that it does not recognise, and a
crash in it would take the other ranks down with no message.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.files.contents import Block, Contents, Label, unsupported
from calcyte.geometry.files.formats.msh_stream import Stream, sections
from calcyte.geometry.files.numbers import leading_run
from calcyte.geometry.files.split_files import Part, gmsh_whole
from calcyte.geometry.record import Floats, Indices

# Gmsh's element type: dimension, nodes
_SIMPLICES = {15: (0, 1), 1: (1, 2), 8: (1, 3), 2: (2, 3), 9: (2, 6), 4: (3, 4), 11: (3, 10)}
_OTHERS = {3: "quadrangles", 5: "hexahedra", 6: "prisms", 7: "pyramids"}

type _Nodes = tuple[Indices, Floats]
type _Entity = tuple[int, int]  # its dimension and number


@dataclass
class _Layout:
    """What a file tells of its groups and partitions, gathered as it is read."""

    groups: dict[_Entity, list[int]] = field(default_factory=dict)
    partition_count: int | None = None
    partitions: dict[_Entity, list[int]] = field(default_factory=dict)
    ghosts: set[int] = field(default_factory=set)
    """The entities that repeat cells of neighbouring partitions."""
    held: set[_Entity] = field(default_factory=set)
    """The entities that have elements in this file."""

    def part(self) -> Part | None:
        """Which part of a split mesh the file is, if it is one."""
        top = max((dim for dim, _ in self.partitions), default=0)
        cells = {entity for entity in self.partitions if entity[0] == top}
        held = cells & self.held
        numbers = {number for entity in held for number in self.partitions[entity]}
        if len(numbers) != 1:
            return None
        if self.partition_count is None:
            return Part(numbers.pop(), None)
        # Unless told to save all, Gmsh saves only the cells in physical groups.
        grouped = {entity for entity in cells if self.groups[entity]}
        return None if held == (grouped if held <= grouped else cells) else Part(numbers.pop(), self.partition_count)


def parse(path: Path) -> Contents:
    contents = gmsh_whole(path, _parse_one)
    if not len(contents.coordinates):
        raise GeometryError("It holds no nodes. Generate the mesh before saving it.")
    return contents


def _parse_one(path: Path) -> tuple[Contents, Part | None]:
    data = text.read_bytes(path)
    found = sections(data)
    header = next((body for name, body, _ in found if name == "MeshFormat"), b"")
    old, binary = _format(header)
    nodes: list[_Nodes] = [(np.empty(0, dtype=np.int64), np.empty((0, 3)))]
    blocks: list[Block] = []
    layout = _Layout()
    names: dict[tuple[int, int | None], str] = {}
    for name, body, offset in found:
        try:
            if name == "PhysicalNames":
                names |= _names(body)
            elif name in ("Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements"):
                stream = Stream(body, binary)
                if name == "Nodes":
                    nodes += _old_nodes(stream) if old else _nodes(stream)
                elif name == "ParametricNodes":
                    nodes += _old_parametric_nodes(stream)
                elif name == "Elements":
                    blocks += _old_elements(stream, layout) if old else _elements(stream, layout)
                else:
                    _entities(stream, layout, partitioned=name != "Entities")
                stream.finish()
        except ValueError as error:
            where = f"byte {offset}" if binary else f"line {len(data[:offset].splitlines())}"
            raise GeometryError(f"Its ${name} section ({where}) is damaged: {error}. Export it again.") from None
    for block in blocks:
        for label in list(block.members):
            named = Label(label.number, names.get((block.dim, label.number)))
            block.members[named] = block.members.pop(label)
    numbers, coordinates = zip(*nodes, strict=True)
    return Contents(np.concatenate(numbers), np.concatenate(coordinates), blocks), layout.part()


def _format(header: bytes) -> tuple[bool, bool]:
    """Whether the file is of version 2, and whether it is binary."""
    words = header.split()
    if len(words) < 3:
        raise GeometryError("It has no $MeshFormat section, so it is not a Gmsh mesh. Save it as MSH 4.1.")
    old, binary = words[0] in (b"2", b"2.0", b"2.1", b"2.2"), words[1] == b"1"
    if not old and words[0] != b"4.1":
        raise GeometryError(f"It is MSH {words[0].decode(errors='replace')}. Save it as MSH 4.1 with Gmsh.")
    if binary and words[2:] != [b"8", b"\1\0\0\0"]:
        raise GeometryError("It is binary, but not for a 64-bit little-endian machine. Save it as ASCII.")
    return old, binary


def _names(body: bytes) -> dict[tuple[int, int | None], str]:
    rows = [line.split(maxsplit=2) for line in text.lines(body) if line][1:]
    return {(int(dim), int(number)): text.name(name) for dim, number, name in rows}


def simplex(kind: int) -> tuple[int, int]:
    """The dimension and node count of one of Gmsh's element types."""
    if kind not in _SIMPLICES:
        raise unsupported(_OTHERS.get(kind, f"elements of Gmsh type {kind}"))
    return _SIMPLICES[kind]


def _entities(stream: Stream, layout: _Layout, partitioned: bool) -> None:
    if partitioned:
        layout.partition_count = stream.size()
        layout.ghosts = set(stream.ints(2 * stream.size())[::2].tolist())
    for dim, count in enumerate(stream.sizes(4)):
        for _ in range(count):
            entity, parent_dim = int(stream.ints(1)[0]), dim
            if partitioned:
                parent_dim, _ = stream.ints(2)
                layout.partitions[dim, entity] = stream.ints(stream.size()).tolist()
            stream.floats(6 if dim else 3)  # bounding box
            # A sign is only an orientation. A cut between partitions carries the groups of what it cuts.
            physical = np.abs(stream.ints(stream.size())).tolist()
            layout.groups[dim, entity] = physical if parent_dim == dim else []
            if dim:
                stream.ints(stream.size())  # boundary


def _nodes(stream: Stream) -> list[_Nodes]:
    nodes = []
    for _ in range(stream.sizes(4)[0]):
        dim, _, parametric = stream.ints(3).tolist()
        count, width = stream.size(), 3 + dim * parametric
        nodes.append((stream.sizes(count), stream.floats(count * width).reshape(count, width)[:, :3]))
    return nodes


def _elements(stream: Stream, layout: _Layout) -> list[Block]:
    blocks = []
    for _ in range(stream.sizes(4)[0]):
        _, entity, kind = stream.ints(3).tolist()
        count, (dim, width) = stream.size(), simplex(kind)
        rows = stream.sizes(count * (1 + width)).reshape(count, 1 + width)
        if entity in layout.ghosts and (dim, entity) not in layout.groups:
            continue
        layout.held.add((dim, entity))
        groups = layout.groups.get((dim, entity), [])
        blocks.append(Block(dim, rows[:, 1:], {Label(group): np.arange(count) for group in groups}))
    return blocks


def _old_nodes(stream: Stream) -> list[_Nodes]:
    return _old_rows(stream, stream.count_line(), rest=0)


def _old_rows(stream: Stream, count: int, rest: int) -> list[_Nodes]:
    """Nodes, each followed by `rest` numbers or bytes that we pass over."""
    if stream.binary:
        rows = stream.take(count, np.dtype([("number", "<i4"), ("x", "<f8", 3), ("rest", "u1", (rest,))]))
        return [(rows["number"], rows["x"])]
    rows = stream.floats((4 + rest) * count).reshape(count, 4 + rest)
    return [(rows[:, 0].astype(np.int64), rows[:, 1:4])]


def _old_parametric_nodes(stream: Stream) -> list[_Nodes]:
    """A row is: number, x, y, z, dimension, entity, and one parameter on a curve or two on a surface."""
    nodes: list[_Nodes] = []
    left, place = stream.count_line(), 28 if stream.binary else 4  # of the dimension, in bytes or in numbers
    while left > 0:
        if len(ahead := stream.ahead()) <= place or ahead[place] not in range(4):
            raise ValueError("a node is incomplete")
        extra = int(ahead[place]) % 3
        width = 36 + 8 * extra if stream.binary else 6 + extra
        count = max(1, len(leading_run(ahead, width, slice(place, place + 1))[:left]))
        nodes += _old_rows(stream, count, rest=width - place)
        left -= count
    return nodes


def _old_elements(stream: Stream, layout: _Layout) -> list[Block]:
    """Version 2 has rows of varying width. Take at once each run of rows with the same heading.

    An ASCII row is: number, type, tag count, tags, nodes. In binary, the heading (type, row count, tag
    count) stands before rows of: number, tags, nodes. Gmsh repeats it for every single row.
    The tags are: physical group, entity, how many partitions have the element, and the one that owns it.
    """
    announced, numbers = stream.count_line(), stream.rest()
    blocks = []
    while len(numbers):
        a, b, tags = numbers[:3].tolist()
        kind, repeats, heading = (a, b, slice(0, 3)) if stream.binary else (b, 1, slice(1, 3))
        dim, width = simplex(kind)
        row = stream.binary + tags + width
        if tags < 0 or repeats < 1 or len(numbers) < 3 + repeats * row:
            raise ValueError("an element is incomplete")
        run = leading_run(numbers, 3 + repeats * row, heading)
        rows = run[:, 3:].reshape(-1, row)
        groups = rows[:, row - width - tags] if tags else np.zeros(len(rows), dtype=int)
        members: dict[Label, Indices] = {Label(int(n)): np.flatnonzero(groups == n) for n in np.unique(groups) if n}
        blocks.append(Block(dim, rows[:, -width:], members))
        for owner in np.unique(rows[:, row - width - tags + 3]).tolist() if tags > 3 else []:
            layout.partitions[dim, owner] = [owner]  # which here stands in for the entity
            layout.held.add((dim, owner))
        numbers = numbers[run.size :]
    if (count := sum(len(block.nodes) for block in blocks)) != announced:
        raise ValueError(f"it holds {count} elements but announces {announced}")
    return blocks
