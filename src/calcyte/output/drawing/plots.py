"""Plots of traces, with no screen."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.colors import TABLEAU_COLORS
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator

from calcyte.errors import OutputError
from calcyte.output.storage.files import writing

# Names are text: a pair of dollar signs in one is no formula.
plain_text = matplotlib.rc_context({"text.parse_math": False})


def save(figure: Figure, path: Path) -> None:
    if path.suffix.lower().removeprefix(".") not in figure.canvas.get_supported_filetypes():
        raise OutputError(f"{path.name} is not the name of a picture. End it in .png, .pdf or .svg.")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110)


@plain_text
def draw_traces(path: Path, times: np.ndarray, panels: Sequence[tuple[str, Mapping[str, np.ndarray]]]) -> None:
    """Each panel is a label and some named curves. Curves named "min" and "max" make a band."""
    figure = Figure(figsize=(8, 0.6 + 2.2 * len(panels)), layout="constrained")
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for panel, (label, curves) in zip(axes, panels, strict=True):
        panel.set_prop_cycle(cycler(linestyle=["-", "--", ":"]) * cycler(color=list(TABLEAU_COLORS)))
        shown = {name: panel.plot(times, curve)[0] for name, curve in curves.items() if name not in ("min", "max")}
        if "min" in curves:
            shown["min to max"] = panel.fill_between(times, curves["min"], curves["max"], alpha=0.2, linewidth=0)
        panel.legend(shown.values(), shown, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=7)
        panel.set_ylabel(label)
    axes[-1].set_xlabel("t (s)")
    save(figure, path)


@plain_text
def draw_kymograph(path: Path, label: str, times: np.ndarray, distances: np.ndarray, values: np.ndarray) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    panel = figure.subplots()
    figure.colorbar(panel.pcolormesh(times, distances, values.T, shading="nearest", rasterized=True), label=label)
    panel.set(xlabel="t (s)", ylabel="distance along the line (µm)")
    save(figure, path)


def draw_convergence(
    path: Path, curves: Mapping[str, Sequence[tuple[float, float, float]]], limit: tuple[float, float] | None
) -> None:
    """Each point is a run's unknowns, its value and a relative distance. `limit` is a value with its error."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    values, distances = figure.subplots(1, 2, sharex=True)
    for name, points in curves.items():
        unknowns, value, distance = np.transpose(points)
        values.semilogx(unknowns, value, "o-", label=name)
        distances.plot(unknowns, np.where(distance > 0, 100 * distance, np.nan), "o-")
    if limit:
        values.axhline(limit[0], color="black", linewidth=0.8)
        values.axhspan(limit[0] - limit[1], limit[0] + limit[1], color="0.85", label=f"{limit[0]:.5g} ± {limit[1]:.2g}")
    if any(point[2] > 0 for points in curves.values() for point in points):
        distances.set_yscale("log")
    values.set(xlabel="unknowns", ylabel="value", title="" if limit else "not converged")
    values.legend(frameon=False)
    values.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    values.xaxis.set_major_formatter("{x:,.0f}")
    values.xaxis.set_minor_formatter("")
    distances.set(
        xlabel="unknowns", ylabel="distance from the limit (%)" if limit else "change from the run before (%)"
    )
    save(figure, path)
