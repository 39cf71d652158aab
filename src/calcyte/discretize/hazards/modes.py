"""How a small disturbance would grow near some nodes, if the cell around each were as it is there.

For a disturbance whose squared wave number is the part κ of the mesh's own, the species at a node obey

    δu' = (uniform + √κ · layer − κ · transport) δu

`uniform` spreads a membrane's flux over the whole compartment, and `layer` confines it to the depth that the
disturbance reaches. All three are read off the entries of the Jacobian that join a node with itself.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from calcyte.discretize.assembly.equations import Equations
from calcyte.discretize.assembly.terms import Term
from calcyte.discretize.elements.layout import Layout
from calcyte.discretize.elements.spaces import Space

_MOST_NODES = 32


@dataclass(frozen=True)
class Coupling:
    """How one slope at each of some nodes moves one species there."""

    rows: np.ndarray  # of the species that is moved
    columns: np.ndarray  # of the one that moves it
    slots: np.ndarray  # where the slope stands
    factors: np.ndarray  # of the slope in the Jacobian
    spread: np.ndarray | None  # its factor in a uniform disturbance, or None for transport


def couplings_of(
    terms: Sequence[Term], transport: Sequence[Term], equations: Equations, layout: Layout
) -> Iterator[Coupling]:
    """The slopes of the terms stand one after another."""
    start = 0
    for term in terms:
        space = term.forms.space
        mass = equations.nodal_mass(term.forms)
        for slope in term.slopes:
            own = np.flatnonzero(slope.rows == slope.columns)
            dofs, slots, start = slope.rows[own], start + slope.slots[own], start + slope.size
            for species, count in term.changes.items():
                rows, columns = (layout.on(one, space)[dofs] for one in (species, slope.species))
                factors, ratio = count * slope.factors[own], space.size / equations.forms[species.domain].space.size
                yield Coupling(
                    rows, columns, slots, factors, None if term in transport else ratio * factors / mass[dofs]
                )


class LocalModes:
    """Of the `blocks` that act back on themselves. `longest_wave` is the least κ that fits into the cell."""

    def __init__(
        self,
        layout: Layout,
        spaces: Iterable[Space],
        couplings: Sequence[Coupling],
        stiffness: sparse.csr_array,
        mass: np.ndarray,
        in_loops: np.ndarray,
    ) -> None:
        self.blocks, space = np.flatnonzero(in_loops), max(spaces, key=lambda space: space.dim)
        spacing = layout.comm.allreduce(abs(space.weights).min(initial=np.inf), min) ** (1 / max(space.dim, 1))
        self.longest_wave = float(
            np.clip(spacing / np.linalg.norm(np.ptp(space.geometry.bounds, axis=0)), 1e-4, 1) ** 2
        )
        count, node_of = len(self.blocks), layout.nodes_of_values()
        place = layout.spread(np.where(in_loops, np.cumsum(in_loops) - 1, -1).astype(np.int32))
        steady = stiffness.tocoo()
        own = node_of[steady.row] == node_of[steady.col]
        constant = Coupling(steady.row[own], steady.col[own], np.full(own.sum(), -1), -steady.data[own], None)
        self._slopes: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}
        entries = []
        for one in (constant, *couplings):
            keep = (place[one.rows] >= 0) & (place[one.columns] >= 0) & (mass[one.rows] > 0) & (one.factors != 0)
            rows, slots = one.rows[keep], one.slots[keep].astype(np.int32)
            nodal, pairs = one.factors[keep] / mass[rows], place[rows] * count + place[one.columns[keep]]
            spread = 0 * nodal if one.spread is None else one.spread[keep]
            factors = [spread, 0 * nodal, -nodal] if one.spread is None else [spread, nodal - spread, 0 * nodal]
            entries.append((node_of[rows], pairs, slots, np.array(factors).T))
            if one is not constant and len(rows):
                self._slopes[slots[0], len(slots)] = (node_of[rows], slots)
        nodes, *rest = (np.concatenate(part) for part in zip(*entries, strict=True))
        order = np.argsort(nodes, kind="stable")
        self._pairs, self._slots, self._factors = (part[order] for part in rest)
        self._starts = np.searchsorted(nodes[order], np.arange(len(layout.nodes) + 1)).astype(np.int32)
        # So many that their eigenvalues cost less than a step.
        self._budget = int(np.clip(layout.owned / max(count, 1) ** 2, 2, _MOST_NODES))
        kinds = {(nodes[0], nodes[-1], len(nodes)): nodes for nodes, _ in self._slopes.values()}
        each = max(self._budget // 2 // max(len(kinds), 1), 1)
        self._evenly = [node for nodes in kinds.values() for node in nodes[_evenly(len(nodes), each)].tolist()]

    def matrices(self, slopes: np.ndarray) -> np.ndarray:
        """`uniform`, `layer` and `transport` at each of this rank's nodes where a slope is extreme, and some others."""
        chosen = set()
        for nodes, slots in self._slopes.values():
            values = slopes[slots]
            chosen |= {nodes[values.argmin()], nodes[values.argmax()]}
        extreme = np.array(sorted(chosen), dtype=int)
        nodes = np.union1d(extreme[_evenly(len(extreme), self._budget)], self._evenly).astype(int)
        lengths, count = self._starts[nodes + 1] - self._starts[nodes], len(self.blocks)
        entries = np.arange(lengths.sum()) + np.repeat(self._starts[nodes] - np.cumsum(lengths) + lengths, lengths)
        slots = self._slots[entries]
        values = self._factors[entries] * np.where(slots < 0, 1, slopes[slots] if len(slopes) else 0)[:, None]
        keys = np.repeat(np.arange(len(nodes)), lengths) * count**2 + self._pairs[entries]
        found = np.array([np.bincount(keys, part, len(nodes) * count**2) for part in values.T])
        return found.reshape(3, len(nodes), count, count)


def _evenly(count: int, most: int) -> np.ndarray:
    return np.arange(count) if count <= most else ((np.arange(most) + 0.5) * count / most).astype(int)
