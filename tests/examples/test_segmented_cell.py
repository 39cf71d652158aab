"""The example of a cell from a label image."""

import numpy as np
import segmented_cell
import tifffile
from pytest import approx

import calcyte as cc


def test_the_cell_has_its_pixels_area_and_thin_processes_rise_highest():
    geometry = cc.geometry.from_image(segmented_cell.IMAGE, segmented_cell.REGIONS, h=0.25)
    pixels = tifffile.imread(segmented_cell.IMAGE)
    for name, labels in segmented_cell.REGIONS.items():
        assert geometry.volume(name) == approx(np.isin(pixels, labels).sum() * 0.15**2, rel=1e-6)
    result = cc.Simulation(segmented_cell.cell_model(), geometry).run(0.1, np.linspace(0, 0.1, 21))
    thin, thick, soma = (result.probe(name) for name in segmented_cell.PLACES)
    assert thin[:5] == approx(segmented_cell.REST, rel=1e-3)
    assert thin.max() > 2 * thick.max() > 4 * soma.max()
