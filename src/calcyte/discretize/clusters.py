"""Clusters of channels on a mesh: what they sense, and the source that they make."""

from itertools import product
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from calcyte.discretize.elements.layout import Layout
from calcyte.discretize.elements.sampling import is_off, nearest_of_all_ranks
from calcyte.discretize.elements.spaces import Space
from calcyte.errors import ModelError
from calcyte.geometry.measures import sizes
from calcyte.model.channels import Channels
from calcyte.model.parts import Species
from calcyte.model.symbolic.expressions import at, evaluate, symbols
from calcyte.model.symbolic.symbols import T
from calcyte.parallel import warn

_SAMPLES = 5  # along each edge of a cell


class Clusters:
    """One set of channels. It meets `stepping.problem.ChannelSet`.

    The source of a cluster with N open channels is the N·π·radius² of membrane that is nearest to
    it. That is a disc where the membrane is flat, and it has the right area on any mesh.
    """

    def __init__(self, channels: Channels, space: Space, layout: Layout, acts: bool) -> None:
        self.channels, self._space, self._layout = channels, space, layout
        self.name, self.acts = channels.name, acts
        self.counts = [cluster.channels for cluster in channels.clusters]
        self.schedules = [cluster.schedule for cluster in channels.clusters]
        self.states, self.subunits, self.needed = channels.states, channels.subunits, channels.needed
        self.transitions, self.open = list(channels.transitions), channels.open
        if space.degree != 1 or space.dim == 3:
            raise ModelError(f"The channels {self.name!r} need elements of degree 1, on a membrane or in a 2D sheet.")
        found = nearest_of_all_ranks(space, np.array([cluster.position for cluster in channels.clusters]))
        self._found, self.positions = found, space.comm.allreduce(found.weights @ space.x)
        self.cell_sizes, self._weights = found.cell_size, found.weights
        self._sensed = symbols([*channels.transitions.values(), *channels.initial, channels.level], Species)
        self.has_sign = np.array([one._has_sign for one in self._sensed], dtype=bool)
        self._node_areas = layout.nodes.sum_over_ranks(np.bincount(space.nodes, space.weights, len(layout.nodes)))
        self.conducting = np.zeros(len(space))
        self._open = np.zeros(len(self.counts), dtype=int)
        self._sources: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def check(self, adaptive: bool) -> None:
        """On the user's own mesh: that each cluster lies on it, and that its cells can show a pore."""
        for k in np.flatnonzero(is_off(self._space, self._found)):
            raise ModelError(
                f"Cluster {k} of {self.name!r}, at {list(self.channels.clusters[k].position)}, is "
                f"{self._found.distance[k]:.3g} µm away from {self._space.domain.name!r}. Place it there."
            )
        k, radius = self.cell_sizes.argmax(), self.channels.radius
        senses_a_peak = not (self._sensed and self.has_sign.all())
        if self.acts and senses_a_peak and self._space.geometry._is_cable:
            warn(
                self._space.comm,
                f"On a cable the channels {self.name!r} sense the mean across the branch, which is far below the "
                "calcium at an open pore. Their current is right. For puffs, run a 3D piece with cc.Adaptive().",
            )
        elif self.acts and senses_a_peak and not adaptive and self.cell_sizes[k] > 1.5 * radius:
            warn(
                self._space.comm,
                f"The cells at cluster {k} of {self.name!r} are {self.cell_sizes[k]:.3g} µm wide, and a pore's "
                f"radius is {radius:.3g} µm. Its current is right, but the calcium that it senses is too low. Pass "
                "adapt=cc.Adaptive(), or build the geometry with refine=[(position, h)].",
            )

    def sense(self, state: np.ndarray) -> np.ndarray:
        """This rank's share of each sensed species at each cluster, from a state with its ghosts."""
        shares = [self._weights @ state[self._layout.on(one, self._space)] for one in self._sensed]
        return np.reshape(shares, (len(self._sensed), len(self.counts)))

    def rates(self, times: np.ndarray, sensed: np.ndarray) -> np.ndarray:
        return self._evaluate(list(self.channels.transitions.values()), times, sensed)

    def chances(self, times: np.ndarray, sensed: np.ndarray) -> np.ndarray:
        return self._evaluate(self.channels.initial, times, sensed)

    def levels(self, times: np.ndarray, sensed: np.ndarray) -> np.ndarray:
        return self._evaluate([self.channels.level], times, sensed)[0]

    def _evaluate(self, expressions: list[Expr], times: np.ndarray, sensed: np.ndarray) -> np.ndarray:
        values: dict[Any, Any] = dict(zip(self._sensed, sensed, strict=True)) | at(self.positions[:, None]) | {T: times}
        found = np.empty((len(expressions), len(self.counts), len(times)))
        for row, expression in zip(found, expressions, strict=True):
            row[:] = evaluate(expression, values)
        return found

    def set_open(self, counts: np.ndarray) -> None:
        """Collective: all ranks pass the same counts."""
        if np.array_equal(counts, self._open):
            return
        self._open = counts.copy()
        self.conducting[:] = 0
        for cluster in np.flatnonzero(counts).tolist():
            if cluster not in self._sources:
                self._sources[cluster] = self._source(cluster)
            dofs, by_count = self._sources[cluster]
            self.conducting[dofs] += by_count[counts[cluster] - 1]

    def _source(self, cluster: int) -> tuple[np.ndarray, np.ndarray]:
        """Degrees of freedom, and the conducting part at each for 1, 2, ... open channels."""
        space, nodes = self._space, self._layout.nodes
        areas = np.pi * self.channels.radius**2 * np.arange(1, self.counts[cluster] + 1)
        if areas[-1] > space.size and not self.acts:  # they are only counted, so they may overlap
            return np.arange(len(space)), areas[:, None] / space.size
        if areas[-1] > space.size:
            raise ModelError(f"Cluster {cluster} of {self.name!r} is larger than {space.domain.name!r}.")
        dofs, shapes, distances, weights = self._samples(cluster, areas[-1])
        # Samples at one distance are taken together, so that the order of the ranks does not count.
        rings, ring = np.unique(np.concatenate(space.comm.allgather(distances)), return_inverse=True)
        widths = np.bincount(ring, np.concatenate(space.comm.allgather(weights)))
        left = (areas[:, None] - (np.cumsum(widths) - widths)).clip(0, widths)
        taken = (left / np.where(widths > 0, widths, 1))[:, np.searchsorted(rings, distances)]  # a joint has no area
        touched = np.flatnonzero(
            nodes.sum_over_ranks(np.bincount(space.nodes[dofs].ravel(), minlength=len(nodes)))[space.nodes]
        )
        by_count = []
        for part in taken:
            loads = np.bincount(space.nodes[dofs].ravel(), ((part * weights)[:, None] * shapes).ravel(), len(nodes))
            by_count.append(nodes.sum_over_ranks(loads)[space.nodes[touched]] / self._node_areas[space.nodes[touched]])
        return touched, np.array(by_count)

    def _samples(self, cluster: int, area: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Points in this rank's cells near a cluster: their nodes, shape functions, distances and areas."""
        space, centre = self._space, self.positions[cluster]
        cells = space.dofmap.list
        corners = space.x[cells]
        gap = np.linalg.norm((corners.min(axis=1) - centre).clip(0) + (centre - corners.max(axis=1)).clip(0), axis=1)
        lattice = [point for point in product(range(_SAMPLES), repeat=space.dim + 1) if sum(point) == _SAMPLES - 1]
        shapes = (np.array(lattice) + 1 / (space.dim + 1)) / _SAMPLES
        reach = np.sqrt(area / np.pi)
        while True:
            near = np.flatnonzero(gap <= 1.2 * reach)
            x = shapes @ corners[near]
            weights = np.broadcast_to(
                (sizes(corners[near]) * space.scales[near])[:, None] / len(shapes) * space.geometry.weight(x[..., 0]),
                x.shape[:2],
            )
            distances = np.round(np.linalg.norm(x - centre, axis=2) / self.channels.radius, 9)
            if space.comm.allreduce(weights[distances * self.channels.radius <= 1.2 * reach].sum()) >= area * (
                1 - 1e-9
            ):
                dofs = np.repeat(cells[near], len(shapes), axis=0)
                return dofs, np.tile(shapes, (len(near), 1)), distances.ravel(), weights.ravel()
            reach *= 2
