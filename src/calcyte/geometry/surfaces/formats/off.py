"""OFF, for which VTK has no reader."""

import re
from pathlib import Path

from calcyte.geometry.files import text
from calcyte.geometry.surfaces.formats.rows import Polygons, Rows


def parse(path: Path) -> Polygons:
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
    return vertices, faces, {}
