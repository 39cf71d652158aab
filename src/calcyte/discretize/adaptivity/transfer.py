"""Carrying a state from one mesh to another."""

from collections.abc import Mapping

import numpy as np

from calcyte.discretize.elements.sampling import sample
from calcyte.discretize.system import System
from calcyte.model.parts import Species, Voltage


def transfer(u: np.ndarray, old: System, new: System) -> np.ndarray:
    """Interpolate each species, and keep its total."""
    old.load(u)
    moved = np.zeros(new.length)
    totals: dict[Species, float] = {}
    for domain, before in old.spaces.items():
        if species := [one for one in new.layout.species if one.domain is domain]:
            fields = np.array([old.state.values[old.layout.on(one, before)] for one in species])
            points = new.layout.nodes.x[new.layout.owned_nodes(species[0])]
            for one, values in zip(species, sample(before, fields, points), strict=True):
                moved[new.layout.block(one)] = values
            totals |= dict(zip(species, new.comm.allreduce(fields @ before.weights), strict=True))
    restore_totals(moved, new, {one: total for one, total in totals.items() if not isinstance(one, Voltage)})
    for v in new.model.parts(Voltage):  # a shift of all of it drives no current
        (before, _), (after, capacitance) = _charge(v, old, u), _charge(v, new, moved)
        moved[new.layout.block(v)] += (before - after) / capacitance
    return new.inflows.settled(moved, u[old.size :] + old.inflows.held(u))


def restore_totals(u: np.ndarray, system: System, totals: Mapping[Species, float]) -> None:
    """Give back what interpolation has lost of them, where each field is uneven."""
    layout, nodes = system.layout, system.layout.nodes
    system.load(u)
    for one, total in totals.items():
        space = system.spaces[one.domain]
        cells, values = space.dofmap.list, system.state.values[layout.on(one, space)]
        of_cells, everywhere = space.nodes[cells].ravel(), np.flatnonzero(space.covers)
        around = nodes.sum_over_ranks(np.bincount(of_cells, minlength=len(nodes))).clip(1)
        spans = np.repeat(np.ptp(values[cells], axis=1), cells.shape[1])
        uneven = nodes.sum_over_ranks(np.bincount(of_cells, spans, len(nodes))) / around
        # No node gives more than it has, so none changes its sign.
        uneven[everywhere] = np.minimum(uneven[everywhere], abs(system.state.values[layout.index(one, everywhere)]))
        held, room = system.comm.allreduce(np.array([values, uneven[space.nodes]]) @ space.weights)
        lost = total - held
        evenly = room <= abs(lost)  # as when a spot falls between the new nodes
        u[layout.block(one)] += lost / space.size if evenly else lost / room * uneven[layout.owned_nodes(one)]


def _charge(v: Voltage, system: System, u: np.ndarray) -> np.ndarray:
    """And the capacitance."""
    weights, values = system.equations.weights(v), system.scratch.spread(u)[system.layout.on(v, system.spaces[v._seat])]
    return np.asarray(system.comm.allreduce(np.array([weights @ values, weights.sum()])))
