import shutil
import signal

import gmsh
import numpy as np
import pytest

from calcyte import geometry
from calcyte.geometry.building import cache as mesh_cache
from calcyte.geometry.shapes import gmsh_balls


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CALCYTE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "meshes"


def disc(h=0.3):
    cell = geometry.disc_cell(1, 0.5, h)
    return cell.mesh.geometry.x.tolist(), cell.cells("er").tolist(), cell.area("cytosol", tag="outer")


def test_a_second_build_needs_no_gmsh(monkeypatch):
    first = disc()
    assert disc(0.2) != first
    monkeypatch.delattr(gmsh_balls, "scratch_model")
    assert disc() == first


@pytest.mark.parametrize("module", ["record.py", "shapes/sizing.py", "morphology/vertices.py", "surfaces/worker.py"])
def test_a_change_to_any_code_that_shapes_a_mesh_misses_the_cache(cache, tmp_path, monkeypatch, module):
    source = shutil.copytree(mesh_cache._PACKAGE, tmp_path / "source", ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(mesh_cache, "_PACKAGE", source)
    monkeypatch.setattr(mesh_cache, "meshers_digest", mesh_cache.meshers_digest.__wrapped__)  # as in a new process
    disc()
    (source / module).write_bytes((source / module).read_bytes() + b"# changed")
    disc()
    assert len(list(cache.iterdir())) == 2


def test_a_damaged_cache_is_rebuilt(cache):
    first = disc()
    (file,) = cache.iterdir()
    whole = file.read_bytes()
    for damaged in (b"", whole[:2000], whole[:2000] + b"damage" + whole[2006:]):
        file.write_bytes(damaged)
        assert disc() == first
        assert file.read_bytes() != damaged


def test_an_unwritable_cache_is_skipped(cache):
    cache.parent.write_text("a file where the folder should be")
    assert disc() == disc()


def test_gmsh_is_shut_down_and_ctrl_c_still_works():
    handler = signal.getsignal(signal.SIGINT)
    disc()
    assert not gmsh.isInitialized()
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_users_session_and_ours_do_not_disturb_each_other(cache):
    options = {
        "Mesh.ElementOrder": 2,
        "Mesh.RecombineAll": 1,
        "Mesh.MeshSizeFactor": 3,
        "General.Terminal": 0,
    }
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for option, value in options.items():
            gmsh.option.setNumber(option, value)
        gmsh.model.add("mine")
        gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.model.add("another")
        gmsh.model.setCurrent("mine")
        models, nodes = gmsh.model.list(), gmsh.model.mesh.getNodes()[1].copy()

        inside = disc()

        assert (gmsh.model.list(), gmsh.model.getCurrent()) == (models, "mine")
        assert np.array_equal(gmsh.model.mesh.getNodes()[1], nodes)
        assert {option: gmsh.option.getNumber(option) for option in options} == options
    finally:
        gmsh.finalize()
    assert not cache.exists()
    assert inside == disc()


@pytest.mark.parametrize("shape", [(2, 1, 0.5, 0.03), (2, 1, 0.01, 0.2), (3, 1, 0.5, 0.12), (3, 1, 0.1, 0.5)])
def test_the_estimate_of_the_size_is_fair(shape):
    assert 0.5 < gmsh_balls.estimate_cells(*shape) / len(gmsh_balls.nested_balls(*shape).cells) < 2
