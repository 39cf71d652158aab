"""Where the vertices of a branched tube go: in rings along it, and on balls where rings leave gaps."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from calcyte.geometry.building import progress
from calcyte.geometry.morphology.skeleton import Skeleton, TubeSizing
from calcyte.geometry.record import Floats, Indices

_CROWDED = 0.62  # of its spacing: a vertex that is nearer than this to an earlier one is left out
_ON_SURFACE = 0.96  # of the radius: a vertex that is nearer to an axis is buried in another part of the tube
_MUCH_THINNER = 5  # times: a tube that leaves so much wider a ball needs a collar


class Zone(IntEnum):
    AXIS = 0
    ER = 1
    ER_MEMBRANE = 2
    CYTOSOL = 3
    PLASMA_MEMBRANE = 4


def tube_vertices(
    skeleton: Skeleton, sizing: TubeSizing, outer: Floats, inner: Floats
) -> tuple[Floats, Indices, Indices]:
    """Vertices, their zones and their nodes, for a cell and an ER that have these radii at the nodes."""
    groups = list(_candidates(skeleton, sizing, outer, inner))
    x = np.concatenate([group[0] for group in groups])
    sizes = [len(group[0]) for group in groups]
    zone, spacing, on_ball, nodes = (np.repeat([group[column] for group in groups], sizes) for column in (1, 2, 3, 4))

    progress.report(f"thinning out {len(x):,} vertices")
    in_cell, in_er = skeleton.relative_distance(x, outer)[0], skeleton.relative_distance(x, inner)[0]
    # Where a thin tube runs through a thick one, its buried membrane grades the cells around its ER.
    zone[(zone == Zone.PLASMA_MEMBRANE) & (in_cell < 0.7) & (in_er > 1.3) & ~on_ball] = Zone.CYTOSOL
    exposed = np.choose(zone, [True, in_er < 1, in_er > _ON_SURFACE, in_er > 1, in_cell > _ON_SURFACE])
    filler = np.isin(zone, [Zone.ER, Zone.CYTOSOL])
    order = np.lexsort((on_ball, filler))  # where vertices crowd, those on membranes are kept
    order = order[exposed[order]]
    kept = order[_well_spaced(x[order], spacing[order])]
    return x[kept], zone[kept], nodes[kept]


def _candidates(
    skeleton: Skeleton, sizing: TubeSizing, outer: Floats, inner: Floats
) -> Iterator[tuple[Floats, Zone, float, bool, int]]:
    """Groups of points, each with its zone, its spacing, whether it is a ball, and its node."""
    local = sizing.at(skeleton.points)
    steps, joints = local.step(skeleton.radii), _joints(skeleton)
    er_radii = sizing.er_fraction * skeleton.radii
    all_layers = np.column_stack([local.layers(er_radii), local.layers(skeleton.radii - er_radii)]).astype(int)
    all_sides = np.column_stack([local.sides(er_radii), local.sides(skeleton.radii)])
    collars = list(_collars(skeleton, outer))
    yield from collars
    joints |= {collar[-1] for collar in collars}  # a collar lies on its ball, so that ball is not widened either
    for node, (frame, parity, smooth) in enumerate(_frames(skeleton)):
        progress.report(f"placing vertices, {node / len(steps):.0%}")
        centre, (er_layers, layers), (er_sides, sides) = skeleton.points[node], all_layers[node], all_sides[node]
        membranes = np.array([0, inner[node], outer[node]])
        rings = np.interp(np.arange(er_layers + layers + 1), [0, er_layers, er_layers + layers], membranes)
        counts = np.interp(rings, membranes, np.array([0, er_sides, sides])).round().astype(int)
        zones = [Zone.ER] * (er_layers - 1) + [Zone.ER_MEMBRANE] + [Zone.CYTOSOL] * (layers - 1)
        yield centre[None], Zone.AXIS, min(steps[node], rings[1]), False, node
        for layer, zone in enumerate([*zones, Zone.PLASMA_MEMBRANE], start=1):
            r, count = rings[layer], max(counts[layer], 4)
            side, gap = 2 * np.pi * r / count, np.diff(rings)[layer - 1 : layer + 1].min()
            # Each ring is turned by half a side against its neighbours, or four corners would share a circle.
            angles = 2 * np.pi * (np.arange(count) + (parity + layer) % 2 / 2) / count
            ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ frame
            yield centre + r * ring, zone, min(side, steps[node], 1.4 * gap), False, node
            if not smooth:
                # Flat facets cost a ball more volume than a tube. At a joint, most of the ball is buried anyway.
                widening = 1 if node in joints else (1 + 10 / count**2) ** (1 / 3)
                yield centre + widening * r * _ball(int(count**2 / 2)), zone, min(side, 1.4 * gap), True, node


def _joints(skeleton: Skeleton) -> set[int]:
    """The nodes whose balls are mostly buried: all but the ends, and beads that are wider than their neighbours."""
    beside = skeleton.radii[skeleton.parents]
    np.maximum.at(beside, skeleton.parents[1:], skeleton.radii[1:])
    return set(skeleton.parents[skeleton.radii[skeleton.parents] < 1.2 * beside[skeleton.parents]].tolist()) - {0}


def _collars(skeleton: Skeleton, outer: Floats) -> Iterator[tuple[Floats, Zone, float, bool, int]]:
    """Ever wider rings on a large ball, around each thin tube that leaves it. Without them, needles join the two."""
    from scipy.spatial import KDTree

    x, parents, search = skeleton.points, skeleton.parents, KDTree(skeleton.points)
    for ball in np.flatnonzero(outer > _MUCH_THINNER * outer.min()):
        near = np.array(search.query_ball_point(x[ball], 1.2 * outer[ball]))
        near = near[_MUCH_THINNER * outer[near] < outer[ball]]
        starts_in, ends_in = (np.linalg.norm(x[ends] - x[ball], axis=1) < outer[ball] for ends in (parents[near], near))
        for node in near[starts_in != ends_in]:
            pole, *frame = np.linalg.svd((x[node] - x[ball])[None])[2]
            pole = np.sign(pole @ (x[node] - x[ball])) * pole
            for ring, arc in enumerate(np.exp(np.arange(np.log(2.2 * outer[node] / outer[ball]), -0.3, 0.5))):
                angles = 2 * np.pi * (np.arange(8) + ring / 2) / 8
                around = np.cos(arc) * pole + np.sin(arc) * np.column_stack([np.cos(angles), np.sin(angles)]) @ frame
                yield x[ball] + outer[ball] * around, Zone.PLASMA_MEMBRANE, 0.6 * arc * outer[ball], True, int(ball)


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
