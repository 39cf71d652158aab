"""Separating an organelle from the membrane around it, so that a layer of cells fits between them."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from calcyte.geometry.surfaces.nesting import OUTSIDE, Nesting
from calcyte.geometry.surfaces.shells import Shell, location
from calcyte.parallel import warn

_PASSES = 4  # in a corner, a step away from one wall leaves the others as near as they were
_SQUEEZE = 0.2  # what is too near a wall keeps this part of its thickness, since pressed flat it would fold


def separate(nesting: Nesting, gap: float) -> Nesting:
    """Keep each shell `gap` inside its parent, and report where it was not."""
    shells = list(nesting.shells)
    for index, parent in enumerate(nesting.parents):
        if parent != OUTSIDE:
            shells[index], shells[parent] = _separate(shells[index], shells[parent], gap)
    return Nesting(shells, nesting.parents)


def _separate(inner: Shell, outer: Shell, gap: float) -> tuple[Shell, Shell]:
    clearance = np.concatenate([outer.depth(inner.vertices)[0], -inner.depth(outer.vertices)[0]])
    if clearance.min() >= gap:
        return inner, outer
    new_inner = _pushed_from_wall(inner, outer, gap, side=1)
    new_outer = _pushed_from_wall(
        outer, new_inner, gap, side=-1
    )  # a dent can reach in between the inner one's vertices

    before = np.vstack([inner.vertices, outer.vertices])
    moves = np.linalg.norm(np.vstack([new_inner.vertices, new_outer.vertices]) - before, axis=1)
    defect = "pokes {:.2g} nm through" if clearance.min() < 0 else "comes within {:.2g} nm of"
    warn(
        MPI.COMM_SELF,
        f"{inner.name!r} {defect.format(1000 * abs(clearance.min()))} the surface of {outer.name!r} at "
        f"{location(before[clearance.argmin()])}. Repaired: {np.count_nonzero(moves)} vertices were moved by up to "
        f"{1000 * moves.max():.2g} nm, to leave a gap of {1000 * gap:.2g} nm.",
    )
    return new_inner, new_outer


def _pushed_from_wall(shell: Shell, wall: Shell, gap: float, side: int) -> Shell:
    """The shell with its vertices at least `gap` inside the wall (side 1) or outside it (side -1)."""
    vertices, near = shell.vertices.copy(), np.arange(len(shell.vertices))
    for squeeze in [_SQUEEZE] + [0] * (_PASSES - 1):
        depth, inward = wall.depth(vertices[near])
        beyond = min(0, (side * depth).min()) if wall.caps else 0
        step = np.maximum(gap + squeeze * np.maximum(side * depth - beyond, 0) - side * depth, 0)
        vertices[near] += side * step[:, None] * inward
        if not len(near := near[step > 0]):
            break
    return replace(shell, vertices=vertices)
