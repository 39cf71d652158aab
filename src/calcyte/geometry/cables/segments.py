"""A morphology as the cells of a cable, each with the measures of the cone or the ball that it stands for.

Every traced point is a node, so that the cable lies exactly on the tracing. Points in one place share a node.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.building import simplices
from calcyte.geometry.cables.spacing import cuts
from calcyte.geometry.morphology.tree import NO_PARENT, SOMA, Morphology
from calcyte.geometry.record import Floats, Indices

_OPEN = 1e3  # times its radius: the passage of a soma, which is then as good as one compartment
_ABRUPT = 0.25  # of a radius: a greater change in each µm
_BALL_LENGTH = 0.02  # of its radius: the length of the cell that stands for a ball


class Measures(NamedTuple):
    """Of each cell. A passage is a cross-section over a length, and so a conductance for a conductivity of 1."""

    volumes: Floats
    areas: Floats
    passages: Floats
    passages_along_the_wall: Floats


@dataclass(frozen=True)
class Segments:
    """A *joint* ties a neurite to the soma. It has no volume and no area, and no resistance to speak of."""

    points: Floats
    cells: Indices  # two nodes each, that towards the root first
    rows: Indices  # for each cell, the traced point at the end of its cone
    nodes: Indices  # for each traced point, its node or -1
    radii: Floats  # at both ends of each cell
    rings: Floats  # the area of the steps in radius that each cell also stands for
    is_ball: np.ndarray
    is_joint: np.ndarray

    @property
    def lengths(self) -> Floats:
        return np.linalg.norm(np.diff(self.points[self.cells], axis=1)[:, 0], axis=1)

    def measures(self, fraction: float = 1.0) -> Measures:
        """Of the coaxial shape that has this fraction of every radius."""
        (a, b), length = fraction * self.radii.T, self.lengths
        slant, is_cone = np.hypot(length, a - b), ~(self.is_ball | self.is_joint)
        # The exact passage of a cone that ends in a point is zero, which would cut its last node off.
        section = np.pi * np.where(a * b > 0, a * b, (a + b) ** 2 / 4)
        return Measures(
            is_cone * np.pi / 3 * length * (a * a + a * b + b * b) + self.is_ball * 4 / 3 * np.pi * a**3,
            is_cone * np.pi * (a + b) * slant + self.is_ball * 4 * np.pi * a**2 + fraction**2 * self.rings,
            np.where(is_cone, section / length, _OPEN * fraction * np.maximum(a, b)),
            np.where(is_cone, np.pi * (a + b) / slant, _OPEN),
        )


class _Cones(NamedTuple):
    """The edge from each traced point to its parent."""

    parents: Indices
    radii: Floats
    lengths: Floats
    is_joint: np.ndarray
    is_solid: np.ndarray
    is_step: np.ndarray  # of no length


def cell_count(tree: Morphology, h: float) -> float:
    cones = _cones(tree, True)
    return float(np.ceil(cones.lengths[cones.is_solid] / h).sum())


def cut_off(tree: Morphology, taper: bool) -> Indices:
    """The points whose cones have no width at all, and yet lead on to more."""
    cones = _cones(tree, taper)
    leads_on = cones.is_solid.copy()
    for row in np.flatnonzero(tree.parent_rows != NO_PARENT)[::-1]:
        leads_on[cones.parents[row]] |= leads_on[row]
    return tree.ids[leads_on & (cones.lengths > 0) & ~(cones.is_solid | cones.is_joint)]


def segments(tree: Morphology, h: float, parts: float, taper: bool) -> Segments:
    """Cells are at most `h` long, and then divided by `parts`. All points of a round soma must be at its centre."""
    cones = _cones(tree, taper)
    balls = np.array([one.rows[0] for one in tree._somata if not cones.is_solid[one.rows].any()], dtype=int)
    balls = balls[tree.radii[balls] > 0]
    places, nodes = _nodes(tree, cones, balls)
    rows = np.flatnonzero((cones.is_solid | cones.is_joint) & (nodes != nodes[cones.parents]))
    rows = rows[(nodes[rows] >= 0) & (nodes[cones.parents[rows]] >= 0)]
    if not len(places):
        raise GeometryError("The morphology has no volume. Give it a soma, or two points apart with a radius.")

    edges = np.column_stack([nodes[cones.parents[rows]], nodes[rows]])
    own, along = cuts(edges, cones.lengths[rows] * cones.is_solid[rows], _junctions(cones, nodes, edges), h, parts)
    rows = rows[own]
    is_inner, (first, last) = along[:, 1] < 1, edges[own].T
    ends = np.where(is_inner, len(places) + np.cumsum(is_inner) - 1, last)
    cells = np.column_stack([np.where(along[:, 0], np.roll(ends, 1), first), ends])
    points = np.vstack([places, (places[first] + along[:, 1:] * (places[last] - places[first]))[is_inner]])
    radii = cones.radii[rows, :1] + along * np.diff(cones.radii[rows], axis=1)

    # A ball's centre is the middle of its cell, so that what happens there is shared by both of its nodes.
    halves = np.outer(tree.radii[balls], [_BALL_LENGTH / 2, 0, 0])
    cells = np.vstack([np.column_stack([nodes[balls], len(points) + np.arange(len(balls))]), cells])
    points = np.vstack([points, points[nodes[balls]] + halves])
    points[nodes[balls]] -= halves
    rows, radii = np.append(balls, rows), np.vstack([tree.radii[balls, None].repeat(2, axis=1), radii])
    is_ball = np.arange(len(rows)) < len(balls)
    is_joint = cones.is_joint[rows] & ~is_ball
    return Segments(points, cells, rows, nodes, radii, _rings(cones, nodes, cells, is_joint), is_ball, is_joint)


def _cones(tree: Morphology, taper: bool) -> _Cones:
    has_parent, is_soma = tree.parent_rows != NO_PARENT, tree.types == SOMA
    parents = np.where(has_parent, tree.parent_rows, np.arange(len(tree.ids)))
    radii = np.column_stack([tree.radii[parents] if taper else tree.radii, tree.radii])
    lengths = np.linalg.norm(tree.points - tree.points[parents], axis=1)
    lengths[lengths <= 1e-9 * np.abs(tree.points).max()] = 0
    is_joint = is_soma != is_soma[parents]
    radii[is_joint, 0] = tree.radii[parents[is_joint]]
    is_solid = (lengths > 0) & ~is_joint & radii.any(axis=1)
    return _Cones(parents, radii, lengths, is_joint, is_solid, has_parent & (lengths == 0))


def _nodes(tree: Morphology, cones: _Cones, balls: Indices) -> tuple[Floats, Indices]:
    """Their places, and that of each traced point. One that would hold nothing joins its soma, or is left out."""

    def grouped(is_shrunk: np.ndarray) -> tuple[Indices, np.ndarray]:
        group = simplices.groups(len(tree.ids), np.flatnonzero(is_shrunk), cones.parents[is_shrunk])
        return group, np.isin(group, group[holding])

    holding = np.concatenate([balls, np.flatnonzero(cones.is_solid), cones.parents[cones.is_solid]])
    group = grouped(cones.is_step & ~cones.is_joint)[0]
    in_ball = np.isin(group, group[balls])
    is_void = cones.is_step & ~(cones.is_joint & (in_ball | in_ball[cones.parents]))  # a ball keeps to its own nodes
    holds = grouped(is_void)[1]
    group, holds = grouped(is_void | (cones.is_joint & ~(holds & holds[cones.parents])))
    kept, first = np.unique(group[holding], return_index=True)
    return tree.points[holding[first]], np.where(holds, np.searchsorted(kept, group), -1)


def _junctions(cones: _Cones, nodes: Indices, edges: Indices) -> Indices:
    """The nodes at forks, beside the soma, and where the radius changes abruptly."""
    narrow, wide = np.sort(cones.radii, axis=1).T
    is_abrupt = cones.is_joint | (wide > narrow * (1.2 + _ABRUPT * cones.lengths))
    found = np.concatenate([nodes[is_abrupt], nodes[cones.parents[is_abrupt]]])
    return np.intersect1d(np.append(found, np.flatnonzero(np.bincount(edges.ravel()) > 2)), edges)


def _rings(cones: _Cones, nodes: Indices, cells: Indices, is_joint: np.ndarray) -> Floats:
    """A step in radius is a flat ring of membrane. The cells around its node share it."""
    steps = np.flatnonzero(cones.is_step & ~cones.is_joint & (nodes >= 0))
    areas, count = np.pi * np.abs(np.diff(cones.radii[steps] ** 2, axis=1))[:, 0], cells.max() + 1
    shares = np.bincount(nodes[steps], areas, count) / np.bincount(cells[~is_joint].ravel(), minlength=count).clip(1)
    return shares[cells].sum(axis=1) * ~is_joint
