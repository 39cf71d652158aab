"""A morphology cut into steps of one cell, and the two solids around it: the cell and its ER."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from calcyte.geometry.morphology.tree import NO_PARENT, SOMA, Morphology
from calcyte.geometry.record import Floats, Indices

SLIVER = 0.1  # a cell of a lower quality is a sliver; a regular tetrahedron has a quality of 1
_FEWEST_SIDES = 8
_SUBSTEPS = 32  # into which a cone is cut, to follow the change of cell size along it
_STRAY = 0.15  # of the radius: a traced point that the steps would miss by more becomes a node
_FINER = 1.5  # the factor of one local refinement
_NODES_AT_ONCE = 200  # in a search, which bounds the memory


@dataclass(frozen=True)
class TubeSizing:
    """How large cells are in a tube of a given radius."""

    er_fraction: float
    h: float
    refine: float | Floats
    """One number, or from `at` one for each place."""
    spots: tuple[tuple[Floats, Floats], ...] = ()
    """For each local refinement, the centres and the radii of the balls within which it holds."""
    factor: float = 1
    """That of `Geometry.refined`. Unlike `refine`, it multiplies the counts once they are whole, so each one grows."""

    def at(self, x: Floats) -> "TubeSizing":
        """The sizing at these places, whose methods take a radius for each of them."""
        from scipy.spatial import KDTree

        refine = np.full(len(x), self.refine, dtype=float)
        for centres, reaches in self.spots:
            within = np.zeros(len(x), dtype=bool)
            for rows in KDTree(x).query_ball_point(centres, reaches):
                within[rows] = True
            refine[within] *= _FINER
        return replace(self, refine=refine, spots=())

    def sides(self, radius: Floats) -> Floats:
        """The number of edges around a membrane. A thin cytosol needs more, so that the membranes do not cross."""
        fewest = max(_FEWEST_SIDES, 5.6 / np.sqrt(1 - self.er_fraction))
        return np.ceil(self.factor * np.ceil(self.refine * np.maximum(fewest, 2 * np.pi * radius / self.h)))

    def step(self, radius: Floats) -> Floats:
        """The spacing along the axis. With steps much longer than its radius, the ER would come apart at bends."""
        part = min(1.5 * self.er_fraction, 0.6, 3 * (1 - self.er_fraction))
        return np.minimum(part * radius, self.h) / self.refine / self.factor

    def layers(self, thickness: Floats) -> Floats:
        """The number of cells across the cytosol, or from the axis to the ER membrane."""
        return np.ceil(self.factor * np.round(self.refine * np.maximum(1, np.ceil(thickness / self.h))))

    def ring_radii(self, radius: Floats) -> tuple[Floats, Floats]:
        """Where the corners of the two membranes go, so that flat facets enclose the round tubes' volumes.

        Each ring of n corners is turned by half a side against the last, which makes a stack of antiprisms.
        On the outside, cells fill their dents unless they would be slivers, and the section then has 2n corners.
        """
        er_radius, n = self.er_fraction * radius, self.sides(radius)
        side, height, length = 2 * np.sin(np.pi / n), 1 - np.cos(np.pi / n), 2 * self.step(radius) / radius
        dent_quality = np.sqrt(2) * side * height * length / ((side**2 + length**2) / 3) ** 1.5
        section = np.where(dent_quality < SLIVER, _antiprism_section(n), n * np.sin(np.pi / n))
        er_section = _antiprism_section(self.sides(er_radius))
        return radius * np.sqrt(np.pi / section), er_radius * np.sqrt(np.pi / er_section)

    def estimate_cells(self, tree: Morphology) -> float:
        parents = np.maximum(tree.parent_rows, 0)
        radius = np.where(_leaves_soma(tree), tree.radii, (tree.radii + tree.radii[parents]) / 2)
        length = np.linalg.norm(tree.points - tree.points[parents], axis=1)
        # A soma may be a single point, so the thickest point counts as a tube of its own.
        radius, length = np.append(radius, tree.radii.max()), np.append(length, 1.5 * tree.radii.max())
        er = self.er_fraction * radius
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            across = self.layers(radius - er) * (self.sides(radius) + self.sides(er)) + self.layers(er) * self.sides(er)
            return float(3.7 * np.sum(length * across / self.step(radius), where=length > 0))


@dataclass(frozen=True)
class Skeleton:
    """Nodes a cell apart, parents first. The root is its own parent."""

    points: Floats
    radii: Floats
    parents: Indices
    rows: Indices
    """For each node, the row of the morphology at which its cone ends."""

    def relative_distance(self, x: Floats, radii: Floats) -> tuple[Floats, Indices]:
        """The least distance from an axis in units of its radius, and the node at which that step ends.

        It is 1 on the surface of the solid with these radii. Far outside, it is infinite.
        """
        least, nearest = np.full(len(x), np.inf), np.zeros(len(x), dtype=int)
        for rows, nodes, distances, sizes, _ in self._near(x, radii):
            relative = (distances / sizes).min(axis=0)
            before = least[rows]
            np.minimum.at(least, rows, relative)
            better = np.flatnonzero((relative == least[rows]) & (relative < before))[::-1]  # of equals, the first
            nearest[rows[better]] = nodes[better]
        return least, nearest

    def gaps(self, x: Floats) -> Floats:
        """How far outside the solid each point is, and negative inside. Far outside, where it is not known, it is 0."""
        least = np.full(len(x), np.inf)
        for rows, _, distances, sizes, slant in self._near(x, self.radii):
            gaps = distances - sizes
            np.minimum.at(least, rows, np.minimum(gaps[0] * slant, gaps[1:].min(axis=0)))
        return np.where(np.isfinite(least), least, 0)

    def _near(self, x: Floats, radii: Floats) -> Iterator[tuple[Indices, Indices, Floats, Floats, Floats]]:
        """Batches of pairs of a point and a step near it.

        Each has the point's row, the step's node, the distances to the step's axis and to its two ends, the radii at
        those three places, and the cosine of the cone's slope. The balls at the ends stand out from a steep cone.
        """
        from scipy.spatial import KDTree

        search, steps = KDTree(x), self.points - self.points[self.parents]
        lengths, widening = np.linalg.norm(steps, axis=1), radii - radii[self.parents]
        middles, reaches = self.points - steps / 2, 1.3 * np.maximum(radii, radii[self.parents]) + lengths / 2
        for first in range(0, len(steps), _NODES_AT_ONCE):
            batch = slice(first, first + _NODES_AT_ONCE)
            found = search.query_ball_point(middles[batch], reaches[batch], return_sorted=False)
            rows = np.fromiter(chain.from_iterable(found), dtype=int)
            nodes = first + np.repeat(np.arange(len(found)), [len(near) for near in found])
            parents, step, length = self.parents[nodes], steps[nodes], np.maximum(lengths[nodes], 1e-100)
            offsets = x[rows] - self.points[parents]
            part = np.clip(np.einsum("px,px->p", offsets, step) / length**2, 0, 1)
            arrows = np.array([offsets - part[:, None] * step, offsets, offsets - step])
            sizes = np.array([radii[parents] + part * widening[nodes], radii[parents], radii[nodes]])
            slant = np.where((part > 0) & (part < 1), length / np.hypot(length, widening[nodes]), 1)
            yield rows, nodes, np.sqrt(np.einsum("kpx,kpx->kp", arrows, arrows)), sizes, slant


def traced(tree: Morphology) -> Skeleton:
    """The very cones of a tree, which the mesh should fill. Each has two nodes of its own, to hold its two radii."""
    count, starts = len(tree.ids), np.maximum(tree.parent_rows, 0)
    own = np.arange(count)
    return Skeleton(
        points=np.vstack([tree.points, tree.points[starts], tree.points]),
        radii=np.concatenate([tree.radii, *_end_radii(tree)]),
        parents=np.concatenate([own, count + own, count + own]),
        rows=np.tile(own, 3),
    )


def resample(tree: Morphology, sizing: TubeSizing) -> Skeleton:
    """Keep the root, the forks, the tips and the sharp corners, and put evenly spaced nodes between them."""
    first_radii, last_radii = _end_radii(tree)
    points, radii, parents, rows = [tree.points[0]], [tree.radii[0]], [0], [0]
    node_at = {0: 0}
    part = np.linspace(0, 1, _SUBSTEPS + 1)
    for section in _sections(tree):
        starts = tree.parent_rows[section]
        x = tree.points[starts, None] + part[:, None] * (tree.points[section] - tree.points[starts])[:, None]
        r = (first_radii[section, None] + part * (last_radii - first_radii)[section, None]).ravel()
        x = x.reshape(-1, 3)
        r = np.maximum(r, _radius_in_soma(tree, x))
        steps = np.linalg.norm(np.diff(x, axis=0), axis=1) / sizing.at(x[1:]).step((r[1:] + r[:-1]) / 2)
        counted, course = np.concatenate([[0], np.cumsum(steps)]), np.column_stack([x, r])
        node = node_at[starts[0]]
        for end, places in _stretches(counted, course):
            for place, (*point, radius) in zip(places, _along(places, counted, course), strict=True):
                points.append(np.array(point))
                radii.append(radius)
                parents.append(node)
                rows.append(section[np.searchsorted(counted, place) // len(part)])
                node = len(points) - 1
            row = section[end // len(part)]
            if node != node_at[starts[0]]:
                rows[node] = row  # also where the stretch ends in cones of no length
            radii[node] = max(radii[node], tree.radii[row])  # a stretch shorter than half a step has no node of its own
        node_at[section[-1]] = node
    return Skeleton(np.array(points), np.array(radii), np.array(parents), np.array(rows))


def _stretches(counted: Floats, course: Floats) -> Iterator[tuple[int, Floats]]:
    """Cut a section at the traced points that even steps would miss. Each stretch has its last row and its nodes.

    `course` has the position and the radius at each substep, and `counted` the number of steps up to there.
    """
    pending = [(0, len(counted) - 1)]
    while pending:
        start, end = pending.pop()
        # However short a stretch is, its end is a node if it is a wider ball in another place.
        (*step, widening), radius = course[end] - course[start], course[end, 3]
        bulges = min(np.linalg.norm(step), widening) > _STRAY / 2 * radius
        places = np.linspace(counted[start], counted[end], max(round(counted[end] - counted[start]), int(bulges)) + 1)
        corners = np.arange(_SUBSTEPS, end, _SUBSTEPS + 1)
        if len(corners := corners[corners > start]):
            miss = course[corners] - _along(counted[corners], places, _along(places, counted, course))
            strays = (np.linalg.norm(miss[:, :3], axis=1) + np.abs(miss[:, 3])) / course[corners, 3]
            if strays.max() > _STRAY:
                corner = int(corners[strays.argmax()])
                pending += [(corner, end), (start, corner)]
                continue
        yield end, places[1:]


def _along(places: Floats, known: Floats, values: Floats) -> Floats:
    return np.column_stack([np.interp(places, known, column) for column in values.T])


def _end_radii(tree: Morphology) -> tuple[Floats, Floats]:
    """The radii of each point's cone at its parent and at itself. A neurite does not swell towards a soma."""
    first = np.where(_leaves_soma(tree), tree.radii, tree.radii[np.maximum(tree.parent_rows, 0)])
    return first, np.where(_enters_soma(tree), first, tree.radii)


def _antiprism_section(n: Floats) -> Floats:
    """The mean cross-section of an antiprism of n sides and radius 1, for which Simpson's rule is exact."""
    end, middle = n / 2 * np.sin(2 * np.pi / n), n * np.sin(np.pi / n) * np.cos(np.pi / (2 * n)) ** 2
    return (end + 2 * middle) / 3


def _radius_in_soma(tree: Morphology, x: Floats) -> Floats:
    """How wide a neurite can be at `x` and stay inside the soma. Widening it grades the cells between the two."""
    room = np.zeros(len(x))
    reach = tree.radii[:, None]
    near = ((tree.points + reach > x.min(axis=0)) & (tree.points - reach < x.max(axis=0))).all(axis=1)
    for row in np.flatnonzero(near & (tree.types == SOMA)):
        room = np.maximum(room, 0.8 * (tree.radii[row] - np.linalg.norm(x - tree.points[row], axis=1)))
    return room


def _leaves_soma(tree: Morphology) -> np.ndarray:
    return (tree.parent_rows != NO_PARENT) & (tree.types != SOMA) & (tree.types[tree.parent_rows] == SOMA)


def _enters_soma(tree: Morphology) -> np.ndarray:
    return (tree.parent_rows != NO_PARENT) & (tree.types == SOMA) & (tree.types[tree.parent_rows] != SOMA)


def _sections(tree: Morphology) -> list[list[int]]:
    """The rows of each unbranched stretch, without the point that it starts from. Parents come first."""
    goes_on = (np.bincount(tree.parent_rows[1:], minlength=len(tree.ids)) == 1) & ~_enters_soma(tree)
    sections: list[list[int]] = []
    section_of: dict[int, list[int]] = {}
    for row, parent in enumerate(tree.parent_rows[1:].tolist(), start=1):
        if parent == 0 or not goes_on[parent]:
            sections.append([])
            section_of[row] = sections[-1]
        else:
            section_of[row] = section_of[parent]
        section_of[row].append(row)
    return sections
