"""Picking pieces from a surface file, and capping open ones. Boxes give the exact volumes and areas."""

import gzip
import itertools
import warnings

import meshio
import numpy as np
import pytest
import pyvista
from mpi4py import MPI
from pytest import approx
from support import warns

import calcyte as cc
from calcyte.errors import GeometryError
from calcyte.geometry import Pieces, from_surfaces
from calcyte.geometry.building import memory
from calcyte.geometry.surfaces import mesher
from calcyte.geometry.surfaces.nesting import find_nesting
from calcyte.geometry.surfaces.pieces import read_shells, warn_of_surprises
from calcyte.geometry.surfaces.reading import read_surface
from calcyte.geometry.surfaces.remeshing import crossing_triangles
from calcyte.geometry.surfaces.shells import split_into_shells
from calcyte.parallel import on_root

pytest.importorskip("igl")
pytest.importorskip("pytetwild")

QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])  # the top last
TRIANGLES = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("CALCYTE_CACHE", str(tmp_path / "cache"))


def box(low, high, faces=QUADS):
    ends = zip(np.broadcast_to(low, 3), np.broadcast_to(high, 3), strict=True)
    return np.array(list(itertools.product(*ends)), dtype=float), faces


CELL = {"PM": box(0, 6), "ER.001": box(1, 3), "ER.002": box(4, 5), "granule": box(1.5, 2)}


def obj(folder, objects, keyword="o"):
    rows, first = [], 1
    for name, (vertices, faces) in objects.items():
        rows += [f"{keyword} {name}", *(f"v {x} {y} {z}" for x, y, z in vertices)]
        rows += ["f " + " ".join(map(str, face + first)) for face in faces]
        first += len(vertices)
    on_root(MPI.COMM_WORLD, lambda: (folder / "cell.obj").write_text("\n".join(rows)))
    return folder / "cell.obj"


def volumes(source, cap=False):
    return sorted(shell.volume for shell in read_shells("a", source, 1, cap))


def capped(vertices, triangles):
    (shell,) = split_into_shells("a", vertices, triangles, cap=True)
    return shell


@pytest.mark.mpi(2)
def test_an_er_in_the_same_file_is_reported_and_can_be_picked(shared_path):
    file = obj(shared_path, {"PM": box(0, 2), "ER": box(0.5, 1.5)})
    with warns(r"'ER' of 1 µm³ around \(1, 1, 1\).*cavity, which is left empty.*depth=0"):
        assert from_surfaces({"cytosol": file}, h=2).area("cytosol") == approx(30)
    assert from_surfaces({"cytosol": Pieces(file)}, h=2).volume("cytosol") == approx(7)
    cell = from_surfaces({"cytosol": Pieces(file, depth=0), "er": Pieces(file, depth=1)}, h=2)
    assert [cell.area("cytosol"), cell.area("cytosol", "er"), cell.volume("er")] == approx([24, 6, 1])


@pytest.mark.parametrize("keyword", ["o", "g"])
@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({"name": "PM"}, [216]),
        ({"name": "ER*"}, [1, 8]),
        ({"name": ["granule", "ER.002"]}, [1 / 8, 1]),
        ({"depth": 1}, [1, 8]),
        ({"depth": [0, 2]}, [1 / 8, 216]),
        ({"largest": 1}, [216]),
        ({"depth": 1, "largest": 1}, [8]),
        ({"min_volume": 0.5, "max_volume": 1e10 * cc.units.nm**3}, [1, 8]),
    ],
    ids=str,
)
def test_pieces_by_name_size_and_depth(tmp_path, keyword, choice, expected):
    assert volumes(Pieces(obj(tmp_path, CELL, keyword), **choice)) == approx(expected)


def test_an_open_object_that_is_not_picked_does_no_harm(tmp_path):
    assert volumes(Pieces(obj(tmp_path, CELL | {"scale bar": box(7, 8, QUADS[:1])}), name="PM")) == approx([216])


def test_the_solids_of_an_stl_have_names(tmp_path):
    rows = []
    for name, (vertices, _) in {"plasma membrane": box(0, 3), "er": box(1, 2)}.items():
        loops = ("".join(f"vertex {x} {y} {z}\n" for x, y, z in corners) for corners in vertices[TRIANGLES])
        rows += [f"solid {name}", *(f"facet normal 0 0 0\nouter loop\n{x}endloop\nendfacet" for x in loops), "endsolid"]
    (tmp_path / "a.stl.gz").write_bytes(gzip.compress("\n".join(rows).encode()))
    assert volumes(Pieces(tmp_path / "a.stl.gz", name="plasma membrane")) == approx([27])


@pytest.mark.parametrize(
    ("objects", "choice", "message"),
    [
        ({"cell": box(0, 2), "speck": box(3, 3.1)}, None, r"in 2 separate pieces.*'speck' of 0\.001 µm³.*largest=1"),
        ({"ER": box(1, 3), "mito": box(4, 5)}, "er", r"different names all became 'er': 'ER'.*'mito'.*name='ER'"),
        ({"ER": box(1, 4), "hole": box(2, 3)}, "er", "cavity, which is filled with 'cytosol'"),
        ({"PM": box(0, 3), "ER": box(1, 2)}, {"min_volume": 0.1}, "cavity, which is left empty"),
        ({"ER.001": box(1, 3), "er_2": box(4, 5)}, "er", None),
        ({"cell": box(0, 2), "twin": box(3, 5)}, {"largest": 2}, None),
    ],
)
def test_surprising_pieces_are_reported(tmp_path, objects, choice, message):
    file = obj(tmp_path, objects)
    if choice == "er":
        shells = split_into_shells("cytosol", *box(0, 6, TRIANGLES)) + read_shells("er", file, 1, False)
    else:
        shells = read_shells("cytosol", Pieces(file, **choice) if choice else file, 1, False)
    with warns(message) if message else warnings.catch_warnings(action="error"):
        warn_of_surprises(find_nesting(shells))


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"name": "er"}, "Nothing in it is called 'er'. Choose from 'PM'; 'ER.001'"),
        ({"depth": 3}, r"No piece .* 'PM' of 216 µm³ around \(3, 3, 3\) µm at depth 0; 'ER.001' of 8"),
        ({"depth": -1}, "depth is -1"),
        ({"largest": True}, "largest is True"),
        ({"name": 1}, "name is 1"),
        ({"min_volume": 1 * cc.units.um}, "Give a volume"),
    ],
)
def test_bad_choices(shared_path, choice, message):
    with pytest.raises(GeometryError, match=message):
        from_surfaces({"cytosol": Pieces(obj(shared_path, CELL), **choice)})


@pytest.mark.parametrize("name", ["a.vtp", "a.vtk", "b.vtk", "b.vtu", "b.mesh", "b.xdmf", "b.inp", "b.xml"])
def test_a_surface_that_read_sends_here_is_taken(tmp_path, name):
    vertices, triangles = box(0, 2, TRIANGLES)
    if name.startswith("a"):
        pyvista.PolyData.from_regular_faces(vertices, triangles).strip().save(tmp_path / name)
    else:
        meshio.write(tmp_path / name, meshio.Mesh(vertices, [("triangle", triangles)]))
    with pytest.raises(GeometryError, match="from_surfaces"):
        cc.geometry.read(tmp_path / name)
    assert volumes(tmp_path / name) == approx([8])
    data = (tmp_path / name).read_bytes()
    for length in np.linspace(0, len(data) - 30, 12, dtype=int):
        (tmp_path / name).write_bytes(data[:length])
        with pytest.raises(GeometryError):
            volumes(tmp_path / name)


def test_the_tags_of_a_surface_mesh_are_names(tmp_path):
    vertices, triangles = np.vstack([box(0, 3)[0], box(1, 2)[0]]), np.vstack([TRIANGLES, TRIANGLES + 8])
    tags = {"tag": [np.repeat([4, 7], 12)]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(vertices, [("triangle", triangles)], cell_data=tags))
    assert volumes(Pieces(tmp_path / "a.vtu", name="7")) == approx([1])


@pytest.mark.mpi(2)
def test_an_open_box_is_capped_on_request(shared_path):
    file = obj(shared_path, {"cut": box(0, 2, QUADS[:-1])})
    with pytest.raises(GeometryError, match=r"The surface is open.*cap=True"):
        from_surfaces({"cytosol": file})
    with warns(r"had 1 hole, the largest around \(1, 1, 2\) µm.*caps of 4 µm²"):
        cell = from_surfaces({"cytosol": file}, h=1, cap=True)
    assert cell.volume("cytosol") == approx(8)
    assert [cell.area("cytosol", tag=tag) for tag in ("cap", "membrane")] == approx([4, 20])


def test_a_dendrite_and_its_er_that_are_open_at_both_ends(tmp_path):
    file = obj(tmp_path, {"PM": box(0, 3, QUADS[:4]), "ER": box([1, 1, 0], [2, 2, 3], QUADS[:4])})
    with warns("had 2 holes|'er' .* the surface of 'cytosol'"):
        cell = from_surfaces({"cytosol": Pieces(file, depth=0), "er": Pieces(file, depth=1)}, h=1.5, cap=True)
    assert cell.volume("er") == approx(3, rel=0.01)
    assert [cell.area("cytosol", tag="cap"), cell.area("cytosol", tag="membrane")] == approx([18, 36])
    assert cell.area("cytosol", "er", "cap") == approx(2, rel=0.01)


def test_a_ring_of_a_cut_face_keeps_its_hole():
    torus = pyvista.ParametricTorus(2, 1, u_res=25, v_res=13).clean(tolerance=1e-6).triangulate()
    half = torus.clip("z", origin=(0, 0, 0.1)).triangulate()
    x = np.array(half.points, dtype=float) - [0, 0, 0.1]
    shell = capped(x, half.regular_faces)
    assert shell.volume == approx(abs(np.linalg.det(x[half.regular_faces]).sum()) / 6)
    assert len(shell.caps) == 1 and np.linalg.norm(shell.caps[0], axis=2).min() > 0.9


def test_a_cut_face_that_is_not_convex():
    outline = np.array([(0, 0), (5, 0), (5, 4), (4, 4), (4, 1), (1, 1), (1, 4), (0, 4)])
    vertices = np.array([(x, y, z) for z in (0, 1) for x, y in outline], dtype=float)
    sides = np.array([[k, (k + 1) % 8, (k + 1) % 8 + 8, k + 8] for k in range(8)])
    shell = capped(vertices, np.vstack([sides[:, :3], sides[:, [0, 2, 3]]]))
    assert (shell.volume, shell.area) == approx((11, 22 + 24))


@pytest.mark.filterwarnings("ignore:.*flat scraps")
@pytest.mark.parametrize("seed", range(3))
def test_a_ball_with_many_holes_and_a_ragged_rim(seed):
    random, ball = np.random.default_rng(seed), pyvista.Icosphere(nsub=3)
    vertices, triangles = np.array(ball.points, dtype=float), ball.regular_faces
    heights = vertices[triangles].mean(axis=1) @ random.dirichlet([1, 1, 1]) ** 0.5
    kept = triangles[(heights < 0) & (random.random(len(triangles)) > 0.05)]
    shell = capped(vertices, np.where(random.random((len(kept), 1)) < 0.5, kept, kept[:, ::-1]))
    assert shell.volume == approx(ball.volume / 2, rel=0.03)
    assert not len(crossing_triangles(shell.vertices, shell.triangles))


def test_scraps_and_flaps_are_left_out():
    vertices = np.vstack([box(0, 2)[0], [[-1, -1, 1], [5, 5, 5], [6, 5, 5], [5, 6, 5]]])
    with warns("2 triangles of 'a' are flat scraps or flaps"):
        shell = capped(vertices, np.vstack([TRIANGLES[:-1], [[0, 1, 8], [9, 10, 11]]]))
    assert (shell.volume, shell.area) == approx((8, 24))
    with pytest.raises(GeometryError, match="flat sheet"):
        capped(vertices, TRIANGLES[:1])


def test_fine_triangles_that_would_fill_the_memory_are_refused_first(tmp_path, monkeypatch):
    pyvista.Icosphere(nsub=4).save(tmp_path / "ball.stl")  # Gmsh makes 44,000 cells of it at any h
    monkeypatch.delattr(mesher, "_run")
    monkeypatch.setattr(memory, "available", lambda: 1e7)
    with pytest.raises(GeometryError, match=r"about [34]\.\d+e\+04 cells.*surfaces with fewer triangles"):
        from_surfaces({"cytosol": tmp_path / "ball.stl"}, h=1)


def test_a_real_spine_that_is_cut_open(shared_data, tmp_path):
    origin, exact = np.array([0.01, 0.41, 0.03]), {}
    for name in ("Spine", "ER"):
        vertices, triangles, _ = read_surface(shared_data / "surfaces" / f"{name}.off")
        half = pyvista.PolyData.from_regular_faces(vertices, triangles).clip((3, 4, 0), origin=origin).triangulate()
        half.save(tmp_path / f"{name}.ply")
        exact[name] = abs(np.linalg.det((half.points - origin)[half.regular_faces]).sum()) / 6, half.area
    with warns("hole|pokes|comes within"):
        cell = from_surfaces({"cytosol": tmp_path / "Spine.ply", "er": tmp_path / "ER.ply"}, cap=True)
    assert cell.volume("cytosol") + cell.volume("er") == approx(exact["Spine"][0], rel=1e-3)
    assert cell.area("cytosol", tag="membrane") == approx(exact["Spine"][1], rel=1e-3)
    assert cell.volume("er") == approx(exact["ER"][0], rel=0.02)
