"""How a small disturbance would grow near some nodes, if the cell around each were as it is there.

For a disturbance whose squared wave number is the part κ of the mesh's own, the species at a node obey

    δu' = (uniform + √κ · layer − κ · transport) δu

`uniform` spreads a membrane's flux over the whole compartment, and `layer` confines it to the depth that the
disturbance reaches. All three are read off the entries of the Jacobian that join a node with itself.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from calcyte.discretize.assembly.matrices import entries_of
from calcyte.discretize.assembly.operators import Operators
from calcyte.discretize.assembly.terms import Slope, Term

_MOST_NODES = 32


class _Group(NamedTuple):
    """Slopes that share their weights, and so join each of the same `nodes` with itself."""

    nodes: np.ndarray
    slots: np.ndarray  # where a slope stands for each node, from its start
    factors: np.ndarray  # of a slope in the Jacobian, for each node
    starts: np.ndarray  # of the slopes
    changes: np.ndarray  # for each block, how each slope moves it
    by: np.ndarray  # for each slope, a 1 at the block by which it is taken
    spread: tuple[np.ndarray, np.ndarray] | None  # by node and by block, in a uniform disturbance; None for transport


class LocalModes:
    """Of the `blocks` that act back on themselves. `longest_wave` is the least κ that fits into the cell.

    The slopes of the terms stand one after another.
    """

    def __init__(self, system: Operators, terms: Sequence[Term]) -> None:
        layout, in_loops = system.layout, system.smoothing.feedback.in_loops
        self.blocks, space = np.flatnonzero(in_loops), max(system.spaces.values(), key=lambda space: space.dim)
        spacing = layout.comm.allreduce(float(abs(space.weights).min(initial=np.inf)), MPI.MIN) ** (
            1 / max(space.dim, 1)
        )
        extent = np.linalg.norm(np.ptp(space.geometry.bounds, axis=0))
        self._is_mixed_across = space.geometry._is_cable  # so a flux has no layer, and no cell's size is its length
        self.longest_wave = float(np.clip(0 if self._is_mixed_across else spacing / extent, 1e-4, 1) ** 2)
        self._node_of, self._stiffness = layout.nodes_of_values, system.stiffness
        self._mass = system.mass_diagonal if layout.comm.size == 1 else system.mass_matrix.diagonal()
        self._count = self._node_of.max(initial=0) + 1  # of the nodes
        self._place = layout.spread(np.where(in_loops, np.cumsum(in_loops) - 1, -1).astype(np.int32))  # among `blocks`
        self._groups = [group for group in _groups(system, terms, self.blocks) if len(group.nodes)]
        count = max(len(self.blocks), 1)  # So many nodes are chosen that their eigenvalues cost less than a step.
        self._budget = int(np.clip(layout.owned / count**2 * min(1, 8 / count), 2, _MOST_NODES))
        kinds = {(one.nodes[0], one.nodes[-1], len(one.nodes)): one.nodes for one in self._groups}
        each = max(self._budget // 2 // max(len(kinds), 1), 1)
        self._evenly = [node for nodes in kinds.values() for node in nodes[_evenly(len(nodes), each)].tolist()]

    def matrices(self, slopes: np.ndarray, ignored: np.ndarray | None) -> np.ndarray:
        """`uniform`, `layer` and `transport` at each of this rank's nodes where a slope is extreme, and some others.

        It passes over the nodes of the values that are `ignored`.
        """
        nodes, count = self._chosen(slopes, ignored), len(self.blocks)
        number = np.full(self._count, -1, dtype=np.int32)
        number[nodes] = np.arange(len(nodes))
        uniform, layer, transport = found = np.zeros((3, len(nodes), count, count))
        rows = np.flatnonzero((number >= 0)[self._node_of])
        rows = rows[(self._place[rows] >= 0) & (self._mass[rows] > 0)]
        per_mass = np.zeros((len(nodes), count, 1))
        per_mass[number[self._node_of[rows]], self._place[rows], 0] = 1 / self._mass[rows]

        entries, lengths = entries_of(self._stiffness, rows)
        rows, columns = rows.repeat(lengths), self._stiffness.indices[entries]
        own = (self._node_of[rows] == self._node_of[columns]) & (self._place[columns] >= 0)
        places = number[self._node_of[rows[own]]], self._place[rows[own]], self._place[columns[own]]
        np.add.at(transport, places, self._stiffness.data[entries[own]])
        for group in self._groups:
            here = np.flatnonzero(number[group.nodes] >= 0)
            at, values = number[group.nodes[here]], slopes[group.slots[here, None] + group.starts]
            moves = (group.factors[here, None] * values)[:, None] * group.changes @ group.by
            if group.spread is None:
                np.subtract.at(transport, at, moves)
            else:
                np.add.at(layer, at, moves)
                np.add.at(uniform, at, moves * group.spread[0][here, None, None] * group.spread[1][:, None])
        found[1:] *= per_mass
        uniform[:] = layer if self._is_mixed_across else uniform * (per_mass > 0)
        layer -= uniform
        return found

    def _chosen(self, slopes: np.ndarray, ignored: np.ndarray | None) -> np.ndarray:
        chosen, heeded = set(), np.ones(self._count, dtype=bool)
        if ignored is not None:
            heeded[self._node_of[ignored]] = False
        for group in self._groups:
            kept = slice(None) if ignored is None else heeded[group.nodes]
            nodes, slots = group.nodes[kept], group.slots[kept]
            starts = group.starts[_evenly(len(group.starts), max(4 * self._budget, _MOST_NODES) * bool(len(nodes)))]
            for start in starts.tolist():
                values = slopes[start:].take(slots)
                chosen |= {nodes[values.argmin()], nodes[values.argmax()]}
        extreme = np.array(sorted(chosen), dtype=int)
        nodes = np.union1d(extreme[_evenly(len(extreme), self._budget)], self._evenly).astype(int)
        return nodes[heeded[nodes]]


def _groups(system: Operators, terms: Sequence[Term], blocks: np.ndarray) -> Iterator[_Group]:
    layout, start = system.layout, 0
    looped = [layout.species[k] for k in blocks]
    sizes = system.equations.capacities[blocks]
    members: dict[Any, list[tuple[Term, Slope, int]]] = defaultdict(list)
    for term in terms:
        for slope in term.slopes:
            if slope.species in set(looped) and term.changes.keys() & looped:
                members[id(slope.factors), term.forms].append((term, slope, start))
            start += slope.size
    for alike in members.values():
        term, slope, _ = alike[0]
        space, own = term.forms.space, np.flatnonzero((slope.rows == slope.columns) & (slope.factors != 0))
        dofs = slope.rows[own]
        spread = 1 / system.equations.nodal_mass(term.forms)[layout.dofs(space)][dofs], space.size / sizes
        yield _Group(
            nodes=layout.nodes_of_values[layout.on(slope.species, space)[dofs]],
            slots=slope.slots[own],
            factors=slope.factors[own],
            starts=np.array([start for *_, start in alike]),
            changes=np.array([[term.changes.get(one, 0) for term, *_ in alike] for one in looped]),
            by=np.array([[slope.species is one for one in looped] for _, slope, _ in alike], dtype=float),
            spread=None if term in system.transport else spread,
        )


def _evenly(count: int, most: int) -> np.ndarray:
    return np.arange(count) if count <= most else ((np.arange(most) + 0.5) * count / most).astype(int)
