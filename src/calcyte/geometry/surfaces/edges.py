"""The edges of a set of triangles, which show where it is open."""

import numpy as np

from calcyte.geometry.record import Floats, Indices


def _edges(triangles: Indices) -> tuple[Indices, Floats]:
    """Each edge, and how many more triangles run along it one way than the other."""
    start, end = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    base = triangles.max(initial=0) + 1
    keys, same = np.unique(np.minimum(start, end) * base + np.maximum(start, end), return_inverse=True)
    return np.column_stack(np.divmod(keys, base)), np.bincount(same, np.sign(end - start)).astype(float)


def open_edges(triangles: Indices) -> Indices:
    edges, excess = _edges(triangles)
    return edges[excess % 2 == 1]


def misoriented_edges(triangles: Indices) -> Indices:
    edges, excess = _edges(triangles)
    return edges[excess != 0]


def rims(triangles: Indices) -> list[Indices]:
    """The open edges as loops of vertices. Holes that touch at a vertex get a loop each."""
    neighbours: dict[int, list[int]] = {}
    for a, b in open_edges(triangles).tolist():
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    loops = []
    for start in neighbours:
        path = {start: 0}  # each vertex with its place
        while neighbours[here := next(reversed(path))]:
            neighbours[ahead := neighbours[here].pop()].remove(here)
            if ahead in path:
                loops.append(np.array([ahead, *(path.popitem()[0] for _ in range(len(path) - 1 - path[ahead]))]))
            else:
                path[ahead] = len(path)
    return loops
