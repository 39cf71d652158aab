"""What a result tells of a neuron: the times of its spikes, and the way along its branches."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from calcyte.errors import OutputError
from calcyte.geometry.morphology.tree import NO_PARENT, Morphology

COARSEST = 5e-4  # s between two rows. A spike could fit into more.


def rises(times: np.ndarray, values: np.ndarray, level: float) -> np.ndarray:
    """When a trace rises through a level. An upstroke bends, so rows are joined by cubics that add no extreme."""
    found = []
    for k in np.flatnonzero((values[:-1] < level) & (values[1:] >= level)).tolist():
        near, fine = slice(max(k - 1, 0), k + 3), np.linspace(times[k], times[k + 1], 33)
        found.append(np.interp(level, PchipInterpolator(times[near], values[near])(fine), fine))
    return np.array(found)


def route(tree: Morphology, start: Any, end: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced points along the branches between two traced points, and their distances from the first."""
    if not all(isinstance(one, Integral) for one in (start, end)):
        raise OutputError(
            f"On a cable a line follows the branches, so its ends are the ids of two traced points, such as "
            f"{tree.roots[0]} and {(tree.tips or tree.roots)[0]}, not {start!r} and {end!r}."
        )
    up, down = (_ancestry(tree, tree._row(one)) for one in (start, end))
    if not (shared := len(set(up) & set(down))):
        raise OutputError(f"The points {start} and {end} are on separate trees, so no branch joins them.")
    rows = np.array(up[: len(up) - shared + 1] + down[: len(down) - shared][::-1])
    along = np.append(0, np.cumsum(np.abs(np.diff(tree._paths.distances[rows]))))
    distances = np.linspace(0, along[-1], count)
    points = np.column_stack([np.interp(distances, along, x) for x in tree.points[rows].T])
    points[0] = tree.points[rows[0]]  # a soma and the first points of its neurites are all at one distance
    return points, distances


def _ancestry(tree: Morphology, row: int) -> list[int]:
    rows = [row]
    while (parent := int(tree.parent_rows[rows[-1]])) != NO_PARENT:
        rows.append(parent)
    return rows
