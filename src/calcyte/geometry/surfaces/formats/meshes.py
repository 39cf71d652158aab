"""Surfaces in the formats of volume meshes, as Gmsh and ProMesh save them. Their tags name the objects."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files.contents import positions
from calcyte.geometry.files.reading import parser_for
from calcyte.geometry.files.tag_arrays import with_labels
from calcyte.geometry.surfaces.formats.rows import Polygons


def parse(path: Path) -> Polygons:
    try:
        contents = parser_for(path)(path)
    except GeometryError as error:
        raise GeometryError(f"{error} For a volume mesh, use read().") from None
    if any(block.dim == 3 and len(block.nodes) for block in contents.blocks):
        raise GeometryError("It is already filled with tetrahedra. For a volume mesh, use read().")
    with suppress(GeometryError):  # if several arrays could be the tags, the pieces have no names
        contents = with_labels(contents, [])
    faces: list[list[int]] = []
    objects: dict[str, list[int]] = {}
    for block in contents.blocks:
        if block.dim == 2:
            for label, rows in block.members.items():
                objects.setdefault(str(label), []).extend((len(faces) + rows).tolist())
            faces += positions(block.nodes[:, :3], contents.node_numbers, "node").tolist()
    return np.asarray(contents.coordinates), faces, objects
