"""Where, at one moment, the mesh follows each diffusing species least well."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from calcyte.discretize.discretization import Discretization
from calcyte.discretize.elements.spaces import Space
from calcyte.model.parts import Species

# A front's speed is set in its foot, where values are small. If these fall by e in a length ℓ, it is off by
# about (h/ℓ)²/24, which is a third of the relative error of interpolation there.
_FOOT_WEIGHT = 1 / 2
_FOOT_FLOOR = 1e-2  # the part of the peak at which the foot ends


@dataclass(frozen=True)
class Spot:
    """An edge of the mesh, with its error in the species' unit and the domain's species there, by name."""

    error: float
    length: float
    place: list[float]
    values: dict[str, float]


def watched(discrete: Discretization) -> list[Species]:
    """A species that stays where it is may be as rough as it likes."""
    return [one for one in discrete.layout.species if one.mobile and discrete.spaces[one.domain].dim]


class Survey:
    """Of a state. It has two errors for each watched species: the plain one, and that of the foot of a front.

    Attributes:
        lows, highs: Of every species, over all ranks.
        errors: For each watched species, both errors at each of this rank's edges.
        spots: For each watched species, the worst edge of all ranks by each of the two.
    """

    def __init__(self, discrete: Discretization, u: np.ndarray) -> None:
        layout = discrete.layout
        blocks = [u[start:end] for start, end in zip(layout.starts, layout.starts[1:], strict=False)]
        extremes = np.array([(-block.min(initial=np.inf), block.max(initial=-np.inf)) for block in blocks])
        layout.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        self.lows, self.highs = -extremes[:, 0], extremes[:, 1]
        self.errors: dict[Species, tuple[np.ndarray, np.ndarray]] = {}
        self.spots: dict[Species, list[Spot]] = {}

        state, moving = discrete.system.scratch.spread(u), watched(discrete)
        for space in dict.fromkeys(discrete.spaces[one.domain] for one in moving):
            fields = {one: state.take(layout.on(one, space)) for one in layout.species if one.domain is space.domain}
            self._look_at(space, discrete, fields, [one for one in moving if one in fields])
        if layout.comm.size > 1:
            for one, *theirs in zip(list(self.spots), *layout.comm.allgather(list(self.spots.values())), strict=True):
                self.spots[one] = [max(spots, key=lambda spot: spot.error) for spots in zip(*theirs, strict=True)]

    def _look_at(
        self, space: Space, discrete: Discretization, fields: dict[Species, np.ndarray], species: list[Species]
    ) -> None:
        indicator = discrete.indicator(space)

        def worst(errors: np.ndarray) -> Spot:
            if not len(errors):
                return Spot(0.0, 0.0, [], {})
            edge = int(errors.argmax())
            first, second = indicator.ends(edge)
            values = {one.name: float(field[first] + field[second]) / 2 for one, field in fields.items()}
            place = (space.x[first] + space.x[second])[: space.mesh.geometry.dim] / 2
            return Spot(float(errors[edge]), float(indicator.lengths[edge]), place.tolist(), values)

        for one in species:
            k, plain = discrete.layout.species.index(one), indicator.absolute_errors(fields[one])
            foot = np.zeros_like(plain)
            if self.highs[k] > 1e-300 and self.lows[k] > -0.1 * self.highs[k]:  # else zero is no level of rest
                heights = np.abs(indicator.at_middles(fields[one])) / self.highs[k]
                foot = _FOOT_WEIGHT * plain / (heights + _FOOT_FLOOR)
            self.errors[one], self.spots[one] = (plain, foot), [worst(plain), worst(foot)]
