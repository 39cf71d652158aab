"""Reading a surface file: choosing its parser, checking its faces, and cutting them into triangles."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.surfaces.formats import obj, off, ply, stl
from calcyte.geometry.surfaces.formats.rows import Polygons

_FORMATS: dict[str, Callable[[Path], Polygons]] = {
    ".stl": stl.parse,
    ".off": off.parse,
    ".ply": ply.parse,
    ".obj": obj.parse,
}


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
