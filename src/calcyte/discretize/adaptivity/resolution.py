"""Whether the mesh has resolved the solution, judged from surveys throughout a run."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from calcyte.discretize.adaptivity.excitability import excitable
from calcyte.discretize.adaptivity.surroundings import Surroundings
from calcyte.discretize.adaptivity.survey import FOOT, PLAIN, Spot, Survey, watched
from calcyte.discretize.adaptivity.unresolved import Unresolved
from calcyte.discretize.discretization import Discretization
from calcyte.geometry.partition.refinement import SizeTarget
from calcyte.model.parts import Species

_LIMIT = 0.025  # an error of 1 % must pass and one of 5 % must not, and the estimate is good to a factor of two
_AIM = 0.005  # of the cell size that is proposed
# By degree: an estimate above this only says that a feature is narrower than a cell, and not by how much.
_BLIND = {1: 0.05, 2: 0.025, 3: 0.025}
_SIZE_IN_A_LAYER = {1: 0.25, 2: 1.0, 3: 2.5}  # that meets the aim, as a part of the length in which it falls by e
_SMALL_SIGNAL = 0.01, 0.1  # a range counts as at least such a part of its peak: the less, if no species changes more
_FADED = 1e-6  # the part of its peak below which a species no longer matters
_TRACE = 1e-9  # and the part of the peak of one that it can be turned into


@dataclass
class _Record:
    """The worst that one kind of error of one species has been.

    An error is measured against the species' greatest magnitude from then on, so that a tall bolus does not hide what
    becomes of it.
    """

    spot: Spot = field(default_factory=lambda: Spot(0.0, 0.0, [], {}))
    t: float = 0.0
    age: float = 0.0  # since the last switch, and infinite for a steady state
    peak: float = 0.0  # the species' greatest magnitude since then
    height: float = 0.0  # the gap between its lowest and its highest value
    tallest: float = 0.0  # and the greatest since then
    # A jump in the initial or fixed values is too sharp for any mesh, until diffusion has smoothed it.
    rough: list[float] | None = None  # its least error so far; the first relative one; an age, and that one then

    @property
    def grown(self) -> float:
        """Below 1 for the first sliver of what an influx builds up, which is thinner than any cell."""
        return min(1.0, 1.5 * self.height / self.tallest) if self.tallest else 1.0

    def surroundings(self, discrete: Discretization, species: Species) -> Surroundings:
        return Surroundings(discrete.model, species, self.spot, self.t, self.age)

    def is_smoothing(self, kind: int, error: float, relative: float, age: float) -> bool:
        """While the error is below the jump's own. A front has formed once its error rises again, or levels off."""
        if self.rough and kind == PLAIN:
            self.rough = self.rough if error <= 1.2 * self.rough[0] else None
        elif self.rough:
            least, first, then, before = self.rough
            doubled = age >= 2 * then
            levelled = doubled and 0.85 * before < relative < first / 2
            self.rough = [min(least, error), first, *((age, relative) if doubled else (then, before))]
            if error > 1.2 * least or levelled:
                self.rough = None
        return self.rough is not None


class Resolution:
    """With `maps`, it also keeps the worst errors of every edge, from which `targets` tells where to refine."""

    def __init__(self, discrete: Discretization, maps: bool = False) -> None:
        self._species = discrete.layout.species
        self._records = {one: [_Record(), _Record()] for one in watched(discrete)}
        self._lows, self._highs = np.full(len(self._species), np.inf), np.full(len(self._species), -np.inf)
        self._kin = np.zeros((len(self._species),) * 2)
        for family in discrete.system.families:
            self._kin[np.ix_(family, family)] = 1
        self._maps: dict[tuple[Species, int], np.ndarray] | None = {} if maps else None

    def look(
        self, discrete: Discretization, t: float, u: np.ndarray, age: float, *, jumped: bool = False, due: bool = True
    ) -> None:
        """`jumped` says that values have just been set. Such roughness is excused unless the verdict is `due`."""
        survey = Survey(discrete, u, self._maps is not None)
        self._widen(survey.lows, survey.highs)
        for one, spots in survey.spots.items():
            k = self._species.index(one)
            low, high = float(survey.lows[k]), float(survey.highs[k])
            for kind, (record, spot) in enumerate(zip(self._records[one], spots, strict=False)):
                now = _Record(spot, t, age, max(high, -low), high - low, high - low, record.rough)
                record.peak, record.tallest = max(record.peak, now.peak), max(record.tallest, now.height)
                relative = self._relative(one, now)
                if jumped:
                    record.rough = [spot.error, relative, age, relative]
                if record.is_smoothing(kind, spot.error, relative, age) and not due:
                    continue
                if relative > self._relative(one, record):
                    self._records[one][kind] = replace(now, rough=record.rough)
                if self._maps is not None and discrete.parts is None:
                    self._maps[one, kind] = np.maximum(self._maps.get((one, kind), 0), survey.errors[one][kind])

    def unresolved(self, discrete: Discretization) -> list[Unresolved]:
        """One for each species that was not resolved, the worst first."""
        found: dict[Species, Unresolved] = {}
        for one, kind, error in self._failures(discrete, _LIMIT):
            record = self._records[one][kind]
            spot = record.spot
            h = spot.length * (_AIM / error) ** (1 / (discrete.degree + 1))
            if self._relative(one, record) > _BLIND[discrete.degree]:
                h = min(h / 2, _SIZE_IN_A_LAYER[discrete.degree] * record.surroundings(discrete, one).thinnest_layer())
            t = record.t if math.isfinite(record.age) else None
            found.setdefault(one, Unresolved(one.name, spot.place, t, spot.length, h, error))
        return list(found.values())

    def targets(self, discrete: Discretization, aim: float) -> list[SizeTarget]:
        """The cell sizes that would bring all errors down to `aim`, but no less than a quarter of the present ones."""
        targets = []
        for one, kind, _ in self._failures(discrete, 2 * aim) if self._maps else ():
            indicator = discrete.indicator(discrete.spaces[one.domain])
            errors = (self._maps or {})[one, kind] / self._scale(one, self._records[one][kind].peak)
            poor = errors > aim
            sizes = indicator.lengths[poor] * ((aim / errors[poor]) ** (1 / (discrete.degree + 1))).clip(1 / 4)
            rounded = 2 ** (np.round(2 * np.log2(sizes)) / 2)
            targets += [SizeTarget(size, size, indicator.middles[poor][rounded == size]) for size in np.unique(rounded)]
        return targets

    def snapshot(self) -> dict[str, Any]:
        records = [[asdict(record) for record in records] for records in self._records.values()]
        return {"records": records, "lows": self._lows.tolist(), "highs": self._highs.tolist()}

    def restore(self, saved: dict[str, Any]) -> None:
        if np.isfinite(saved["lows"]).all():  # else it is from before the first look
            self._widen(np.array(saved["lows"]), np.array(saved["highs"]))
        for one, records in zip(self._records, saved["records"], strict=True):
            self._records[one] = [_Record(**record | {"spot": Spot(**record["spot"])}) for record in records]

    def _failures(self, discrete: Discretization, limit: float) -> list[tuple[Species, int, float]]:
        """The species, the kind and the size of each relative error above a limit, the worst first."""
        found = []
        for one, records in self._records.items():
            for kind, record in enumerate(records):
                error = self._relative(one, record)
                if kind == PLAIN and discrete.degree == 1 and one.velocity is not None:
                    error += record.surroundings(discrete, one).error_of_flow(error)
                if error > limit:
                    found.append((one, kind, float(error)))
        if times := [self._records[one][FOOT].t for one, kind, _ in found if kind == FOOT]:
            has_fronts = excitable(discrete, self._lows, self._highs, times[0])
            found = [entry for entry in found if entry[1] == PLAIN or has_fronts[self._species.index(entry[0])]]
        return sorted(found, key=lambda entry: -entry[2])

    def _relative(self, species: Species, record: _Record) -> float:
        return record.spot.error * record.grown / self._scale(species, record.peak)

    def _scale(self, species: Species, peak: float) -> float:
        """What an error is measured against: the species' peak, or its range if it sits on a baseline."""
        ranges, baselines, floors = self._limits[species]
        return max(min(peak, max(ranges, baselines * peak)), floors)

    def _widen(self, lows: np.ndarray, highs: np.ndarray) -> None:
        self._lows, self._highs = np.minimum(self._lows, lows), np.maximum(self._highs, highs)
        ever, ranges = np.maximum(self._highs, -self._lows) + 1e-300, self._highs - self._lows
        floors = _FADED * ever + _TRACE * (self._kin * ever).max(axis=1)
        baseline = min(max(float((ranges / ever).max()), _SMALL_SIGNAL[0]), _SMALL_SIGNAL[1])
        limits = zip(self._species, ranges.tolist(), floors.tolist(), strict=True)
        self._limits = {one: (span, baseline, floor) for one, span, floor in limits}
