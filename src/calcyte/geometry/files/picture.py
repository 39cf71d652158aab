"""A picture of a mesh's regions, made with no screen."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from calcyte.errors import OutputError
from calcyte.geometry.files.saving import as_grid
from calcyte.geometry.record import Floats, MeshRecord

_LEGEND = 20  # regions, and as many colours


def draw(record: MeshRecord, path: Path) -> None:
    shades = colormaps["tab20"](np.r_[0:20:2, 1:20:2])[:, :3]  # the strong colours first
    colours = shades[np.arange(len(record.regions)) % _LEGEND]
    record = replace(record, cells=record.cells[:, : record.dim + 1], tagged={})
    figure = Figure(figsize=(10, 5), layout="constrained")
    if record.dim == 3:
        views = zip(figure.subplots(1, 2), ("See-through", "Cut in half"), _render(record, colours), strict=True)
        for panel, title, image in views:
            panel.imshow(image)
            panel.set_title(title)
            panel.set_axis_off()
    else:
        _draw_flat(figure.subplots(), record, colours[record.cell_regions])
    legend = figure.legend(
        [Patch(color=c) for c in colours[:_LEGEND]], ["-"] * min(len(colours), _LEGEND), loc="outside right upper"
    )
    for label, name in zip(legend.get_texts(), record.regions, strict=False):
        label.set(text=name, parse_math=False)  # set late, or Matplotlib reads meaning into $ and _
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=120, format=path.suffix[1:].lower() or "png")
    except (OSError, ValueError) as error:
        raise OutputError(f"Could not write {path}: {error}. Give a .png file in a folder of yours.") from None


def _draw_flat(panel: Any, record: MeshRecord, colours: Floats) -> None:
    shapes = list(np.pad(record.points, ((0, 0), (0, 2 - record.dim)))[record.cells])
    if record.dim == 1:
        panel.add_collection(LineCollection(shapes, colors=colours, linewidths=8))
        panel.set_yticks([])
    else:
        panel.add_collection(PolyCollection(shapes, facecolors=colours, edgecolors=0.7 * colours, linewidths=0.2))
        panel.set_aspect("equal")
    panel.autoscale_view()


def _render(record: MeshRecord, colours: Floats) -> list[np.ndarray]:
    import pyvista

    grid = as_grid(record)
    thinnest, middle, longest = np.eye(3)[np.argsort(np.ptp(record.points, axis=0), kind="stable")]
    behind = (record.centres() - grid.center) @ thinnest <= 0
    hull = np.bincount(grid.extract_surface(algorithm="dataset_surface")["region"], minlength=len(colours))
    images = []
    with pyvista.vtk_verbosity("error"):  # it warns of the missing screen before it does without
        for cut in (False, True):
            plotter = pyvista.Plotter(off_screen=True, window_size=[600, 600])
            for region, colour in enumerate(colours):
                if len(cells := np.flatnonzero((record.cell_regions == region) & (behind | (not cut)))):
                    opacity = 0.25 if not cut and region == hull.argmax() else 1.0
                    plotter.add_mesh(grid.extract_cells(cells), color=colour.tolist(), opacity=opacity, ambient=0.3)
            plotter.view_vector(thinnest + 0.25 * middle + 0.2 * longest, longest)
            plotter.reset_camera(bounds=grid.bounds)
            plotter.camera.zoom(1.15)
            images.append(np.asarray(plotter.screenshot(return_img=True)))
            plotter.close()
    return images
