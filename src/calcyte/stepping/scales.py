"""What counts as large for each species. Every tolerance is relative to these scales.

There is no absolute tolerance anywhere, so a model behaves the same in any units.
"""

from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.stepping.problem import Problem

_FLOOR = 1e-2  # values below this part of their species' scale are measured against that part
_ROUND_OFF = 1e-10  # what a species that starts at zero may hold of its family's scale by round-off alone


class Scales:
    """A species' scale is the size that it was declared with, or else its largest value so far."""

    def __init__(self, problem: Problem, u: np.ndarray) -> None:
        self._problem = problem
        self._counts = np.diff(problem.starts)
        self._filled = np.flatnonzero(self._counts)
        self._starts = problem.starts[self._filled]
        self.peaks = self.largest(u)
        self._from_zero = self.peaks == 0
        # A species that is still zero takes a first scale from the step that is tried. Else its
        # relative error at the foot of a smooth pulse would stay large however short the step.
        self._hints = np.zeros_like(self.peaks)

    def largest(self, u: np.ndarray) -> np.ndarray:
        """The largest magnitude in each block over all ranks, and infinity for a NaN."""
        found = self.per_block(np.maximum, np.abs(u[: self._problem.size]))
        found[np.isnan(found)] = np.inf
        if self._problem.comm.size > 1:
            self._problem.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
        return found

    def accept(self, largest: np.ndarray) -> None:
        np.maximum(self.peaks, largest, out=self.peaks)
        self._hints[self.peaks > 0] *= 0.5

    def memory(self) -> list[list[float]]:
        return [self.peaks.tolist(), self._hints.tolist(), self._from_zero.tolist()]

    def recall(self, memory: list[list[float]]) -> None:
        self.peaks[:], self._hints[:], self._from_zero[:] = memory

    def hint(self, largest: np.ndarray) -> None:
        unknown = (self.peaks == 0) & (self._hints == 0) & np.isfinite(largest)
        self._hints[unknown] = largest[unknown]

    def sizes(self) -> np.ndarray:
        """The scale of each block, which is never zero."""
        sizes = np.maximum(self.peaks, self._hints)
        if self._from_zero.any():
            for family in self._problem.families:
                sizes[family] = np.maximum(sizes[family], _ROUND_OFF * sizes[family].max() * self._from_zero[family])
        return np.maximum(np.where(self._problem.typical > 0, self._problem.typical, sizes), 1e-250)

    def known_sizes(self) -> np.ndarray:
        """As `sizes`, with a guess from the others for those that have only ever been zero."""
        sizes = self.sizes()
        known = (self.peaks > 0) | (self._hints > 0) | (self._problem.typical > 0)
        return np.where(known, sizes, sizes[known].min() if known.any() else 1.0)

    def measure(self, u: np.ndarray) -> np.ndarray:
        """What a change of each unknown is compared with."""
        return np.abs(u[: self._problem.size]) + self.spread(_FLOOR * self.known_sizes())

    def relative(self, change: np.ndarray, *states: np.ndarray, floor: float = _FLOOR, largest: Any = 0) -> np.ndarray:
        """For each block, the largest change at a node as a part of the value there.

        `largest` is that of a state that is not yet accepted, and counts toward the scales.
        """
        size = self._problem.size
        measure = np.abs(states[0][:size])
        for state in states[1:]:
            np.maximum(measure, np.abs(state[:size]), out=measure)
        measure += self.spread(floor * np.maximum(self.sizes(), np.where(self._problem.typical > 0, 0, largest)))
        return self.largest(change[:size] / measure)

    def spread(self, per_block: np.ndarray) -> np.ndarray:
        return np.repeat(per_block, self._counts)

    def per_block(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce this rank's part of each block. An empty one gives zero."""
        found = np.zeros(len(self._counts))
        found[self._filled] = operation.reduceat(values, self._starts)
        return found
