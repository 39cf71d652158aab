"""What a result shows of a cable."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from neurons import excitable, pulse, small_neuron
from support import plain, warns

import calcyte as cc
from calcyte import geometry, neuro


def spreading(folder=None):
    """Its species is the path distance, less 100 µm for each second."""
    tree, (model, cytosol, _) = small_neuron(), plain()
    model.reaction([], [model.species("u", cytosol, initial=300 - neuro.path_distance(model, tree))], 100)
    return tree, cc.Simulation(model, geometry.cable(tree, 10)).run(2, np.linspace(0, 2, 5), folder)


@pytest.mark.mpi(2)
def test_a_tree_has_the_colours_of_its_field(shared_path):
    tree, _ = spreading(shared_path)
    figure = cc.load(shared_path).picture("u", times=0, limits=(100, 300), cmap="gray")
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, 0] / 255
    for point in (1, 3, 7):
        column, row = figure.axes[0].transData.transform(tree.position(point)[:2]).astype(int)
        assert pixels[row, column] == pytest.approx(1 - tree.distance(point) / 200, abs=0.1)


@pytest.mark.mpi(2)
def test_profiles_and_scans_follow_the_branches():
    tree, result = spreading()
    distances, values = result.profile("u", times=1).axes[0].lines[0].get_data()
    np.testing.assert_allclose(values, 400 - distances, rtol=1e-9)
    assert np.nanmax(distances) == pytest.approx(tree.distance(5))
    scan = result.line_scan("u", 7, 4)
    np.testing.assert_allclose(scan.values[0], 300 - abs(scan.distances - tree.distance(7)), rtol=1e-9)
    assert result.line_scan("u", 1, 5).speed(320) == pytest.approx(100)
    with pytest.raises(cc.OutputError, match="ids of two traced points"):
        result.line_scan("u", (0, 0, 0), (1, 0, 0))
    with pytest.raises(cc.OutputError, match="no volume for a microscope"):
        result.image("u", cc.PSF(0.3, 0.8))


def test_a_cable_shows_in_a_notebook_a_movie_and_a_view(tmp_path):
    tree, result = spreading()
    assert "with 4 tips" in geometry.cable(tree)._repr_html_()
    names = [label.get_text() for label in geometry.cable(tree).plot().axes[0].get_legend().get_texts()]
    assert names == ["soma", "axon", "basal", "apical"]
    result.movie(tmp_path / "tree.gif", "u", times=[0, 1])
    assert (tmp_path / "tree.gif").stat().st_size > 1000
    assert result.view3d("u").plotter.bounds[3] == pytest.approx(170, abs=1)


def test_a_voltage_is_drawn_through_the_organelles_and_hides_nothing():
    model, v = excitable()
    model.species("ca", model["cytosol"], initial=1)
    model.add(neuro.HodgkinHuxley(v))
    model.inject(v, pulse(model, 0, 1e-3, 3))
    result = cc.Simulation(model, geometry.disc_cell(2, 1, 0.5)).run(0.02, [0, 0.002, 0.02])
    assert result.field(v, 0.002).at((0, 0)) == pytest.approx(result.mean(v)[1], abs=0.01)
    assert result.picture("ca", times=0).axes[0].get_legend() is None
    assert [panel.get_ylabel() for panel in result.plot("hh.leak", [v]).axes] == ["hh.leak (pA)", "added to v (pC)"]
    with warns("may be missed"):
        result.spikes(v)
    with pytest.raises(cc.OutputError, match="not on a cable"):
        result.profile(v)
