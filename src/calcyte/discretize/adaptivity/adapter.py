"""Meshes that follow the solution."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.discretize.adaptivity.indicator import Indicator
from calcyte.discretize.discretization import Discretization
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


class Adapter:
    """Decides when a run needs a new mesh, and makes it from the base."""

    def __init__(self, settings: Adaptive, base: Discretization) -> None:
        self._settings, self._base, geometry = settings, base, base.geometry
        if (
            base.degree != 1
            or geometry.periodic
            or geometry.mesh.geometry.dofmaps[0].shape[1] > geometry.mesh.topology.dim + 1
        ):
            raise ModelError("Adaptive meshes need degree 1, straight cells, and a geometry that is not periodic.")
        self._tags = list(dict.fromkeys(one.tag for one in base.model.parts(Membrane) if one.tag is not None))
        if len(self._tags) > 62:
            raise ModelError("Adaptive meshes keep up to 62 facet tags. Join some patches.")
        species = base.layout.species
        chosen = [base.own(one) for one in settings.species or ()] or [one for one in species if one.mobile] or species
        self._followed = [one for one in chosen if base.spaces[one.domain].dim]
        self._largest = longest_edge(geometry)
        radii = [channels.radius / 3 for channels in base.model.parts(Channels)]
        self._smallest = settings.min_h or min(self._largest / 32, *radii, math.inf)
        self._indicators: dict[object, Indicator] = {}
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
        """A better discretization for this state, or None if the present one will do."""
        points, sizes, worst, need = self._survey(discrete, u, scales)
        shrink = need < 0.4 * self.need
        for active, count in zip(self.active, counts, strict=True):
            active[:] = (count > 0) | active
        if not (shrink or worst > 2 * self._settings.tolerance or self.channels_need_mesh(discrete, counts)):
            return None
        self.need = need
        targets = []
        octaves = np.log2(sizes / self._smallest).clip(0).astype(int)
        for octave in np.unique(octaves):
            size = self._smallest * 2.0**octave
            targets.append(SizeTarget(size, size + self._settings.margin, points[octaves == octave]))
        for one, active, count in zip(discrete.system.channels, self.active, counts, strict=True):
            size = max(self._smallest, one.channels.radius / 2)
            targets.append(SizeTarget(size, 1.5 * one.channels.radius, one.positions[active & one.acts]))
            active[:] = count > 0
        return self.rebuilt(refined(self._base.geometry, self._tags, targets, self._settings.max_cells))

    def rebuilt(self, parts: MeshArrays) -> Discretization:
        self._indicators.clear()
        return self._base.on(to_geometry(self._base.geometry, self._tags, parts), parts)

    def _survey(
        self, discrete: Discretization, u: np.ndarray, scales: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Where cells of what size are wanted, the worst error that could be mended, and the edges called for."""
        system, aim = discrete.system, self._settings.tolerance / 2
        system.load(u)
        points, sizes, worst, need = [np.zeros((0, 3))], [np.zeros(0)], 0.0, 0.0
        for space in dict.fromkeys(discrete.spaces[one.domain] for one in self._followed):
            if space not in self._indicators:
                self._indicators[space] = Indicator(space, discrete.layout.nodes)
            indicator, errors = self._indicators[space], np.zeros(1)
            for one in (one for one in self._followed if one.domain is space.domain):
                floor = _FLOOR * scales[discrete.layout.species.index(one)]
                errors = np.maximum(
                    errors, indicator.errors(system.state.values[discrete.layout.on(one, space)], floor)
                )
            lengths = indicator.lengths
            wanted = np.maximum(lengths * np.sqrt(aim / (errors + 1e-30)).clip(1 / 4), self._smallest)
            worst = max(worst, errors[lengths > SLACK * self._smallest].max(initial=0))
            need += ((lengths / np.minimum(wanted, self._largest)) ** space.dim).sum()
            useful = SLACK * wanted < 2 * self._largest
            points.append(indicator.middles[useful])
            sizes.append(wanted[useful])
        comm = system.comm
        return np.concatenate(points), np.concatenate(sizes), comm.allreduce(worst, MPI.MAX), comm.allreduce(need)
