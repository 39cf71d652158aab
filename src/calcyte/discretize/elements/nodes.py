"""The Lagrange nodes of the whole mesh, which all compartments and membranes share.

One rank owns every species at a node. So whatever happens at a node needs no messages, and a
membrane finds the values on its two sides by number, whichever ranks hold the cells.
"""

import math

import numpy as np
from dolfinx import fem, la
from dolfinx.common import IndexMap

from calcyte.errors import GeometryError
from calcyte.geometry import Geometry
from calcyte.parallel import shared_errors


class Nodes:
    """This rank's nodes: those that it owns, then its ghosts."""

    def __init__(self, geometry: Geometry, degree: int) -> None:
        self.comm = geometry.comm
        self.degree = degree
        functions = fem.functionspace(geometry.mesh, ("Lagrange", degree))
        self.dofmap = functions.dofmap.list
        self.x = functions.tabulate_dof_coordinates()
        self._map = functions.dofmap.index_map
        self.owned = self._map.size_local
        # All ranks take the owner's round-off, or they could put a node on different sides of a condition.
        self.x[self.owned :] = 0
        self.x = self.sum_over_ranks(self.x)
        self.of_dof = np.arange(len(self.x), dtype=np.int32)
        if geometry.periodic:
            self._join_ends(geometry)

    def __len__(self) -> int:
        return len(self.x)

    def sum_over_ranks(self, values: np.ndarray) -> np.ndarray:
        """Add up what the ranks have for each node, a number or a row, and give the sum to all that share it."""
        if self.comm.size == 1:
            return np.asarray(values, dtype=float)
        vector = la.vector(self._map, math.prod(values.shape[1:]))
        vector.array[:] = values.ravel()
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return vector.array.reshape(values.shape).copy()

    def _join_ends(self, geometry: Geometry) -> None:
        """Point each node of a periodic far end at its twin on the near end, which leaves it unused."""
        from scipy.spatial import KDTree

        low, high = geometry.bounds
        close = 1e-9 * np.max(high - low)
        periodic = np.isin(np.arange(3), geometry.periodic)
        on_far_end = periodic & (self.x > high - close)
        far = np.flatnonzero(on_far_end.any(axis=1))
        near = np.flatnonzero(((periodic & (self.x < low + close)).any(axis=1) & ~on_far_end.any(axis=1))[: self.owned])
        first = self._map.local_range[0]
        offers = self.comm.allgather((self.x[near], first + near, np.full(len(near), self.comm.rank)))
        points, numbers, owners = (np.concatenate(part) for part in zip(*offers, strict=True))
        distance, twin = KDTree(points).query(np.where(on_far_end[far], low, self.x[far]))
        with shared_errors(self.comm):
            if (distance > close).any():
                raise GeometryError("The two ends of a periodic axis have different nodes. Mesh them alike.")

        missing = np.unique(twin[self._map.global_to_local(numbers[twin]) < 0])
        ghosts = np.concatenate([self._map.ghosts, numbers[missing]]).astype(np.int64)
        ghost_owners = np.concatenate([self._map.owners, owners[missing]]).astype(np.int32)
        self._map = IndexMap(self.comm, self.owned, ghosts, ghost_owners, 1)
        self.x = np.concatenate([self.x, points[missing]])
        self.of_dof[far] = self._map.global_to_local(numbers[twin])
