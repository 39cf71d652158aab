"""Local refinement of a geometry. To coarsen a mesh, refine its base again with fewer size targets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from dolfinx.mesh import GhostMode, create_cell_partitioner
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.communicators import make_room_for_a_mesh
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.partition.bisection import Bisection, periodic_shifts
from calcyte.geometry.partition.local_cells import (
    listed_by_owners,
    make_mesh,
    opposite_facets,
    physical_borders,
)
from calcyte.geometry.partition.moving import evened
from calcyte.geometry.partition.slices import fetch
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.topology import find_borders

SLACK = 1.5  # an edge may be this many times as long as its target, since halving cannot hit a size
_CROWDED = 200_000  # cells on one rank, from which on it matters whether the others have as many


@dataclass(frozen=True)
class SizeTarget:
    """A request for cells of `size` within `reach` of each of some points."""

    size: float
    reach: float
    points: Floats
    slope: float = 0.4  # how fast the size may grow beyond that

    def divided(self, factor: float) -> "SizeTarget":
        """The same with every size that it asks for, near or far, divided."""
        return replace(self, size=self.size / factor, slope=self.slope / factor)


@dataclass(frozen=True)
class MeshArrays:
    """This rank's rows of a refined mesh. A checkpoint stores them under the names of these fields."""

    points: Floats
    cells: Indices  # by the points' numbers over all ranks
    labels: Indices  # the region, and for the facet opposite each corner its tags as bits


def can_be_graded(geometry: Geometry) -> bool:
    return len(geometry.tags) <= 62 and not geometry._is_cable


def graded(base: Geometry, targets: Sequence[SizeTarget], max_cells: float) -> Geometry:
    """The geometry, with all its tags, refined to the size targets of all ranks."""
    return to_geometry(base, base.tags, refined(base, base.tags, targets, max_cells))


def refined(base: Geometry, tags: Sequence[str | int], targets: Sequence[SizeTarget], max_cells: float) -> MeshArrays:
    """Bisect edges until the size targets of all ranks are met. Only the given tags are kept."""
    make_room_for_a_mesh(base.comm)
    nearby, work, crowded = _nearby_targets(targets, base), Bisection(base), _CROWDED
    while base.comm.allreduce(int((marked := _too_long(ends := work.edge_ends(), nearby)).any())):
        work.bisect(marked, ends)
        if sum(counts := base.comm.allgather(len(work.ancestor))) > max_cells:
            raise GeometryError(
                f"Adapting the mesh needs more than max_cells = {max_cells:.0f} cells. Raise that limit, "
                "the tolerance or min_h."
            )
        if max(counts) > max(crowded, 1.5 * np.mean(counts)):
            # New cells stay on the rank of the old one. So the old ones move to where there is room, and start again.
            crowded, old = max(counts), base
            if (base := evened(old, np.bincount(work.ancestor, minlength=len(old._cell_regions)))) is not old:
                nearby, work = _nearby_targets(targets, base), Bisection(base)
    labels = np.column_stack([base._cell_regions[work.ancestor], _inherited_tags(base, tags, work)])
    return MeshArrays(*work.points_and_cells(), labels.astype(np.int64))


def to_geometry(base: Geometry, tags: Sequence[str | int], arrays: MeshArrays) -> Geometry:
    """The geometry that the arrays of all ranks describe, shared evenly among the ranks."""
    comm = base.comm
    mesh = make_mesh(arrays.cells, arrays.points, comm, create_cell_partitioner(GhostMode.none, 2))
    labels = fetch(comm, arrays.labels, mesh.topology.original_cell_index)
    regions = labels[:, 0].astype(np.int32)
    borders = physical_borders(find_borders(mesh, regions), mesh, base.periodic, base.symmetry, base.bounds)
    facets = opposite_facets(mesh)
    tagged = {
        base._tag_name(tag): listed_by_owners(mesh, facets[(labels[:, 1:] >> bit) & 1 == 1])
        for bit, tag in enumerate(tags)
    }
    return replace(base, mesh=mesh, _cell_regions=regions, _borders=borders, _tagged=tagged, _mesh_anew=None)


def _nearby_targets(targets: Sequence[SizeTarget], base: Geometry) -> list[tuple[SizeTarget, object]]:
    """The targets of all ranks that can touch this rank's base cells, each with a search tree."""
    from scipy.spatial import KDTree

    x = base.mesh.geometry.x
    boxes = base.comm.allgather((x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)))
    longest, shifts = longest_edge(base), periodic_shifts(base)

    def within(target: SizeTarget, low: Floats, high: Floats) -> SizeTarget:
        pad = target.reach + longest * (1 + 1 / target.slope)
        images = (target.points + shift for shift in shifts)
        return replace(
            target, points=np.concatenate([x[((x > low - pad) & (x < high + pad)).all(axis=1)] for x in images])
        )

    merged: dict[tuple[float, float, float], list[Floats]] = {}
    for theirs in base.comm.alltoall([[within(target, *box) for target in targets] for box in boxes]):
        for target in theirs:
            merged.setdefault((target.size, target.reach, target.slope), []).append(target.points)
    joined = (SizeTarget(size, reach, np.concatenate(x), slope) for (size, reach, slope), x in merged.items())
    return [(target, KDTree(target.points)) for target in joined if len(target.points)]


def longest_edge(geometry: Geometry) -> float:
    dim = geometry.mesh.topology.dim
    cells = np.arange(geometry.mesh.topology.index_map(dim).size_local, dtype=np.int32)
    return float(geometry.comm.allreduce(geometry.mesh.h(dim, cells).max(initial=0), MPI.MAX))


def _too_long(ends: Floats, targets: list) -> np.ndarray:
    middles, lengths = ends.mean(axis=1), np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    marked = np.zeros(len(lengths), dtype=bool)
    for target, tree in targets:
        rows = np.flatnonzero((lengths > SLACK * target.size) & ~marked)
        within = target.reach + lengths[rows] / 2 + (lengths[rows] - SLACK * target.size) / target.slope
        marked[rows] = tree.query(middles[rows], distance_upper_bound=within.max(initial=0))[0] < within
    return marked


def _inherited_tags(base: Geometry, tags: Sequence[str | int], work: Bisection) -> Indices:
    """A facet has the tags of the base facet on which all its corners lie."""
    dim, facets, ancestor = base.mesh.topology.dim, opposite_facets(base.mesh), work.ancestor
    bits = np.zeros(facets.shape, dtype=np.int64)
    for bit, tag in enumerate(tags):
        bits[np.isin(facets, base._tagged[base._tag_name(tag)])] |= 1 << bit
    inherited, rows = np.zeros((len(ancestor), dim + 1), dtype=np.int64), np.flatnonzero(bits.any(axis=1)[ancestor])
    lies_on = np.abs(work.corners_in_ancestors(rows).mT) < 1e-9  # base facet, corner
    for corner in range(dim + 1):
        inherited[rows, corner] = (np.delete(lies_on, corner, axis=2).all(axis=2) * bits[ancestor[rows]]).sum(axis=1)
    return inherited
