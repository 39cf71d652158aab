"""Reading STL, OFF and OBJ. The usual libraries take a truncated file as it is, and never name a line."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.surfaces.formats import ply
from calcyte.geometry.surfaces.formats.rows import Polygons, Rows, cut_short

_STL_HEADER = 84
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def read_surface(path: Path) -> tuple[Floats, Indices]:
    """Vertices and triangles, as the file has them."""
    if path.stat().st_size == 0:
        raise GeometryError("The file is empty. Export the surface again.")
    if path.suffix.lower() not in _FORMATS:
        raise GeometryError(f"Surfaces are read from {', '.join(_FORMATS)} files. For a volume mesh, use read().")
    points, faces = _FORMATS[path.suffix.lower()](path)
    if len(faces) == 0:
        raise GeometryError("It holds no faces. Export the surface again, as triangles.")
    vertices = np.array(points, dtype=float).reshape(-1, 3)
    for number, face in enumerate(faces, 1):
        if len(face) < 3 or min(face) < 0 or max(face) >= len(vertices):
            raise GeometryError(
                f"Face number {number} does not name three or more of the {len(vertices)} vertices. "
                "Export the surface again."
            )
    if all(len(face) == 3 for face in faces):
        return vertices, np.array(faces, dtype=np.int64)
    import pyvista  # a fan of triangles would be wrong for a concave polygon

    return vertices, pyvista.PolyData.from_irregular_faces(vertices, faces).triangulate().regular_faces


def _stl(path: Path) -> Polygons:
    data = path.read_bytes()
    count = int.from_bytes(data[_STL_HEADER - 4 : _STL_HEADER], "little")
    held = (len(data) - _STL_HEADER) // _STL_FACET.itemsize
    # A binary file may start with "solid" too, so only its length tells it from text.
    if held == count:
        corners = np.frombuffer(data, _STL_FACET, count, _STL_HEADER)["corners"].reshape(-1, 3)
    elif b"\0" in (data := text.read_bytes(path) if any(data[:4]) and all(data[:2]) else data):
        raise GeometryError(
            f"This binary STL announces {count} triangles and holds {max(held, 0)}: it is cut short or damaged. "
            "Copy or export it again."
        )
    else:
        corners = _stl_text(Rows(data))
    return corners, np.arange(len(corners)).reshape(-1, 3).tolist()


def _stl_text(rows: Rows) -> Floats:
    corners, keyword = [], ""
    for words in rows:
        keyword = words[0].lower()
        if keyword == "vertex":
            corners.append(rows.numbers(words[1:], float, 3))
        elif keyword in ("endloop", "endsolid") and len(corners) % 3:
            raise rows.error("a facet does not have three vertices")
        elif keyword not in ("solid", "facet", "outer", "endloop", "endfacet", "endsolid"):
            raise rows.error(f"{words[0][:20]!r} is not a word of STL")
    if keyword != "endsolid":
        raise cut_short(f"at line {rows.line}, before 'endsolid'")
    return np.array(corners)


def _off(path: Path) -> Polygons:
    rows = Rows(text.read_bytes(path))
    words = rows.take("its header")
    if not (start := re.fullmatch(r"(?:ST)?C?N?OFF(\d*)", words[0], re.IGNORECASE)):
        raise rows.error("the file does not start with OFF")
    counts = [*start[1].split(), *words[1:]] or rows.take("its header")  # some put them on the first line
    vertex_count, face_count = rows.numbers(counts, int, 2)
    vertices = [rows.numbers(rows.take("the last vertex"), float, 3) for _ in range(vertex_count)]
    faces = []
    for _ in range(face_count):
        words = rows.take("the last face")
        faces.append(rows.numbers(words[1:], int, *rows.numbers(words, int, 1)))
    rows.finish()
    return vertices, faces


def _obj(path: Path) -> Polygons:
    rows = Rows(re.sub(rb"\\\r?\n", b" ", text.read_bytes(path)))
    vertices, faces = [], []
    for keyword, *words in rows:
        if keyword == "v":
            vertices.append(rows.numbers(words, float, 3))
        elif keyword == "f":
            numbers = rows.numbers([word.partition("/")[0] for word in words], int, max(len(words), 3))
            faces.append([len(vertices) + n if n < 0 else n - 1 for n in numbers])  # -1 is the latest vertex
    return vertices, faces


_FORMATS: dict[str, Callable[[Path], Polygons]] = {".stl": _stl, ".off": _off, ".ply": ply.parse, ".obj": _obj}
