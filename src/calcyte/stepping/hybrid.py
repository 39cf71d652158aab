"""Channels that switch at random, with rates that follow the solution (after Alfonsi and others).

After each step the rates are read off its dense output and integrated over it. A subunit hops when
that integral passes an exponential random number. Most hops open or close nothing, and cost the
PDE nothing. The first that does ends the step at its time.

Every rank runs the same chain from the same numbers, so they agree without talking.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from calcyte.errors import SolverError
from calcyte.parallel import combined
from calcyte.stepping.control.timeline import Segment
from calcyte.stepping.integrator import Integrator
from calcyte.stepping.problem import Cell, ChannelSet

_INTERVALS = 32  # into which a step is cut. The rates are taken as linear in each.


class Event(NamedTuple):
    """A channel that opened or closed, with its cluster's open count after that and the level there."""

    t: float
    name: str
    cluster: int
    channel: int
    opened: bool
    open: int
    level: float


class Hybrid:
    """A *group* is the subunits of one cluster that are in one state; a *hop* leads from group to group."""

    def __init__(self, sets: Sequence[ChannelSet], seed: int) -> None:
        self.events: list[Event] = []
        self._random = np.random.default_rng(seed)
        self._owner = [(k, cluster) for k, one in enumerate(sets) for cluster in range(len(one.counts))]
        self._schedules = [sets[k].schedules[cluster] for k, cluster in self._owner]
        counts = np.array([sets[k].counts[cluster] for k, cluster in self._owner])
        self._cluster_of = np.repeat(np.arange(len(counts)), counts)  # of each channel
        self._first_channel = np.cumsum(counts) - counts
        self._needed = np.array([sets[k].needed for k, _ in self._owner])[self._cluster_of]
        subunits = [
            sets[k].subunits * (plan is None) for (k, _), plan in zip(self._owner, self._schedules, strict=True)
        ]
        self._channel_of = np.repeat(np.arange(counts.sum()), np.array(subunits)[self._cluster_of])  # of each subunit

        self._first_group = np.cumsum([0, *(len(sets[k].states) for k, _ in self._owner)])
        self._conducts = np.array([state in sets[k].open for k, _ in self._owner for state in sets[k].states])
        hops = [
            [start + sets[k].states.index(state) for state in pair]
            for (k, _), start in zip(self._owner, self._first_group, strict=False)
            for pair in sets[k].transitions
        ]
        self._from, self._to = np.array(hops).T
        self._leaving = sparse.csr_array(
            (np.ones(len(hops)), (self._from, np.arange(len(hops)))), (len(self._conducts), len(hops))
        )

        self._group = np.zeros(len(self._channel_of), dtype=int)  # of each subunit
        self._is_open = np.zeros(len(self._cluster_of), dtype=bool)
        self._wait = 0.0  # what is left of the exponential random number
        self._planned = -np.inf  # the schedules are carried out up to here

    def begin(self, problem: Cell, t: float, u: np.ndarray) -> None:
        """Draw the subunits' first states."""
        times = np.array([t])
        sensed = self._sense(problem, u[None], np.ones((1, 1)))
        chances = [one.chances(times, values)[..., 0] for one, values in zip(problem.channels, sensed, strict=True)]
        for cluster, (k, own) in enumerate(self._owner):
            subunits = np.flatnonzero(self._cluster_of[self._channel_of] == cluster)
            chance = chances[k][:, own]
            if not (np.isfinite(chance).all() and chance.min() > -1e-12):
                raise SolverError(
                    f"The channels {problem.channels[k].name!r} have no equilibrium: look for a negative rate."
                )
            states = self._random.choice(len(chance), len(subunits), p=chance.clip(0) / chance.clip(0).sum())
            self._group[subunits] = self._first_group[cluster] + states
        self._wait = self._random.exponential()
        conducting = np.bincount(self._channel_of, self._conducts[self._group], len(self._is_open))
        self._switch(problem, conducting >= self._needed, t, times, sensed)
        self._follow_schedules(problem, t, times, sensed)

    def log_open_channels(self, problem: Cell, t: float, u: np.ndarray) -> None:
        """Log the channels that are open as opened now, for a log that starts here."""
        wanted, self._is_open = self._is_open, np.zeros_like(self._is_open)
        self._switch(problem, wanted, t, np.array([t]), self._sense(problem, u[None], np.ones((1, 1))))

    def open_counts(self) -> list[np.ndarray]:
        """For each set, how many channels of each cluster are open."""
        counts = np.bincount(self._cluster_of, self._is_open, len(self._owner)).astype(int)
        return np.split(counts, np.flatnonzero(np.diff([k for k, _ in self._owner])) + 1)

    def follow(self, problem: Cell, run: Integrator, limit: float) -> bool:
        """Play out the step just taken, up to `limit`. If a source changes, cut the step there and return true."""
        start, end = run.span
        self._earlier = (
            self._group.copy(),
            self._is_open.copy(),
            self._wait,
            self._planned,
            self._random.bit_generator.state,
        )
        times, end = np.linspace(start, end, _INTERVALS + 1), min(end, limit)
        sensed = self._sense(problem, *run.dense_output(times))
        planned = min((t for plan in self._schedules for t, _ in plan or () if t > self._planned), default=np.inf)
        stop = min(end, planned)
        event = None
        if len(self._group):
            event = self._hop_until(stop, problem, times, sensed, self._rates(problem, run.segment, times, sensed))
        if event is None and planned <= end * (1 + 1e-13):
            self._follow_schedules(problem, planned, times, sensed)
            event = stop
        if event is not None:
            run.cut(event)
        return event is not None

    def rewind(self) -> None:
        """Back to before the last step was played out."""
        self._group, self._is_open, self._wait, self._planned, self._random.bit_generator.state = self._earlier
        self.events.clear()

    def snapshot(self) -> dict[str, Any]:
        """All that another run needs to go on from here, as plain values."""
        chain = {"group": self._group.tolist(), "is_open": self._is_open.tolist(), "wait": float(self._wait)}
        return chain | {"planned": max(self._planned, -1e300), "random": self._random.bit_generator.state}

    def restore(self, saved: dict[str, Any], same_stream: bool = True) -> None:
        self._group, self._is_open = np.array(saved["group"], dtype=int), np.array(saved["is_open"], dtype=bool)
        self._planned = saved["planned"]
        if same_stream:
            self._wait, self._random.bit_generator.state = saved["wait"], saved["random"]
        else:
            self._wait = self._random.exponential()

    def _sense(self, problem: Cell, vectors: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """For each set, by species, cluster and time: the values of `weights @ vectors`."""
        sensed = []
        for shares in zip(*(problem.sense(vector) for vector in vectors), strict=True):
            sensed.append(combined(problem.comm, np.stack(shares, axis=-1)) @ weights.T)
        return sensed

    def _rates(self, problem: Cell, segment: Segment, times: np.ndarray, sensed: list[np.ndarray]) -> np.ndarray:
        """Of each hop at each time, for one subunit."""
        inside, parts = times.clip(segment.first, segment.last), []
        for one, values in zip(problem.channels, sensed, strict=True):
            rates = one.rates(inside, values)
            if not (rates >= 0).all():  # a concentration may dip below zero by the tolerance; a rate may not
                rates = one.rates(inside, np.where(one.has_sign[:, None, None], values, values.clip(0)))
            for hop, cluster, k in np.argwhere(~((rates >= 0) & np.isfinite(rates)))[:1]:
                raise SolverError(
                    f"The run stopped at t = {times[k]:.6g} s: in cluster {cluster} of {one.name!r}, the rate from "
                    f"{' to '.join(one.transitions[hop])} is {rates[hop, cluster, k]:.3g}/s. It must be zero or more."
                )
            parts.append(rates.transpose(1, 0, 2).reshape(-1, len(times)))
        return np.concatenate(parts)

    def _hop_until(
        self, stop: float, problem: Cell, times: np.ndarray, sensed: list[np.ndarray], rates: np.ndarray
    ) -> float | None:
        """The time of the first hop that changes a source, if there is one. Places are counted in intervals."""
        width = (times[-1] - times[0]) / _INTERVALS
        leaving = self._leaving @ rates * width
        members = np.bincount(self._group, minlength=len(self._conducts))
        place, last = 0.0, (stop - times[0]) / width
        while True:
            total = members @ leaving
            integral = np.append(0, np.cumsum(total[1:] + total[:-1]) / 2)
            target, available = _integral_to(place, total, integral) + self._wait, _integral_to(last, total, integral)
            if target >= available:
                self._wait = target - available
                return None
            place = _place_of(target, total, integral)
            k = min(int(place), _INTERVALS - 1)
            odds = np.cumsum(members[self._from] * (rates[:, k] + (place - k) * (rates[:, k + 1] - rates[:, k])))
            hop = np.searchsorted(odds, self._random.random() * odds[-1], "right")
            old, new = self._from[hop], self._to[hop]
            subunit = np.flatnonzero(self._group == old)[self._random.integers(members[old])]
            self._group[subunit], self._wait = new, self._random.exponential()
            members[old] -= 1
            members[new] += 1
            if self._conducts[old] != self._conducts[new]:
                channel = self._channel_of[subunit]
                own = slice(*np.searchsorted(self._channel_of, [channel, channel + 1]))
                is_open = self._conducts[self._group[own]].sum() >= self._needed[channel]
                if is_open != self._is_open[channel]:
                    t = float(min(times[0] + place * width, stop))
                    self._log(problem, channel, t, times, sensed)
                    if problem.channels[self._owner[self._cluster_of[channel]][0]].acts:
                        return t

    def _follow_schedules(self, problem: Cell, t: float, times: np.ndarray, sensed: list[np.ndarray]) -> None:
        wanted = self._is_open.copy()
        for cluster, plan in enumerate(self._schedules):
            if plan is not None:
                own = self._cluster_of == cluster
                wanted[own] = np.arange(own.sum()) < next((count for time, count in plan[::-1] if time <= t), 0)
        self._switch(problem, wanted, t, times, sensed)
        self._planned = t

    def _switch(self, problem: Cell, wanted: np.ndarray, t: float, times: np.ndarray, sensed: list[np.ndarray]) -> None:
        for channel in np.flatnonzero(wanted != self._is_open).tolist():
            self._log(problem, channel, t, times, sensed)

    def _log(self, problem: Cell, channel: int, t: float, times: np.ndarray, sensed: list[np.ndarray]) -> None:
        """Turn a channel over, and note it."""
        self._is_open[channel] ^= True
        cluster = self._cluster_of[channel]
        (k, own), first = self._owner[cluster], self._first_channel[cluster]
        one = problem.channels[k]
        level = np.interp(t, times, one.levels(times, sensed[k])[own])
        count = self._is_open[first : first + one.counts[own]].sum()
        self.events.append(
            Event(t, one.name, own, int(channel - first), bool(self._is_open[channel]), int(count), float(level))
        )


def _integral_to(place: float, rate: np.ndarray, integral: np.ndarray) -> float:
    k = min(int(place), _INTERVALS - 1)
    return float(integral[k] + (place - k) * (rate[k] + (place - k) * (rate[k + 1] - rate[k]) / 2))


def _place_of(target: float, rate: np.ndarray, integral: np.ndarray) -> float:
    """The inverse of `_integral_to`."""
    k = int(np.searchsorted(integral, target, "right")) - 1
    rest = target - integral[k]
    return k + 2 * rest / (rate[k] + np.sqrt(max(rate[k] ** 2 + 2 * (rate[k + 1] - rate[k]) * rest, 0)) + 1e-300)
