import csv

import numpy as np
import pytest
import pyvista
from mpi4py import MPI
from support import GEOMETRIES, RANK, growing, plain, traces

import calcyte as cc

pytestmark = pytest.mark.mpi(2, 3)


def test_the_traces_file_has_every_digit_of_the_result(shared_path):
    result = cc.Simulation(growing(), GEOMETRIES["1D"]()).run(1, np.linspace(0, 1, 7), shared_path)
    saved = traces(shared_path)
    np.testing.assert_array_equal(saved["t"], np.linspace(0, 1, 7))
    for figure, start in (("mean", 5.5), ("min", 5), ("max", 6), ("total", 5.5)):
        np.testing.assert_array_equal(saved[f"inside.{figure}"], getattr(result, figure)("inside"))
        np.testing.assert_allclose(saved[f"inside.{figure}"], start + saved["t"])
    assert (
        MPI.COMM_WORLD.allgather(result.mean("inside").tolist())
        == [saved["inside.mean"].tolist()] * MPI.COMM_WORLD.size
    )


def test_odd_names_stay_text(shared_path):
    name = '=Ca²⁺, "free" <&> $x^$'
    model, cytosol, _ = plain()
    model.species(name, model.membrane("../up & out", cytosol), initial=2)
    result = cc.Simulation(model, cc.geometry.box((1, 1), 0.5)).run(1, [0, 1], shared_path / "é x")
    with (result.folder / "traces.csv").open(encoding="utf-8") as file:
        assert next(csv.reader(file))[1] == f"'{name}.mean"
    assert set(pyvista.read(result.folder / "fields" / "___up___out.xdmf")[name]) == {2}
    result.picture(shared_path / "odd.png", name)


def test_results_are_replaced_only_on_request(shared_path):
    simulation = cc.Simulation(growing(), GEOMETRIES["1D"]())
    simulation.run(1, [0, 1], shared_path)
    if RANK == 0:
        (shared_path / "notes.txt").write_text("mine")
    with pytest.raises(cc.OutputError, match="already holds results"):
        simulation.run(2, [0, 2], shared_path)
    assert traces(shared_path)["t"][-1] == 1
    simulation.run(2, [0, 2], shared_path, overwrite=True)
    assert traces(shared_path)["t"][-1] == 2
    assert (shared_path / "notes.txt").read_text() == "mine"
    with pytest.raises(cc.OutputError, match="Could not write"):
        simulation.run(1, output=shared_path / "notes.txt" / "below")


@pytest.mark.parametrize("shape", ["1D", "2D", "3D"])
def test_a_picture_shows_the_field(shape, shared_path):
    from matplotlib.image import imread

    result = cc.Simulation(growing(), GEOMETRIES[shape]()).run(1, [0, 1], shared_path)
    result.picture(shared_path / "picture.png", ["inside", "on it"])
    image = imread(shared_path / "picture.png")[..., :3]
    panels = image[:, : 3 * image.shape[1] // 4]  # without the colour bars
    assert (np.ptp(panels, axis=2) > 0.2).mean() > 0.001
