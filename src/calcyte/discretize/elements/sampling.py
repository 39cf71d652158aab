"""Values of fields at given points, whichever ranks hold the cells there."""

from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import geometry as search
from scipy import sparse

from calcyte.discretize.elements.spaces import Space
from calcyte.errors import ModelError
from calcyte.geometry.measures import SIMPLEX, is_curved

_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Nearest:
    """For each point, the nearest place in this rank's cells of a space."""

    distance: np.ndarray  # infinite if the rank has no cell
    cell_size: np.ndarray
    weights: sparse.csr_array  # from the space's degrees of freedom to the values at these places


def nearest(space: Space, points: np.ndarray, thorough: bool = True) -> Nearest:
    """Unless `thorough`, only cells with their centres near a point are tried, which is far quicker."""
    mesh, count = space.mesh, len(points)
    cells = np.arange(len(space.dofmap.list), dtype=np.int32)
    if not (len(cells) and count):
        return Nearest(np.full(count, np.inf), np.zeros(count), sparse.csr_array((count, len(space))))
    if not space.dim:
        gaps = np.linalg.norm(points[:, None] - space.x, axis=2)
        weights = sparse.csr_array((np.ones(count), (np.arange(count), gaps.argmin(axis=1))), gaps.shape)
        return Nearest(gaps.min(axis=1), np.zeros(count), weights)
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    if space.radii is not None:
        found = np.array([_beyond_the_wall(nodes, space.radii, point).argmin() for point in points])
    elif thorough:
        tree, centres = search.bb_tree(mesh, space.dim), search.create_midpoint_tree(mesh, space.dim, cells)
        found = search.compute_closest_entity(tree, centres, mesh, points)
    else:
        found = _among_neighbours(nodes, space.dim, points, _slack(space))
    corners = nodes[found, : space.dim + 1]
    barycentric, distance = _project_on_cells(nodes[found], space.dim, points)
    shapes = space.element.tabulate(0, barycentric[:, 1:].copy())[0, :, :, 0]
    dofs = space.dofmap.list[found]
    sizes = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    if space.radii is not None:
        distance, sizes = _beyond_the_wall(corners, space.radii[found], points), np.maximum(sizes, space.radii[found])
    return Nearest(
        distance,
        sizes,
        sparse.csr_array((shapes.ravel(), dofs.ravel(), np.arange(count + 1) * dofs.shape[1]), (count, len(space))),
    )


def project(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The barycentric coordinates of a place in each cell that is near its point, and how near."""
    edges = corners[:, 1:] - corners[:, :1]
    along = np.linalg.solve(edges @ edges.mT, edges @ (points - corners[:, 0])[..., None])[..., 0]
    barycentric = np.column_stack([1 - along.sum(axis=1), along]).clip(0)
    barycentric /= barycentric.sum(axis=1, keepdims=True)
    return barycentric, np.linalg.norm((barycentric[:, None] @ corners)[:, 0] - points, axis=1)


def _beyond_the_wall(ends: np.ndarray, radii: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of some cells of a cable. Within them it is next to zero, and least on the axis. A joint holds no point."""
    off_axis = project(ends, np.broadcast_to(points, (len(ends), 3)))[1]
    return np.where(radii > 0, np.maximum(off_axis - radii, 1e-9 * off_axis / (radii + 1e-100)), np.inf)


def _project_on_cells(nodes: np.ndarray, dim: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for cells that may be curved, by Newton's method from the place in the straight cell."""
    barycentric, distance = project(nodes[:, : dim + 1], points)
    if nodes.shape[1] == dim + 1 or not len(points):
        return barycentric, distance
    element = basix.create_element(basix.ElementFamily.P, SIMPLEX[dim], 2, basix.LagrangeVariant.equispaced)

    def linearised(barycentric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.asarray(element.tabulate(1, barycentric[:, 1:].copy()))[..., 0].swapaxes(0, 1) @ nodes
        return x[:, 0], x[:, 1:]

    for _ in range(_NEWTON_STEPS):
        x, tangents = linearised(barycentric)
        first = x[:, None] - barycentric[:, None, 1:] @ tangents
        barycentric = project(np.concatenate([first, first + tangents], axis=1), points)[0]
    return barycentric, np.linalg.norm(linearised(barycentric)[0] - points, axis=1)


def interpolated_in(
    x: np.ndarray, cells: np.ndarray, values: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A saved field, which is linear in its cells, at the places nearest to some points; and how near those are."""
    corners = x[cells]
    found = _among_neighbours(corners, cells.shape[1] - 1, points, 1e-9 * np.ptp(x, axis=0).max())
    weights, distances = project(corners[found], points)
    return (values[cells[found]] * weights).sum(axis=1), distances


def _among_neighbours(nodes: np.ndarray, dim: int, points: np.ndarray, slack: float) -> np.ndarray:
    """For each point, the nearest of those cells that have their centres near it."""
    from scipy.spatial import KDTree

    tree, tried = KDTree(nodes.mean(axis=1), balanced_tree=False), 0
    found, left, least = np.zeros(len(points), dtype=int), np.arange(len(points)), np.full(len(points), np.inf)
    for count in (min(count, len(nodes)) for count in (4, 48)):
        candidates = tree.query(points[left], count)[1].reshape(len(left), count)
        for k in range(tried, count):
            distance = _project_on_cells(nodes[candidates[:, k]], dim, points[left])[1]
            nearer = distance < least[left]
            found[left[nearer]], least[left[nearer]] = candidates[nearer, k], distance[nearer]
            left, candidates = left[distance > slack], candidates[distance > slack]
        tried = count
    return found


def _slack(space: Space) -> float:
    return float(1e-9 * np.ptp(space.geometry.bounds, axis=0).max())


def nearest_of_all_ranks(space: Space, points: np.ndarray) -> Nearest:
    """For a few points that all ranks know. Only the nearest rank has weights, so the ranks' values add up."""
    own = nearest(space, points)
    distances, sizes = (np.array(space.comm.allgather(part)) for part in (own.distance, own.cell_size))
    winner, each = distances.argmin(axis=0), np.arange(len(points))
    weights = sparse.diags_array((winner == space.comm.rank).astype(float)) @ own.weights
    return Nearest(distances[winner, each], sizes[winner, each], weights.tocsr())


def is_off(space: Space, found: Nearest) -> np.ndarray:
    """Whether each point misses the space by more than its straight cells miss the shape that they stand for."""
    return (found.distance > 0.15 * found.cell_size + _slack(space)) & space.geometry._has_space


def check_within(space: Space, points: np.ndarray, what: str) -> None:
    """For the user's own mesh. The cells of an adapted one say nothing of how near is near."""
    found = nearest_of_all_ranks(space, points)
    for k in np.flatnonzero(is_off(space, found)):
        raise ModelError(
            f"{what} has the point {points[k].tolist()}, which is {found.distance[k]:.3g} µm away from "
            f"{space.domain.name!r}. Keep it within."
        )


def sample(space: Space, fields: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Fields (one a row) at this rank's own points, which must lie in the space. Collective."""
    slack = pad = _slack(space)
    x = space.mesh.geometry.x
    if is_curved(space.mesh):  # a cell bulges beyond its nodes
        pad += np.ptp(x[space.mesh.geometry.dofmaps[0]], axis=1).max(initial=0) / 2
    boxes = space.comm.allgather((x.min(axis=0, initial=np.inf) - pad, x.max(axis=0, initial=-np.inf) + pad))
    best, values = np.full(len(points), np.inf), np.full((len(points), len(fields)), np.nan)
    for thorough in (False, True):
        asked = [
            np.flatnonzero(((points >= low) & (points <= high)).all(axis=1) & (best > slack)) for low, high in boxes
        ]
        found = [nearest(space, theirs, thorough) for theirs in space.comm.alltoall([points[rows] for rows in asked])]
        answers = space.comm.alltoall([(one.distance, one.weights @ fields.T) for one in found])
        for rows, (distance, answer) in zip(asked, answers, strict=True):
            better = distance < best[rows]
            best[rows[better]], values[rows[better]] = distance[better], answer[better]
    return values.T
