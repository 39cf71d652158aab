"""Voxels that each belong to a region, and the steps from them to a mesh."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calcyte.geometry.building import arguments, progress
from calcyte.geometry.images import lattice
from calcyte.geometry.images.draft import OUTSIDE, Draft
from calcyte.geometry.images.remeshing import remesh
from calcyte.geometry.images.smoothing import Ledger, smooth
from calcyte.geometry.record import Floats, Indices, MeshRecord
from calcyte.geometry.shapes import grids
from calcyte.geometry.shapes.boxes import FACES

BEND = math.radians(15)  # from one facet of a membrane to the next, below which the two may become one
DENSITY = {1: 1, 2: 2.5, 3: 6}  # cells in a unit of volume at h = 1, measured
_CELLS_A_VOXEL, _BYTES_A_CELL = 20, 500  # of the lattice, for the voxels at membranes


@dataclass(frozen=True)
class Voxels:
    numbers: Indices
    """Indexed by [x, y, z]: a place in `names`, or `OUTSIDE`."""
    names: tuple[str, ...]
    planes: list[Floats]
    """For each axis, where the voxels begin and end."""
    size: Floats
    """Of a voxel that no wall has cut."""

    @property
    def dim(self) -> int:
        return self.numbers.ndim

    def cropped(self) -> "Voxels":
        """Just the regions, in a margin that keeps them off the new walls."""
        is_meshed, axes = self.numbers != OUTSIDE, set(range(self.dim))
        layers = [np.flatnonzero(is_meshed.any(axis=tuple(axes - {axis}))) for axis in range(self.dim)]
        return self._part([slice(max(own[0] - 1, 0), own[-1] + 2) for own in layers])

    def cut(self, low: Floats, high: Floats) -> "Voxels":
        """With the walls of a box. The outermost voxels are cut or stretched to fit it."""
        hair = 1e-6 * self.size
        ends = zip(self.planes, low + hair, high - hair, strict=True)
        part = self._part([slice(np.sum(own[1:-1] <= a), np.sum(own[1:-1] < b) + 1) for own, a, b in ends])
        return replace(part, planes=[np.r_[a, own[1:-1], b] for own, a, b in zip(part.planes, low, high, strict=True)])

    def _part(self, spans: list[slice]) -> "Voxels":
        planes = [own[span.start : span.stop + 1] for own, span in zip(self.planes, spans, strict=True)]
        return replace(self, numbers=self.numbers[tuple(spans)].copy(), planes=planes)

    def meshed(self, h: float, bend: float) -> MeshRecord:
        if self.dim == 1:
            return self.line(h)
        draft = self.smoothed()
        remesh(draft, h, bend)
        Ledger(draft).settle()
        return draft.record(self.names)

    def smoothed(self) -> Draft:
        finest = lattice.at_membranes(self.numbers)
        arguments.limit_size(_CELLS_A_VOXEL * finest.sum(), math.inf, _BYTES_A_CELL, "fewer and larger voxels")
        progress.report(f"smoothing the membranes of {finest.sum():,} voxels")
        draft = lattice.filled(self.numbers, finest, self.planes)
        smooth(draft, self.size)
        return draft

    def line(self, h: float) -> MeshRecord:
        starts = np.r_[0, np.flatnonzero(np.diff(self.numbers)) + 1]
        ends = self.planes[0][np.r_[starts, -1]]
        nodes = [grids.uniform(start, length, h)[:-1] for start, length in zip(ends, np.diff(ends), strict=False)]
        line = grids.line(np.concatenate([*nodes, ends[-1:]]), {})
        regions = np.repeat(self.numbers[starts], [len(own) for own in nodes]).astype(np.int32)
        used, cells = np.unique(line.cells[regions != OUTSIDE], return_inverse=True)
        places = {"membrane": ends[1:-1], FACES[0][0]: ends[:1], FACES[0][1]: ends[-1:]}
        found = {tag: np.argwhere(np.isin(line.points[used, 0], own)) for tag, own in places.items()}
        tagged: dict[str, Indices] = {tag: facets for tag, facets in found.items() if len(facets)}
        return MeshRecord(line.points[used], cells.reshape(-1, 2), regions[regions != OUTSIDE], self.names, tagged)
