"""Pictures of fields, with no screen. Matplotlib draws 1D and 2D; PyVista renders 3D."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, NullFormatter

from calcyte.errors import OutputError
from calcyte.output.drawing.plots import plain_text, save
from calcyte.output.storage.frames import Field

COLOURS = "viridis"

type Cut = np.ndarray | None  # a point and a normal


@plain_text
def draw_fields(path: Path, labelled: Sequence[tuple[str, Sequence[Field]]], cut: Cut, log: bool) -> None:
    """A grid of pictures, with one colour scale for each row."""
    labels, rows = zip(*labelled, strict=True)
    points = np.concatenate([row[0].points for row in rows])
    corners = np.array([points.min(axis=0), points.max(axis=0)])
    width, height, depth = np.ptp(corners, axis=0)
    row_height = 0.9 + 2.1 * min(height / width, 1) if depth == 0 and height > 0.2 * width else 2.6
    figure = Figure(figsize=(2.6 * len(rows[0]) + 1, row_height * len(rows) + 0.2), layout="constrained")
    for label, row, panels in zip(labels, rows, figure.subplots(len(rows), len(rows[0]), squeeze=False), strict=True):
        low, high = min(field.values.min() for field in row), max(field.values.max() for field in row)
        if log and low <= 0:
            raise OutputError(f"{row[0].name!r} falls to {low:.3g}, which has no logarithm. Leave out log=True.")
        scale = (LogNorm if log else Normalize)(low, high)
        for field, panel in zip(row, panels, strict=True):
            draw_field(panel, field, scale, corners, cut)
            panel.label_outer()
        if depth == 0 and height > 0:
            panels[0].set_ylabel("y (µm)")
        bar = figure.colorbar(
            ScalarMappable(scale, COLOURS), ax=panels, shrink=0.85, label=label, format="%g" if log else None
        )
        bar.ax.yaxis.set_minor_formatter(LogFormatter(labelOnlyBase=False) if log else NullFormatter())
    save(figure, path)


def draw_field(panel: Any, field: Field, scale: Normalize, corners: np.ndarray, cut: Cut) -> None:
    x, extent = field.points, np.ptp(corners, axis=0)
    panel.set_title(f"t = {field.t:.4g} s", fontsize=10)
    if extent[2] > 0:
        panel.imshow(_render(field, scale, corners, cut))
        panel.set_axis_off()
        return
    panel.set_xlabel("x (µm)")
    if extent[1] == 0:
        order = np.argsort(x[:, 0])
        panel.plot(x[order, 0], field.values[order], "-" if field.cells.shape[1] > 1 else "o")
        panel.update_datalim([(corners[0, 0], scale.vmin), (corners[1, 0], scale.vmax)])
        return
    if field.cells.shape[1] == 3:
        panel.tripcolor(*x.T[:2], field.cells, field.values, shading="gouraud", norm=scale, cmap=COLOURS)
    else:
        values = field.values[field.cells].mean(axis=1)
        panel.add_collection(LineCollection(list(x[field.cells, :2]), array=values, norm=scale, cmap=COLOURS, lw=4))
    panel.update_datalim(corners[:, :2])
    panel.autoscale_view()
    if 0.2 < extent[0] / extent[1] < 5:  # a thin dendrite would be a line
        panel.set_aspect("equal")


def _fill(field: Field) -> float:
    """The part of its bounding box that a compartment takes up."""
    x = field.points[field.cells]
    return np.abs(np.linalg.det(x[:, 1:] - x[:, :1])).sum() / 6 / np.ptp(field.points, axis=0).prod()


def _render(field: Field, scale: Normalize, corners: np.ndarray, cut: Cut) -> np.ndarray:
    """A compartment cut open along its longest direction, or a membrane or a branched neurite whole."""
    import pyvista

    grid = field.to_pyvista()
    thinnest, _, longest = np.eye(3)[np.argsort(np.ptp(corners, axis=0), kind="stable")]
    solid = field.cells.shape[1] == 4
    wiry = solid and _fill(field) < 0.1  # a cut would take whole branches away
    shown = grid.clip(thinnest, origin=corners.mean(axis=0)) if solid and not wiry else grid
    view = thinnest + 0.25 * np.cross(thinnest, longest) + 0.2 * longest
    if cut is not None:
        shown, view = grid.slice(cut[1], origin=cut[0]), cut[1]
        longest = min((longest, thinnest), key=lambda axis: abs(axis @ view))
        if not shown.n_cells:
            raise OutputError(f"The plane through {cut[0].tolist()} misses {field.name!r}. Move it.")
    with pyvista.vtk_verbosity("error"):  # it warns of the missing screen before it does without
        plotter = pyvista.Plotter(off_screen=True, window_size=[480, 480])
        plotter.add_mesh(
            shown if shown.n_cells else grid,
            scalars=field.name,
            cmap=COLOURS,
            clim=(scale.vmin, scale.vmax),
            log_scale=isinstance(scale, LogNorm),
            ambient=0.35,
            line_width=4,
            lighting=cut is None,
            show_scalar_bar=False,
        )
        plotter.view_vector(view, longest)
        plotter.reset_camera(bounds=tuple(corners.T.ravel()))
        plotter.camera.zoom(1.0 if wiry else 1.3)
        image = plotter.screenshot(return_img=True)
        plotter.close()
    return np.asarray(image)
