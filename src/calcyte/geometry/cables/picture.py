"""Pictures of a cable, and what a notebook shows of one."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from calcyte.figures import pages, paper
from calcyte.figures.sections import View
from calcyte.geometry.files.picture import Regions, regions_figure
from calcyte.geometry.morphology.tree import TYPE_NAMES


def plot(cable: Any, path: Any, ax: Any, cut: Any) -> Figure:
    return paper.drawn(cable.comm, path, lambda: _figure(cable, ax, cut))


def page(cable: Any) -> str:
    """Nothing here communicates."""
    tree, areas = cable._tree, [float(shape.areas.sum()) for shape in cable._shapes]
    rows = [(name, cable.volume(name), area) for name, area in zip(cable.regions, areas, strict=True)]
    return pages.page(
        f"A cable of {cable._extent[0]:,} cells, {tree.length:.4g} µm long, with {len(tree.tips)} tips",
        paper.as_html(_figure(cable, None, None)),
        pages.table(("Region", "Volume (µm³)", "Membrane around it (µm²)"), rows),
        pages.tag("p", f"Tags: {', '.join(tag for tag in cable.tags if not tag.startswith('tip '))}"),
    )


def _figure(cable: Any, ax: Any, cut: Any) -> Figure:
    tree, segments = cable._tree, cable._segments
    view = replace(View.of(3, None, cable.bounds, cut), depth=None, radii=lambda x: tree._paths.places(x).radii)
    types = tree.types[segments.rows]
    present = np.unique(types[~segments.is_joint]).tolist()
    sections = [view.section(segments.points, segments.cells[(types == k) & ~segments.is_joint]) for k in present]
    names = tuple(TYPE_NAMES.get(k, f"type {k}") for k in present)
    return regions_figure(Regions(names, [replace(one, is_flat=True) for one in sections], False), ax)
