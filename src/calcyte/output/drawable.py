"""The methods of a `Result` that draw. Matplotlib is loaded only when one of them is called."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from calcyte.output.paths import with_optional_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawable:
    @with_optional_path
    def plot(
        self,
        path: str | Path | None = None,
        *parts: Any,
        ax: Any = None,
        overlay: bool = False,
        label: str | None = None,
        **style: Any,
    ) -> "Figure":
        """Plot a panel for each: a species' mean and range, a process's rate, a probe, or a column such as "ca.max".

        A list of species gives their `budget`, and a dict such as `{ca: "Calcium"}` gives parts a label.
        By default it plots every species that has a unit.

        Args:
            path: A .png, .pdf or .svg file to save. It may be left out, as in `plot(ca)`.
            ax: Matplotlib axes to draw on: one for all parts, or one for each.
            overlay: Draw all parts in one panel.
            label: The name of this run in the legend, for overlaying it with others.
            style: For Matplotlib's lines, such as `color="black"`.
        """
        from calcyte.output.drawing.traces import plot_run

        return plot_run(self, path, parts, ax, overlay, label, style)

    @with_optional_path
    def picture(
        self,
        path: str | Path | None = None,
        *species: Any,
        times: Any = None,
        cut: Any = None,
        log: Any = False,
        ax: Any = None,
        overlay: bool = False,
        limits: Any = None,
        cmap: Any = None,
        view: Any = None,
    ) -> "Figure":
        """Draw each species within its cell, at some times. `path` and the default species are as for `plot`.

        Args:
            times: One or several. By default five, or for a single panel the last. Between `field_times`, a field
                is interpolated, and its title has ≈ in place of =.
            cut: The plane in which a 3D cell is cut: `(point, normal)`, or "x", "y" or "z" for the middle of
                that axis. False shows it whole, as is the default for membranes and branched shapes. A cable
                is always whole, and is seen along the normal.
            log: Make the colour scale logarithmic.
            ax: Matplotlib axes to draw on: one for each time, or one for each species and time.
            overlay: Draw species of different compartments and membranes in one panel.
            limits: The ends of the colour scale. By default they take in all of the times.
            cmap: A Matplotlib colour map. This, `log` and `limits` may also be dicts by species.
            view: The low and the high corner of the part to show. By default, all of the cell.
        """
        from calcyte.output.drawing.pictures import Look, picture

        return picture(self, path, species, times, ax, overlay, Look(cut, log, limits, cmap, view))

    @with_optional_path
    def profile(self, path: str | Path | None = None, *species: Any, times: Any = None, ax: Any = None) -> "Figure":
        """Plot each species of a cable against the path distance from the soma, with a curve for every branch.

        The arguments are those of `picture`.
        """
        from calcyte.output.drawing.branches import profile

        return profile(self, path, species, times, ax)

    @with_optional_path
    def movie(
        self,
        path: str | Path | None = None,
        species: Any = None,
        *,
        fps: float = 10,
        cut: Any = None,
        times: Any = None,
        log: Any = False,
        ax: Any = None,
        limits: Any = None,
        cmap: Any = None,
        view: Any = None,
    ) -> "Figure":
        """Draw a species, or a list of them in one panel, as a .gif or an .mp4. With no path it plays in a notebook.

        By default there is a frame for each of `field_times`, or for up to 101 of them if the run had no folder.
        The other options are those of `picture`. The figure that comes back shows the last frame.
        """
        from calcyte.output.drawing.movies import movie
        from calcyte.output.drawing.pictures import Look

        return movie(self, path, species, times, ax, fps, Look(cut, log, limits, cmap, view))

    @with_optional_path
    def view3d(
        self,
        path: str | Path | None = None,
        *species: Any,
        t: Any = None,
        cut: Any = None,
        log: Any = False,
        limits: Any = None,
        cmap: Any = None,
    ) -> Any:
        """A 3D cell at one time, by default the last, to turn with the mouse in a notebook or in an .html file.

        The options are those of `picture`, but the half behind a `cut` stays. What comes back has the PyVista
        `plotter`. It needs `pip install "calcyte[notebook]"`.
        """
        from calcyte.output.drawing.pictures import Look
        from calcyte.output.drawing.turning import view

        return view(self, path, species, t, Look(cut, log, limits, cmap))

    def _repr_html_(self) -> str:
        from calcyte.output.drawing.displays import result_page

        return result_page(self)
