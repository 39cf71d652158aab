"""PLY, as text or in either byte order.

VTK's reader is not used because it rounds doubles to single precision, and on a file that is cut short it returns
a part of the surface or crashes the process.
"""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.surfaces.formats.rows import Polygons, Rows, cut_short

type Take = Callable[[str, int], list[Any]]  # the next numbers, given their struct code and their count

_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_CODES = {
    name: code
    for names in (
        "char uchar short ushort int uint float double",
        "int8 uint8 int16 uint16 int32 uint32 float32 float64",
    )
    for name, code in zip(names.split(), "bBhHiIfd", strict=True)
}


@dataclass
class _Element:
    name: str
    count: int
    properties: dict[str, list[str]] = field(default_factory=dict)
    """The struct code of each. A list has two: of its length, then of its items."""

    def row(self, take: Take) -> dict[str, list[Any]]:
        return {
            name: take(codes[-1], take(codes[0], 1)[0] if len(codes) == 2 else 1)
            for name, codes in self.properties.items()
        }


def parse(path: Path) -> Polygons:
    data = text.read_bytes(path)
    if not (end := re.search(rb"end_header[ \t]*(\r?\n|\r)", data)):
        raise cut_short("before 'end_header'")
    rows = Rows(data)
    order, elements = _header(rows)
    binary = _binary(data, end.end(), order)
    tables = {
        element.name: [element.row(binary if order else _next_line(rows)) for _ in range(element.count)]
        for element in elements
        if element.properties
    }
    if not order:
        rows.finish()
    try:
        vertices = [row["x"] + row["y"] + row["z"] for row in tables["vertex"]]
        faces = [row.get("vertex_index") or row["vertex_indices"] for row in tables.get("face", [])]
    except KeyError as error:
        raise GeometryError(f"Its header does not declare {error}. Export the surface again.") from None
    return vertices, faces, {}


def _header(rows: Rows) -> tuple[str, list[_Element]]:
    order = ""
    elements: list[_Element] = []
    while (words := rows.take("'end_header'")) != ["end_header"]:
        match words:
            case ["ply"] | ["comment" | "obj_info", *_]:
                pass
            case ["format", encoding, _] if encoding in _BYTE_ORDERS:
                order = _BYTE_ORDERS[encoding]
            case ["element", name, count]:
                elements.append(_Element(name, rows.numbers([count], int, 1)[0]))
            case ["property", kind, name] if elements and kind in _CODES:
                elements[-1].properties[name] = [_CODES[kind]]
            case ["property", "list", length, kind, name] if (
                elements and kind in _CODES and _CODES.get(length, "f") not in "fd"
            ):
                elements[-1].properties[name] = [_CODES[length], _CODES[kind]]
            case _:
                raise rows.error(f"{' '.join(words)[:60]!r} does not belong in a PLY header")
    return order, elements


def _next_line(rows: Rows) -> Take:
    words = rows.take("the last row that its header announces")

    def take(code: str, count: int) -> list[Any]:
        numbers = rows.numbers(words, float if code in "fd" else int, count)
        del words[:count]
        return numbers

    return take


def _binary(data: bytes, offset: int, order: str) -> Take:
    def take(code: str, count: int) -> list[Any]:
        nonlocal offset
        layout = f"{order}{count}{code}"
        try:
            numbers = struct.unpack_from(layout, data, offset)
        except struct.error:
            raise cut_short(f"at byte {len(data)}, before the last row that its header announces") from None
        offset += struct.calcsize(layout)
        return list(numbers)

    return take
