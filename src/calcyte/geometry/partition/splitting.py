"""Splitting every cell of a geometry into equal parts. Each rank splits its own cells."""

import math
from dataclasses import replace
from itertools import permutations, product

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from calcyte.geometry.building import arguments
from calcyte.geometry.communicators import make_room_for_a_mesh
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.measures import BATCH, is_curved, reference_edges
from calcyte.geometry.partition.lattices import Lattice, positions
from calcyte.geometry.partition.local_cells import listed_by_owners, mesh_in_place, opposite_facets, physical_borders
from calcyte.geometry.partition.moving import evened
from calcyte.geometry.record import Indices
from calcyte.geometry.topology import find_borders
from calcyte.parallel import shared_errors

_MOST_PARTS = 8  # of an edge, in one pass: a finer lattice needs an element that is slow to make
_BYTES_A_NODE = 130  # for each node of each new cell, at the peak of making the mesh
# The inner diagonal of a split tetrahedron joins the middles of the edges 0-2 and 1-3, so there are three ways.
_CORNER_ORDERS = {1: [[0, 1]], 2: [[0, 1, 2]], 3: [[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]]}


def split(geometry: Geometry, factor: float, max_cells: float = math.inf) -> Geometry:
    """Cut every edge into a whole number of parts, `factor` or more."""
    passes, comm, dim = _passes(factor), geometry.comm, geometry.mesh.topology.dim
    own, width = geometry.mesh.geometry.dofmaps[0].shape
    shares = comm.allgather((MPI.Get_processor_name(), own))
    cells = sum(count for _, count in shares)
    on_this_host = sum(count for host, count in shares if host == shares[comm.rank][0]) / cells
    with shared_errors(comm):
        arguments.limit_refined_size(cells * math.prod(passes) ** dim, max_cells, _BYTES_A_NODE * width * on_this_host)
    for parts in passes:
        geometry = evened(_split_once(geometry, parts))  # a coarse mesh may have had too few cells to go round
    return geometry


def _passes(factor: float) -> list[int]:
    """Small whole numbers whose product is `factor`, or a little more."""
    left, passes = math.ceil(factor * (1 - 1e-12)), []
    while left > 1:
        passes.append(next((parts for parts in range(_MOST_PARTS, 1, -1) if left % parts == 0), 2))
        left = math.ceil(left / passes[-1])
    return passes


def _split_once(geometry: Geometry, parts: int) -> Geometry:
    old, dim = geometry.mesh, geometry.mesh.topology.dim
    degree = 2 if is_curved(old) else 1
    make_room_for_a_mesh(geometry.comm)
    lattice, way = Lattice(old, degree * parts), _best_ways(old)
    patterns = np.array([_pattern(dim, parts)[:, :, np.argsort(order)] for order in _CORNER_ORDERS[dim]])
    nodes = _nodes(patterns, degree, lattice)[way]
    cells = lattice.numbers[np.arange(len(way))[:, None, None], nodes].reshape(-1, nodes.shape[2])
    points = positions(old, lattice.owned[0], lattice.shares[lattice.owned[1]] / (degree * parts))
    del lattice, nodes
    mesh, rows = mesh_in_place(cells, points, geometry.comm)
    regions = geometry._cell_regions[rows // parts**dim]
    borders = physical_borders(find_borders(mesh, regions), mesh, geometry.periodic, geometry.symmetry, geometry.bounds)
    tagged = _inherited_tags(geometry, mesh, rows, patterns, way)
    return replace(geometry, mesh=mesh, _cell_regions=regions, _borders=borders, _tagged=tagged)


def _pattern(dim: int, parts: int) -> Indices:
    """Freudenthal's subdivision: for each corner of each part, its barycentric coordinates times `parts`.

    The simplex is taken as parts >= y[0] >= y[1] ... >= 0, and each unit cube is cut along the paths that climb it.
    The parts have the same volume, and at most three shapes. Faces are cut alike in whatever order the corners are.
    """
    steps = np.eye(dim, dtype=int)[list(permutations(range(dim)))]
    paths = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    y = (np.array(list(product(range(parts), repeat=dim)))[:, None, None] + paths).reshape(-1, dim + 1, dim)
    shares = -np.diff(y, prepend=parts, append=0)
    return shares[(shares >= 0).all(axis=(1, 2))]


def _best_ways(mesh: Mesh) -> Indices:
    """For each cell, the order of its corners that gives the new faces the least area, and so the roundest parts."""
    nodes = mesh.geometry.dofmaps[0]
    ways = np.zeros(len(nodes), dtype=np.int8)
    for start in range(0, len(nodes) if mesh.topology.dim == 3 else 0, BATCH):
        x = mesh.geometry.x[nodes[start : start + BATCH, _CORNER_ORDERS[3]]]
        spared = np.cross(x[:, :, 2] - x[:, :, 0], x[:, :, 3] - x[:, :, 1])  # the one face of three that is not made
        ways[start : start + BATCH] = (spared**2).sum(axis=2).argmax(axis=1)
    return ways


def _nodes(patterns: Indices, degree: int, lattice: Lattice) -> Indices:
    """Which points of the lattice are the nodes of each part. A curved part has one in the middle of each edge."""
    if degree == 2:
        middles = patterns[:, :, reference_edges(patterns.shape[2] - 1)].sum(axis=3)
        patterns = np.concatenate([2 * patterns, middles], axis=2)
    return (patterns[..., None, :] == lattice.shares).all(axis=-1).argmax(axis=-1).astype(np.int16)


def _inherited_tags(base: Geometry, mesh: Mesh, rows: Indices, patterns: Indices, way: Indices) -> dict[str, Indices]:
    """A facet has the tags of the old facet on which it lies."""
    old, (count, width) = opposite_facets(base.mesh), patterns.shape[1:3]
    new = np.empty((len(old), count, width), dtype=np.int32)
    new.reshape(-1, width)[rows] = opposite_facets(mesh)
    # A part's facet lies on the old one if the old corner across from that has no share in any of its corners.
    lies_on = np.moveaxis(patterns.sum(axis=2, keepdims=True) == patterns, 3, 1)  # way, old facet, part, its facet
    place = np.empty(old.max(initial=-1) + 1, dtype=np.int64)
    place[old.ravel()] = np.arange(old.size)
    tagged = {}
    for tag, facets in base._tagged.items():
        cells, sides = np.divmod(place[facets], width)
        tagged[tag] = listed_by_owners(mesh, new[cells][lies_on[way[cells], sides]])
    return tagged
