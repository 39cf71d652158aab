"""The edge nodes of second-order cells."""

import basix
import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files.contents import Block, Contents
from calcyte.geometry.measures import SIMPLEX, reference_edges
from calcyte.geometry.partition import slices
from calcyte.geometry.record import Floats, Indices

_STRAIGHT = 1e-4  # of an edge's length. Coordinates rounded in print can put a midpoint this far off.


def with_edge_nodes(corners: Indices, contents: Contents, blocks: list[Block], kept: np.ndarray) -> Indices:
    """Append the edge nodes to the corners of the blocks' `kept` cells, unless all their edges are straight."""
    dim, x, comm = corners.shape[1] - 1, contents.coordinates, contents.comm
    if all(block.nodes.shape[1] == dim + 1 for block in blocks):
        return corners
    ends = np.array(reference_edges(dim))
    parts = []
    for block, rows in zip(blocks, np.split(kept, np.cumsum([len(b.nodes) for b in blocks])), strict=False):
        if slices.anywhere(comm, rows):
            if block.nodes.shape[1] == dim + 1:
                raise GeometryError("It mixes cells of first and second order. Mesh all regions with one order.")
            parts.append(block.nodes[rows, dim + 1 :])
    middles = contents.rows_of(np.concatenate(parts))
    middles = middles[:, _basix_order(x, corners[:, ends], middles, comm)]
    for (one, other), middle in zip(ends, middles.T, strict=True):
        a, b = slices.fetch(comm, x, corners[:, one]), slices.fetch(comm, x, corners[:, other])
        bulge = np.linalg.norm(slices.fetch(comm, x, middle) - (a + b) / 2, axis=1)
        if contents.saved or slices.anywhere(comm, ~(bulge <= _STRAIGHT * np.linalg.norm(b - a, axis=1))):
            _check_shared(corners[:, ends], middles, len(x), comm)
            return np.hstack([corners, middles])
    return corners


def _basix_order(x: Floats, edges: Indices, middles: Indices, comm: MPI.Comm) -> Indices:
    """Which column of `middles` lies on each edge.

    Formats differ in this, and so do the programs that write one format, so we look where the nodes are.
    """
    some = slice(None, None, 1 + comm.allreduce(len(middles)) // 1000)
    halfway, nodes = slices.fetch(comm, x, edges[some]).mean(axis=2), slices.fetch(comm, x, middles[some])
    distances = np.concatenate(comm.allgather(np.linalg.norm(halfway[:, :, None] - nodes[:, None], axis=3)))
    order = np.median(distances, axis=0).argmin(axis=1)
    if len(set(order)) < len(order):
        raise GeometryError("Its edge nodes do not lie one on each edge. Export the mesh again, or in first order.")
    return order


def _check_shared(edges: Indices, middles: Indices, own_nodes: int, comm: MPI.Comm) -> None:
    """Cells that share an edge must agree on its node, or there are gaps between them."""
    route, nodes = slices.to_holders(comm, own_nodes, middles.ravel())
    keys = route.send((edges.min(axis=2) * comm.allreduce(own_nodes) + edges.max(axis=2)).ravel())
    edge_of = np.full(own_nodes, -1)
    edge_of[nodes] = keys
    known = slices.with_their_equals(comm, edge_of[edge_of >= 0])
    if slices.anywhere(comm, (edge_of[nodes] != keys).any() or len(np.unique(known)) < len(known)):
        raise GeometryError("Neighbouring cells disagree on their edge nodes. Export it again, or in first order.")


def folded(points: Floats, cells: Indices, comm: MPI.Comm) -> np.ndarray:
    """Which curved cells have a Jacobian of both signs at their nodes."""
    dim, found = points.shape[1], np.zeros(len(cells), dtype=bool)
    if cells.shape[1] == dim + 1:
        return found
    element = basix.create_element(basix.ElementFamily.P, SIMPLEX[dim], 2)
    gradients = np.asarray(element.tabulate(1, np.asarray(element.points)))[1:, :, :, 0].transpose(1, 0, 2)
    for batch in slices.batches(comm, len(cells)):
        jacobians = np.linalg.det(gradients @ slices.fetch(comm, points, cells[batch])[:, None])
        found[batch] = jacobians.min(axis=1) * jacobians.max(axis=1) < 0
    return found
