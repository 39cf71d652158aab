"""Aiming a camera at a result's saved fields. Each rank blurs a share of the cells."""

import math
from collections.abc import Sequence
from itertools import groupby, product
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import OutputError
from calcyte.model.symbolic.symbols import number, points_of, positive
from calcyte.model.symbolic.units import LENGTH, TIME, Dimension
from calcyte.output.microscope.baseline import relative_change
from calcyte.output.microscope.camera import REACH, SPACING, Axis, Camera
from calcyte.output.microscope.images import Image
from calcyte.output.microscope.psf import PSF, deviations, optical_axis
from calcyte.output.microscope.specimen import Specimen
from calcyte.output.scans import LineScan, distances_along
from calcyte.output.storage.frames import Frames
from calcyte.parallel import anywhere, combined, shared_errors

_MOST_PIXELS = 250_000_000  # in all frames, which is 2 GB
_MOST_PLACES = 50_000_000  # on the lattice of the blur, each of which takes light from several nodes


class Microscope:
    """The work behind `Result.image` and a blurred `Result.line_scan`."""

    def __init__(self, psf: PSF, frames: Frames, manifest: dict[str, Any], comm: MPI.Comm) -> None:
        if not isinstance(psf, PSF):
            raise OutputError(f"`psf` must be a point-spread function such as cc.PSF(0.3, 0.8), not {psf!r}.")
        if "cable" in manifest["mesh"]:
            raise OutputError("A cable has no volume for a microscope to look into. Mesh a piece of it with from_swc.")
        self._psf, self._frames, self._manifest, self._comm = psf, frames, manifest, comm
        self._specimen, self._optical = Specimen(manifest["mesh"]), optical_axis(psf)
        self._sigma = deviations(psf)

    def image(self, name: str, pixel: Any, focus: Any, view: Any, times: Any) -> Image:
        pixel = self._psf.lateral / 3 if pixel is None else positive(pixel, LENGTH, "The size of a pixel")
        saved = self._all_times()
        times = saved if times is None else np.atleast_1d(_numbers(times, TIME, "`times`"))
        middle = self._specimen.bounds[:, self._optical].mean()
        focus = middle if focus is None else _numbers(focus, LENGTH, "`focus`")
        (low, high), lateral = self._corners(view), [axis for axis in (2, 1, 0) if axis != self._optical]
        counts = np.where(self._specimen.uniform, 1, np.ceil((high - low) / pixel * (1 - 1e-9)))
        if counts[lateral].min() < 1:
            raise OutputError(f"`view` is a low and a high corner that span some of the focal plane, unlike {view!r}.")
        pixels = len(times) * np.size(focus) * counts[lateral].prod()
        _check_size(pixels, _MOST_PIXELS, "pixels", "larger pixels, fewer `times` or a smaller `view`")
        rows, columns = ((low[k] + high[k] + pixel * (2 * np.arange(counts[k]) + 1 - counts[k])) / 2 for k in lateral)
        directions = np.eye(3)[[self._optical, *lateral]]
        values = self._record(name, directions, [np.atleast_1d(focus), rows, columns], [0, pixel, pixel], times)
        values = values if np.ndim(focus) else values[:, 0]
        return Image(self._label(name), times, focus, rows, columns, values, pixel, self._psf, self._comm)

    def line_scan(self, name: str, start: Any, end: Any, count: int) -> LineScan:
        if start is None or end is None:
            raise OutputError("A blur needs the field around the line, so give a species, a `start` and an `end`.")
        if not (isinstance(count, int | np.integer) and count > 1):
            raise OutputError(f"A line scan needs a whole `count` above 1, not {count!r}.")
        ends = points_of([start, end], "An end of a line")
        length, optical = math.dist(*ends), np.eye(3)[self._optical]
        if not length or (ends[1] - ends[0])[self._specimen.uniform].any():
            raise OutputError(f"The ends of a line must differ, along the mesh's axes alone, unlike {ends.tolist()}.")
        along = (ends[1] - ends[0]) / length
        if abs(along @ optical) > 1e-9:
            raise OutputError(
                f"A scanned line lies in the focal plane, but this one runs along the optical axis {self._psf.axis!r}. "
                "Give both ends the same coordinate there, or look from another side, as with PSF(..., axis='y')."
            )
        times, directions = self._all_times(), np.array([optical, np.cross(optical, along), along])
        _check_size(len(times) * count, _MOST_PIXELS, "pixels", "a smaller `count`")
        points = np.linspace(ends[0], ends[1], count)
        centres = [points[:1] @ directions[0], points[:1] @ directions[1], points @ along]
        values = self._record(name, directions, centres, [0, 0, length / (count - 1)], times)
        return LineScan(self._label(name), times, distances_along(points), values[:, 0, 0], self._comm)

    def _dye(self, name: str) -> str | None:
        """The dye whose ΔF/F has this name."""
        dye, _, part = name.rpartition(".")
        return dye if part == "dff" and f"{dye}.baseline" in self._manifest["model"]["Species"] else None

    def _label(self, name: str) -> str:
        """The blur spreads an amount on a membrane over a volume, so that becomes a concentration too."""
        if dye := self._dye(name):
            return f"ΔF/F of {dye}"
        return f"{name} (µM)" if self._manifest["units"].get(name) in ("µM", "µM·µm") else name

    def _all_times(self) -> np.ndarray:
        return np.array(self._frames.evenly_picked(len(self._frames.times)))

    def _corners(self, view: Any) -> np.ndarray:
        """By default the view takes in all the light, and one period of a periodic axis."""
        if view is None:
            margin = REACH * self._sigma * ~np.isin(np.arange(3), self._specimen.periodic)
            return np.asarray(self._specimen.bounds + np.array([-margin, margin]))
        if not (np.iterable(view) and len(view := list(view)) == 2):
            raise OutputError(f"`view` is a low and a high corner, such as ((0, 0), (4, 2)), not {view!r}.")
        return points_of(view, "A corner of the view")

    def _record(
        self, name: str, directions: np.ndarray, centres: list[np.ndarray], widths: list[float], times: np.ndarray
    ) -> np.ndarray:
        """The pixels, as (time, plane, row, column)."""
        sigmas = [self._sigma[self._optical], *[self._sigma[self._optical - 1]] * 2]
        uniform = ~directions[:, ~self._specimen.uniform].any(axis=1)
        axes = [Axis(*each) for each in zip(directions, centres, widths, sigmas, uniform, strict=True)]
        across = 2 * self._specimen.bounds[1, 0] / (SPACING * self._sigma.min()) if self._specimen.turned else 0
        places = max(math.prod(axis.size for axis in axes), across**2)
        _check_size(places, _MOST_PLACES, "points for its blur", "a wider PSF, or look at less")
        if dye := self._dye(name):  # a microscope blurs light, and no ratio
            both = self._blurred([f"{dye}.fluorescence", f"{dye}.baseline"], axes, times)
            return relative_change(repr(dye), *both)
        return self._blurred([name], axes, times)[0]

    def _blurred(self, names: Sequence[str], axes: Sequence[Axis], times: np.ndarray) -> np.ndarray:
        """Some fields of one domain. The costly part is done once for each mesh."""
        camera, values = Camera(axes), np.zeros((len(names), len(times), *(len(axis.centres) for axis in axes)))
        lit = False
        with shared_errors(self._comm):
            for _, group in groupby(range(len(times)), lambda frame: self._frames.mesh_number(times[frame])):
                frames = list(group)
                mesh = self._frames.field(names[0], times[frames[0]])
                cells = np.array_split(mesh.cells, self._comm.size)[self._comm.rank]
                lights = self._specimen.light(mesh.points, cells, self._psf, camera)
                for exposure in camera.exposure(lights, len(mesh.points)):
                    lit = True
                    for (k, name), frame in product(enumerate(names), frames):
                        values[k, frame] += camera.develop(self._frames.field(name, times[frame]).values @ exposure)
        if not anywhere(self._comm, lit):
            raise OutputError(
                f"No light of {names[0]!r} reaches the microscope. Aim the focus, the view or the line at where it "
                f"lives; the whole shape is between {self._specimen.bounds[0].tolist()} and "
                f"{self._specimen.bounds[1].tolist()}."
            )
        return combined(self._comm, values)


def _numbers(given: Any, dimension: Dimension, what: str) -> Any:
    """One number, or an array of a list of them."""
    if not np.iterable(getattr(given, "magnitude", given)) or isinstance(given, str):
        return number(given, dimension, what)
    if not len(given):
        raise OutputError(f"{what} is empty. Give it a number or several, or leave it out.")
    return np.array([number(one, dimension, f"Each of {what}") for one in given])


def _check_size(count: float, most: int, things: str, mend: str) -> None:
    if count > most:
        raise OutputError(
            f"This image would need {count:.2g} {things}, and the most is {most:.2g}. Bare lengths are in µm. "
            f"If yours are, take {mend}."
        )
