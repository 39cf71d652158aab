"""The edge nodes of second-order cells."""

import basix
import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files.contents import Contents, positions
from calcyte.geometry.measures import BATCH, SIMPLEX, reference_edges
from calcyte.geometry.record import Floats, Indices

_STRAIGHT = 1e-4  # of an edge's length. Coordinates rounded in print can put a midpoint this far off.


def with_edge_nodes(corners: Indices, contents: Contents, kept: np.ndarray) -> Indices:
    """Append the edge nodes to the corners of the `kept` cells, unless all their edges are straight."""
    dim, x = corners.shape[1] - 1, contents.coordinates
    blocks = [block for block in contents.blocks if block.dim == dim and len(block.nodes)]
    if all(block.nodes.shape[1] == dim + 1 for block in blocks):
        return corners
    ends = np.array(reference_edges(dim))
    parts = []
    for block, rows in zip(blocks, np.split(kept, np.cumsum([len(b.nodes) for b in blocks])), strict=False):
        if rows.any():
            if block.nodes.shape[1] == dim + 1:
                raise GeometryError("It mixes cells of first and second order. Mesh all regions with one order.")
            parts.append(block.nodes[rows, dim + 1 :])
    middles = positions(np.concatenate(parts), contents.node_numbers, "node")
    middles = middles[:, _basix_order(x, corners[:, ends], middles)]
    for (one, other), middle in zip(ends, middles.T, strict=True):
        a, b = x[corners[:, one]], x[corners[:, other]]
        bulge = np.linalg.norm(x[middle] - (a + b) / 2, axis=1)
        if contents.saved or not (bulge <= _STRAIGHT * np.linalg.norm(b - a, axis=1)).all():
            _check_shared(corners[:, ends], middles, len(x))
            return np.hstack([corners, middles])
    return corners


def _basix_order(x: Floats, edges: Indices, middles: Indices) -> Indices:
    """Which column of `middles` lies on each edge.

    Formats differ in this, and so do the programs that write one format, so we look where the nodes are.
    """
    some = slice(None, None, 1 + len(middles) // 1000)
    distances = np.linalg.norm(x[edges[some]].mean(axis=2)[:, :, None] - x[middles[some]][:, None], axis=3)
    order = np.median(distances, axis=0).argmin(axis=1)
    if len(set(order)) < len(order):
        raise GeometryError("Its edge nodes do not lie one on each edge. Export the mesh again, or in first order.")
    return order


def _check_shared(edges: Indices, middles: Indices, count: int) -> None:
    """Cells that share an edge must agree on its node, or there are gaps between them."""
    keys = edges.min(axis=2) * count + edges.max(axis=2)
    edge_of = np.full(count, -1)
    edge_of[middles] = keys
    known = edge_of[edge_of >= 0]
    if (edge_of[middles] != keys).any() or len(np.unique(known)) < len(known):
        raise GeometryError("Neighbouring cells disagree on their edge nodes. Export it again, or in first order.")


def folded(points: Floats, cells: Indices) -> Indices:
    """The curved cells whose Jacobian has both signs at their nodes."""
    dim = points.shape[1]
    if cells.shape[1] == dim + 1:
        return np.empty(0, dtype=np.int64)
    element = basix.create_element(basix.ElementFamily.P, SIMPLEX[dim], 2)
    gradients = np.asarray(element.tabulate(1, np.asarray(element.points)))[1:, :, :, 0].transpose(1, 0, 2)
    found = []
    for start in range(0, len(cells), BATCH):
        jacobians = np.linalg.det(gradients @ points[cells[start : start + BATCH]][:, None])
        found.append(start + np.flatnonzero(jacobians.min(axis=1) * jacobians.max(axis=1) < 0))
    return np.concatenate(found)
