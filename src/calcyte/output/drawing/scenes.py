"""What there is to see of a result's cell at one time, as plain arrays. Rank 0 works it out for all."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calcyte.discretize.elements.sampling import interpolated_in
from calcyte.errors import OutputError
from calcyte.figures.painting import span_of
from calcyte.figures.sections import Section, View, is_wiry
from calcyte.output.storage.frames import Frames
from calcyte.parallel import warn

_DOUBT = 0.05  # of a field's range: an interpolation that may be off by more gets a warning


@dataclass(frozen=True)
class Layer:
    """A compartment or a membrane, with the field that is shown on it, if any."""

    domain: str
    is_solid: bool
    rank: int  # among the domains, from the outermost
    section: Section
    name: str | None = None
    values: np.ndarray | None = None  # at the section's corners


@dataclass(frozen=True)
class Scene:
    t: float
    is_exact: bool
    layers: list[Layer]  # from the bottom up
    spans: dict[str, np.ndarray]  # the least and the greatest value of each whole field


class Scenes:
    def __init__(self, result: Any, cut: Any) -> None:
        self._result, self._cut, self._has_warned = result, cut, False
        self.frames: Frames = result._in_space()
        self.dim, symmetry = dimension_of(result), result.manifest["mesh"]["symmetry"]
        first = self.frames.mesh_number(self.frames.evenly_picked(1)[0])
        meshes = [self.frames.mesh(first, k) for k in range(len(self.frames.domains))]
        boxes = np.array([[points.min(axis=0), points.max(axis=0)] for points, _ in meshes])
        bounds = np.array([boxes.min(axis=(0, 1)), boxes.max(axis=(0, 1))])
        self.view = View.of(self.dim, None if symmetry == "None" else symmetry, bounds, cut)
        if (tree := result._morphology) is not None:
            reach = tree.radii[:, None]
            bounds = np.array([(tree.points - reach).min(axis=0), (tree.points + reach).max(axis=0)])
            self.view = replace(View.of(3, None, bounds, cut), depth=None, radii=lambda x: tree._paths.places(x).radii)
        self.is_wiry = self.dim == 3 and is_wiry(meshes, bounds)
        # All that a voltage fills is no compartment, and would hide those that are.
        voltages = set(result.manifest.get("voltages", ()))
        self.interiors = {k for k, domain in enumerate(self.frames.domains) if voltages & set(domain["fields"])}
        sizes = np.ptp(boxes, axis=1).sum(axis=1)
        self.order = sorted(range(len(meshes)), key=lambda k: (not self.is_solid(k), -sizes[k]))  # the outermost first
        self._sections: dict[tuple[int, int, bool], Section] = {}  # by mesh, domain, and whether it is seen whole

    def is_solid(self, k: int) -> bool:
        return bool(self.frames.domains[k]["dimension"] == (1 if self.view.radii else self.dim))

    def scene(self, names: list[str], t: float, as_profile: bool = False) -> Scene:
        """The fields of some names, each on a domain of its own, with the other domains around them."""
        shown = {self.frames.domain_of(name): name for name in names}
        mesh, fields = self.frames.mesh_number(self.checked(t)), {name: self.values(name, t) for name in names}
        whole = self.is_better_whole(list(shown))
        layers = []
        for k in sorted((k for k in self.order if k in shown or k not in self.interiors), key=lambda k: k in shown):
            section, name = self._section(mesh, k, whole, as_profile), shown.get(k)
            if name:
                self.view.check_meets([section], repr(name))
            layers.append(
                Layer(
                    self.frames.domains[k]["name"],
                    self.is_solid(k),
                    self.order.index(k),
                    section,
                    name,
                    section.values(fields[name]) if name else None,
                )
            )
        spans = {name: span_of(values) for name, values in fields.items()}
        return Scene(t, self.frames.frame_at(t) is not None, layers, spans)

    def checked(self, t: float) -> float:
        times = self.frames.times
        if self.frames.frame_at(t) is None and not times[0] < t < times[-1]:
            raise OutputError(
                f"There is no picture at t = {t:g} s, since the fields reach from {times[0]:g} to {times[-1]:g} s. "
                "run(..., fields=[...]) chooses their times."
            )
        return t

    def values(self, name: str, t: float) -> np.ndarray:
        """At the nodes of the nearest frame's mesh. Between two frames it is linear in time."""
        if (frame := self.frames.frame_at(self.checked(t))) is not None:
            return self.frames.values(name, frame)
        times, mesh = self.frames.times, self.frames.mesh_number(t)
        after = int(np.searchsorted(times, t))
        (early, late), (start, end) = (self._on(mesh, name, k) for k in (after - 1, after)), times[[after - 1, after]]
        slope = (late - early) / (end - start)
        values, errors = early + (t - start) * slope, [0.0]
        # The error is judged by the bend through a third frame, and by what the traces recorded at that time.
        for third in sorted({after - 2, after + 1} & set(range(len(times))), key=lambda k: abs(times[k] - t))[:1]:
            bend = ((self._on(mesh, name, third) - early) / (times[third] - start) - slope) / (times[third] - end)
            errors.append(np.abs(bend).max() * (t - start) * (end - t))
        span = span_of(np.array([early, late]))
        for row in np.flatnonzero(np.isclose(self._result.times, t, rtol=1e-9, atol=0)):
            recorded = np.array([self._result.min(name)[row], self._result.max(name)[row]])
            errors.append(np.abs(recorded - span_of(values)).max())
        whole = np.ptp(span_of(np.r_[span, self._result.min(name), self._result.max(name)]))
        if max(errors) > _DOUBT * whole + 1e-9 * np.abs(span).max() and not self._has_warned:
            self._has_warned = True
            warn(
                self._result._comm,
                f"The picture of {name!r} at t = {t:g} s is interpolated between the fields at {start:g} and "
                f"{end:g} s, and may be off by {max(errors):.2g}. For an exact one, put that time into "
                "run(..., fields=[...]).",
            )
        return values

    def is_better_whole(self, domains: list[int]) -> bool:
        """Than in the middle plane, which would show little or nothing of them. A cut of the user's stands."""
        if self.dim < 3 or self._cut is not None:
            return False
        if self.is_wiry or not any(map(self.is_solid, domains)):
            return True
        first = self.frames.mesh_number(self.frames.times[0])
        depths = (self.frames.mesh(first, k)[0] @ self.view.axes[2] - self.view.depth for k in domains)
        return not all(one.min() < 0 < one.max() for one in depths)

    def _section(self, mesh: int, k: int, whole: bool, as_profile: bool) -> Section:
        if (key := (mesh, k, whole)) not in self._sections:
            self._sections = {old: section for old, section in self._sections.items() if old[0] == mesh}
            view = self.view.whole() if whole else self.view
            self._sections[key] = (view.profile if as_profile else view.section)(*self.frames.mesh(mesh, k))
        return self._sections[key]

    def _on(self, mesh: int, name: str, frame: int) -> np.ndarray:
        """A frame's field at the nodes of a mesh that may not be its own."""
        values, own = self.frames.values(name, frame), self.frames.mesh_number(self.frames.times[frame])
        if own == mesh:
            return values
        (points, cells), (places, _) = (self.frames.mesh(one, self.frames.domain_of(name)) for one in (own, mesh))
        return interpolated_in(points, cells, values, places)[0]


def dimension_of(result: Any) -> int:
    return 3 if "cable" in result.manifest["mesh"] else int(result.manifest["mesh"]["cells"].removesuffix("D")[-1])
