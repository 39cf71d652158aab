"""Bisecting chosen edges of a geometry, again and again, with each rank's cells staying on it."""

from itertools import product

import numpy as np
from dolfinx import la
from dolfinx.mesh import RefinementOption, refine

from calcyte.geometry.geometry import Geometry
from calcyte.geometry.measures import is_curved
from calcyte.geometry.partition.lattices import Lattice, positions
from calcyte.geometry.partition.local_cells import mesh_in_place
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.topology import corners

# DOLFINx cuts a face from its longest edge, and settles ties by the nodes' numbers, which differ at the two ends of
# a periodic axis. A slight shear leaves no ties.
_SHEAR = np.eye(3) + 1e-5 * np.sqrt([[0, 2, 3], [0, 5, 7], [0, 0, 11]])
_FINEST = 2.0**-34  # bisection gives barycentric coordinates that are multiples of this, but for round-off


class Bisection:
    """DOLFINx knows neither curved cells nor periodic axes. For those, `mesh` is a straight and sheared copy."""

    def __init__(self, base: Geometry) -> None:
        self._base, self._dim = base, base.mesh.topology.dim
        self._is_copy = bool(base.periodic) or is_curved(base.mesh)
        self._shear = _SHEAR if base.periodic else np.eye(3)
        self.mesh = base.mesh
        self.ancestor: Indices = np.arange(len(base._cell_regions))
        """For each cell, the one of the base that it lies in."""
        if self._is_copy:
            lattice = Lattice(base.mesh, 1)
            points = base.mesh.geometry.x[base.mesh.geometry.dofmaps[0][lattice.owned]] @ self._shear
            self.mesh, self.ancestor = mesh_in_place(lattice.numbers, points[:, : self._dim].copy(), base.comm)

    def edge_ends(self) -> Floats:
        """Where the two ends of each of this rank's edges truly lie, ghosts included."""
        x, nodes = self.mesh.geometry.x, self.mesh.geometry.dofmaps[0]
        if self._is_copy:
            place = np.empty(len(x), dtype=np.int64)
            place[nodes.ravel()] = np.arange(nodes.size)
            cells, which = np.divmod(place, self._dim + 1)
            x = np.pad(self._positions(cells, np.eye(self._dim + 1)[which]), ((0, 0), (0, 3 - self._dim)))
        return x[self._edge_nodes()]

    def bisect(self, marked: np.ndarray, ends: Floats) -> None:
        """Cut the marked edges, and as many others as keep the mesh whole. `ends` are those of `edge_ends`."""
        if self._base.periodic and self._dim > 1:
            marked = self._alike_at_both_ends(marked, ends.mean(axis=1))
        edges = np.flatnonzero(marked).astype(np.int32)
        self.mesh, parent, _ = refine(self.mesh, edges, None, RefinementOption.parent_cell)
        first = self.mesh.topology.index_map(self._dim).local_range[0]
        self.ancestor = self.ancestor[parent[self.mesh.topology.original_cell_index - first]]

    def points_and_cells(self) -> tuple[Floats, Indices]:
        """This rank's own points, and its cells by the points' numbers over all ranks. Curved ones are curved again."""
        if not self._is_copy:
            nodes, numbers = self.mesh.geometry.dofmaps[0], self.mesh.geometry.index_map()
            cells = numbers.local_to_global(nodes.ravel()).reshape(nodes.shape)
            return self.mesh.geometry.x[: numbers.size_local, : self._dim].copy(), cells
        degree = 2 if is_curved(self._base.mesh) else 1
        lattice = Lattice(self.mesh, degree)
        return self._positions(lattice.owned[0], lattice.shares[lattice.owned[1]] / degree), lattice.numbers

    def corners_in_ancestors(self, cells: Indices) -> Floats:
        """For each corner of some cells, its barycentric coordinates in the base's cell."""
        base = self._base.mesh.geometry
        old = base.x[base.dofmaps[0][self.ancestor[cells], : self._dim + 1]] @ self._shear
        edges = (old[:, 1:] - old[:, :1])[:, :, : self._dim]
        offsets = (self.mesh.geometry.x[self.mesh.geometry.dofmaps[0][cells]] - old[:, :1])[:, :, : self._dim]
        along = np.round(np.linalg.solve(edges.mT, offsets.mT).mT / _FINEST) * _FINEST
        return np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2)

    def _positions(self, cells: Indices, barycentric: Floats) -> Floats:
        in_ancestors = np.einsum("pc,pck->pk", barycentric, self.corners_in_ancestors(cells))
        return positions(self._base.mesh, self.ancestor[cells], in_ancestors)

    def _edge_nodes(self) -> Indices:
        self.mesh.topology.create_entities(1)
        edges = self.mesh.topology.index_map(1)
        return corners(self.mesh, 1, np.arange(edges.size_local + edges.num_ghosts, dtype=np.int32))

    def _alike_at_both_ends(self, marked: np.ndarray, middles: Floats) -> np.ndarray:
        """Add each marked edge's periodic twins, and what DOLFINx would add: the longest edge of each face."""
        from scipy.spatial import KDTree

        base, topology = self._base, self.mesh.topology
        topology.create_entities(2)
        topology.create_connectivity(2, 1)
        faces = topology.connectivity(2, 1).array.reshape(-1, 3)
        lengths = np.linalg.norm(np.diff(self.mesh.geometry.x[self._edge_nodes()], axis=1)[:, 0], axis=1)
        longest = faces[np.arange(len(faces)), lengths[faces].argmax(axis=1)]
        low, high = base.bounds
        at_an_end = np.isin(np.arange(3), base.periodic) & ((middles == low) | (middles == high))
        twinned = np.flatnonzero(at_an_end.any(axis=1))
        folded = np.where(at_an_end, low, middles)[twinned]

        marks, count = la.vector(topology.index_map(1)), -1
        while count < (count := base.comm.allreduce(int(marked.sum()))):
            marks.array[:] = marked
            marks.array[longest[marked[faces].any(axis=1)]] = 1
            theirs = KDTree(np.concatenate(base.comm.allgather(folded[marked[twinned]])))
            marks.array[twinned[theirs.query(folded)[0] < 1e-6 * lengths[twinned]]] = 1
            marks.scatter_reverse(la.InsertMode.add)
            marks.scatter_forward()
            marked = marks.array > 0
        return marked


def periodic_shifts(base: Geometry) -> Floats:
    """What takes a point to itself, and to each of its images beyond the periodic faces."""
    turns = [(0, -1, 1) if axis in base.periodic else (0,) for axis in range(3)]
    return np.array(list(product(*turns))) * np.ptp(base.bounds, axis=0)
