"""Making a shell's triangles fit to be faces of cells: none too long, none flat, and none through another."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.surfaces.shells import Shell, location
from calcyte.parallel import warn

_PASSES = 12
_FOLD = 0.01  # the longest edge that may be collapsed to undo a fold, as a part of the shell's diagonal


def crossing_triangles(vertices: Floats, triangles: Indices) -> Indices:
    from igl.predicates import find_self_intersections

    return np.unique(find_self_intersections(vertices, triangles)[1])


def remesh(shell: Shell, h: float, tolerance: float) -> Shell:
    """The same shape to about `tolerance`, except at small folds, which are taken out and reported."""
    vertices, triangles = _without_slivers(*_refined(shell, 1.5 * h), tolerance)
    vertices, triangles = _unfolded(vertices, triangles, _FOLD * shell.diagonal)
    unfolded = not len(crossing_triangles(vertices, triangles))
    if len(folds := crossing_triangles(shell.vertices, shell.triangles)):
        warn(
            MPI.COMM_SELF,
            f"{len(folds)} triangles of {shell.name!r} cross each other, one at "
            f"{location(shell.vertices[shell.triangles[folds[0]]].mean(axis=0))}. "
            + (
                "Repaired: their shortest edges were collapsed."
                if unfolded
                else "The mesh takes all that they enclose."
            ),
        )
    if not unfolded or not len(triangles):
        return shell
    used, same = np.unique(triangles, return_inverse=True)
    return replace(shell, vertices=vertices[used], triangles=same.reshape(-1, 3))


def _without_slivers(vertices: Floats, triangles: Indices, tolerance: float) -> tuple[Floats, Indices]:
    for _ in range(_PASSES):
        lengths = _edge_lengths(vertices, triangles)
        needles = np.flatnonzero(lengths.min(axis=1) < np.minimum(tolerance, 0.1 * lengths.max(axis=1)))
        vertices, triangles = _collapse(vertices, triangles, needles)
        triangles, flips = _flip_flat(vertices, triangles, tolerance)
        if not len(needles) and not flips:
            break
    return vertices, triangles


def _unfolded(vertices: Floats, triangles: Indices, longest: float) -> tuple[Floats, Indices]:
    for _ in range(_PASSES):
        folds = crossing_triangles(vertices, triangles)
        if not len(small := folds[_edge_lengths(vertices, triangles[folds]).min(axis=1) < longest]):
            break
        vertices, triangles = _collapse(vertices, triangles, small)
    return vertices, triangles


def _edge_lengths(vertices: Floats, triangles: Indices) -> Floats:
    """Edge k runs from corner k to corner k + 1."""
    return np.linalg.norm(vertices[np.roll(triangles, -1, axis=1)] - vertices[triangles], axis=2)


def _refined(shell: Shell, longest: float) -> tuple[Floats, Indices]:
    if _edge_lengths(shell.vertices, shell.triangles).max() <= longest:
        return shell.vertices, shell.triangles
    import pyvista

    surface = pyvista.PolyData.from_regular_faces(shell.vertices, shell.triangles)
    fine = surface.subdivide_adaptive(max_edge_len=longest, max_tri_area=longest**2)
    return np.array(fine.points, dtype=float), np.array(fine.regular_faces, dtype=np.int64)


def _collapse(vertices: Floats, triangles: Indices, chosen: Indices) -> tuple[Floats, Indices]:
    """Shrink the shortest edge of each chosen triangle to its middle. No vertex moves twice."""
    if not len(chosen):
        return vertices, triangles
    vertices, merged_into, moved = vertices.copy(), np.arange(len(vertices)), set[int]()
    lengths = _edge_lengths(vertices, triangles[chosen])
    for row in np.argsort(lengths.min(axis=1)):
        a, b, _ = np.roll(triangles[chosen[row]], -lengths[row].argmin())
        if moved.isdisjoint((a, b)):
            moved.update((a, b))
            vertices[a], merged_into[b] = (vertices[a] + vertices[b]) / 2, a
    triangles = merged_into[triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    # Triangles that now lie back to back enclose nothing.
    _, same, copies = np.unique(np.sort(triangles, axis=1), axis=0, return_inverse=True, return_counts=True)
    return vertices, triangles[copies[same] != 2]


def _flip_flat(vertices: Floats, triangles: Indices, tolerance: float) -> tuple[Indices, int]:
    """Where a corner almost lies on the opposite edge, flip that edge. Also return the number of flips."""
    import igl

    lengths = _edge_lengths(vertices, triangles)
    heights = igl.doublearea(vertices, triangles) / lengths.max(axis=1)
    triangles, changed = triangles.copy(), set[int]()
    for row in np.flatnonzero(heights < np.minimum(tolerance, 0.05 * lengths.max(axis=1))):
        a, b, c = np.roll(triangles[row], -lengths[row].argmax())
        around_c = triangles[(triangles == c).any(axis=1)]
        pair = np.flatnonzero((triangles == a).any(axis=1))
        pair = pair[(triangles[pair] == b).any(axis=1)]
        if len(pair) != 2 or not changed.isdisjoint(pair):
            continue
        d = triangles[pair].sum() - 2 * (a + b) - c
        turned = np.array([[c, a, d], [c, d, b]])
        if d not in around_c and _least_angle(vertices, turned) > _least_angle(vertices, triangles[pair]):
            triangles[pair] = turned
            changed.update(pair)
    return triangles, len(changed) // 2


def _least_angle(vertices: Floats, triangles: Indices) -> float:
    import igl

    return igl.internal_angles(vertices[triangles.ravel()], np.arange(triangles.size).reshape(-1, 3)).min()
