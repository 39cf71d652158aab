"""Reading a surface file: choosing its parser, checking its faces, and cutting them into triangles."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.files.reading import SUFFIXES
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.surfaces.formats import meshes, obj, off, ply, stl, vtp
from calcyte.geometry.surfaces.formats.rows import Polygons

_FORMATS: dict[str, Callable[[Path], Polygons]] = {
    ".stl": stl.parse,
    ".off": off.parse,
    ".ply": ply.parse,
    ".obj": obj.parse,
    ".vtp": vtp.parse,
}


def read_surface(path: Path) -> tuple[Floats, Indices, dict[str, Indices]]:
    """Vertices and triangles, as the file has them, and the triangles of each object that has a name."""
    if path.stat().st_size == 0:
        raise GeometryError("The file is empty. Export the surface again.")
    suffix = text.suffix(path)
    if suffix == ".vtk" and b"DATASET POLYDATA" in text.read_bytes(path)[:1000]:
        suffix = ".vtp"
    if suffix not in (*_FORMATS, *SUFFIXES):
        raise GeometryError(f"Its format is unknown. Export the surface as one of {', '.join(_FORMATS)}.")
    points, faces, objects = _FORMATS.get(suffix, meshes.parse)(path)
    if len(faces) == 0:
        raise GeometryError("It holds no faces. Export the surface again, as triangles.")
    vertices = np.array(points, dtype=float).reshape(-1, 3)
    for number, face in enumerate(faces, 1):
        if len(face) < 3 or min(face) < 0 or max(face) >= len(vertices):
            raise GeometryError(
                f"Face number {number} does not name three or more of the {len(vertices)} vertices. "
                "Export the surface again."
            )
    triangles, face_of = _triangulated(vertices, faces)
    named: dict[str, Indices] = {
        name: np.flatnonzero(np.isin(face_of, own)) for name, own in objects.items() if name and own
    }
    return vertices, triangles, named


def _triangulated(vertices: Floats, faces: list[list[int]]) -> tuple[Indices, Indices]:
    """The triangles, and the face that each is from."""
    if all(len(face) == 3 for face in faces):
        return np.array(faces, dtype=np.int64), np.arange(len(faces))
    import pyvista  # a fan of triangles would be wrong for a concave polygon

    surface = pyvista.PolyData.from_irregular_faces(vertices, faces)
    surface.cell_data["face"] = np.arange(len(faces))
    surface = surface.triangulate()
    return np.array(surface.regular_faces, dtype=np.int64), np.array(surface.cell_data["face"])
