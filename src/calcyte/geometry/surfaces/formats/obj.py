"""Wavefront OBJ.

VTK's reader is not used because it drops the names of objects and groups, and crashes the process on a face that
refers to texture coordinates which the file lacks.
"""

import re
from pathlib import Path

from calcyte.geometry.files import text
from calcyte.geometry.surfaces.formats.rows import Polygons, Rows


def parse(path: Path) -> Polygons:
    rows = Rows(re.sub(rb"\\\r?\n", b" ", text.read_bytes(path)))
    vertices, faces = list[list[float]](), list[list[int]]()
    objects: dict[str, list[int]] = {}
    groups: dict[str, list[int]] = {}
    in_object, in_groups = "", list[str]()
    for keyword, *words in rows:
        if keyword == "v":
            vertices.append(rows.numbers(words, float, 3))
        elif keyword == "o":
            in_object, in_groups = " ".join(words), []
        elif keyword == "g":
            in_groups = list(dict.fromkeys([" ".join(words), *words]))  # one name with spaces, or several names
        elif keyword == "f":
            objects.setdefault(in_object, []).append(len(faces))
            for group in in_groups:
                groups.setdefault(group, []).append(len(faces))
            numbers = rows.numbers([word.partition("/")[0] for word in words], int, max(len(words), 3))
            faces.append([len(vertices) + n if n < 0 else n - 1 for n in numbers])  # -1 is the latest vertex
    for name, members in groups.items():
        objects[name] = objects.get(name, []) + members
    return vertices, faces, objects
