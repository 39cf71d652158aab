"""When events fire: at their times, or as their conditions turn true within a step.

A condition is known by its *margin*, which is above zero while it holds. After each step the margins are read off the
dense output. A span between two looks is halved while a margin changes its sign in it, or bends enough to have got to
zero and back.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from calcyte.errors import SolverError
from calcyte.stepping.integrator import Integrator

type Margins = Callable[[float, np.ndarray], np.ndarray]  # of all events, at a time and a state

_SPANS, _MORE_LOOKS = 2, 100  # of a step: at first, and at most for a margin that comes near zero
_SAME = 1e-13  # times that differ by this part are one
# An event is taken to fire without end if it fires so many times more within such a part of the run. Other events
# may well set it off more than once at the very same time.
_ENDLESS = {1: 1e-9, 1000: 1e-4}


class Triggers:
    """`times` has those of each event, and none for one with a condition. `span` is the whole run's.

    A condition that holds from the start has not turned true, unless its event is `eager`.
    """

    def __init__(
        self, names: Sequence[str], times: Sequence[Sequence[float]], eager: Sequence[bool], span: tuple[float, float]
    ) -> None:
        self._names, self._duration = names, span[1] - span[0]
        self._times = {k: np.array(own) for k, own in enumerate(times) if len(own)}
        self._watched = [k for k, own in enumerate(times) if not len(own)]
        self._done = span[0] - self._slack(span[0])  # up to here, the times have had their events
        self._holds = ~np.array(eager, dtype=bool)
        self._turns: list[tuple[float, int, bool]] = []  # within the last step: when, which, and to what
        self._fired: list[list[float]] = [[] for _ in names]  # the last few times

    def follow(self, run: Integrator, margins: Margins, on_state: Sequence[int]) -> float:
        """Look into the step just taken. Returns the first time at which a condition turns true, or infinity.

        Only those `on_state` can turn within a step, since the timeline ends the steps where the others do.
        """
        self._turns = []
        margins_at = cache(lambda t: margins(*run.state_at(t)))
        for k in on_state:
            self._search(k, lambda t, k=k: float(margins_at(t)[k]), *run.span)  # type: ignore[misc]
        return min((t for t, _, holds in self._turns if holds), default=np.inf)

    def due(self, t: float) -> list[int]:
        """The events at this end of the last step. Each is given once."""
        self._holds, turned = self._settled(t)
        reach, self._turns = t + self._slack(t), []
        timed = [k for k, times in self._times.items() if ((times > self._done) & (times <= reach)).any()]
        self._done = max(self._done, reach)
        self._holds[turned] = True
        return self._noted(sorted([*timed, *turned]), t)

    def set_off(self, t: float, margins: Callable[[], np.ndarray]) -> list[int]:
        """Those whose conditions a sudden change has made true."""
        if not self._watched:
            return []
        before, self._holds = self._holds, margins() > 0
        return self._noted(np.flatnonzero(self._holds & ~before).tolist(), t)

    def holds(self, k: int) -> bool:
        """Whether a condition held at the last look."""
        return bool(self._holds[k])

    def snapshot(self, t: float) -> dict[str, Any]:
        holds, turned = self._settled(t)
        return {"holds": holds.tolist(), "turned": turned, "done": self._done, "fired": self._fired}

    def restore(self, saved: dict[str, Any], t: float) -> None:
        self._holds, self._done = np.array(saved["holds"], dtype=bool), saved["done"]
        self._turns, self._fired = [(t, k, True) for k in saved["turned"]], [list(own) for own in saved["fired"]]

    def _settled(self, t: float) -> tuple[np.ndarray, list[int]]:
        """Which conditions held just before this time, and which turn true at it."""
        holds, turned = self._holds.copy(), []
        for time, k, now in self._turns:
            if now and time <= t + self._slack(t):
                turned.append(k)
            elif time <= t:
                holds[k] = False
        return holds, turned

    def _search(self, k: int, margin: Callable[[float], float], start: float, end: float) -> None:
        """Note each turn of one condition, up to the first to true."""
        spans = list(pairwise(np.linspace(start, end, _SPANS + 1).tolist()))[::-1]
        holds, looks = bool(self._holds[k]), _MORE_LOOKS
        while spans:
            a, b = spans.pop()
            first, middle, last = margin(a), margin((a + b) / 2), margin(b)
            turns = (last > 0) != holds
            in_doubt = looks > 0 and min(abs(first), abs(middle), abs(last)) < 2 * abs(first - 2 * middle + last)
            if (turns or in_doubt) and b - a > 5e-16 * end:
                spans += [((a + b) / 2, b), (a, (a + b) / 2)]
                looks -= not turns
            elif turns:
                holds = not holds
                self._turns.append((b, k, holds))
                if holds:
                    return

    def _noted(self, events: list[int], t: float) -> list[int]:
        for k in (k for k in events if k in self._watched):
            fired = self._fired[k]
            for count, part in _ENDLESS.items():
                if len(fired) >= count and (count > 1 or t > fired[-1]) and t - fired[-count] < part * self._duration:
                    raise SolverError(
                        f"The run stopped at t = {t:.6g} s: event {self._names[k]!r} fires without end, {count + 1} "
                        f"times within {t - fired[-count]:.1g} s. Let it, or the event that undoes it, leave the "
                        "state clear of its threshold, as two different thresholds for on and off do."
                    )
            fired[:] = [*fired[-max(_ENDLESS) :], t]
        return events

    def _slack(self, t: float) -> float:
        return _SAME * abs(t) + 1e-16 * self._duration
