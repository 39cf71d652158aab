"""Pictures of fields within their cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from calcyte.errors import OutputError
from calcyte.figures import marks, painting, paper
from calcyte.figures.painting import Colours, span_of
from calcyte.figures.sections import box_around
from calcyte.model.symbolic.symbols import number, points_of
from calcyte.model.symbolic.units import TIME
from calcyte.output.drawing.scenes import Layer, Scene, Scenes
from calcyte.output.drawing.traces import labelled, with_unit
from calcyte.output.lookup import name_of
from calcyte.parallel import on_root

WIDE = 2  # times its height: such a panel has its colour bars below it
_PINKS = ListedColormap(colormaps["RdPu"](np.linspace(0, 0.75, 256)))  # without the purple that viridis has too
_MAPS = ("viridis", "Oranges", _PINKS, "Blues", "Greens", "Purples")  # for the fields of one panel
_GREYS = ("0.93", "0.8", "0.62", "0.45", "0.3")  # for the compartments that show none


@dataclass(frozen=True)
class Look:
    """The user's choices. All but the cut and the view may be dicts by species."""

    cut: Any
    log: Any
    limits: Any
    cmap: Any
    view: Any = None

    def corners(self, scenes: Scenes, shown: Sequence[Scene]) -> np.ndarray:
        """Of what a panel shows."""
        whole = box_around([layer.section for scene in shown for layer in scene.layers])
        if self.view is None:
            return whole
        if len(ends := points_of(self.view, "A corner of `view`")) == 2:
            box = scenes.view.box(*ends)
            if scenes.dim == 1:
                box[:, 1] = box[:, 0] if scenes.view.symmetry else whole[:, 1]
            if (box[0] < np.minimum(box[1], whole[1])).all() and (box[1] > whole[0]).all():
                return box
        raise OutputError(
            f"`view` is the low and the high corner of a box that shows some of the cell, which is between "
            f"{scenes.view.bounds[0].tolist()} and {scenes.view.bounds[1].tolist()}. It is not {self.view!r}."
        )

    def scenes(self, result: Any) -> Scenes:
        is_plane = np.iterable(self.cut) and not isinstance(self.cut, str)
        return Scenes(result, points_of(self.cut, "A cut") if is_plane else self.cut)

    def colours(self, labels: Mapping[str, str], rows: list[list[str]], spans: Mapping[str, Any]) -> dict[str, Colours]:
        def choice(option: Any, name: str) -> Any:
            if not isinstance(option, Mapping):
                return option
            by_name = {name_of(key): value for key, value in option.items()}
            for stray in by_name.keys() - labels.keys():
                raise OutputError(f"There is an option for {stray!r}, but only {list(labels)} are drawn.")
            return by_name.get(name)

        return {
            name: Colours.of(
                name,
                labels[name],
                spans[name],
                choice(self.cmap, name) or _MAPS[k % len(_MAPS)],
                bool(choice(self.log, name)),
                choice(self.limits, name),
            )
            for row in rows
            for k, name in enumerate(row)
        }


def picture(result: Any, path: Any, species: Sequence[Any], times: Any, ax: Any, overlay: bool, look: Look) -> Figure:
    count = None if ax is None else len(paper.given_axes(ax))

    def prepare() -> tuple[list[list[Scene]], dict[str, Colours], np.ndarray, str | None]:
        paper.checked_path(path)
        scenes, given = look.scenes(result), None if times is None else seconds(times)
        is_flat = overlay or scenes.dim > 1
        per_row = len(given) if given and is_flat else 1  # panels, unless the user's axes decide that
        is_joined = overlay or count == per_row
        labels = labels_of(result, species, one_a_domain=is_joined)
        rows = [joined(scenes, labels)] if is_joined else [[name] for name in labels]
        as_profile = not is_flat and len(rows[0]) == 1
        wanted = 5 if count is None or as_profile else max(count // len(rows), 1)
        moments = given or (scenes.frames.evenly_picked(wanted) if wanted > 1 else [float(scenes.frames.times[-1])])
        grid = [[scenes.scene(row, t, as_profile) for t in moments] for row in rows]
        spans = {name: span_of(np.array([one.spans[name] for one in row])) for row in grid for name in row[0].spans}
        corners = look.corners(scenes, [row[0] for row in grid])
        return grid, look.colours(labels, rows, spans), corners, axis_of(scenes) if as_profile else None

    grid, colours, corners, axis = result._comm.bcast(on_root(result._comm, prepare))
    if axis:
        return paper.drawn(result._comm, path, lambda: _draw_profiles(ax, grid, colours, corners, axis))
    return paper.drawn(result._comm, path, lambda: _draw_cells(ax, grid, colours, corners))


def seconds(times: Any) -> list[float]:
    is_list = np.iterable(getattr(times, "magnitude", times)) and not isinstance(times, str)
    if not (found := [number(t, TIME, "Each of `times`") for t in (times if is_list else [times])]):
        raise OutputError("`times` is empty. Give it a time or several, or leave it out.")
    return found


def labels_of(result: Any, species: Sequence[Any], one_a_domain: bool) -> dict[str, str]:
    """By name, of species that are given one by one, in lists or in dicts; or of the main ones."""
    parts = list(labelled(one for part in species for one in (part if isinstance(part, list | tuple) else [part])))
    if not parts:
        names = result._main_species()
        homes = [result._frames.domain_of(name) for name in names]
        parts = [(name, None) for k, name in enumerate(names) if not (one_a_domain and homes[k] in homes[:k])]
    units = result.manifest["units"]
    return {name_of(part): with_unit(label or name_of(part), units.get(name_of(part), "")) for part, label in parts}


def joined(scenes: Scenes, labels: Mapping[str, str]) -> list[str]:
    """The names, if they can share a panel."""
    homes: dict[int, str] = {}
    for name in labels:
        if (first := homes.setdefault(k := scenes.frames.domain_of(name), name)) != name:
            raise OutputError(
                f"{first!r} and {name!r} both live on {scenes.frames.domains[k]['name']!r}, so in one panel one would "
                "hide the other. Give each a panel of its own."
            )
    return list(labels)


def axis_of(scenes: Scenes) -> str:
    return "r (µm)" if scenes.view.symmetry else "x (µm)"


def grid_of(ax: Any, rows: int, times: int, shape: float, bars: int) -> np.ndarray:
    """Panels by row and time. Wide ones have time run down."""
    is_wide = shape > WIDE
    if is_wide:
        width = min(4.5, 9 / rows)
        size = (rows * (width + 0.4), times * (width / shape + 0.35) + 0.4 + 0.65 * bars)
    else:
        height = float(np.clip(7.5 / (times * shape), 1.5, 3 if rows == 1 else 2.2))
        size = (times * max(height * shape + 0.1, 1.05) + 0.9 * bars + 0.1, rows * (height + 0.65) + 0.1)
    return paper.panels(None, times, rows, size).T if is_wide and ax is None else paper.panels(ax, rows, times, size)


def _draw_cells(ax: Any, grid: list[list[Scene]], colours: dict[str, Colours], corners: np.ndarray) -> Figure:
    panels = grid_of(ax, len(grid), len(grid[0]), marks.shape(corners), len(grid[0][0].spans))
    latest = max(scene.t for scene in grid[0])
    for row, own in zip(grid, panels, strict=True):
        for scene, panel in zip(row, own, strict=True):
            paint_cell(panel, scene, colours)
            set_time(panel, scene, latest)
        frame_row(own, corners, [colours[name] for name in row[0].spans], row[0])
    return paper.figure_of(panels[0, 0])


def frame_row(panels: Any, corners: np.ndarray, scales: list[Colours], scene: Scene | None = None) -> None:
    """The panels of one field at several times share a scale bar, colour bars and the names of what is grey."""
    is_wide = marks.shape(corners) > WIDE
    for panel in panels:
        marks.frame(panel, corners, with_bar=panel is panels[-1])
    painting.add_bars(panels[-1], scales, below=is_wide)
    if scene:
        _explain(panels[-1 if is_wide else 0], scene, marks.shape(corners), has_bar=is_wide or len(panels) == 1)


def _explain(panel: Any, scene: Scene, shape: float, has_bar: bool) -> None:
    """A legend below a panel. A long one keeps clear of the panel's scale bar, or else of its neighbour."""
    entries = [
        (name, Patch(facecolor=grey, edgecolor=marks.INK, linewidth=0.5)) for name, grey in _greys(scene).items()
    ]
    if not (front := scene.layers[-1].section).is_flat and len(
        front.outline
    ):  # with no shading, a ball would pass for its slice
        entries.append(("surface view", Patch(visible=False)))
    if entries:
        names, handles = zip(*entries, strict=True)
        is_long = sum(len(one) + 4 for one in names) > (12 if has_bar else 18) * shape
        below = marks.shifted(panel, panel.transAxes, 0, -0.26 if is_long and has_bar else -0.04)
        place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below}
        place["ncols"] = 1 if is_long and not has_bar else 2
        tight = {"borderaxespad": 0, "borderpad": 0.1, "handlelength": 1, "handletextpad": 0.4, "columnspacing": 1}
        marks.legend(panel, handles, names, **place, **tight)


def set_time(panel: Any, scene: Scene, latest: float) -> None:
    panel.set_title(marks.time_label(scene.t, latest, scene.is_exact), fontsize="medium")


def paint_cell(panel: Any, scene: Scene, colours: dict[str, Colours]) -> None:
    greys = _greys(scene)
    for layer in scene.layers:
        if layer.name or layer.domain in greys or layer.section.is_flat:
            painting.outline(panel, layer.section)
        if layer.name and layer.values is not None:
            painting.paint(panel, layer.section, layer.values, colours[layer.name])
        elif layer.domain in greys:
            painting.paint_plain(panel, layer.section, greys[layer.domain])


def _greys(scene: Scene) -> dict[str, str]:
    """By compartment. Seen whole, those that a field would hide are left out."""

    def size(layer: Layer) -> float:
        return float(np.ptp(layer.section.corners, axis=(0, 1)).sum())

    front = max(size(layer) for layer in scene.layers if layer.name)
    others = [one for one in scene.layers if one.is_solid and not one.name and len(one.section.corners)]
    visible = [one for one in others if one.section.is_flat or size(one) > 1.001 * front]
    return {one.domain: _GREYS[one.rank % len(_GREYS)] for one in visible}


def _draw_profiles(
    ax: Any, grid: list[list[Scene]], colours: dict[str, Colours], corners: np.ndarray, axis: str
) -> Figure:
    """A 1D field is a curve for each time."""
    panels = paper.panels(ax, len(grid), 1, (5.5, 1.4 + 1.7 * len(grid)), sharex=True)[:, 0]
    times = [marks.time_label(scene.t, max(one.t for one in grid[0]), scene.is_exact) for scene in grid[0]]
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(times))) if len(times) > 1 else [None]
    for row, panel in zip(grid, panels, strict=True):
        frame_profile(panel, row[0], colours, corners, axis if panel is panels[-1] or ax is not None else "")
        curves = [draw_profile(panel, scene, shade) for scene, shade in zip(row, shades, strict=True)]
        if len(times) == 1:
            panel.set_title(times[0], fontsize="medium")
        elif panel is panels[0]:
            marks.legend(panel, curves, times, loc="upper left", bbox_to_anchor=(1, 1))
    return paper.figure_of(panels[0])


def frame_profile(panel: Any, scene: Scene, colours: dict[str, Colours], corners: np.ndarray, axis: str) -> None:
    """The axes, with the other compartments in grey and a line at each membrane."""
    (scale,), greys = (colours[name] for name in scene.spans), _greys(scene)
    for layer in scene.layers:
        ends = np.sort(layer.section.outline[:, 0, 0])
        for x in ends:
            panel.axvline(x, color=marks.INK, linewidth=0.7)
        for low, high in ends.reshape(-1, 2) if layer.domain in greys else ():
            panel.axvspan(low, high, color=greys[layer.domain], linewidth=0, zorder=0)
            place = {
                "transform": panel.get_xaxis_transform(),
                "ha": "center",
                "va": "top",
                "fontsize": "small",
                "clip_on": True,
            }
            marks.write(panel.text((low + high) / 2, 0.97, "", **place), layer.domain)
    panel.set(xlabel=axis, yscale="log" if scale.is_log else "linear")
    panel.set(xlim=corners[:, 0], ylim=scale.norm.inverse([-0.05, 1.05]))
    marks.write(panel.yaxis.label, scale.label)


def draw_profile(panel: Any, scene: Scene, colour: Any) -> Any:
    layer = scene.layers[-1]
    assert layer.values is not None
    x = layer.section.corners[..., 0]
    order = np.argsort(x.sum(axis=1))
    x, values = (np.take_along_axis(one, np.argsort(x, axis=1), axis=1)[order] for one in (x, layer.values))
    gaps = x.shape[1] * (1 + np.flatnonzero(x[1:, 0] != x[:-1, -1]))
    curve = (np.insert(one.ravel(), gaps, np.nan) for one in (x, values))
    return panel.plot(*curve, "-" if layer.is_solid else "o", color=colour, clip_on=layer.is_solid)[0]
