"""What counts as large for each species. Every tolerance is relative to these scales.

There is no absolute tolerance anywhere, so a model behaves the same in any units.
"""

from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.parallel import combined
from calcyte.stepping.problem import Problem

_FLOOR = 1e-2  # values below this part of their species' level are measured against that part
_ROUND_OFF = 1e-10  # what a species that starts at zero may hold of its family's scale by round-off alone
_SURELY_NOISE = 1e-3  # the part of that below which a species holds nothing else
_DEPTH = 1e-12  # how far below its peak a species is followed, if a trace of it may matter
_DEPTH_OF_A_SEED = 1e-100  # and if it can grow back from a trace
_DEPTH_AT_A_NODE = 1e-30  # and then how far below that level at a single node
_NEGATIVE_PART, _OVERSHOOT = 0.02, 1e-4  # of its greatest value and of its size: a species below both has a sign


class Scales:
    """Its arrays have an entry for each block.

    Attributes:
        peaks: The largest magnitude so far.
        sizes: The size that the species was declared with, or else its peak. One that has only ever been zero
            takes a guess from the others.
        levels: The same, but after `follow` they sink with a species of which a trace may matter.
        may_be_noise: Whether one is so far below its kin that it may be their round-off.
        is_noise: Whether it has so far been nothing but that.
        regrown: Whether it has grown back from a trough that was too deep to follow.
    """

    def __init__(self, problem: Problem, u: np.ndarray) -> None:
        self._problem = problem
        self.spread, self.per_block, count = problem.blocks.spread, problem.blocks.reduce, len(problem.names)
        self._declared = problem.typical > 0
        self._with_sign = [(k, slice(*problem.starts[k : k + 2])) for k in np.flatnonzero(problem.has_sign)]
        self._kin = np.zeros((count, count), dtype=bool)
        for family in problem.families:
            self._kin[np.ix_(family, family)] = True
        self.outside = np.full((2, count), -np.inf)  # of a window: minus the lows, and the highs
        self.peaks = self.largest(u)
        self._from_zero = self.peaks == 0
        # A species that is still zero takes a first scale from the step that is tried. Else its
        # relative error at the foot of a smooth pulse would stay large however short the step.
        self._hints = np.zeros_like(self.peaks)
        self._depths, self._sunk = np.ones_like(self.peaks), np.ones_like(self.peaks)
        self._gradual, self._shallowest = np.zeros_like(self.peaks), np.zeros_like(self.peaks)
        self._climbing, self.regrown = np.zeros_like(self.peaks), np.zeros_like(self._declared)
        self._most_noise = np.full_like(self.peaks, 1e300)
        self._rippled = np.zeros_like(self._declared)
        self.nodal_peaks: np.ndarray | None = None
        self._sunk_nodes: np.ndarray | None = None
        self._update()

    def largest(self, u: np.ndarray) -> np.ndarray:
        """The largest magnitude in each block over all ranks, and infinity for a NaN."""
        return self._over_ranks(self.per_block(np.maximum, np.abs(u[: self._problem.size])))

    def extremes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value in each block, likewise."""
        u = u[: self._problem.size]
        own = -self.per_block(np.minimum, u, np.inf), self.per_block(np.maximum, u, -np.inf)
        found = self._over_ranks(np.maximum(own, self.outside))
        return -found[0], found[1]

    def bounds(self, values: np.ndarray) -> np.ndarray:
        """As `outside` has them, for a window that has all the unknowns whose `values` are NaN."""
        return np.fmax(self.outside, [self.per_block(np.fmax, signed, -np.inf) for signed in (-values, values)])

    def accept(self, largest: np.ndarray) -> None:
        if (largest > self.peaks).any() or self._hints.any():
            np.maximum(self.peaks, largest, out=self.peaks)
            self._hints[self.peaks > 0] *= 0.5
            self._update()

    def follow(self, u: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> None:
        """Let the levels sink to a state with these extremes. A seed may regrow at any node, so it does at each."""
        hazards = self._problem.hazards
        seeds = hazards.self_amplifying & ~self._declared
        self._depths = np.where(seeds, _DEPTH_OF_A_SEED, np.where(hazards.nonlinear, _DEPTH, 1))
        self._depths = np.minimum(np.maximum(self._depths, self._shallowest / self.sizes), 1)
        sinks = ~self._declared & (lows >= -highs / 2) & (self.sizes == self.peaks) & ~self._problem.has_sign
        self._sunk = np.where(sinks, np.minimum(np.maximum(highs / self.sizes, self._depths), 1), 1)
        self._update_levels()
        if seeds.any():
            self._watch_troughs(seeds, np.maximum(-lows, highs) / self.sizes)
        if self._problem.lumped and seeds.any():
            self.nodal_peaks = abs(u) if self.nodal_peaks is None else np.maximum(self.nodal_peaks, abs(u))
            followed = seeds & sinks & (lows > 0) & (self._hints < self.levels)
            least = np.where(followed, np.maximum(_DEPTH_AT_A_NODE, self._depths / self._sunk), 1)
            fallen = (u / (self.nodal_peaks + 1e-300))[: self._problem.size] / self.spread(self._sunk)
            self._sunk_nodes = np.minimum(np.maximum(fallen, self.spread(least)), 1)

    def coarsen(self, blocks: np.ndarray, reached: np.ndarray) -> bool:
        """Raise the levels of some blocks, whose traces change faster than time can be told. Say if any rose.

        `reached` is what each would come to, at its present rate, in a time that can well be told.
        """
        setting_off = self._from_zero & (self.peaks < 1e-6 * reached) & np.isfinite(reached)
        most = np.maximum(self.peaks, _ROUND_OFF * self.of_family(self.peaks) * self._from_zero)
        wanted = np.minimum(100 * self.levels, np.where(setting_off, np.maximum(most, reached), most))
        rises = blocks & (wanted > self._shallowest)
        self._shallowest[rises] = wanted[rises]
        self._update()
        return bool(rises.any())

    def refine(self) -> None:
        """Undo a part of `coarsen`."""
        if self._shallowest.any():
            self._shallowest /= 4
            self._update()

    def bound_noise(self, gross: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> None:
        """Take a species for round-off only as far as its `gross` change in a step, before any cancelling, allows.

        A mass matrix that is not lumped sends ripples far ahead of a front. A trace that has had both signs
        comes of those.
        """
        if not self._problem.lumped:
            self._rippled |= np.minimum(-lows, highs) > _NEGATIVE_PART * np.maximum(-lows, highs)
        self._most_noise = np.where(self._rippled, 1e300, np.minimum(10 * _ROUND_OFF * self.largest(gross), 1e300))
        self._update()

    def snapshot(self) -> dict[str, list[list[float]]]:
        return {key: [array.tolist() for array in arrays] for key, arrays in self._remembered().items()}

    def restore(self, saved: dict[str, Any]) -> None:
        for key, arrays in self._remembered().items():
            for array, values in zip(arrays, saved.get(key, arrays), strict=True):
                array[:] = values
        self._update()

    def seed_levels(self, largest: np.ndarray) -> None:
        """Give a level to the species that are zero, or come back from next to nothing."""
        level = self._sunk * self.peaks
        offered = np.where(self.peaks > 0, np.minimum(largest, self.peaks), largest)
        if (wanted := (self._hints <= level) & (level < offered) & np.isfinite(largest)).any():
            self._hints[wanted] = offered[wanted]
            self._update()

    @property
    def negligible(self) -> np.ndarray:
        """A value so small that its sign means nothing."""
        return self.sizes * np.where(self.is_noise, _SURELY_NOISE, np.minimum(_DEPTH, 1e-3 * self._depths))

    def signed(self, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        """Whether each block, with these extremes, is further below zero than the error of a step would take it."""
        return lows < -np.maximum(_NEGATIVE_PART * highs, np.maximum(_OVERSHOOT * self.sizes, self.negligible))

    def gradual_levels(self) -> np.ndarray:
        """`levels`, which at each call sink only so far.

        They set the widths over which rates are rounded off, and a jump in those would jolt a species at rest.
        """
        self._gradual = np.maximum(self.levels, self._gradual / 4) * (self.peaks > 0)
        return np.maximum(self._gradual, self.levels)

    def measure(self, u: np.ndarray) -> np.ndarray:
        """What a change of each unknown is compared with."""
        return self._floored(np.abs(u[: self._problem.size]), self.levels, _FLOOR)

    def relative(self, change: np.ndarray, *states: np.ndarray, floor: float = _FLOOR, largest: Any = 0) -> np.ndarray:
        """For each block, the largest change at a node as a part of the value there.

        `largest` is that of a state that is not yet accepted, and counts toward the levels.
        """
        return self.largest(change[: self._problem.size] / self.yardstick(*states, floor=floor, largest=largest))

    def yardstick(self, *states: np.ndarray, floor: float = _FLOOR, largest: Any = 0) -> np.ndarray:
        """What `relative` divides each unknown's change by."""
        size = self._problem.size
        measure = np.abs(states[0][:size])
        for state in states[1:]:
            np.maximum(measure, np.abs(state[:size]), out=measure)
        levels = np.maximum(self.levels * self._known + 1e-250, np.where(self._declared, 0, largest))
        return self._floored(measure, levels, floor)

    def of_family(self, per_block: np.ndarray) -> np.ndarray:
        """For each block, the greatest of some magnitudes among the blocks that it can be turned into."""
        return np.where(self._kin, per_block, 0).max(axis=1)

    def _floored(self, magnitudes: np.ndarray, levels: np.ndarray, floor: float) -> np.ndarray:
        """In place. A value with a sign counts as its species' level, however near to zero it is."""
        floors = self.spread(floor * levels)
        magnitudes += floors if self._sunk_nodes is None else floors * self._sunk_nodes
        for k, rows in self._with_sign:
            np.maximum(magnitudes[rows], levels[k], out=magnitudes[rows])
        return magnitudes

    def _remembered(self) -> dict[str, list[np.ndarray]]:
        """By their keys in a checkpoint, which need not have any but "scales"."""
        levels = [self._gradual, self._shallowest, self._most_noise, self._climbing, self.regrown]
        return {"scales": [self.peaks, self._hints, self._from_zero], "levels": levels, "rippled": [self._rippled]}

    def _watch_troughs(self, seeds: np.ndarray, parts: np.ndarray) -> None:
        """A source lifts a species out of the depths at once. If that takes many steps, what was left has grown."""
        lost = seeds & (self.peaks > 0) & (parts < 1e-3 * self._depths)
        self.regrown |= (self._climbing > 20) & (parts > 1e-3)
        climbing = self._climbing + ((self._climbing > 0) & (parts < self._depths**0.5))
        self._climbing = np.where(lost, 1, np.where(parts > 1e-3, 0, climbing))

    def _update(self) -> None:
        sizes = np.maximum(self.peaks, self._hints)
        noise = _ROUND_OFF * self.of_family(sizes) * self._from_zero
        self.may_be_noise = bool((sizes < noise).any())
        noise = np.minimum(noise, self._most_noise)
        self.is_noise = (np.maximum(sizes, self._shallowest) < _SURELY_NOISE * noise) & ~self._declared
        sizes = np.maximum(np.maximum(sizes, self._shallowest), noise)
        sizes = np.where(self._declared, self._problem.typical, sizes)
        self._known = sizes > 0
        self.sizes = np.where(self._known, np.maximum(sizes, 1e-140), min(sizes[self._known], default=1.0))
        self._update_levels()

    def _update_levels(self) -> None:
        self.levels = np.where(self._declared, self.sizes, np.maximum(self.sizes * self._sunk, self._hints))

    def _over_ranks(self, found: np.ndarray) -> np.ndarray:
        return combined(self._problem.comm, np.fmin(found, np.inf), MPI.MAX)
