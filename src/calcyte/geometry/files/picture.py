"""Pictures of a mesh's regions, and what a notebook shows of a geometry."""

from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from calcyte.figures import marks, pages, painting, paper
from calcyte.figures.sections import Section, View, box_around
from calcyte.geometry.record import MeshRecord
from calcyte.geometry.topology import EXTERIOR
from calcyte.parallel import on_root

_LEGEND = 20  # regions, and as many colours
_COLOURS = 0.3 + 0.7 * colormaps["tab20"](np.r_[0:20:2, 1:20:2])[:, :3]  # the strong ones first
_MOST_EDGES = 30_000  # cells of a 2D mesh that can be told apart
_MOST_UNASKED = 500_000  # cells of a mesh that a notebook draws by itself
_LIGHT = np.array([-0.3, 0.4, 0.87])


class Regions(NamedTuple):
    """A mesh as it lies on the page."""

    names: tuple[str, ...]
    sections: list[Section]
    has_edges: bool


def draw(record: MeshRecord, path: Path) -> None:
    """For the command line. A 3D mesh is drawn once cut in half and once see-through."""
    file = paper.checked_path(path) if path.suffix else path
    views = [_regions(record, cut) for cut in ([None, False] if record.dim == 3 else [False])]
    panels = paper.panels(None, 1, len(views), (2 + 3.5 * len(views), 4))[0]
    for panel, regions in zip(panels, views, strict=True):
        _draw(panel, regions, with_legend=panel is panels[-1])
    paper.save(paper.figure_of(panels[0]), file or path)


def plot(geometry: Any, path: Any, ax: Any, cut: Any) -> Figure:
    record = _gathered(geometry)
    regions = geometry.comm.bcast(on_root(geometry.comm, lambda: _regions(record, False if cut is None else cut)))
    return paper.drawn(geometry.comm, path, lambda: regions_figure(regions, ax))


def page(geometry: Any) -> str:
    """A notebook may ask on one rank alone, so a mesh that is shared among several is only named."""
    (count, dim), (low, high), names = geometry._extent, geometry.bounds, geometry.regions
    extent = " × ".join(f"{size:.4g}" for size in (high - low)[:dim])
    symmetry = f", with {geometry.symmetry} symmetry" if geometry.symmetry else ""
    title = f"A geometry of {count:,} cells in {dim}D, {extent} µm{symmetry}"
    tags = pages.tag("p", f"Tags: {', '.join(geometry.tags) or 'none'}")
    if geometry.comm.size > 1:
        return pages.page(title, pages.tag("p", f"Regions: {', '.join(names)}"), tags)
    sizes = ("Volume (µm³)", "Area (µm²)", "Length (µm)", "Points")
    volume, area = sizes[0 if geometry.symmetry else 3 - dim :][:2]
    regions = [(name, f"{len(geometry.cells(name)):,}", geometry.volume(name)) for name in names]
    membranes = [
        (
            names[one],
            "the exterior" if other == EXTERIOR else names[other],
            geometry.area(names[one], (*names, None)[other]),
        )
        for other, one in np.unique(geometry._borders.sides, axis=0).tolist()
    ]
    return pages.page(
        title,
        paper.as_html(regions_figure(_regions(_gathered(geometry), False), None)) if count <= _MOST_UNASKED else "",
        pages.table(("Region", "Cells", volume), regions),
        pages.table(("Membrane between", "and", area), membranes),
        tags,
    )


def _gathered(geometry: Any) -> Any:
    """The mesh with straight cells and no tags, on rank 0."""
    nodes, dim = geometry.mesh.geometry, geometry._extent[1]
    numbers = np.array(nodes.input_global_indices)
    shares = geometry.comm.gather(
        (numbers, nodes.x[:, :dim], numbers[nodes.dofmaps[0][:, : dim + 1]], geometry._cell_regions)
    )
    if shares is None:
        return None
    numbers, x, cells, regions = (np.concatenate(part) for part in zip(*shares, strict=True))
    numbers, first = np.unique(numbers, return_index=True)
    return MeshRecord(x[first], np.searchsorted(numbers, cells), regions, geometry.regions, symmetry=geometry.symmetry)


def _regions(record: MeshRecord, cut: Any) -> Regions:
    points = np.pad(record.points, ((0, 0), (0, 3 - record.dim)))
    view = View.of(record.dim, record.symmetry, np.array([points.min(axis=0), points.max(axis=0)]), cut)
    view = view.tilted() if cut is False and record.dim == 3 else view
    cells = [record.cells[record.cell_regions == k, : record.dim + 1] for k in range(len(record.regions))]
    sections = [view.section(points, own) for own in cells]
    view.check_meets(sections, "the shape")
    return Regions(record.regions, sections, record.dim == 2 and len(record.cells) <= _MOST_EDGES)


def regions_figure(regions: Regions, ax: Any) -> Figure:
    shape = marks.shape(box_around(regions.sections))
    width = min(3 * shape, 5.5)
    panel = paper.panels(ax, 1, 1, (width + 1.8, max(width / shape + 0.5, 0.2 * len(regions.names[:_LEGEND]) + 0.3)))[
        0, 0
    ]
    _draw(panel, regions, with_legend=True)
    return paper.figure_of(panel)


def _draw(panel: Any, regions: Regions, with_legend: bool) -> None:
    colours = _COLOURS[np.arange(len(regions.names)) % _LEGEND]
    present = [
        (section, colour) for section, colour in zip(regions.sections, colours, strict=True) if len(section.corners)
    ]
    # What is seen whole is painted from the outside in, so that each organelle shows through what holds it.
    for section, colour in sorted(present, key=lambda one: -np.ptp(one[0].corners, axis=(0, 1)).prod()):
        painting.outline(panel, section)
        if section.is_flat:
            painting.paint_plain(panel, section, colour)
        else:
            _paint_lit(panel, section, colour)
        if regions.has_edges:
            edges = section.corners[:, list(combinations(range(3), 2))].reshape(-1, 2, 3)
            painting.lines(panel, edges, color=0.7 * colour, linewidth=0.2, zorder=1.5, rasterized=True)
    marks.frame(panel, box_around(regions.sections))
    if with_legend:
        handles = [Patch(facecolor=colour, edgecolor=marks.INK, linewidth=0.5) for colour in colours[:_LEGEND]]
        marks.legend(panel, handles, regions.names[:_LEGEND], loc="center left", bbox_to_anchor=(1, 0.5))


def _paint_lit(panel: Any, section: Section, colour: np.ndarray) -> None:
    corners = section.corners
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1)
    shades = LinearSegmentedColormap.from_list("shades", [0.55 * colour, colour])
    painting.fill(panel, corners, np.repeat(light[:, None], 3, axis=1), shades, Normalize(0, 1))
