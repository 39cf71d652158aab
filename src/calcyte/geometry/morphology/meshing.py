"""From a tree to a cached mesh with tags."""

import hashlib
from dataclasses import astuple, replace

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import progress, simplices
from calcyte.geometry.building.cache import cached
from calcyte.geometry.morphology.contacts import contacts
from calcyte.geometry.morphology.fitting import fitted
from calcyte.geometry.morphology.skeleton import Skeleton, TubeSizing, resample, traced
from calcyte.geometry.morphology.tetrahedra import tetrahedralise
from calcyte.geometry.morphology.tree import SOMA, TYPE_NAMES, Morphology
from calcyte.geometry.record import Indices, MeshRecord
from calcyte.parallel import warn

_ATTEMPTS = 5


def tagged_mesh(tree: Morphology, sizing: TubeSizing) -> MeshRecord:
    skeleton = resample(tree, sizing)
    if touching := contacts(skeleton):
        pairs = "; ".join(f"{tree.ids[skeleton.rows[a]]} and {tree.ids[skeleton.rows[b]]}" for a, b in touching[:5])
        warn(
            MPI.COMM_SELF,
            f"Branches overlap away from their forks ({len(touching)} contacts, such as near the points {pairs}). "
            "The mesh joins them there, which is a short cut for diffusion. To avoid it, choose a smaller piece.",
        )

    def branched_tube(*_key: object) -> MeshRecord:
        record, steps = _refined_where_needed(tree, skeleton, sizing)
        return replace(record, tagged=_tags(record, tree, steps))

    return cached(branched_tube, _fingerprint(tree), *astuple(sizing))


def _refined_where_needed(tree: Morphology, skeleton: Skeleton, sizing: TubeSizing) -> tuple[MeshRecord, Skeleton]:
    """Mesh, and mesh again with smaller cells wherever the ER is torn or bare, or the surface misses the shape."""
    from scipy.spatial import KDTree

    for _ in range(_ATTEMPTS):
        record, faults = tetrahedralise(skeleton, sizing)
        if er_is_whole := not len(faults):
            progress.report("fitting the membranes")
            record, faults = fitted(record, traced(tree), replace(skeleton, radii=sizing.er_fraction * skeleton.radii))
        if not len(faults):
            return record, skeleton
        nodes = KDTree(skeleton.points).query(faults)[1]
        inside, holders = skeleton.relative_distance(faults, skeleton.radii)
        nodes = np.where(np.isfinite(inside), holders, nodes)
        point = tree.ids[skeleton.rows[nodes[0]]]
        if er_is_whole and len(sizing.spots) == _ATTEMPTS - 1:
            warn(MPI.COMM_SELF, f"The mesh misses the traced volume by over 1 %, most of all near point {point}.")
            return record, skeleton
        sizing = replace(sizing, spots=(*sizing.spots, (skeleton.points[nodes], 2 * skeleton.radii[nodes])))
        skeleton = resample(tree, sizing)
    raise GeometryError(
        f"The ER comes apart or meets the plasma membrane near point {point}, even with much smaller cells there. "
        "Check the radii around it, or widen the thinnest with min_radius."
    )


def _fingerprint(tree: Morphology) -> int:
    """A hash of the tree's arrays, which stands for them in the key of the cache."""
    return int.from_bytes(hashlib.sha256(b"".join(map(np.ndarray.tobytes, astuple(tree)))).digest())


def _tags(record: MeshRecord, tree: Morphology, skeleton: Skeleton) -> dict[str, Indices]:
    facets = simplices.faces(record.cells, simplices.neighbours(record.cells) == simplices.NOBODY)
    centres = record.points[facets].mean(axis=1)
    nearest = skeleton.relative_distance(centres, 1.2 * skeleton.radii)[1]
    types = tree.types[skeleton.rows[nearest]]
    chosen: dict[str, Indices] = {name: np.flatnonzero(types == number) for number, name in TYPE_NAMES.items()}

    def cap(node: int, neighbour: int) -> Indices:
        """The facets of the ball at an end that lie beyond it."""
        steps = [node, neighbour] if node == 0 else [node]
        near = np.flatnonzero(np.isin(nearest, steps))
        outwards = skeleton.points[node] - skeleton.points[neighbour]
        return near[(centres[near] - skeleton.points[node]) @ outwards > 0]

    children = np.bincount(skeleton.parents[1:], minlength=len(skeleton.parents))
    if children[0] == 1 and tree.types[0] != SOMA:
        chosen["root"] = cap(0, 1)
    tips = {
        f"tip {tree.ids[skeleton.rows[node]]}": cap(int(node), skeleton.parents[node])
        for node in np.flatnonzero((children == 0) & (tree.types[skeleton.rows] != SOMA))
    }
    chosen |= {"tips": np.concatenate([np.zeros(0, dtype=int), *tips.values()])} | tips
    return {"outer": facets} | {name: facets[rows] for name, rows in chosen.items() if len(rows)}
