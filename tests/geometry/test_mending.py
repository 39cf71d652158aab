"""What every builder does around its mesher: the check of the mesh, the limit of memory, and the show of progress."""

import itertools
import math
import threading
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from mpi4py import MPI
from scipy.spatial import Delaunay

from calcyte import CalcyteError, geometry
from calcyte.geometry.building import memory, progress, simplices
from calcyte.geometry.building.mending import mended
from calcyte.geometry.record import MeshRecord
from calcyte.geometry.shapes import gmsh_balls, grids
from calcyte.geometry.surfaces import mesher


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CALCYTE_CACHE", str(tmp_path))


def grid(dim, steps):
    record = grids.line(np.arange(steps + 1.0), {})
    for _ in range(dim - 1):
        record = grids.extrude(record, np.arange(steps + 1.0), ("low", "high"))
    return record


def only(record, kept):
    return replace(record, cells=record.cells[kept], cell_regions=record.cell_regions[kept])


def sizes(record, rows):
    edges = record.points[rows[:, 1:]] - record.points[rows[:, :1]]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))) / math.factorial(rows.shape[1] - 1)


def bare_faces(cells):
    faces = np.vstack([np.delete(np.sort(cells, axis=1), k, axis=1) for k in range(cells.shape[1])])
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    assert counts.max() <= 2
    return faces[counts == 1]


def assert_fills_a_cube(record, side):
    assert sizes(record, record.cells).min() > 1e-4
    assert sizes(record, record.cells).sum() == pytest.approx(side**record.dim)
    assert sizes(record, bare_faces(record.cells)).sum() == pytest.approx(2 * record.dim * side ** (record.dim - 1))


@pytest.mark.parametrize("seed", range(4))
def test_flat_cells_are_cut_out_and_regions_and_tags_keep_their_size(seed):
    # The corners of a grid's blocks share a sphere, and Delaunay's cells then include flat ones, inside and out.
    random = np.random.default_rng(seed)
    points = np.array(list(itertools.product(range(4), repeat=3)), dtype=float)
    cells = Delaunay(points + 1e-5 * random.normal(size=points.shape)).simplices
    record = MeshRecord(points, cells, (points[cells].mean(axis=1)[:, 0] > 1).astype(np.int32), ("a", "b"))
    record = replace(record, tagged={"outer": bare_faces(cells)})
    assert np.sum(sizes(record, cells) < 1e-6) > 20

    record = mended(record)
    assert_fills_a_cube(record, 3)
    assert np.bincount(record.cell_regions, sizes(record, record.cells)) == pytest.approx([9, 18])
    tagged = record.tagged["outer"][sizes(record, record.tagged["outer"]) > 1e-6]  # some had no area to begin with
    assert sorted(np.sort(tagged).tolist()) == bare_faces(record.cells).tolist()


def test_a_flat_triangle_is_cut_out():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.4, 0.4]])
    cells = np.array([[0, 2, 3], [0, 4, 2], [0, 1, 4], [1, 2, 4]])
    assert_fills_a_cube(mended(MeshRecord(points, cells, np.zeros(4, dtype=int), ("a",))), 1)


@pytest.mark.parametrize("dim", [2, 3])
def test_pockets_are_filled_also_where_they_touch_the_outside_or_each_other(dim):
    whole = grid(dim, 3)
    beyond = simplices.neighbours(whole.cells)
    for seed in range(5):
        kept = np.ones(len(beyond), dtype=bool)
        for cell in np.random.default_rng(seed).permutation(len(kept)):
            kept[cell] = not (beyond[cell].min() >= 0 and kept[beyond[cell]].all())
        assert_fills_a_cube(mended(only(whole, kept)), 3)
    assert_fills_a_cube(mended(only(whole, np.abs(whole.centres() - 1.5).max(axis=1) > 0.5)), 3)


def test_a_sound_mesh_is_left_alone_with_its_tunnel_and_its_two_pieces():
    whole = grid(3, 5)
    x, y, z = whole.centres().astype(int).T
    record = only(whole, ((x != 1) | (y != 1)) & (z != 2))
    assert mended(record) is record


def test_a_pocket_beyond_mending_is_an_error_with_its_place():
    whole = grid(2, 5)
    x, y = whole.centres().astype(int).T
    horseshoe = np.isin(x, (1, 2, 3)) & np.isin(y, (1, 2, 3)) & ((x != 2) | (y == 1))
    with pytest.raises(CalcyteError, match=r"empty pocket at \(2.5, 2"):
        mended(only(whole, ~horseshoe))


@pytest.mark.mpi(2)
def test_a_builder_mends_what_gmsh_gives_it(monkeypatch):
    copy_mesh = gmsh_balls.copy_mesh

    def with_a_pocket(*arguments):
        record = copy_mesh(*arguments)
        return only(record, np.arange(len(record.cells)) != np.linalg.norm(record.centres(), axis=1).argmin())

    monkeypatch.setattr(gmsh_balls, "copy_mesh", with_a_pocket)
    assert geometry.disc_cell(1, 0.5, 0.3).volume("er") == pytest.approx(math.pi / 4)


def test_a_flat_cell_on_the_flat_face_of_a_surface_is_taken_out(tmp_path, monkeypatch):
    pytest.importorskip("pytetwild")
    run = mesher._run

    def with_a_flat_cell(*arguments):
        """Gmsh does this now and then: a cell whose four corners are those of two triangles of a cut face."""
        mesh = run(*arguments)
        top = [face for face in bare_faces(mesh["cells"]) if (mesh["points"][face, 2] > 0.5).all()]
        return mesh | {
            "cells": np.vstack([mesh["cells"], np.unique(top)]),
            "cell_shells": np.append(mesh["cell_shells"], 0),
        }

    monkeypatch.setattr(mesher, "_run", with_a_flat_cell)
    pyvista.Cube().triangulate().save(tmp_path / "cube.stl")
    cell = geometry.from_surfaces({"cytosol": tmp_path / "cube.stl"}, h=2)
    assert np.abs(simplices.qualities(cell.mesh.geometry.x, cell.mesh.geometry.dofmaps[0])).min() > 0.01
    assert (cell.volume("cytosol"), cell.area("cytosol")) == pytest.approx((1, 6))


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    "build",
    [
        lambda **options: geometry.box((1, 1, 1), 1e-4, **options),
        lambda **options: geometry.box((1, 1, 1), 1e-4, refine=[((0, 0, 0), 1e-5)], **options),
        lambda **options: geometry.radial_cell(1, 0.5, 1e-13, **options),
        lambda **options: geometry.disc_cell(1, 0.5, 1e-6, **options),
        lambda **options: geometry.sphere_cell(1, 0.5, 1e-4, **options),
        lambda **options: geometry.dendrite(1, 0.5, 1, 1e-4, **options),
        lambda **options: geometry.spiny_dendrite(1, 0.5, 1, 1e-4, [], **options),
        lambda **options: geometry.y_branch(1, 0.5, 5, 1e-4, **options),
    ],
)
def test_a_mesh_that_cannot_fit_in_memory_is_refused_whatever_max_cells_is(build):
    with pytest.raises(CalcyteError, match=r"need .* GB of memory"):
        build(max_cells=math.inf)


@pytest.mark.parametrize(
    ("group", "file"), [("0::/job/step", "job/memory.max"), ("4:memory:/job/step", "memory/job/memory.limit_in_bytes")]
)
def test_a_jobs_limit_of_memory_counts(tmp_path, monkeypatch, group, file):
    texts = {"meminfo": "MemAvailable: 9000 kB\n", "self/status": "VmRSS:\t 1000 kB\n", "self/cgroup": f"{group}\n"}
    for name, text in (texts | {file: "4096000\n", "job/step/memory.max": "max\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available() == 3000 * 1024


@pytest.mark.mpi(2)
def test_only_a_long_meshing_shows_progress_and_only_on_one_rank(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET", 1e6)
    geometry.disc_cell(1, 0.5, 0.3)
    assert not capsys.readouterr().err

    copy_mesh, shown = gmsh_balls.copy_mesh, []

    def slow(*arguments):
        while "making about" not in "".join(shown):
            threading.Event().wait(0.01)
            shown.append(capsys.readouterr().err)
        return copy_mesh(*arguments)

    monkeypatch.setattr(progress, "_QUIET", 0)
    monkeypatch.setattr(progress, "_IN_LOG", 0.001)
    monkeypatch.setattr(gmsh_balls, "copy_mesh", slow)
    geometry.disc_cell(1, 0.5, 0.2)
    assert ("Meshing for" in "".join(shown) + capsys.readouterr().err) == (MPI.COMM_WORLD.rank == 0)
