"""Where the vertices of a branched tube go: in rings along it, and on balls where rings leave gaps."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from calcyte.geometry.morphology.skeleton import Skeleton, TubeSizing
from calcyte.geometry.record import Floats, Indices

_CROWDED = 0.62  # of its spacing: a vertex that is nearer than this to an earlier one is left out
_ON_SURFACE = 0.96  # of the radius: a vertex that is nearer to an axis is buried in another part of the tube


class Zone(IntEnum):
    AXIS = 0
    ER = 1
    ER_MEMBRANE = 2
    CYTOSOL = 3
    PLASMA_MEMBRANE = 4


def tube_vertices(skeleton: Skeleton, sizing: TubeSizing, outer: Floats, inner: Floats) -> tuple[Floats, Indices]:
    """Vertices and their zones, for a cell and an ER that have these radii at the nodes."""
    groups = list(_candidates(skeleton, sizing, outer, inner))
    x = np.concatenate([group[0] for group in groups])
    sizes = [len(group[0]) for group in groups]
    zone, spacing, on_ball = (np.repeat([group[column] for group in groups], sizes) for column in (1, 2, 3))

    in_cell, in_er = skeleton.relative_distance(x, outer)[0], skeleton.relative_distance(x, inner)[0]
    # Where a thin tube runs through a thick one, its buried membrane grades the cells around its ER.
    zone[(zone == Zone.PLASMA_MEMBRANE) & (in_cell < 0.7) & (in_er > 1.3) & ~on_ball] = Zone.CYTOSOL
    exposed = np.choose(zone, [True, in_er < 1, in_er > _ON_SURFACE, in_er > 1, in_cell > _ON_SURFACE])
    filler = np.isin(zone, [Zone.ER, Zone.CYTOSOL])
    order = np.lexsort((on_ball, filler))  # where vertices crowd, those on membranes are kept
    order = order[exposed[order]]
    kept = order[_well_spaced(x[order], spacing[order])]
    return x[kept], zone[kept]


def _candidates(
    skeleton: Skeleton, sizing: TubeSizing, outer: Floats, inner: Floats
) -> Iterator[tuple[Floats, Zone, float, bool]]:
    """Groups of points, each with its zone, its spacing and whether it is a ball."""
    steps, joints = sizing.step(skeleton.radii), set(skeleton.parents.tolist()) - {0}
    for node, (frame, parity, smooth) in enumerate(_frames(skeleton)):
        centre, radius = skeleton.points[node], skeleton.radii[node]
        er_radius = sizing.er_fraction * radius
        er_layers, layers = int(sizing.layers(er_radius)), int(sizing.layers(radius - er_radius))
        er_sides, sides = sizing.sides(er_radius), sizing.sides(radius)
        membranes = np.array([0, inner[node], outer[node]])
        rings = np.interp(np.arange(er_layers + layers + 1), [0, er_layers, er_layers + layers], membranes)
        counts = np.interp(rings, membranes, np.array([0, er_sides, sides])).round().astype(int)
        zones = [Zone.ER] * (er_layers - 1) + [Zone.ER_MEMBRANE] + [Zone.CYTOSOL] * (layers - 1)
        yield centre[None], Zone.AXIS, min(steps[node], rings[1]), False
        for layer, zone in enumerate([*zones, Zone.PLASMA_MEMBRANE], start=1):
            r, count = rings[layer], max(counts[layer], 4)
            side, gap = 2 * np.pi * r / count, np.diff(rings)[layer - 1 : layer + 1].min()
            # Each ring is turned by half a side against its neighbours, or four corners would share a circle.
            angles = 2 * np.pi * (np.arange(count) + (parity + layer) % 2 / 2) / count
            ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ frame
            yield centre + r * ring, zone, min(side, steps[node], 1.4 * gap), False
            if not smooth:
                # Flat facets cost a ball more volume than a tube. At a joint, most of the ball is buried anyway.
                widening = 1 if node in joints else (1 + 10 / count**2) ** (1 / 3)
                yield centre + widening * r * _ball(int(count**2 / 2)), zone, min(side, 1.4 * gap), True


def _frames(skeleton: Skeleton) -> Iterator[tuple[Floats, int, bool]]:
    """At each node: two directions across the tube, a parity, and whether rings alone cover it there."""
    steps = skeleton.points - skeleton.points[skeleton.parents]
    lengths = np.linalg.norm(steps, axis=1)
    arriving = steps / np.where(lengths > 0, lengths, 1)[:, None]
    leaving = np.zeros_like(arriving)
    leaving[skeleton.parents] = arriving
    children = np.bincount(skeleton.parents[1:], minlength=len(steps))
    steep = np.abs(skeleton.radii - skeleton.radii[skeleton.parents]) > 0.3 * lengths
    steep[skeleton.parents[steep]] = True
    smooth = (children == 1) & (np.sum(arriving * leaving, axis=1) > 0.9) & ~steep

    across, parity = np.tile([0.36, 0.48, 0.8], (len(steps), 1)), np.zeros(len(steps), dtype=int)
    for node, parent in enumerate(skeleton.parents):
        along = _unit(arriving[node] + leaving[node] * (children[node] == 1), otherwise=np.array([0.0, 0, 1]))
        # The parent's direction is carried on, so that the rings do not twist.
        spare = np.cross(along, np.eye(3)[np.abs(along).argmin()])
        across[node] = _unit(across[parent] - (across[parent] @ along) * along, otherwise=spare)
        parity[node] = 1 - parity[parent]
        yield np.array([across[node], np.cross(along, across[node])]), parity[node], smooth[node]


def _unit(vector: Floats, otherwise: Floats) -> Floats:
    chosen = vector if np.linalg.norm(vector) > 1e-3 else otherwise
    return chosen / np.linalg.norm(chosen)


def _ball(count: int) -> Floats:
    """Evenly spread points on the unit sphere: a Fibonacci spiral."""
    index = np.arange(count) + 0.5
    z, angle = 1 - 2 * index / count, np.pi * (1 + np.sqrt(5)) * index
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])


def _well_spaced(x: Floats, spacing: Floats) -> np.ndarray:
    from scipy.spatial import KDTree

    search, kept = KDTree(x), np.zeros(len(x), dtype=bool)
    for row in range(len(x)):
        # The axis and the ER are thinner than the tube, so the finer of two vertices sets their distance.
        near = np.array(search.query_ball_point(x[row], _CROWDED * spacing[row]))
        near = near[kept[near]]
        kept[row] = not (len(near) and (np.linalg.norm(x[near] - x[row], axis=1) < _CROWDED * spacing[near]).any())
    return kept
