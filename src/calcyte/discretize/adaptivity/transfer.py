"""Carrying a state from one mesh to another."""

import numpy as np

from calcyte.discretize.elements.sampling import sample
from calcyte.discretize.system import System


def transfer(u: np.ndarray, old: System, new: System) -> np.ndarray:
    """Interpolate each species, and give back what that lost of its total where the field is uneven."""
    old.load(u)
    moved = np.append(np.zeros(new.size), u[old.size :])
    for domain, space in new.spaces.items():
        if not (species := [one for one in new.layout.species if one.domain is domain]):
            continue
        before, nodes = old.spaces[domain], new.layout.nodes
        fields = np.array([old.state.values[old.layout.on(one, before)] for one in species])
        owned = new.layout.owned_nodes(species[0])
        for one, values in zip(species, sample(before, fields, nodes.x[owned]), strict=True):
            moved[new.layout.block(one)] = values
        new.load(moved)
        cells = space.dofmap.list
        of_cells, everywhere = space.nodes[cells].ravel(), np.flatnonzero(space.covers)
        around = nodes.sum_over_ranks(np.bincount(of_cells, minlength=len(nodes))).clip(1)
        for one, field in zip(species, fields, strict=True):
            values = new.state.values[new.layout.on(one, space)]
            spans = np.repeat(np.ptp(values[cells], axis=1), cells.shape[1])
            uneven = nodes.sum_over_ranks(np.bincount(of_cells, spans, len(nodes))) / around
            # No node gives more than it has, so none changes its sign.
            uneven[everywhere] = np.minimum(
                uneven[everywhere], abs(new.state.values[new.layout.index(one, everywhere)])
            )
            lost, room = new.comm.allreduce(
                np.array([before.weights @ field - space.weights @ values, space.weights @ uneven[space.nodes]])
            )
            evenly = room <= abs(lost)  # as when a spot falls between the new nodes
            moved[new.layout.block(one)] += lost / space.size if evenly else lost / room * uneven[owned]
    return moved
