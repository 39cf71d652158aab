"""Closing the holes of a surface. A flat rim gets a flat cap, and any other a smooth one, like a soap film."""

import numpy as np

from calcyte.geometry.building import gmsh_session, simplices
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.surfaces.edges import misoriented_edges, open_edges, rims

_FLAT = 0.9  # a sheet's shadow is over this part of its area; half a ball's is 0.5
_SMOOTHINGS = 30
_GROWTH = 0.5  # of a cap's edges, with their distance from the rim


def sheets(vertices: Floats, triangles: Indices) -> np.ndarray:
    """Which triangles are in scraps or flaps so flat that a cap would only double them."""
    import igl

    oriented, patches = igl.bfs_orient(triangles)
    x = vertices[oriented]
    normals = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0])
    shadows = np.linalg.norm([np.bincount(patches, axis) for axis in normals.T], axis=0)
    found = np.zeros(len(triangles), dtype=bool)
    for patch in np.flatnonzero(shadows >= _FLAT * np.bincount(patches, np.linalg.norm(normals, axis=1))):
        own = patches == patch
        near = np.isin(triangles, triangles[own]).any(axis=1) & ~found
        # A flat wall between two closed pieces is no flap: without it, more edges would be open.
        found |= own & (len(open_edges(triangles[near & ~own])) < len(open_edges(triangles[near])))
    return found


def caps(vertices: Floats, triangles: Indices) -> tuple[Floats, list[Indices]]:
    """The vertices with new ones after them, and for each hole the triangles that close it."""
    around = triangles[np.isin(triangles, open_edges(triangles)).any(axis=1)]
    parts, found, count = [vertices], [], len(vertices)
    for hole in _holes(vertices, triangles):
        rim = np.concatenate(hole)
        inner, cap = _cap([vertices[loop] for loop in hole])
        cap = np.concatenate([rim, count + np.arange(len(inner))])[cap]
        near = around[np.isin(around, rim).any(axis=1)]
        found.append(min(cap, cap[:, ::-1], key=lambda one: len(misoriented_edges(np.vstack([near, one])))))
        parts.append(inner)
        count += len(inner)
    return np.vstack(parts), found


def _holes(vertices: Floats, triangles: Indices) -> list[list[Indices]]:
    """Each hole's outer rim, then those within it: a cut across the wall of a cup leaves a ring, with two rims."""
    from matplotlib.path import Path

    piece = simplices.groups(len(vertices), triangles.ravel(), np.roll(triangles, 1, axis=1).ravel())
    left = sorted(rims(triangles), key=lambda loop: np.linalg.norm(_area_vector(vertices[loop])))
    holes = []
    while left:
        hole = [outer := left.pop()]
        origin, axes = _plane(vertices[outer])
        own = (vertices[outer] - origin) @ axes.T
        slack, outlines = 1e-3 * np.abs(own).max(), [Path(own[:, :2])]
        starts = (vertices[[loop[0] for loop in left]] - origin) @ axes.T
        for index in np.flatnonzero(outlines[0].contains_points(starts[:, :2]))[::-1]:
            x = (vertices[left[index]] - origin) @ axes.T
            level = max(np.abs(x[:, 2]).max(), np.abs(own[:, 2]).max()) <= slack
            between = sum(outline.contains_points(x[:, :2]).all() for outline in outlines) == 1
            if level and between and piece[left[index][0]] == piece[outer[0]] and not np.isin(left[index], outer).any():
                hole.append(left.pop(index))
                outlines.append(Path(x[:, :2]))
        holes.append(hole)
    return holes


def _area_vector(rim: Floats) -> Floats:
    return np.cross(rim - rim[0], np.roll(rim, -1, axis=0) - rim[0]).sum(axis=0) / 2


def _plane(rim: Floats) -> tuple[Floats, Floats]:
    """The origin and the axes of the plane in which a rim looks widest. The last axis is the normal."""
    return rim.mean(axis=0), np.linalg.svd(_area_vector(rim)[None])[2][::-1]


def _cap(loops: list[Floats]) -> tuple[Floats, Indices]:
    """The inner vertices of one cap, and its triangles, which count the rims' vertices first."""
    import igl

    rim = np.vstack(loops)
    if len(rim) == 3:
        return rim[:0], np.array([[0, 1, 2]])
    flat, triangles = _triangulated(_outlines(loops))
    if len(flat) == len(rim):
        return rim[:0], triangles
    lifted = igl.harmonic(np.pad(flat, ((0, 0), (0, 1))), triangles, np.arange(len(rim)), rim - rim[0], 1)
    # Where the rim is level in one coordinate, the cap then is so exactly.
    return np.clip(rim[0] + lifted[len(rim) :], rim.min(axis=0), rim.max(axis=0)), triangles


def _outlines(loops: list[Floats]) -> list[Floats]:
    """The rims laid flat, with a size of about 1. The shadow of a ragged rim crosses itself until it is smoothed."""
    origin, axes = _plane(loops[0])
    shadows = [(loop - origin) @ axes[:2].T / np.ptp(loops[0], axis=0).max() for loop in loops]
    for _ in range(_SMOOTHINGS):
        if all(map(_is_simple, shadows)):
            return shadows
        shadows = [(np.roll(x, 1, axis=0) + 2 * x + np.roll(x, -1, axis=0)) / 4 for x in shadows]
    if len(loops) > 1:
        return shadows
    lengths = np.linalg.norm(loops[0] - np.roll(loops[0], 1, axis=0), axis=1)
    angles = 2 * np.pi * np.cumsum(lengths) / lengths.sum()
    return [np.column_stack([np.cos(angles), np.sin(angles)])]


def _is_simple(outline: Floats) -> bool:
    """Whether a polygon neither crosses nor all but touches itself."""
    from scipy.spatial import KDTree

    start = outline[:, 0] + 1j * outline[:, 1]
    step = np.roll(start, -1) - start
    if np.abs(step).min() < 1e-7:
        return False
    pairs = KDTree(outline).query_pairs(2 * np.abs(step).max(), output_type="ndarray")
    edge, other = np.vstack([pairs, pairs[:, ::-1]]).T
    apart = other != (edge + 1) % len(start)
    # Both ends of the other edge, in a frame in which this one runs from 0 to 1.
    a, b = ((end[other] - start[edge]) / step[edge] for end in (start, np.roll(start, -1)))
    touches = apart & (np.abs(a.imag) < 1e-4) & (a.real >= 0) & (a.real <= 1)
    passes = apart & (edge != (other + 1) % len(start)) & (a.imag * b.imag < -1e-16)
    where = (a.real * b.imag - b.real * a.imag)[passes] / (b.imag - a.imag)[passes]
    return not touches.any() and not ((where >= 0) & (where <= 1)).any()


def _triangulated(outlines: list[Floats]) -> tuple[Floats, Indices]:
    """Points, those of the outlines first, and triangles that fill the first outline around the others."""
    with gmsh_session.scratch_model() as model:
        corners, loops = [], []
        for outline in outlines:
            points = [model.geo.addPoint(x, y, 0) for x, y in outline]
            lines = [model.geo.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
            for line in lines:
                model.geo.mesh.setTransfiniteCurve(line, 2)  # the triangles beyond it know of no point between
            loops.append(model.geo.addCurveLoop(lines))
            corners += points
        model.geo.addPlaneSurface(loops)
        model.geo.synchronize()
        field, edge = model.mesh.field, np.linalg.norm(np.diff(outlines[0], axis=0), axis=1).mean()
        field.setNumbers(distance := field.add("Distance"), "PointsList", corners)
        field.setString(size := field.add("MathEval"), "F", f"{edge:.12f} + {_GROWTH} * F{distance}")
        field.setAsBackgroundMesh(size)
        model.mesh.generate(2)
        numbers, x, _ = (np.concatenate(both) for both in zip(*map(model.mesh.getNodes, (0, 2)), strict=True))
        row = np.zeros(int(numbers.max()) + 1, dtype=np.int64)
        row[numbers.astype(np.int64)] = np.arange(len(numbers))
        return x.reshape(-1, 3)[:, :2], row[model.mesh.getElementsByType(2)[1]].reshape(-1, 3)
