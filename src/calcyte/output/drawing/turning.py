"""A 3D cell that can be turned with the mouse. PyVista exports it as a page, which needs no running Python."""

import html
import io
import json
import warnings
import zipfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from calcyte.errors import OutputError
from calcyte.figures import marks, pages, paper
from calcyte.figures.painting import Colours, span_of
from calcyte.figures.sections import View
from calcyte.output.drawing.pictures import Look, joined, labels_of, seconds
from calcyte.output.storage.files import writing
from calcyte.output.storage.frames import Field
from calcyte.parallel import on_root

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # in a notebook, of a progress bar that we never show
    import pyvista

_RADIUS = "radius"
_SIZE = (640, 440)  # in pixels
_PLACE = "place on the colour bar"  # the browser's own scales know no logarithm


class Turnable:
    """A notebook shows it. `plotter` is the PyVista plotter on rank 0, and None on the others."""

    def __init__(self, plotter: Any = None, title: str = "", key: str = "") -> None:
        self.plotter, self._title, self._key = plotter, title, key

    def __repr__(self) -> str:
        return f"<A 3D view: {self._title}>"

    def _repr_html_(self) -> str | None:
        if self.plotter is None:
            return None
        scene = html.escape(_exported(self.plotter))
        frame = f'<iframe srcdoc="{scene}" width="{_SIZE[0]}" height="{_SIZE[1]}" style="border: none"></iframe>'
        return pages.page(self._title, pages.Html(frame), pages.tag("div", self._key))


def view(result: Any, path: Any, species: Sequence[Any], t: Any, look: Look) -> Turnable:
    def make() -> Turnable:
        if path is not None and Path(path).suffix.lower() != ".html":
            raise OutputError(f"{str(path)!r} is not the name of a page. End it in .html, or use `picture`.")
        if not find_spec("trame_vtk"):
            raise OutputError("A view that turns needs trame-vtk: pip install trame-vtk")
        found = _turnable(result, species, t, look)
        if path is not None:
            with writing(file := Path(path).expanduser()):
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(f'<!DOCTYPE html><meta charset="utf-8">{found._repr_html_()}', encoding="utf-8")
        return found

    return on_root(result._comm, make) or Turnable()


def _turnable(result: Any, species: Sequence[Any], t: Any, look: Look) -> Turnable:
    scenes, labels = look.scenes(result), labels_of(result, species, one_a_domain=True)
    if scenes.dim != 3:
        raise OutputError(f"Only a 3D mesh can be turned, and this one is {scenes.dim}D. Use `picture`.")
    t, *later = [scenes.frames.times[-1]] if t is None else seconds(t)
    if later:
        raise OutputError("A view is of one time. For several, use `picture` or `movie`.")
    fields = {name: scenes.values(name, t) for name in joined(scenes, labels)}
    colours = look.colours(labels, [list(fields)], {name: span_of(values) for name, values in fields.items()})
    shown = {scenes.frames.domain_of(name): name for name in fields}
    plane = scenes.view.whole() if scenes.is_better_whole(list(shown)) else scenes.view

    with pyvista.vtk_verbosity("error"):  # it warns of the missing screen before it does without
        plotter = pyvista.Plotter(off_screen=True, notebook=False, window_size=list(_SIZE))
    for k in scenes.order:
        points, cells = scenes.frames.mesh(scenes.frames.mesh_number(t), k)
        if name := shown.get(k):
            grid = Field(_PLACE, t, points, cells, fields[name]).to_pyvista()
            if plane.radii:
                grid[_RADIUS] = np.maximum(plane.radii(points), 2e-3 * np.ptp(plane.bounds, axis=0).max())
                grid = _as_tubes(grid)
            if not _add_field(plotter, grid, plane, colours[name]):
                plane.check_meets([], repr(name))
        elif scenes.is_solid(k) and not plane.radii and k not in scenes.interiors:
            skin = Field(_PLACE, t, points, cells, points[:, 0]).to_pyvista().extract_surface(algorithm=None)
            skin = skin if plane.depth is None else skin.clip(plane.axes[2], origin=plane.depth * plane.axes[2])
            if skin.n_cells and k == next(
                k for k in scenes.order if k not in scenes.interiors
            ):  # the others are hollows in it
                plotter.add_mesh(skin, color="grey", opacity=0.15)
    _, up, towards = plane.tilted().axes
    plotter.view_vector(towards, up)

    extent = " × ".join(f"{size:.3g}" for size in np.ptp(plane.bounds, axis=0))
    time = marks.time_label(t, t, scenes.frames.frame_at(t) is not None)
    return Turnable(plotter, f"{time}, in a shape of {extent} µm", _key(list(colours.values())))


def _as_tubes(cable: Any) -> Any:
    """A soma is a ball, and no tube to it is wider than its neurite."""
    is_wide = cable[_RADIUS] > (widest := 2 * np.quantile(cable[_RADIUS], 0.99))
    balls = cable.extract_points(is_wide | (cable.n_points == cable.n_cells), include_cells=False)
    cable[_RADIUS] = np.where(is_wide, widest / 2, cable[_RADIUS])
    tubes = cable.extract_surface(algorithm=None).tube(scalars=_RADIUS, absolute=True, n_sides=8)
    return tubes + balls.glyph(orient=False, scale=_RADIUS, geom=pyvista.Sphere(radius=1)) if balls.n_points else tubes


def _add_field(plotter: Any, grid: Any, plane: View, colours: Colours) -> bool:
    """Whether any of it is left. The cut face has the bar's very colours, and the rest is lit to show its shape."""
    skin, face = grid.extract_surface(algorithm=None), None
    if plane.depth is not None:
        cut = {"normal": plane.axes[2], "origin": plane.depth * plane.axes[2]}
        skin, face = skin.clip(**cut), grid.slice(**cut)
    parts = [(part, part is skin) for part in (skin, face) if part is not None and part.n_cells]
    for part, is_lit in parts:
        part[_PLACE] = np.ma.filled(colours.norm(colours.within(np.array(part[_PLACE]))), np.nan)
        light = {"ambient": 0.5, "diffuse": 0.5} if is_lit else {"ambient": 1, "diffuse": 0}
        plotter.add_mesh(part, scalars=_PLACE, cmap=colours.cmap, clim=(0, 1), show_scalar_bar=False, **light)
    return bool(parts)


def _exported(plotter: Any) -> str:
    """As a page with vtk.js in it. PyVista's own export would start a server, and fetch a viewer from the internet."""
    from trame_vtk.modules.vtk import serializers
    from trame_vtk.tools.vtksz2html import write_html

    serializers.initialize_serializers()
    context, window = serializers.SynchronizationContext(), plotter.render_window
    scene = serializers.serialize(None, window, serializers.reference_id(window), context, 1)
    arrays = {
        one["hash"]: one | {"content": context.get_cached_data_array(one["hash"])}
        for one in serializers.extract_array_hash(scene)
    }
    scene["extra"] = {
        "camera": serializers.reference_id(plotter.camera),
        "centerOfRotation": plotter.camera.focal_point,
    }
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("index.json", json.dumps({"hashes": arrays, "scene": scene}))
    write_html(data.getvalue(), page := io.StringIO())
    return page.getvalue()


def _key(scales: list[Colours]) -> str:
    """The colour bars, by Matplotlib. VTK would take a name with dollar signs for a formula."""
    panels = paper.panels(None, 1, len(scales), (min(3.3 * len(scales), 6.6), 0.7))[0]
    for panel, scale in zip(panels, scales, strict=True):
        scale.draw_bar(panel, "horizontal")
    return paper.as_html(paper.figure_of(panels[0]))
