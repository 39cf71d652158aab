"""Which nodes are coupled, and how strongly. Multigrid merges those that transport ties most closely."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from calcyte.discretize.assembly.matrices import Block, distributed, join
from calcyte.discretize.assembly.operators import Operators


def graphs(system: Operators) -> Iterator[tuple[list[int], PETSc.Mat]]:
    """The blocks of each domain, and the transport of the fastest. Its diagonal has no meaning."""
    layout, comm, transport = system.layout, system.comm, system.stiffness
    if system.transport:
        transport = transport + join(_by_distance(system), transport.shape, system.held)
    domains = defaultdict(list)
    for k, one in enumerate(layout.species):
        domains[one.domain].append(k)
    blocks, counts = layout.spread(np.arange(len(layout.species), dtype=np.int32)), np.diff(layout.starts)
    speeds = comm.allreduce(np.bincount(blocks, abs(transport.diagonal()), len(counts)))
    fastest = {max(group, key=speeds.__getitem__): group for group in domains.values()}
    offsets = comm.scan(counts) - counts - layout.starts[:-1]
    within_block = system.scratch.spread(np.arange(layout.owned) + offsets.repeat(counts)).astype(np.int32)
    nodes, moves = layout.nodes_of_values, np.isin(blocks, [k for k in fastest if speeds[k]])

    for k, group in fastest.items():
        rows = np.flatnonzero(blocks == k)
        if speeds[k]:
            graph = transport[rows][:, rows]
        else:  # what does not move is merged as its neighbours at the same nodes are
            beside = np.flatnonzero(moves & np.isin(nodes, nodes[rows]))
            shape = layout.local, nodes.max(initial=0) + 1
            at_node = sparse.csr_array((np.ones(layout.local), nodes, np.arange(layout.local + 1)), shape)
            same = at_node[rows] @ at_node[beside].T
            graph = same @ -abs(transport[beside][:, beside]) @ same.T
        graph = (graph + graph.T).tocsr()  # since held rows were empty
        graph.sort_indices()
        yield group, distributed(graph, within_block[rows], counts[k], comm)


def _by_distance(system: Operators) -> Iterator[Block]:
    """A stand-in for transport that changes. With its present values, a resumed run would merge other nodes."""
    for term in system.transport:
        x, space = system.points(term.forms).x, term.forms.space
        for slope in (slope for slope in term.slopes if slope.species in term.changes):
            squares = ((x[slope.rows] - x[slope.columns]) ** 2).sum(axis=1)
            index = system.layout.on(slope.species, space)
            yield index[slope.rows], index[slope.columns], -1 / np.where(squares > 0, squares, -1e-30)
