"""Putting together what was stored apart: the pieces of a mesh, or a mesh and its tags."""

from dataclasses import replace
from typing import Any

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files.contents import Block, Contents, Unsliceable
from calcyte.geometry.partition.slices import anywhere, fetch
from calcyte.geometry.record import Floats, Indices


def welded(contents: Contents) -> tuple[Contents, int]:
    """Make one node of those that differ only by round-off, and count the nodes that went."""
    x = contents.coordinates
    pairs = _tree(x).query_pairs(1e-9 * np.ptp(x, axis=0).max(), output_type="ndarray")
    survivor = np.arange(len(x))
    np.minimum.at(survivor, pairs[:, 1], pairs[:, 0])
    blocks = _renumbered(contents, contents.node_numbers[survivor])
    return replace(contents, blocks=blocks), int(np.count_nonzero(survivor != np.arange(len(x))))


def on_nodes_of(mesh: Contents, other: Contents, name: str) -> list[Block]:
    """The blocks of `other`, in the node numbers of `mesh`."""
    if not anywhere(mesh.comm, not np.array_equal(mesh.coordinates, other.coordinates)):
        return _renumbered(other, mesh.node_numbers)
    if mesh.comm.size > 1:
        raise Unsliceable
    distance, nearest = _tree(mesh.coordinates).query(_finite(other.coordinates))
    # One of the two may have been stored in single precision.
    found = distance <= 1e-6 * np.abs(mesh.coordinates).max()
    blocks = _renumbered(other, np.where(found, mesh.node_numbers[nearest], -1))
    if any((block.nodes < 0).any() for block in blocks):
        raise GeometryError(f"{name} has nodes that the mesh lacks, so it is another mesh. Keep one mesh to a file.")
    return blocks


def _renumbered(contents: Contents, numbers: Indices) -> list[Block]:
    return [replace(b, nodes=fetch(contents.comm, numbers, contents.rows_of(b.nodes))) for b in contents.blocks]


def _tree(points: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(_finite(points))


def _finite(points: Floats) -> Floats:
    if not np.isfinite(points).all():
        raise GeometryError("A node has a coordinate that is not a finite number. Export the mesh again.")
    return points
