"""Surface files in each encoding, whole and cut short."""

import meshio
import numpy as np
import pytest

from calcyte.errors import GeometryError
from calcyte.geometry.surfaces.reading import read_surface
from calcyte.geometry.surfaces.shells import split_into_shells

pytest.importorskip("igl")

CORNERS = np.array([[0, 0, 0], [1.5, 0, 0], [0, 2, 0], [0, 0, 4]], dtype=float)  # of volume 2
FACES = np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]], dtype=np.int32)
ENCODINGS = [("a.stl", True), ("a.stl", False), ("a.ply", True), ("a.ply", False), ("a.off", None), ("a.obj", None)]


def write(path, binary):
    meshio.Mesh(CORNERS, {"triangle": FACES}).write(path, **({} if binary is None else {"binary": binary}))
    return path


def shell_in(path):
    (shell,) = split_into_shells("cell", *read_surface(path))
    return shell


@pytest.mark.parametrize(("name", "binary"), ENCODINGS)
def test_a_file_is_read_whole_or_refused(tmp_path, name, binary):
    path = write(tmp_path / name, binary)
    assert shell_in(path).volume == pytest.approx(2)
    data = path.read_bytes()
    for length in range(len(data) - 1):
        path.write_bytes(data[:length])
        with pytest.raises(GeometryError):
            shell_in(path)


@pytest.mark.parametrize("name", ["a.stl", "a.ply", "a.off", "a.obj"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_from_windows(tmp_path, name, encoding):
    path = write(tmp_path / name, False if name in ("a.stl", "a.ply") else None)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert shell_in(path).volume == pytest.approx(2)


def test_concave_polygons_and_relative_indices(tmp_path):
    outline = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0)]
    rows = [f"v {x} {y} {z}" for z in (0, 1) for x, y in outline] + ["f 1 2 3 4 5 6", "f -1/1 -2/1 -3//1 -4 -5 -6"]
    rows += [f"f {i + 1} {(i + 1) % 6 + 1} {(i + 1) % 6 + 7} {i + 7}" for i in range(6)]
    (path := tmp_path / "L.OBJ").write_text("\n".join(rows))
    assert (shell_in(path).volume, shell_in(path).area) == pytest.approx((3, 14))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.obj", "v 0 0 0\nv 1,5 0 0\n", "Line 2: expected 3 numbers"),
        ("a.obj", "v 0 0 0\nf 1 2 3\n", "Face number 1"),
        ("a.off", "OFF\n3 1 0\n0 0 0\n", "ends at line 3, before the last vertex"),
        ("a.wrl", "#VRML", r"Export the surface as one of \.stl"),
        ("a.msh", "$MeshFormat", r"use read\(\)"),
    ],
)
def test_errors_give_the_place(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(GeometryError, match=message):
        read_surface(tmp_path / name)
