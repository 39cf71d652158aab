"""From closed surfaces to a volume mesh. Boxes have volumes and areas that a mesh must keep exactly."""

import itertools
import sys

import numpy as np
import pytest
from mpi4py import MPI

import calcyte as cc
from calcyte.errors import CalcyteWarning, GeometryError
from calcyte.geometry.measures import sizes
from calcyte.geometry.surfaces import mesher, regions, volume
from calcyte.geometry.surfaces.nesting import find_nesting
from calcyte.geometry.surfaces.shells import split_into_shells
from calcyte.geometry.surfaces.volume import mesh_surfaces

pytest.importorskip("igl")
pytest.importorskip("pytetwild")

QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
TRIANGLES = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("CALCYTE_CACHE", str(tmp_path / "cache"))


def box(low, high):
    ends = zip(np.broadcast_to(low, 3), np.broadcast_to(high, 3), strict=True)
    return np.array(list(itertools.product(*ends)), dtype=float), TRIANGLES


def join(*boxes):
    return np.vstack([v for v, _ in boxes]), np.vstack([t + 8 * i for i, (_, t) in enumerate(boxes)])


def save(folder, **surfaces):
    files = {name: folder / f"l'{name} é.obj" for name in surfaces}
    if MPI.COMM_WORLD.rank == 0:
        for name, (vertices, triangles) in surfaces.items():
            rows = [f"v {x} {y} {z}" for x, y, z in vertices] + [f"f {a} {b} {c}" for a, b, c in triangles + 1]
            files[name].write_text("\n".join(rows))
    return files


def volumes(record):
    return dict(zip(record.regions, np.bincount(record.cell_regions, sizes(record.points[record.cells])), strict=True))


@pytest.mark.mpi(2)
def test_nesting_is_found_whatever_the_order_and_the_normals(shared_path):
    vertices, triangles = join(box(100, 300), box(400, 900))
    mixed = np.where(np.arange(24)[:, None] % 3, triangles, triangles[:, ::-1])
    inward = box(0, 1000)[0], TRIANGLES[:, ::-1]
    files = save(shared_path, granule=box(500, 600), er=(vertices, mixed), cytosol=inward)
    geometry = cc.geometry.from_surfaces(files, h=0.2, length_unit="nm")

    assert geometry.regions == ("granule", "er", "cytosol")
    assert [geometry.volume(name) for name in geometry.regions] == pytest.approx([0.001, 0.132, 0.867])
    assert geometry.area("cytosol") == pytest.approx(6)
    assert geometry.area("cytosol", "er") == pytest.approx(1.74)
    assert geometry.area("er", "granule") == pytest.approx(0.06)
    assert geometry.refined().area("cytosol", "er") == pytest.approx(1.74)
    with pytest.raises(GeometryError, match="raise max_cells in the call that built"):
        geometry.refined().refined(100)


def test_a_cavity_belongs_to_the_region_around_it():
    record = mesh_surfaces({"cytosol": box(0, 6), "er": join(box(1, 4), box(2, 3))}, h=6)
    assert volumes(record) == pytest.approx({"cytosol": 216 - 26, "er": 26})


def test_pieces_may_share_an_edge():
    shells = split_into_shells("er", *join(box(0, 1), box([1, 1, 0], [3, 3, 1])))
    assert sorted(shell.volume for shell in shells) == pytest.approx([1, 4])


def test_organelles_that_touch_share_a_membrane(tmp_path):
    files = save(tmp_path, cytosol=box(0, 4), er=box(1, [2, 3, 3]), other=box([2, 1, 1], 3))
    geometry = cc.geometry.from_surfaces(files, h=4)
    assert geometry.volume("er") == pytest.approx(4, rel=0.02)
    assert geometry.area("er", "other") == pytest.approx(4, rel=0.02)


def test_an_er_that_pokes_through_is_pulled_back(tmp_path):
    files = save(tmp_path, cytosol=box(0, 1), er=box(0.25, [1.001, 0.75, 0.75]))
    with pytest.warns(CalcyteWarning, match=r"'er' pokes 1 nm through the surface of 'cytosol' at \(1\.001, "):
        geometry = cc.geometry.from_surfaces(files, h=0.3)
    assert geometry.area("cytosol") == pytest.approx(6, rel=0.001)
    assert geometry.volume("er") == pytest.approx(0.1875, rel=0.01)
    with pytest.raises(GeometryError):
        geometry.area("er")


def test_a_small_fold_is_taken_out():
    import pyvista

    ball = pyvista.Sphere(radius=1)
    vertices = np.array(ball.points, dtype=float)
    neighbour = vertices[np.argsort(np.linalg.norm(vertices - vertices[300], axis=1))[1]]
    vertices[300] = neighbour + 0.3 * (neighbour - vertices[300])
    with pytest.warns(CalcyteWarning, match=r"triangles of 'cytosol' cross each other, one at \(.* Repaired"):
        record = mesh_surfaces({"cytosol": (vertices, ball.regular_faces)}, h=0.4)
    assert volumes(record) == pytest.approx({"cytosol": ball.volume}, rel=1e-3)


def test_long_thin_triangles_are_warned_of():
    import pyvista

    tube = pyvista.Cylinder(radius=0.1, height=5, resolution=12).triangulate()
    with pytest.warns(CalcyteWarning, match="angle under 5°"):
        mesh_surfaces({"cytosol": (tube.points, tube.regular_faces)}, h=5)


def test_cells_of_an_organelle_on_the_exterior_are_given_away():
    nest = find_nesting(split_into_shells("cytosol", *box(0, 3)) + split_into_shells("er", *box(1, 2)))
    filling = regions.ShellMesh(np.eye(4, 3), np.array([[0, 1, 2, 3]]), np.full((1, 4), -1), np.array([1]))
    assert "'er' touched the exterior at (0.25, 0.25, 0.25)" in regions.cover_organelles(filling, nest)[0]
    assert filling.cell_shells.tolist() == [0]


def test_a_repair_that_changes_much_is_reported():
    with pytest.warns(CalcyteWarning) as caught:
        mesh_surfaces({"cytosol": box(0, 1), "er": box([0.9, 0, 0], [1, 0.1, 0.1])}, h=1)
    assert "differs from the surfaces in the volume of 'er' by -" in str(caught[-1].message)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("others", "options", "message"),
    [
        ({"er": (box(1, 2)[0], TRIANGLES[1:])}, {}, r"er é.obj: The surface is open: 3 edges .* at \(1, "),
        ({"er": box(1, 3), "mito": box(2, 3.5)}, {}, r"'mito' and 'er' overlap: .* at \("),
        ({"er": box([1, 2, 2], [3, 2.5, 2.5]), "mito": box([2, 1, 1.9], [2.5, 3, 2.6])}, {}, "overlap"),
        ({"er": box(2, [4.5, 3, 3])}, {}, r"sticks out of the larger by 0.5 µm at \(4.5, "),
        ({"er": box(5, 6)}, {}, r"'er' at \(5, 5, 5\) µm lies outside 'cytosol'"),
        ({"er": box(0, 4)}, {}, "the same surface"),
        ({"er": box(1, np.nan)}, {}, "not finite"),
        ({}, {"h": 1e-4}, r"about 6.4e\+14 cells, over the limit"),
        ({}, {"h": 1e-300}, "over the limit"),
        ({}, {"h": -1}, "above zero"),
    ],
)
def test_bad_input_is_refused_before_meshing(shared_path, monkeypatch, others, options, message):
    monkeypatch.delattr(mesher, "_run")
    with pytest.raises(GeometryError, match=message):
        cc.geometry.from_surfaces(save(shared_path, cytosol=box(0, 4), **others), **options)


def test_a_wrong_unit_is_warned_of_and_a_second_call_is_cached(tmp_path, monkeypatch):
    files = save(tmp_path, cytosol=box(0, 2000))
    with pytest.warns(CalcyteWarning, match="length_unit"):
        cc.geometry.from_surfaces(files, h=2000)
    monkeypatch.delattr(mesher, "_run")
    with pytest.warns(CalcyteWarning, match="length_unit"):
        assert cc.geometry.from_surfaces(files, h=2000).volume("cytosol") == pytest.approx(8e9)


def test_a_mesher_that_dies_is_an_error(tmp_path, monkeypatch):
    (worker := tmp_path / "worker.py").write_text("import os; open('litter', 'w'); os._exit(9)")
    monkeypatch.setattr(mesher, "_WORKER", worker)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(GeometryError, match="stopped with status 9"):
        mesh_surfaces({"cytosol": box(0, 1)}, h=1)
    assert not (tmp_path / "litter").exists()


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "igl", None)
    with pytest.raises(GeometryError, match=r"pip install 'calcyte\[surfaces\]'"):
        cc.geometry.from_surfaces({"cytosol": "pm.stl"})


def test_a_real_spine(shared_data):
    folder = shared_data / "surfaces"
    geometry = cc.geometry.from_surfaces({"cytosol": folder / "Spine.off", "er": folder / "ER.off"})
    assert geometry.volume("cytosol") == pytest.approx(0.022272 - 0.0022827, rel=1e-3)
    assert geometry.volume("er") == pytest.approx(0.0022827, rel=1e-3)
    assert geometry.area("cytosol") == pytest.approx(0.61482, rel=1e-3)
    assert geometry.area("cytosol", "er") == pytest.approx(0.11807, rel=1e-3)


@pytest.mark.long
def test_a_real_astrocyte_is_mended_without_the_slow_mesher(shared_data, monkeypatch):
    monkeypatch.delattr(volume, "_mesh_with_tetwild")
    pm, er = (shared_data / "surfaces" / f"{name}_d1s15a32b1.stl" for name in ("PM", "ER"))
    with pytest.warns(CalcyteWarning, match="Repaired"):
        geometry = cc.geometry.from_surfaces({"cytosol": pm, "er": er})
    assert [geometry.volume("cytosol"), geometry.volume("er")] == pytest.approx([0.42599 - 0.0086824, 0.0086824], 5e-5)
    assert [geometry.area("cytosol"), geometry.area("cytosol", "er")] == pytest.approx([6.9128, 0.85065], 1.5e-4)
