"""The fields of a cable against the distance along its branches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from calcyte.errors import OutputError
from calcyte.figures import marks, paper
from calcyte.output.drawing.pictures import labels_of, seconds
from calcyte.output.drawing.scenes import Scenes
from calcyte.parallel import on_root

type Curves = dict[str, tuple[np.ndarray, dict[str, np.ndarray]]]  # by label: the distances, and the values by time


def profile(result: Any, path: Any, species: Sequence[Any], times: Any, ax: Any) -> Figure:
    def prepare() -> Curves:
        paper.checked_path(path)
        if result._morphology is None:
            raise OutputError("This run was not on a cable, so it has no path distance. Use `line_scan` or `picture`.")
        scenes, curves = Scenes(result, None), {}
        moments = scenes.frames.evenly_picked(5) if times is None else seconds(times)
        names = [marks.time_label(t, max(moments), scenes.frames.frame_at(t) is not None) for t in moments]
        for name, label in labels_of(result, species, one_a_domain=False).items():
            points, cells = scenes.frames.mesh(scenes.frames.mesh_number(moments[0]), scenes.frames.domain_of(name))
            values = {when: _apart(scenes.values(name, t)[cells]) for when, t in zip(names, moments, strict=True)}
            curves[label] = _apart(result._morphology._paths.places(points).distances[cells]), values
        return curves

    curves = result._comm.bcast(on_root(result._comm, prepare))
    return paper.drawn(result._comm, path, lambda: _draw(ax, curves))


def _apart(at_ends: np.ndarray) -> np.ndarray:
    """One curve of all the cells, with a gap after each."""
    return np.column_stack([at_ends, np.full(len(at_ends), np.nan)]).ravel()


def _draw(ax: Any, curves: Curves) -> Figure:
    panels = paper.panels(ax, len(curves), 1, (5.5, 1.4 + 1.7 * len(curves)), sharex=True)[:, 0]
    for panel, (label, (distances, by_time)) in zip(panels, curves.items(), strict=True):
        shades = colormaps["viridis"](np.linspace(0, 0.9, len(by_time)))
        style = {"linewidth": 0.8, "solid_capstyle": "round"}
        lines = [
            panel.plot(distances, one, color=c, **style)[0] for one, c in zip(by_time.values(), shades, strict=True)
        ]
        marks.write(panel.yaxis.label, label)
        if panel is panels[-1] or ax is not None:
            panel.set_xlabel("path distance (µm)")
        if panel is panels[0]:
            marks.legend(panel, lines, list(by_time), loc="upper left", bbox_to_anchor=(1, 1))
    return paper.figure_of(panels[0])
