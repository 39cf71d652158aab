"""A neuron as a tree of points with radii, and the choosing of a piece of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.building.arguments import Length
from calcyte.geometry.morphology.paths import Paths
from calcyte.geometry.morphology.soma import Soma, find_somata
from calcyte.geometry.record import Floats, Indices

SOMA = 1
NO_PARENT = -1
TYPE_NAMES = {SOMA: "soma", 2: "axon", 3: "basal", 4: "apical"}


@dataclass(frozen=True, eq=False, repr=False)
class Morphology:
    """Points in µm, each joined to its parent by a truncated cone. Get one from `read_swc`.

    The arrays have a row for each point, parents first. Methods know a point by its id in the file.
    """

    ids: Indices
    types: Indices
    points: Floats
    radii: Floats
    """NaN where the file does not know a radius."""
    parent_rows: Indices
    """The row of each point's parent, or -1."""

    @property
    def length(self) -> float:
        """Of the neurites: as in `area` and `volume`, cones that touch a soma point are left out."""
        return float(self._cones()[0].sum())

    @property
    def area(self) -> float:
        length, a, b = self._cones()
        return float(np.pi * np.sum((a + b) * np.hypot(length, a - b)))

    @property
    def volume(self) -> float:
        length, a, b = self._cones()
        return float(np.pi / 3 * np.sum(length * (a * a + a * b + b * b)))

    @property
    def roots(self) -> list[int]:
        return self.ids[self.parent_rows == NO_PARENT].tolist()

    @property
    def branch_points(self) -> list[int]:
        """The points outside the soma that have two children or more."""
        return self.ids[(self._child_counts > 1) & (self.types != SOMA)].tolist()

    @property
    def tips(self) -> list[int]:
        """The points outside the soma that have no children."""
        return self.ids[(self._child_counts == 0) & (self.types != SOMA)].tolist()

    def children(self, point: int) -> list[int]:
        return self.ids[self._child_rows[self._row(point)]].tolist()

    def position(self, point: int) -> Floats:
        return self.points[self._row(point)].copy()

    def distance(self, point: int) -> float:
        """Along the neurites, from where they leave the soma. In a tree with no soma, it is from the root."""
        return float(self._paths.distances[self._row(point)])

    def of_type(self, *types: int | str) -> "Morphology":
        """The points of some types, given by number or as "soma", "axon", "basal" or "apical". It may be many trees."""
        return self._only(np.flatnonzero(np.isin(self.types, [self._type(one) for one in types])).tolist())

    def branch(self, point: int) -> "Morphology":
        """A point and all that descends from it."""
        rows = [self._row(point)]
        for row in rows:
            rows += self._child_rows[row]
        return self._only(rows)

    def around(self, centre: int | Length, radius: Length) -> "Morphology":
        """What can be reached from a point without leaving a ball around it.

        `centre` is an id, or a position, which stands for the nearest point. A cone that leaves the
        ball is cut there, and its new end takes the id of the point that was lost.
        A soma that stands for a ball is never cut.
        """
        radius = arguments.positive("radius", radius)
        start = self._row(int(centre)) if isinstance(centre, Integral) else self._nearest(centre, radius)
        offsets = self.points - self.points[start]
        points, radii, types = self.points.copy(), self.radii.copy(), self.types.copy()
        inside, kept = [start], {start}
        in_ball = {row for soma in self._somata if soma.is_ball for row in soma.rows.tolist()}
        for row in inside:
            for other in {int(self.parent_rows[row]), *self._child_rows[row]} - {NO_PARENT} - kept:
                kept.add(other)
                if np.linalg.norm(offsets[other]) <= radius or {row, other} <= in_ball:
                    inside.append(other)
                    continue
                if np.linalg.norm(offsets[row]) > radius:  # a neurite that starts from the far side of such a soma
                    kept.remove(other)
                    continue
                part = _part_inside(offsets[row], offsets[other], radius)
                points[other] = points[row] + part * (points[other] - points[row])
                if types[other] == SOMA != types[row]:  # a neurite does not swell towards the soma's centre
                    types[other], radii[other] = types[row], radii[row]
                elif not types[row] == SOMA != types[other]:
                    radii[other] = radii[row] + part * (radii[other] - radii[row])
        return replace(self, points=points, radii=radii, types=types)._only(list(kept))

    def __repr__(self) -> str:
        return f"<Morphology: {len(self.ids)} points, {self.length:.4g} µm, {len(self.branch_points)} branch points>"

    @cached_property
    def _somata(self) -> list[Soma]:
        return find_somata(self.types == SOMA, self.points, self.radii, self.parent_rows)

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.points, self.radii, self.types, self.parent_rows, self.types == SOMA)

    @cached_property
    def _child_rows(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.ids]
        for row, parent in enumerate(self.parent_rows):
            if parent != NO_PARENT:
                children[parent].append(row)
        return children

    @property
    def _child_counts(self) -> Indices:
        return np.bincount(self.parent_rows[self.parent_rows != NO_PARENT], minlength=len(self.ids))

    def _cones(self) -> tuple[Floats, Floats, Floats]:
        """The length and the two radii of each cone of the neurites."""
        neurite = self.types != SOMA
        child = np.flatnonzero((self.parent_rows != NO_PARENT) & neurite & neurite[self.parent_rows])
        parent = self.parent_rows[child]
        return np.linalg.norm(self.points[child] - self.points[parent], axis=1), self.radii[parent], self.radii[child]

    def _row(self, point: int) -> int:
        if isinstance(point, bool) or not isinstance(point, Integral) or point not in self.ids:
            raise GeometryError(
                f"The morphology has no point {point!r}. Give an id from the file's first column, "
                f"such as its root {self.roots[0]} or one of its branch_points."
            )
        return int(np.argmax(self.ids == point))

    def _type(self, given: int | str) -> int:
        present = np.unique(self.types).tolist()
        for number in (number for number in present if given in (number, TYPE_NAMES.get(number, number))):
            return int(number)
        listed = ", ".join(f"{k} ({TYPE_NAMES[k]})" if k in TYPE_NAMES else str(k) for k in present)
        raise GeometryError(f"The morphology has no point of the type {given!r}. Its types are {listed}.")

    def _nearest(self, centre: Length, radius: float) -> int:
        if len(arguments.as_list(centre)) != 3:
            raise GeometryError(f"centre is {centre!r}. Give a point's id, or three coordinates.")
        distances = np.linalg.norm(self.points - arguments.point("centre", centre, 3), axis=1)
        row = int(distances.argmin())
        if distances[row] > radius:
            raise GeometryError(
                f"No point lies within {radius:g} µm of {centre}. The nearest is {self.ids[row]}, "
                f"{distances[row]:.4g} µm away. Give the centre in µm, or as an id."
            )
        return row

    def _only(self, chosen: list[int]) -> "Morphology":
        rows = np.sort(chosen)
        moved = np.full(len(self.ids) + 1, NO_PARENT)  # the last entry is that of NO_PARENT itself
        moved[rows] = np.arange(len(rows))
        parents = moved[self.parent_rows[rows]]
        return Morphology(self.ids[rows], self.types[rows], self.points[rows], self.radii[rows], parents)


def _part_inside(start: Floats, end: Floats, radius: float) -> float:
    """How much of a line that leaves a ball around the origin lies within it."""
    step = end - start
    a, b, c = float(step @ step), float(start @ step), float(start @ start) - radius**2
    return float((np.sqrt(max(b * b - a * c, 0)) - b) / a)
