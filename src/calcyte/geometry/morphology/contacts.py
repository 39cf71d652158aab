"""Finding where traced branches run through each other."""

import numpy as np

from calcyte.geometry.morphology.skeleton import Skeleton

_NEAR = 1.3  # of the sum of two radii: slack, so that the seam of a narrow fork does not fall into pieces


def contacts(skeleton: Skeleton) -> list[tuple[int, int]]:
    """A pair of nodes for each overlap that closes a loop.

    Neighbours overlap too, as do the daughters of a fork. But such a pair can slide along the tree until
    its two nodes are one, and stay near each other all the way.
    """
    from scipy.spatial import KDTree

    x, radii, parents = skeleton.points, skeleton.radii, skeleton.parents.tolist()
    gaps: dict[tuple[int, int], float] = {}
    for a, found in enumerate(KDTree(x).query_ball_point(x, 2 * _NEAR * radii)):
        apart = np.linalg.norm(x[found] - x[a], axis=1) / (radii[found] + radii[a])
        gaps |= {(min(a, b), max(a, b)): gap for b, gap in zip(found, apart, strict=True) if gap < _NEAR}
    neighbours = [[parent] for parent in parents]
    for node, parent in enumerate(parents):
        neighbours[parent].append(node)

    loops = []
    while gaps:
        group = [gaps.popitem()]
        for (a, b), _ in group:
            for pair in [(a, c) for c in neighbours[b]] + [(b, c) for c in neighbours[a]]:
                if (key := (min(pair), max(pair))) in gaps:
                    group.append((key, gaps.pop(key)))
        closest, gap = min(group, key=lambda item: item[1])
        if gap < 1 and all(a != b for (a, b), _ in group):
            loops.append(closest)
    return sorted(loops)
