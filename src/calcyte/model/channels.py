"""Discrete channels that open and close at random, or by a schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ufl.core.expr import Expr

from calcyte.errors import ModelError
from calcyte.model.parts import Domain
from calcyte.model.symbolic.symbols import Symbol, number, points_of
from calcyte.model.symbolic.units import TIME


@dataclass(frozen=True)
class Cluster:
    """Some channels at one position, which all sense the concentrations there.

    With a `schedule` such as `{0: 1, 0.7: 0}`, so many are open from each time on, and none is random.
    """

    position: Sequence[Any]
    channels: int = 1
    schedule: Mapping[Any, int] | Sequence[tuple[Any, int]] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", tuple(points_of([self.position], "A cluster's position")[0].tolist()))
        if not isinstance(self.channels, Integral) or self.channels < 1:
            raise ModelError(f"A cluster has a whole number of channels above zero, not {self.channels!r}.")
        if self.schedule is not None:
            pairs = self.schedule.items() if isinstance(self.schedule, Mapping) else self.schedule
            steps = sorted((number(t, TIME, "A time in a schedule"), count) for t, count in pairs)
            for t, count in steps:
                if not isinstance(count, Integral) or not 0 <= int(count) <= self.channels:
                    raise ModelError(
                        f"A schedule opens {count!r} channels at {t:g} s, of a cluster of {self.channels}."
                    )
            object.__setattr__(self, "schedule", tuple((t, int(count)) for t, count in steps))


class Channels(Symbol):
    """In a rate it is the part of the membrane that conducts: 1 within `radius · √open` of a cluster, else 0."""

    domain: Domain
    clusters: tuple[Cluster, ...]
    radius: float
    states: list[str]
    transitions: dict[tuple[str, str], Expr]
    open: tuple[str, ...]
    initial: list[Expr]  # the chance of each state
    subunits: int
    needed: int
    level: Expr  # what the event log notes at the cluster
