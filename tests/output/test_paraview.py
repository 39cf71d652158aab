"""What we save, as the system's ParaView reads it with each of its readers. `make validate` installs it."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import GEOMETRIES, growing, plain
from survivor import flickering

import calcyte as cc
from calcyte.output.storage import hdf5

HERE = Path(__file__).parent
pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not shutil.which("pvpython"), reason="needs ParaView: apt-get install python3-paraview"),
]


@pytest.fixture
def paraview(tmp_path):
    """`paraview(*paths)` gives, for each file, the frames that each reader finds."""

    def ask(*paths):
        env = {"PATH": os.defpath, "HOME": str(tmp_path), "LANG": "C.UTF-8"}  # nothing of our Python, or of our MPI
        command = [shutil.which("pvpython"), HERE / "ask_paraview.py", tmp_path / "answer.json", *paths]
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=200)
        assert done.returncode == 0 and "ERR" not in done.stderr, done.stdout + done.stderr
        return [list(readers.values()) for readers in json.loads((tmp_path / "answer.json").read_text())]

    return ask


def check_totals(paraview, *saved):
    """Each of `saved` is a result, the stem of an XDMF file, and a field in it."""
    paths = [result.folder / "fields" / f"{stem}.xdmf" for result, stem, _ in saved]
    for readers, (result, _, name) in zip(paraview(*paths), saved, strict=True):
        totals = result.total(name)[np.isin(result.times, result.field_times)]
        for frames in readers:
            assert [frame["t"] for frame in frames] == result.field_times.tolist()
            assert [frame["points"] for frame in frames] == [len(result.field(name, f["t"]).points) for f in frames]
            assert [frame["integrals"][name] for frame in frames] == pytest.approx(totals, rel=1e-9)
            assert min(frame["least volume"] for frame in frames) >= 0


def test_it_integrates_compartments_and_membranes_to_their_totals(paraview, tmp_path):
    saved = [(flickering().run(0.2, [0, 0.1, 0.2], tmp_path / "adaptive", seed=2), "cytosol", "ca")]
    for shape, degree in [("1D", 2), ("2D", 1), ("2D", 3), ("3D", 1), ("3D", 2), ("3D", 3)]:
        simulation = cc.Simulation(growing(), GEOMETRIES[shape](), degree=degree)
        result = simulation.run(1, [0, 1e-9, 1 / 3, 1], tmp_path / f"{shape}-{degree}")
        saved += [(result, "cytosol", "inside"), *[(result, "erm", "on it")] * (shape != "1D")]
    check_totals(paraview, *saved)


def test_it_reads_odd_names_and_the_time_of_a_steady_state(paraview, tmp_path):
    name = '=Ca²⁺, "free" <&> a/b:c'
    model, cytosol, _ = plain()
    model.reaction([u := model.species(name, cytosol, 1, 2)], [], u - 1)
    simulation = cc.Simulation(model, cc.geometry.box((1, 1), 0.5))
    run = simulation.run(0.5, np.linspace(0, 0.5, 2), tmp_path / "é x 12:30")
    rest = simulation.steady_state(tmp_path / "rest", start=run)
    check_totals(paraview, (run, "cytosol", name), (rest, "cytosol", name))


def test_it_reads_numbers_that_lie_beyond_4_gib(paraview, tmp_path, monkeypatch):
    make_room, gap = hdf5.make_room, {"gap": ((5 * 2**27,), np.dtype(float))}  # never written, so it takes no disk

    def after_a_gap(path, shapes):
        _, *starts = make_room(path, gap | shapes)
        assert min(starts) > 2**32
        return starts

    monkeypatch.setattr(hdf5, "make_room", after_a_gap)
    result = cc.Simulation(growing(), GEOMETRIES["3D"]()).run(1, [0, 1], tmp_path / "large")
    check_totals(paraview, (result, "cytosol", "inside"))
    shutil.rmtree(result.folder)


def test_it_reads_what_two_ranks_wrote_and_a_resumed_folder_of_format_1(paraview, tmp_path):
    shutil.copytree(HERE.parent / "released" / "format-1", tmp_path / "old")
    resumed = flickering().run(0.3, [0, 0.1, 0.2, 0.3], tmp_path / "old", resume=True)
    sample = cc.load(HERE.parent / "released" / "fields-2")
    check_totals(paraview, (resumed, "cytosol", "ca"), (sample, "cytosol", "inside"), (sample, "erm", "on it"))


def test_it_finds_the_volume_of_a_saved_geometry(paraview, tmp_path):
    dendrite = cc.geometry.dendrite(0.4, 0.15, 1, 0.2)
    cc.geometry.save(dendrite, tmp_path / "dendrite.vtu")
    [[[frame]]] = paraview(tmp_path / "dendrite.vtu")
    assert frame["integrals"]["Volume"] == pytest.approx(dendrite.volume("cytosol") + dendrite.volume("er"))
