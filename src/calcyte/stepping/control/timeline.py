"""Looking ahead at everything that depends on time, so that no step jumps over a stimulus.

The search works on bounds over spans of time, not on samples, so nothing is too short or too late
for it. A *switch* is an instant at which something jumps: steps end there and start afresh. Between
switches, each span of time has a *cost*, and one step may spend no more than 1.
"""

from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from calcyte.errors import SolverError
from calcyte.stepping.problem import Bounds, Signals

_SPLIT = 16
_MOST_SPANS = 2_000_000
_CLOSE, _MOST_POLES = 1e-4, 1000  # a part of the run, and a number of spans that short with no bound
_SWING = 0.5  # the part of its full range by which a waveform may change in one step
_AMOUNT = 5e-5  # the part of a pulse's size that one fixed substep may misplace


@dataclass(frozen=True)
class _Costs:
    edges: np.ndarray
    costs: np.ndarray  # of the spans between the edges


class Timeline:
    """The switches and costs from `start` to `end`. Give `dt` for a stepper with no error control."""

    is_stopped = False

    def __init__(self, signals: Signals, start: float, end: float, dt: float | None = None) -> None:
        self._floor = 1e-18 * (end - start)
        found = [time for switch in signals.switches for time in self._flips(switch, start, end)]
        found += signals.instants
        waveforms = []
        for waveform in signals.waveforms:
            edges, changes, swing, amount = self._trace(waveform, start, end)
            jumps = self._are_instants(edges[:-1], edges[1:]) & (changes > 0.01 * swing)
            found += edges[1:][jumps].tolist()
            changes[jumps] = 0
            if changes.any():
                waveforms += _costs(edges, changes, swing, amount, dt)
        self.switches = [start]
        for time in sorted(found):
            if self.switches[-1] + 4 * self._margin(time) < time < end - 4 * self._margin(time):
                self.switches.append(time)
        self.switches.append(end)
        self._edges, self._spent = _merge(waveforms, start, end)

    def segment(self, t: float) -> "Segment":
        """The span between the switches on both sides of a step that starts at `t`."""
        k = min(bisect_right(self.switches, t), len(self.switches) - 1)
        start, end = self.switches[k - 1], self.switches[k]
        return Segment(start, end, start + self._margin(start), end - self._margin(end))

    def reach(self, t: float) -> float:
        """How far a step from `t` may go and still see every waveform."""
        if not self._spent[-1]:
            return np.inf
        spent = np.interp(t, self._edges, self._spent) + 1
        return float(np.interp(spent, self._spent, self._edges, right=np.inf))

    def cost(self, start: float, end: float) -> float:
        """Of a span of time: the moves that the waveforms make in it, in halves of their ranges."""
        before, after = np.interp((start, end), self._edges, self._spent).tolist()
        return after - before

    def _margin(self, t: float) -> float:
        return 1.5e-14 * abs(t) + 8 * self._floor

    def _are_instants(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return ends - starts <= 2e-15 * np.abs(ends) + self._floor

    def _flips(self, switch: Bounds, start: float, end: float) -> list[float]:
        starts, ends, flips = np.array([start]), np.array([end]), []
        while len(starts):
            low, high = switch(starts, ends)
            instant = self._are_instants(starts, ends)
            flips += ends[(low != high) & instant].tolist()
            in_doubt = (low != high) & ~instant
            edges = _subdivide(starts[in_doubt], ends[in_doubt])
            starts, ends = edges[:, :-1].ravel(), edges[:, 1:].ravel()
            _check_count(starts)
        return flips

    def _trace(self, waveform: Bounds, start: float, end: float) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Times between which a waveform hides nothing, its changes between them, its range and size."""
        edges = np.linspace(start + self._margin(start), end - self._margin(end), _SPLIT + 1)
        least = 0.0  # a small jump looks ever steeper, and must not make the whole pulse seem ever shorter
        while True:
            # Where it varies in space, its least and its greatest value are each a curve in time.
            values = np.array(waveform(edges, edges))
            curves = np.nan_to_num(values, posinf=0, neginf=0)
            low, high = waveform(edges[:-1], edges[1:])
            widths = np.diff(edges)
            swing = max(np.ptp(curves, axis=1).max(), 1e-3 * np.abs(curves).max())
            changes = np.abs(np.diff(curves)).max(axis=0)
            divisible = ~self._are_instants(edges[:-1], edges[1:]) & np.isfinite(values[:, 1:]).all(axis=0)
            with np.errstate(all="ignore"):
                rise = high - np.minimum(curves[1, :-1], curves[1, 1:])
                fall = np.maximum(curves[0, :-1], curves[0, 1:]) - low
                room = np.fmax(rise, fall) * divisible
            # Terms that cancel, as in 1 / (w + √(w² + ε)), can leave no bound at all. Then close samples must do.
            if np.count_nonzero(boundless := np.isinf(room) & (widths < _CLOSE * (end - start))) > _MOST_POLES:
                room[boundless] = changes[boundless]
            rough = room > 0.1 * swing
            if not rough.any():  # only now can a jump be told from a steep slope
                amount = max(swing * _time_on_the_move(changes * divisible / (swing or 1), widths), least)
                least = least or amount / 4
                rough = room * widths > _AMOUNT * amount
                if not rough.any():
                    return edges, changes, swing, amount
            edges = np.union1d(edges, _subdivide(edges[:-1][rough], edges[1:][rough]))
            _check_count(edges)


class StoppedTimeline(Timeline):
    """For a search for rest, in which the model's clock always shows the same time."""

    is_stopped = True

    def __init__(self, clock: float, end: float) -> None:
        self.switches, self._segment = [0.0, end], Segment(0.0, end, clock, clock)
        self._edges, self._spent = _merge([], 0.0, end)

    def segment(self, t: float) -> "Segment":
        return self._segment


@dataclass(frozen=True)
class Segment:
    """A span of time without a switch."""

    start: float
    end: float
    first: float
    last: float

    def inside(self, t: float) -> float:
        """`t`, moved off the ends, where a condition might take the value of the other side."""
        return min(max(t, self.first), self.last)


def _time_on_the_move(moves: np.ndarray, widths: np.ndarray) -> float:
    """How long a waveform would take for all its moves, at the speed at which it makes most of them."""
    return float(moves.sum() ** 2 / (moves**2 / widths).sum() if moves.sum() > 0.5 else widths.sum())


def _subdivide(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.linspace(starts, ends, _SPLIT + 1, axis=1)


def _check_count(spans: np.ndarray) -> None:
    if len(spans) > _MOST_SPANS:
        raise SolverError(
            "A function of time in the model changes too often to be followed over this run, or compares "
            "two expressions that are always equal. Simplify it, or run for a shorter time."
        )


def _costs(edges: np.ndarray, changes: np.ndarray, swing: float, amount: float, dt: float | None) -> list[_Costs]:
    costs = changes / (_SWING * swing)
    if dt is None:
        return [_Costs(edges, costs)]
    spent = np.append(0, np.cumsum(costs))
    if (np.interp(edges + dt, edges, spent) - spent).max() <= 1:
        return []  # the user's step follows it, so leave that step alone
    return [_Costs(edges, np.maximum(2 * costs, np.sqrt(changes * np.diff(edges) / (_AMOUNT * amount))))]


def _merge(waveforms: list[_Costs], start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the cost up to each, if every moment costs as much as its dearest waveform."""
    edges = np.unique(np.concatenate([[start, end], *(waveform.edges for waveform in waveforms)]))
    rate = np.zeros(len(edges) - 1)
    for waveform in waveforms:
        dear = np.flatnonzero(waveform.costs)
        own = waveform.edges[dear[0] : dear[-1] + 2]
        positions = np.searchsorted(edges, own)
        span = rate[positions[0] : positions[-1]]
        np.maximum(
            span,
            np.repeat(waveform.costs[dear[0] : dear[-1] + 1] / np.diff(own), np.diff(positions)),
            out=span,
        )
    return edges, np.append(0, np.cumsum(rate * np.diff(edges)))
