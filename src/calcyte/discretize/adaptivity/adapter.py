"""Meshes that follow the solution."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from calcyte.discretize.discretization import Discretization
from calcyte.discretize.elements.spaces import Space
from calcyte.errors import ModelError
from calcyte.geometry.partition.refinement import SLACK, MeshArrays, SizeTarget, longest_edge, refined, to_geometry
from calcyte.model.channels import Channels
from calcyte.model.parts import Membrane, Species
from calcyte.model.symbolic.symbols import number, positive
from calcyte.model.symbolic.units import LENGTH, PURE

_FLOOR = 1e-2  # as in the control of steps, small values are measured against this part of their species' scale


@dataclass(frozen=True)
class Adaptive:
    """Refine the geometry's mesh where the solution bends, and let it go back where it no longer does.

    A step whose end needs a finer mesh is taken again on one.

    Args:
        tolerance: The error of interpolation that is aimed at, as a part of each value.
        min_h: The smallest cell size. By default 1/32 of the largest, or a third of a channel's radius.
        species: Those to follow. By default, all that move.
        margin: How far beyond the need to refine, in µm. A travelling front needs fewer new meshes with more.
        max_cells: The run stops, and keeps what it has, rather than pass this.
    """

    tolerance: float = 1e-2
    _: KW_ONLY
    min_h: Any = None
    species: Sequence[Species] | None = None
    margin: Any = 0.0
    max_cells: float = 5e6

    def __post_init__(self) -> None:
        positive(self.tolerance, PURE, "The tolerance of Adaptive")
        positive(self.max_cells, PURE, "max_cells")
        object.__setattr__(self, "min_h", None if self.min_h is None else positive(self.min_h, LENGTH, "min_h"))
        object.__setattr__(self, "margin", abs(number(self.margin, LENGTH, "margin")))


@dataclass(frozen=True)
class Demand:
    """What a state asks of a mesh."""

    targets: list[SizeTarget]
    edges: float  # about how many it calls for, over all ranks
    is_unmet: bool  # by the mesh that it is on


class Adapter:
    """Decides when a run needs a new mesh, and makes it from the base."""

    def __init__(self, settings: Adaptive, base: Discretization) -> None:
        self._settings, self._base, geometry = settings, base, base.geometry
        if geometry._is_cable:
            raise ModelError("A cable does not adapt. Leave `adapt` out, and give it a smaller h, which costs little.")
        self._tags = list(dict.fromkeys(one.tag for one in base.model.parts(Membrane) if one.tag is not None))
        if len(self._tags) > 62:
            raise ModelError("Adaptive meshes keep up to 62 facet tags. Join some patches.")
        species = base.layout.species
        chosen = [base.own(one) for one in settings.species or ()] or [one for one in species if one.mobile] or species
        self._followed = [one for one in chosen if base.spaces[one.domain].dim]
        self._largest = longest_edge(geometry)
        radii = [channels.radius / 3 for channels in base.model.parts(Channels)]
        self._smallest = settings.min_h or min(self._largest / 32, *radii, math.inf)
        self._limit = 2 * settings.tolerance
        self.need = 0.0  # the edges that the solution called for when the mesh was made
        self.active = [np.zeros(len(one.counts), dtype=bool) for one in base.system.channels]  # under the present mesh

    def snapshot(self) -> dict[str, Any]:
        return {"need": float(self.need), "active": [active.tolist() for active in self.active]}

    def restore(self, saved: dict[str, Any]) -> None:
        self.need, self.active = saved["need"], [np.array(active, dtype=bool) for active in saved["active"]]

    def channels_need_mesh(self, discrete: Discretization, counts: list[np.ndarray]) -> bool:
        wanted = SLACK * self._smallest
        return any(
            one.acts and (one.cell_sizes[count > 0] > max(one.channels.radius, wanted)).any()
            for one, count in zip(discrete.system.channels, counts, strict=True)
        )

    def adapted(
        self, discrete: Discretization, u: np.ndarray, scales: np.ndarray, counts: list[np.ndarray]
    ) -> Discretization | None:
        """A better discretization for this state, finer or coarser, or None if the present one will do."""
        demand = self.demand(discrete, u, scales, counts)
        if demand.is_unmet or demand.edges < 0.4 * self.need or self.channels_need_mesh(discrete, counts):
            return self.meeting([demand], counts)
        return None

    def is_too_coarse(self, discrete: Discretization, u: np.ndarray, scales: np.ndarray) -> bool:
        """Whether this state has too large an error on an edge that can still be halved."""
        return self._can_mend(discrete, self._errors(discrete, u, scales))

    def demand(self, discrete: Discretization, u: np.ndarray, scales: np.ndarray, counts: list[np.ndarray]) -> Demand:
        """What this state asks of a mesh. Channels count if they have been open under the present one."""
        found, targets, edges = self._errors(discrete, u, scales), [], 0.0
        for space, errors in found.items():
            indicator = discrete.indicator(space)
            # An edge at the limit is halved, so that the new mesh has room for the solution to change.
            parts = (self._limit / (errors + 1e-30)) ** (1 / (space.degree + 1)) / 2
            wanted = np.maximum(indicator.lengths * parts.clip(1 / 4), self._smallest)
            edges += ((indicator.lengths / np.minimum(wanted, self._largest)) ** space.dim).sum()
            useful = SLACK * wanted < 2 * self._largest
            points, octaves = indicator.middles[useful], np.log2(wanted[useful] / self._smallest).astype(int)
            for octave in np.unique(octaves):
                size = self._smallest * 2.0**octave
                targets.append(SizeTarget(size, size + self._settings.margin, points[octaves == octave]))
        for one, active, count in zip(discrete.system.channels, self.active, counts, strict=True):
            active |= count > 0
            size = max(self._smallest, one.channels.radius / 2)
            targets.append(SizeTarget(size, 1.5 * one.channels.radius, one.positions[active & one.acts]))
        return Demand(targets, self._base.geometry.comm.allreduce(edges), self._can_mend(discrete, found))

    def meeting(self, demands: Sequence[Demand], counts: list[np.ndarray]) -> Discretization:
        """A discretization that meets all these demands."""
        self.need, self.active = max(demand.edges for demand in demands), [count > 0 for count in counts]
        targets = [target for demand in demands for target in demand.targets]
        return self.rebuilt(refined(self._base.geometry, self._tags, targets, self._settings.max_cells))

    def rebuilt(self, parts: MeshArrays) -> Discretization:
        return self._base.on(to_geometry(self._base.geometry, self._tags, parts), parts)

    def _errors(self, discrete: Discretization, u: np.ndarray, scales: np.ndarray) -> dict[Space, np.ndarray]:
        """At each edge of each space, the worst among the species that are followed."""
        layout, state = discrete.layout, discrete.system.scratch.spread(u)
        found: dict[Space, np.ndarray] = {}
        for one in self._followed:
            space = discrete.spaces[one.domain]
            floor = (1 if one._has_sign else _FLOOR) * scales[layout.species.index(one)]
            errors = discrete.indicator(space).errors(state[layout.on(one, space)], floor)
            found[space] = np.maximum(found.get(space, 0), errors)
        return found

    def _can_mend(self, discrete: Discretization, found: dict[Space, np.ndarray]) -> bool:
        shortest = SLACK * self._smallest * (1 + 1e-6)  # the margin keeps round-off from asking in vain
        mendable = (errors[discrete.indicator(space).lengths > shortest] for space, errors in found.items())
        return bool(self._base.geometry.comm.allreduce(sum((errors > self._limit).any() for errors in mendable)))
