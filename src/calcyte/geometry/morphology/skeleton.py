"""A morphology cut into steps of one cell, and the two solids around it: the cell and its ER."""

from dataclasses import dataclass, replace

import numpy as np

from calcyte.geometry.morphology.tree import NO_PARENT, SOMA, Morphology
from calcyte.geometry.record import Floats, Indices

SLIVER = 0.1  # a cell of a lower quality is a sliver; a regular tetrahedron has a quality of 1
_FEWEST_SIDES = 8
_SUBSTEPS = 32  # into which a cone is cut, to follow the change of cell size along it


@dataclass(frozen=True)
class TubeSizing:
    """How large cells are in a tube of a given radius."""

    er_fraction: float
    h: float
    refine: float

    def sides(self, radius: Floats) -> Floats:
        """The number of edges around a membrane. A thin cytosol needs more, so that the membranes do not cross."""
        fewest = max(_FEWEST_SIDES, 5.6 / np.sqrt(1 - self.er_fraction))
        return np.ceil(self.refine * np.maximum(fewest, 2 * np.pi * radius / self.h))

    def step(self, radius: Floats) -> Floats:
        """The spacing along the axis. With steps much longer than its radius, the ER would come apart at bends."""
        part = min(1.5 * self.er_fraction, 0.6, 3 * (1 - self.er_fraction))
        return np.minimum(part * radius, self.h) / self.refine

    def layers(self, thickness: Floats) -> Floats:
        """The number of cells across the cytosol, or from the axis to the ER membrane."""
        return np.maximum(1, np.round(self.refine * np.maximum(1, np.ceil(thickness / self.h))))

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
        from scipy.spatial import KDTree

        least, nearest = np.full(len(x), np.inf), np.zeros(len(x), dtype=int)
        search = KDTree(x)
        for node, parent in enumerate(self.parents):
            start, step = self.points[parent], self.points[node] - self.points[parent]
            reach = 1.3 * max(radii[node], radii[parent]) + np.linalg.norm(step) / 2
            near = np.array(search.query_ball_point(start + step / 2, reach), dtype=int)
            offsets = x[near] - start
            part = np.clip(offsets @ step / (step @ step or 1), 0, 1)
            radius = radii[parent] + part * (radii[node] - radii[parent])
            within = np.linalg.norm(offsets - part[:, None] * step, axis=1) / radius
            # The balls at the two ends stand out from a steep cone.
            first = np.linalg.norm(offsets, axis=1) / radii[parent]
            last = np.linalg.norm(offsets - step, axis=1) / radii[node]
            distance = np.minimum(within, np.minimum(first, last))
            better = distance < least[near]
            least[near[better]], nearest[near[better]] = distance[better], node
        return least, nearest


def resample(tree: Morphology, sizing: TubeSizing) -> Skeleton:
    """Keep the root, the forks and the tips, and put evenly spaced nodes between them."""
    first_radii = np.where(_leaves_soma(tree), tree.radii, tree.radii[tree.parent_rows])
    last_radii = np.where(_enters_soma(tree), first_radii, tree.radii)
    points, radii, parents, rows = [tree.points[0]], [tree.radii[0]], [0], [0]
    node_at = {0: 0}
    part = np.linspace(0, 1, _SUBSTEPS + 1)
    for section in _sections(tree):
        starts = tree.parent_rows[section]
        x = tree.points[starts, None] + part[:, None] * (tree.points[section] - tree.points[starts])[:, None]
        r = (first_radii[section, None] + part * (last_radii - first_radii)[section, None]).ravel()
        x = x.reshape(-1, 3)
        r = np.maximum(r, _radius_in_soma(tree, x))
        steps = np.linalg.norm(np.diff(x, axis=0), axis=1) / sizing.step((r[1:] + r[:-1]) / 2)
        counted = np.concatenate([[0], np.cumsum(steps)])
        node, end = node_at[starts[0]], section[-1]
        for place in np.linspace(0, counted[-1], round(counted[-1]) + 1)[1:]:
            points.append(np.array([np.interp(place, counted, column) for column in x.T]))
            radii.append(np.interp(place, counted, r))
            parents.append(node)
            rows.append(section[np.searchsorted(counted, place) // len(part)])
            node = len(points) - 1
        if node != node_at[starts[0]]:
            rows[node] = end  # also where the section ends in cones of no length
        radii[node] = max(radii[node], tree.radii[end])  # a section shorter than half a step has no node of its own
        node_at[end] = node
    return Skeleton(np.array(points), np.array(radii), np.array(parents), np.array(rows))


def with_round_soma(tree: Morphology) -> Morphology:
    """Turn the two conventions in which soma points are not the axis of a tube into one ball."""
    soma = tree.types == SOMA
    if soma.sum() < 3:
        return tree
    centre, given = tree.points[soma].mean(axis=0), tree.radii[soma]
    distances = np.linalg.norm(tree.points[soma] - centre, axis=1)
    if len(given) == 3 and np.allclose([*given, *np.sort(distances)[1:]], given[0], rtol=0.05):
        radius = given[0]  # NeuroMorpho.Org's three points
    elif given.max() < distances.min() / 2:
        radius = distances.mean()  # an outline, which stays clear of its own centre
    else:
        return tree
    return replace(tree, points=np.where(soma[:, None], centre, tree.points), radii=np.where(soma, radius, tree.radii))


def _antiprism_section(n: Floats) -> Floats:
    """The mean cross-section of an antiprism of n sides and radius 1, for which Simpson's rule is exact."""
    end, middle = n / 2 * np.sin(2 * np.pi / n), n * np.sin(np.pi / n) * np.cos(np.pi / (2 * n)) ** 2
    return (end + 2 * middle) / 3


def _radius_in_soma(tree: Morphology, x: Floats) -> Floats:
    """How wide a neurite can be at `x` and stay inside the soma. Widening it grades the cells between the two."""
    room = np.zeros(len(x))
    for row in np.flatnonzero(tree.types == SOMA):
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
