"""Which regions a membrane encloses."""

from typing import Any

import numpy as np

from calcyte.geometry.measures import cells_beside, mean_weights, sizes
from calcyte.geometry.record import Indices
from calcyte.geometry.topology import EXTERIOR, corners


def enclosed(geometry: Any, inside: int, outside: int, facets: Indices) -> list[int]:
    """The inside, and what can be reached from there through regions that do not touch the outside. Collective.

    A membrane that is flat, or bulges towards its inside, encloses none.
    """
    if not _bulges_outward(geometry, inside, facets):
        return []
    pairs = np.concatenate(geometry.comm.allgather(np.unique(geometry._borders.sides, axis=0)))
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    # An organelle may reach the exterior, as the ER does where a dendrite is cut.
    barred = {EXTERIOR, outside, *(pairs[pairs[:, 0] == outside, 1].tolist() if outside != EXTERIOR else ())}
    found = [inside]
    for region in found:
        found += sorted(set(pairs[pairs[:, 0] == region, 1].tolist()) - barred - set(found))
    return found


def _bulges_outward(geometry: Any, inside: int, facets: Indices) -> bool:
    """Whether the cones from its centre to its facets add up to any volume, by the divergence theorem."""
    mesh, comm, dim = geometry.mesh, geometry.comm, geometry.mesh.topology.dim
    cells, x = cells_beside(mesh, facets)[0], mesh.geometry.x[corners(mesh, dim - 1, facets)]
    areas, middles = sizes(x) * mean_weights(x, geometry.symmetry), x.mean(axis=1)
    centre = comm.allreduce(areas @ middles) / (area := comm.allreduce(areas.sum()))
    centre[0] *= not geometry.symmetry
    normals = middles - mesh.geometry.x[corners(mesh, dim, cells)].mean(axis=1)
    edges = x[:, 1:] - x[:, :1]
    normals -= (np.linalg.solve(edges @ edges.mT, edges @ normals[..., None]).mT @ edges)[:, 0]
    normals *= (np.where(geometry._cell_regions[cells] == inside, 1, -1) / np.linalg.norm(normals, axis=1))[:, None]
    height = comm.allreduce(areas @ ((middles - centre) * normals).sum(axis=1)) / area
    return bool(height > 1e-9 * np.ptp(geometry.bounds, axis=0).max())
