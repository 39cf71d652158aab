"""What the points of type 1 stand for: one ball, an outline, or a chain of cones like any other."""

from typing import Literal, NamedTuple

import numpy as np

from calcyte.geometry.building import simplices
from calcyte.geometry.record import Floats, Indices

_SLENDER = 10  # of its greatest radius: a longer chain is unlike a soma
_FEW = 6  # corners: a thick dendrite with some bends can pass for an outline of fewer


class Soma(NamedTuple):
    """Points of type 1 that are joined to each other."""

    rows: Indices
    kind: Literal["cones", "slender cones", "three points", "row of three", "outline"]
    centre: Floats
    radius: float
    """Of the ball that stands for three points or an outline."""

    @property
    def is_ball(self) -> bool:
        return self.kind in ("three points", "row of three", "outline")


def find_somata(marked: np.ndarray, points: Floats, radii: Floats, parent_rows: Indices) -> list[Soma]:
    """Each group of `marked` points is judged by itself, so that a stray one changes no other."""
    joined = marked & (parent_rows >= 0) & marked[parent_rows]
    group = simplices.groups(len(marked), np.flatnonzero(joined), parent_rows[joined])
    somata = []
    for number in np.unique(group[marked]):
        rows = np.flatnonzero(group == number)
        x, r, parents = points[rows], np.nan_to_num(radii[rows]), np.searchsorted(rows, parent_rows[rows[1:]])
        if _are_three_points(x, r):
            # In NeuroMorpho.Org's files the centre comes first. In another order, they could be a short cylinder.
            centre_first = np.linalg.norm(x[0] - x.mean(axis=0)) < r[0] / 2
            somata.append(Soma(rows, "three points" if centre_first else "row of three", x.mean(axis=0), r[0]))
        elif (rim := _outline(x, r, parents, alone=bool(marked.all()))) is not None:
            somata.append(Soma(rows, "outline", *ball_within(rim)))
        else:
            slender = np.linalg.norm(x[1:] - x[parents], axis=1).sum() > _SLENDER * r.max()
            somata.append(Soma(rows, "slender cones" if slender else "cones", x.mean(axis=0), r.max()))
    return somata


def ball_within(rim: Floats) -> tuple[Floats, float]:
    """The centre of an outline and its mean distance from that, however unevenly it was traced."""
    sides = np.linalg.norm(rim - np.roll(rim, 1, axis=0), axis=1)
    shares = sides + np.roll(sides, -1) if sides.any() else None
    centre = np.average(rim, axis=0, weights=shares)
    return centre, float(np.average(np.linalg.norm(rim - centre, axis=1), weights=shares))


def _are_three_points(x: Floats, radii: Floats) -> bool:
    """NeuroMorpho.Org's way to write a ball: its centre, and a point one radius to either side."""
    if len(x) != 3 or not radii[0]:
        return False
    middle, *sides = np.sort(np.linalg.norm(x - x.mean(axis=0), axis=1))
    return bool(middle < 0.1 * radii[0] and np.allclose([*radii, *sides], radii[0], rtol=0.05))


def _outline(x: Floats, radii: Floats, parents: Indices, alone: bool) -> Floats | None:
    """The points, in order, if they are a thin line that goes all the way around its centre.

    The line may hang from a point at its centre. `alone` says that the file marks no point as a neurite.
    """
    children = np.bincount(parents, minlength=len(x))
    if len(x) < 3 or children[1:].max() > 1:
        return None
    arms: list[list[int]] = []
    arm_of: dict[int, list[int]] = {}
    for row, parent in enumerate(parents.tolist(), start=1):
        if parent == 0:
            arms.append([])
        arm_of[row] = arm_of.get(parent, arms[-1])
        arm_of[row].append(row)
    centre, radius = ball_within(x[1:])
    if len(x) > 3 and np.linalg.norm(x[0] - centre) < radius / 2:
        order = [row for arm in arms for row in arm]
    elif len(arms) <= 2:  # the root is on the line, which may leave it in both directions
        order = [*(arms[1][::-1] if arms[1:] else []), 0, *arms[0]]
    else:
        return None

    rim, thickest = x[order], radii[order].max()
    centre, radius = ball_within(rim)
    offsets = rim - centre
    if thickest >= np.linalg.norm(offsets, axis=1).min() / 2 or (alone and thickest and len(rim) < _FEW):
        return None
    flat = offsets @ np.linalg.svd(offsets, full_matrices=False)[2][:2].T @ [1, 1j]
    turns = np.angle(np.roll(flat, -1) * flat.conj()) / (2 * np.pi)
    sides = np.linalg.norm(np.roll(rim, -1, axis=0) - rim, axis=1)
    closes = sides[-1] <= max(1.25 * sides[:-1].max(), sides.sum() / 6)
    once_around = round(abs(turns.sum())) == 1 and np.abs(turns).sum() < 1.25 and np.abs(turns).max() < 0.4
    winding = not alone and sides[:-1].sum() > 2 * np.pi * radius  # a lobed outline, or several in a stack
    return rim if (closes and once_around) or winding else None
