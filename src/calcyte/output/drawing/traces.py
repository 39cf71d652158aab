"""Traces over time. A panel remembers its curves, so its labels stay right as more runs are drawn on it."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import colormaps
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import TABLEAU_COLORS
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler

from calcyte.errors import OutputError
from calcyte.figures import marks, paper
from calcyte.figures.painting import Colours, add_bars, span_of
from calcyte.output.lookup import name_of
from calcyte.output.scans import distances_along

_KINDS = {"µM": "concentration", "µM·µm": "density", "µM·µm³": "amount", "µM·µm³/s": "rate"}
_KINDS |= {"mV": "potential", "pA": "current", "pC": "charge"}
_MOST_INSIDE, _MOST_NAMED = 5, 12  # entries of a legend within its panel, and in one column beside it

type Cases = Sequence[tuple[Mapping[str, float], Any]]  # the parameters that a sweep set, and the result


@dataclass(frozen=True, eq=False)
class Curve:
    quantity: str  # for the axis
    unit: str
    values: np.ndarray
    name: str = ""  # among the curves of that quantity, as in a budget
    band: tuple[np.ndarray, np.ndarray] | None = None
    run: str | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)


_curves: "WeakKeyDictionary[Line2D, Curve]" = WeakKeyDictionary()


def plot_run(
    result: Any, path: Any, parts: Sequence[Any], ax: Any, overlay: bool, label: str | None, style: dict[str, Any]
) -> Figure:
    return paper.drawn(result._comm, path, lambda: draw_run(result, parts, ax, overlay, label, style))


def draw_run(
    result: Any, parts: Sequence[Any], ax: Any, overlay: bool, label: str | None, style: dict[str, Any]
) -> Figure:
    groups = _groups(result, parts)
    panels, is_explained = _panels(ax, len(groups), overlay), False  # one legend of a band serves all panels
    for panel, curves in _shared_out(panels, groups):
        is_alone = len(curves) == 1 and label is None and not _curves_on(panel)
        runs = [replace(one, band=one.band if is_alone else None, run=label) for one in curves]
        has_band = is_alone and runs[0].band is not None
        traces = [(result.times, replace(one, parameters=result.parameters), style) for one in runs]
        _add(panel, traces, with_legend=not (has_band and is_explained))
        is_explained |= has_band
    return paper.figure_of(panels[0])


def plot_sweep(cases: Cases, path: Any, parts: Sequence[Any], ax: Any, style: dict[str, Any]) -> Figure:
    return paper.drawn(cases[0][1]._comm, path, lambda: draw_sweep(cases, parts, ax, style))


def draw_sweep(cases: Cases, parts: Sequence[Any], ax: Any, style: dict[str, Any]) -> Figure:
    """Many values of one parameter get a colour bar, and else the cases share a legend."""
    groups = [_groups(result, parts) for _, result in cases]
    panels, varied = _panels(ax, len(groups[0]), overlay=False), _varied([result.parameters for _, result in cases])
    shades, scale = colormaps["viridis"](np.linspace(0, 0.9, len(cases))), None
    if len(varied) == 1 and len(cases) > _MOST_NAMED:
        values = np.array([result.parameters[varied[0]] for _, result in cases])
        is_wide = bool(values.max() > 30 * values.min() > 0)
        scale = Colours.of(varied[0], varied[0], span_of(values), "viridis", is_wide, None)
        shades = scale.cmap(scale.norm(values))
        add_bars(panels[0], [scale])
    for k, panel in enumerate(panels):
        traces = []
        for (given, result), own, shade in zip(cases, groups, shades, strict=True):
            run = _setting(result.parameters, varied or given)
            for j, curve in enumerate(_shared_out(panels, own)[k][1]):
                dashes = ("-", "--", ":", "-.")[j % 4]
                look = {"color": shade, "linestyle": dashes} | normalize_kwargs(style, Line2D)
                traces.append((result.times, replace(curve, band=None, run=run), look))
        _add(panel, traces, with_legend=not scale and (k == 0 or len(traces) > len(cases)))
    return paper.figure_of(panels[0])


def labelled(parts: Iterable[Any]) -> Iterator[tuple[Any, str | None]]:
    """Each part, with the label that a dict gives it."""
    for part in parts:
        yield from ((one, str(label)) for one, label in part.items()) if isinstance(part, Mapping) else [(part, None)]


def with_unit(words: str, unit: str) -> str:
    return words if unit in ("", "1") else f"{words} ({unit})"


def _groups(result: Any, parts: Sequence[Any]) -> list[list[Curve]]:
    groups = [(_curves_of(result, part), label) for part, label in labelled(parts or result._main_species())]
    return [[replace(curve, quantity=label or curve.quantity) for curve in curves] for curves, label in groups]


def _curves_of(result: Any, part: Any) -> list[Curve]:
    if isinstance(part, list | tuple):
        quantity = f"added to {' + '.join(map(name_of, part))}"
        budget = result.budget(*part) or {"no process": np.zeros(len(result.times))}
        unit = result._unit_of_column(f"{name_of(part[0])}.total") or "µM·µm³"
        return [Curve(quantity, unit, amount, process) for process, amount in budget.items()]
    name = name_of(part)
    unit = result.manifest["units"].get(name, "")
    if name in result.manifest["changes"]:
        return [Curve(name, result._unit_of_column(f"{name}.rate"), result.rate(name))]
    if name in result.manifest["probes"]:
        if (values := result.probe(name)).ndim == 1:
            return [Curve(name, unit, values)]
        distances = distances_along(np.array(result.manifest["probes"][name]))
        within = np.flatnonzero(~np.isnan(values).all(axis=0))
        picked = within[np.unique(np.linspace(0, len(within) - 1, 5).round().astype(int))] if len(within) else [0]
        return [Curve(name, unit, values[:, k], f"at {distances[k]:.3g} µm") for k in picked]
    if name in result.traces and f"{name}.mean" not in result.traces:
        return [Curve(name, result._unit_of_column(name), result.traces[name])]
    mean, low, high = result.mean(name), result.min(name), result.max(name)
    is_visible = (high - low > 0.01 * (high.max(initial=-np.inf) - low.min(initial=np.inf)) + 1e-9 * abs(mean)).any()
    return [Curve(name, unit, mean, band=(low, high) if is_visible else None)]


def _panels(ax: Any, count: int, overlay: bool) -> np.ndarray:
    count = 1 if overlay or (ax is not None and len(paper.given_axes(ax)) == 1) else count
    panels = paper.panels(ax, count, 1, (5.5, 1.4 + 1.7 * count), sharex=True)[:, 0]
    for panel in panels:
        is_above_another = not panel.xaxis.get_major_ticks(1)[0].label1.get_visible()
        panel.set_xlabel(panel.get_xlabel() or ("" if is_above_another else "t (s)"))
        marks.time_ticks(panel)
        if ax is None:
            panel.set_prop_cycle(cycler(linestyle=["-", "--", ":"]) * cycler(color=list(TABLEAU_COLORS)))
            panel.spines[["top", "right"]].set_visible(False)
            panel.margins(x=0)
    if ax is None:
        panels[0].figure.align_ylabels()
    return panels


def _shared_out(panels: np.ndarray, groups: list[list[Curve]]) -> list[tuple[Any, list[Curve]]]:
    if len(panels) == 1:
        return [(panels[0], [curve for curves in groups for curve in curves])]
    return list(zip(panels, groups, strict=True))


def _curves_on(panel: Any) -> dict[Line2D, Curve]:
    return {line: _curves[line] for line in panel.lines if line in _curves}


def _add(panel: Any, traces: list[tuple[np.ndarray, Curve, dict[str, Any]]], with_legend: bool = True) -> None:
    is_ours = panel.get_ylabel() in ("", _axis_label(list(_curves_on(panel).values())))
    for band in [one for one in panel.collections if one.get_gid() == "range"]:  # it would cover the new curves
        band.remove()
    _curves.update({line: replace(curve, band=None) for line, curve in _curves_on(panel).items()})
    for times, curve, style in traces:
        try:
            (line,) = panel.plot(times, curve.values, **({"marker": "o"} if len(times) == 1 else {}) | style)
        except AttributeError as error:
            raise OutputError(f"`plot` has no such option, and nor have Matplotlib's lines: {error}.") from None
        _curves[line] = curve
        if curve.band:
            panel.fill_between(times, *curve.band, color=line.get_color(), alpha=0.2, linewidth=0, gid="range")
    curves = _curves_on(panel)
    if is_ours:
        marks.write(panel.yaxis.label, _axis_label(list(curves.values())))
    if hasattr(formatter := panel.yaxis.get_major_formatter(), "set_useOffset"):
        formatter.set_useOffset(False)
    for line, name in zip(curves, _legend_names(list(curves.values())), strict=True):
        line.set_label(name)
    if with_legend:
        _legend(panel, curves)


def _legend(panel: Any, curves: dict[Line2D, Curve]) -> None:
    """It also has the lines that the user has labelled."""
    entries: dict[Any, str] = {
        line: line.get_label() for line in panel.lines if line in curves or not line.get_label().startswith("_")
    }
    is_alone = len(entries) == 1
    for line, curve in curves.items():
        if curve.band:
            entries[line] = "mean" if is_alone else entries[line]
            entries[Patch(color=line.get_color(), alpha=0.2, linewidth=0)] = "min to max"
    if len(entries) > 1 or any(curve.name or curve.run for curve in curves.values()):
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": -(-len(entries) // _MOST_NAMED)}
        place = beside if len(entries) > _MOST_INSIDE else {"loc": "best"}
        if is_alone and len(entries) > 1:  # above the panel, since "best" takes no heed of a band
            place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2, "borderaxespad": 0}
        marks.legend(panel, list(entries), list(entries.values()), **place)
        if place["loc"] == "best":
            _make_room(panel)


def _make_room(panel: Any) -> None:
    """Above the curves, if the legend has found no free place. It allows for a layout that shrinks the panel."""
    panel.autoscale_view()
    box = panel.get_legend().get_window_extent().expanded(1.3, 1.1)
    paths = [line.get_transform().transform_path(line.get_path()) for line in panel.lines]
    if panel.get_yscale() == "linear" and any(path.intersects_bbox(box, filled=False) for path in paths):
        low, high = span_of(np.concatenate([line.get_ydata() for line in _curves_on(panel)]))
        share = min(box.height / panel.bbox.height + 0.03, 0.5)
        panel.update_datalim([(0, low + (high - low) / (1 - share))], updatex=False)
        panel.autoscale_view()


def _axis_label(curves: list[Curve]) -> str:
    """Its lines are short enough for a low panel."""
    quantities = list(dict.fromkeys((curve.quantity, curve.unit) for curve in curves))
    units = [unit for _, unit in quantities]
    kinds = (
        with_unit(name if units.count(unit) == 1 else _KINDS.get(unit, "value"), unit) for name, unit in quantities
    )
    words = ", ".join(dict.fromkeys(kinds))
    return textwrap.fill(words, 26, break_long_words=False, break_on_hyphens=False)


def _legend_names(curves: list[Curve]) -> list[str]:
    """Each says only what sets its curve apart. Runs with no label go by their parameters, or else by their order."""
    several_units, several_quantities = (len({getattr(one, key) for one in curves}) > 1 for key in ("unit", "quantity"))
    varied, names = _varied([curve.parameters for curve in curves]), []
    for k, curve in enumerate(curves):
        twins = [j for j, one in enumerate(curves) if (one.quantity, one.name) == (curve.quantity, curve.name)]
        run = curve.run or (
            "" if len(twins) == 1 else _setting(curve.parameters, varied) or f"run {twins.index(k) + 1}"
        )
        quantity = with_unit(curve.quantity, curve.unit * several_units) if several_quantities else ""
        names.append(", ".join(filter(None, (quantity, curve.name, run))) or curve.quantity)
    return names


def _varied(settings: list[Mapping[str, float]]) -> list[str]:
    names = dict.fromkeys(name for setting in settings for name in setting)
    return [name for name in names if len({setting[name] for setting in settings if name in setting}) > 1]


def _setting(parameters: Mapping[str, float], names: Iterable[str]) -> str:
    return ", ".join(f"{name} = {parameters[name]:g}" for name in names if name in parameters)
