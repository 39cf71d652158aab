"""Whether the mesh has resolved the solution, judged from surveys throughout a run."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from calcyte.discretize.adaptivity.survey import Spot, Survey, watched
from calcyte.discretize.discretization import Discretization
from calcyte.errors import MeshWarning
from calcyte.geometry.partition.refinement import SizeTarget
from calcyte.model.parts import Process, Species
from calcyte.model.symbolic.expressions import at, derivative, evaluate, is_pointwise, symbols
from calcyte.model.symbolic.symbols import T

_LIMIT = 0.022  # midway, by ratio, between an error of 1 %, which must pass, and one of 5 %, which must not
_AIM = 0.005  # of the cell size that is proposed
_BLIND = 0.05  # an estimate above this only says that a feature is narrower than a cell, and not by how much
_SMALL_SIGNAL = 0.1  # a species' range counts as at least this part of its peak
_FADED = 1e-6  # the part of its peak below which a species no longer matters
_TRACE = 1e-9  # and the part of the peak of one that it can be turned into


@dataclass
class _Record:
    """The worst that one kind of error of one species has been.

    An error is measured against the species' greatest magnitude from then on. So the first trace of an influx does
    not count, and a tall bolus does not hide what becomes of it.
    """

    spot: Spot = field(default_factory=lambda: Spot(0.0, 0.0, [], {}))
    t: float = 0.0
    age: float = 0.0  # since the last switch, and infinite for a steady state
    peak: float = 0.0  # since then
    # A jump in the initial or fixed values is too sharp for any mesh, until diffusion has smoothed it.
    rough: list[float] | None = None  # its least error so far; the first relative one; an age, and that one then

    def is_smoothing(self, error: float, relative: float, age: float) -> bool:
        """Until the error rises again, or has fallen and levels off, as when a front has formed."""
        if self.rough:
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
        self._records = {one: (_Record(), _Record()) for one in watched(discrete)}
        self._lows, self._highs = np.full(len(self._species), np.inf), np.full(len(self._species), -np.inf)
        self._families = discrete.system.families
        self._maps: dict[tuple[Species, int], np.ndarray] | None = {} if maps else None

    def look(
        self, discrete: Discretization, t: float, u: np.ndarray, age: float, *, jumped: bool = False, due: bool = True
    ) -> None:
        """`jumped` says that values have just been set. Such roughness is excused unless the verdict is `due`."""
        survey = Survey(discrete, u)
        self._lows, self._highs = np.minimum(self._lows, survey.lows), np.maximum(self._highs, survey.highs)
        peaks, scale = np.maximum(survey.highs, -survey.lows).tolist(), self._scale()
        for one, records in self._records.items():
            k = self._species.index(one)
            for kind, (record, spot) in enumerate(zip(records, survey.spots[one], strict=True)):
                record.peak, relative = max(record.peak, peaks[k]), spot.error / scale(k, peaks[k])
                if jumped:
                    record.rough = [spot.error, relative, age, relative]
                if record.is_smoothing(spot.error, relative, age) and not due:
                    continue
                if relative > record.spot.error / scale(k, record.peak):
                    record.spot, record.t, record.age, record.peak = spot, t, age, peaks[k]
                if self._maps is not None and discrete.parts is None:
                    self._maps[one, kind] = np.maximum(self._maps.get((one, kind), 0), survey.errors[one][kind])

    def warnings(self, discrete: Discretization) -> list[MeshWarning]:
        """One for each species that was not resolved, the worst first."""
        found: dict[Species, MeshWarning] = {}
        for one, kind, error in self._failures(discrete, _LIMIT):
            record = self._records[one][kind]
            spot = record.spot
            h = spot.length * (_AIM / error) ** (1 / (discrete.degree + 1))
            if error > _BLIND ** ((discrete.degree + 3) / 4):
                h = min(h, discrete.degree / 4 * _thinnest_layer(discrete, one, record))
            t = record.t if math.isfinite(record.age) else None
            found.setdefault(one, MeshWarning(one.name, spot.place, t, spot.length, h, error))
        return list(found.values())

    def targets(self, discrete: Discretization, aim: float) -> list[SizeTarget]:
        """The cell sizes that would bring all errors down to `aim`, but no less than a quarter of the present ones."""
        targets, scale = [], self._scale()
        for one, kind, _ in self._failures(discrete, 2 * aim) if self._maps else ():
            indicator = discrete.indicator(discrete.spaces[one.domain])
            errors = (self._maps or {})[one, kind] / scale(self._species.index(one), self._records[one][kind].peak)
            poor = errors > aim
            sizes = indicator.lengths[poor] * ((aim / errors[poor]) ** (1 / (discrete.degree + 1))).clip(1 / 4)
            rounded = 2 ** (np.round(2 * np.log2(sizes)) / 2)
            targets += [SizeTarget(size, size, indicator.middles[poor][rounded == size]) for size in np.unique(rounded)]
        return targets

    def snapshot(self) -> dict[str, Any]:
        records = [[asdict(record) for record in records] for records in self._records.values()]
        return {"records": records, "lows": self._lows.tolist(), "highs": self._highs.tolist()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._lows, self._highs = np.array(saved["lows"]), np.array(saved["highs"])
        for one, records in zip(self._records, saved["records"], strict=True):
            plain, foot = (_Record(**record | {"spot": Spot(**record["spot"])}) for record in records)
            self._records[one] = plain, foot

    def _failures(self, discrete: Discretization, limit: float) -> list[tuple[Species, int, float]]:
        """The species, the kind and the size of each relative error above a limit, the worst first."""
        scale = self._scale()
        found = [
            (one, kind, error)
            for one, records in self._records.items()
            for kind, record in enumerate(records)
            if (error := record.spot.error / scale(self._species.index(one), record.peak)) > limit
        ]
        if any(kind for _, kind, _ in found):  # only a species that sets off more of itself has fronts
            excitable = discrete.system.smoothing.feedback.excitable(self._lows, self._highs)
            found = [entry for entry in found if not entry[1] or excitable[self._species.index(entry[0])]]
        return sorted(found, key=lambda entry: -entry[2])

    def _scale(self) -> Any:
        """What the error of the species with a number is measured against, given its peak."""
        ever, ranges = np.maximum(self._highs, -self._lows), (self._highs - self._lows).tolist()
        floors = _FADED * ever + 1e-300
        for family in self._families:
            floors[family] += _TRACE * ever[family].max()
        return lambda k, peak: float(max(min(peak, max(ranges[k], _SMALL_SIGNAL * peak)), floors[k]))


def _thinnest_layer(discrete: Discretization, species: Species, record: _Record) -> float:
    """How far the species diffuses from the record's spot before it reacts, or in all the time that it has had."""
    here: dict[Any, Any] = {one: record.spot.values.get(one.name, 0.0) for one in discrete.layout.species}
    here |= at(np.array([*record.spot.place, 0, 0][:3])) | {T: record.t}
    loss = 1 / record.age if record.age else 0.0
    for process in discrete.model.parts(Process):
        own = process.domain is species.domain and species in process.changes
        if own and is_pointwise(process.rate) and all(s in here or hasattr(s, "value") for s in symbols(process.rate)):
            loss += abs(process.changes[species] * float(evaluate(derivative(process.rate, species), here)))
    entries = np.diag(np.atleast_2d(species.diffusion))
    diffusion = min(float(evaluate(entry, here)) if is_pointwise(entry) else 0.0 for entry in entries)
    return math.sqrt(diffusion / loss) if diffusion > 0 and 0 < loss < math.inf else math.inf
