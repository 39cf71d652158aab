"""Saved fields, as PyVista and meshio read them. test_paraview.py has ParaView."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
from mpi4py import MPI
from support import GEOMETRIES, RANK, cell, frames_by_meshio, growing, plain, signed_sizes
from survivor import flickering

import calcyte as cc
from calcyte.output.storage import hdf5

WORLD = MPI.COMM_WORLD
parallel = pytest.mark.mpi(2, 3)


def outwardness(points, facets):
    """The cosine between each facet's normal and the way away from the origin."""
    x = points[facets]
    normals = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0] if facets.shape[1] == 3 else [0, 0, 1])
    return (normals * x[:, 0]).sum(axis=1) / np.linalg.norm(normals, axis=1) / np.linalg.norm(x[:, 0], axis=1)


@parallel
@pytest.mark.parametrize(
    ("shape", "degree"), [("1D", 2), ("2D", 1), ("2D", 3), ("periodic", 1), ("3D", 1), ("3D", 2), ("3D", 3)]
)
def test_pyvista_and_meshio_find_the_fields_and_their_totals(shape, degree, shared_path):
    result = cc.Simulation(growing(), GEOMETRIES[shape](), degree=degree).run(1, [0, 0.5, 1], shared_path)
    for domain, name in (("cytosol", "inside"), ("erm", "on it")):
        path, field = shared_path / "fields" / f"{domain}.xdmf", result.field(name, 0.5)
        np.testing.assert_allclose(field.values, 5.5 + field.points[:, 0], rtol=1e-6)
        reader = pyvista.get_reader(path)
        assert reader.time_values == [0, 0.5, 1]
        reader.set_active_time_value(0.5)
        for grid in (reader.read(), field.to_pyvista()):
            np.testing.assert_array_equal(grid[name], field.values)
            total = grid.integrate_data()[name] if field.cells.shape[1] > 1 else grid[name]
            assert total == pytest.approx([result.total(name)[1]], rel=1e-6)
        times, points, cells, values = zip(*frames_by_meshio(path), strict=True)
        assert times == (0, 0.5, 1)
        for found, ours in ((points[1], field.points), (cells[1], field.cells), (values[1][name], field.values)):
            np.testing.assert_array_equal(found, ours)
    inside = result.field("inside", 0)
    assert signed_sizes(inside.points, inside.cells).min() > 0


@parallel
@pytest.mark.parametrize(
    ("build", "degree", "curved"),
    [(cc.geometry.disc_cell, 1, False), (cc.geometry.disc_cell, 3, True), (cc.geometry.sphere_cell, 2, True)],
)
def test_a_membrane_faces_from_its_inside_to_its_outside(build, degree, curved, shared_path):
    model, cytosol, er, pm, erm = cell()
    homes = {"around": pm, "into the er": erm, "out of the er": model.membrane("mer", er, cytosol), "in it": er}
    for name, home in homes.items():
        model.species(name, home, initial=1)
    result = cc.Simulation(model, build(2, 1.2, 0.8, curved=curved), degree=degree).run(1, [0], shared_path)
    for name, sign in (("around", 1), ("into the er", -1), ("out of the er", 1)):
        field = result.field(name, 0)
        assert (sign * outwardness(field.points, field.cells)).min() > 0.8
    inside, skin = result.field("in it", 0), result.field("out of the er", 0)
    volumes = signed_sizes(inside.points, inside.cells)
    cones = signed_sizes(np.vstack([skin.points, [0, 0, 0]]), np.insert(skin.cells, 0, -1, axis=1))
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(cones.sum(), rel=1e-12)


@parallel
@pytest.mark.parametrize("size", [(2, 2), (2, 2, 2)])
def test_the_tagged_facets_of_a_saved_geometry_face_outward(size, shared_path):
    cc.geometry.save(cc.geometry.box(size, 0.7, origin=-1), shared_path / "box.vtu")
    saved = meshio.read(shared_path / "box.vtu")
    cells, facets = (block.data for block in saved.cells)
    assert signed_sizes(saved.points, cells).min() > 0 and outwardness(saved.points, facets).min() > 0.5


@parallel
def test_each_frame_of_an_adaptive_run_has_its_own_mesh(shared_path):
    result = flickering().run(0.2, [0, 0.1, 0.2], shared_path, seed=2)
    frames = frames_by_meshio(shared_path / "fields" / "cytosol.xdmf")
    assert len({len(points) for _, points, _, _ in frames}) > 1
    for (_, points, cells, values), total in zip(frames, result.total("ca"), strict=True):
        areas = signed_sizes(points, cells)
        assert areas.min() > 0 and areas @ values["ca"][cells].mean(axis=1) == pytest.approx(total, rel=1e-12)


def test_without_frames_there_is_no_file_to_open(tmp_path):
    cc.Simulation(growing(), GEOMETRIES["1D"](), degree=2).run(1, [0, 1], tmp_path, fields=[])
    assert len(cc.load(tmp_path).field_times) == 0 and not list(tmp_path.rglob("*.xdmf"))


def test_the_time_of_a_steady_state_is_a_plain_number(tmp_path):
    model, cytosol, _ = plain()
    model.reaction([u := model.species("u", cytosol, 1, 2)], [], u - 1)
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.5))
    simulation.steady_state(tmp_path, start=simulation.run(0.5, np.linspace(0, 0.5, 2)))
    assert pyvista.get_reader(tmp_path / "fields" / "cytosol.xdmf").time_values == [0.5]
    assert [t for t, *_ in frames_by_meshio(tmp_path / "fields" / "cytosol.xdmf")] == [0.5]


@parallel
def test_a_rank_may_have_no_rows_and_a_folder_any_name(shared_path):
    folder = shared_path / "é 12:30"
    folder.mkdir(exist_ok=True)
    parts = {"all": np.full((RANK + 1, 2), RANK), "last": np.ones(3 * (WORLD.size - 1 == RANK))}
    sizes = hdf5.save(WORLD, folder / "a.h5", parts)
    for (name, part), found in zip(parts.items(), hdf5.load(folder / "a.h5", *parts), strict=True):
        np.testing.assert_array_equal(found, np.concatenate(WORLD.allgather(part)), strict=True)
        assert sizes[name] == len(found)


@parallel
def test_a_full_disk_is_named_and_the_earlier_frames_stay(shared_path):
    def fill(now):
        if now.t == 1 and RANK == 0:
            (shared_path / "fields" / "data" / ".frame2.h5.draft").symlink_to("/dev/full")

    simulation = cc.Simulation(growing(), GEOMETRIES["1D"](), cc.IMEX(0.25), degree=2)
    with pytest.raises(cc.OutputError, match=r"Could not write .*frame2.* No space left"):
        simulation.run(1, [0, 0.5, 1], shared_path, callback=fill, checkpoint_every=1e-9)
    assert [t for t, *_ in frames_by_meshio(shared_path / "fields" / "erm.xdmf")] == [0, 0.5]
    assert not list(shared_path.rglob("*.draft"))


@pytest.mark.parametrize("kept", [0, 100, -8])
def test_a_frame_that_is_cut_short_is_named(kept, tmp_path):
    result = cc.Simulation(growing(), GEOMETRIES["1D"](), degree=2).run(1, [0, 1], tmp_path)
    path = tmp_path / "fields" / "data" / "frame1.h5"
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(cc.OutputError, match=r"frame1\.h5 is missing or damaged"):
        result.field("inside", 1)


@pytest.mark.long
def test_the_fields_are_whole_at_any_moment_of_a_run(tmp_path):
    """A process that is held leaves on the disk what it would if it were killed then."""
    path, random, counts = tmp_path / "fields" / "cytosol.xdmf", np.random.default_rng(0), set()
    with subprocess.Popen([sys.executable, Path(__file__).parent.parent / "survivor.py", tmp_path, "1e-9"]) as child:
        while child.poll() is None:
            time.sleep(random.uniform(0, 0.4))
            child.send_signal(signal.SIGSTOP)
            try:
                if path.exists() and len((result := cc.load(tmp_path)).field_times):
                    last = result.field("ca", result.field_times[-1])
                    total = signed_sizes(last.points, last.cells) @ last.values[last.cells].mean(axis=1)
                    assert total == pytest.approx(result.total("ca")[len(result.field_times) - 1], rel=1e-12)
                    counts.add(len(frames_by_meshio(path)))
            finally:
                child.send_signal(signal.SIGCONT)
    assert child.returncode == 0 and len(counts) > 2
