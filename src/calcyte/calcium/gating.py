"""How channels open and close."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import ufl

from calcyte.calcium.arguments import non_negative
from calcyte.errors import ModelError
from calcyte.model.channels import Channels, Cluster
from calcyte.model.model import Model
from calcyte.model.parts import Domain
from calcyte.model.validation import check_scheme

type Rates = Mapping[tuple[str, str], Any]


class Gate(Protocol):
    """Anything that can give a channel its open probability."""

    def open_probability(self, model: Model, domain: Domain, ca: Any, name: str) -> Any:
        """Declare the gate's states, named `name.…`, and return the open probability as an expression."""


@dataclass(frozen=True, eq=False)
class Markov:
    """A gate that hops between states.

    Args:
        transitions: The rate in 1/s of each (from, to) pair of states, or a function that returns these. It is
            given the calcium, or in a `neuro.Channel` the voltage.
        open: The states that conduct.
        initial: The fraction in each state. By default it is the equilibrium at the initial values.
        subunits: How many independent copies of the scheme make one channel.
        needed: How many of them must be in an open state for it to conduct. By default, all.
    """

    transitions: Rates | Callable[[Any], Rates]
    open: Sequence[str]
    initial: Mapping[str, Any] | None = None
    subunits: int = 1
    needed: int | None = None

    def open_probability(self, model: Model, domain: Domain, ca: Any, name: str) -> Any:
        self._watch(model, domain, ca, name)
        rates = self.rates(ca)
        states = self.states(rates)
        start = self.start(rates)
        fraction: dict[str, Any] = {
            state: model.species(f"{name}.{state}", domain, initial=start[state], unit="1", scale=1)
            for state in states[1:]
        }
        # The first state is what the others leave, so that no error can make the fractions' sum drift.
        fraction[states[0]] = 1 - sum(fraction.values())
        model.observable(f"{name}.{states[0]}", fraction[states[0]], domain)
        for (here, there), rate in rates.items():
            if (there, here) not in rates or states.index(here) < states.index(there):
                net = rate * fraction[here] - rates.get((there, here), 0) * fraction[there]
                sides = [[fraction[state]] if state != states[0] else [] for state in (here, there)]
                model.reaction(sides[0], sides[1], net, name=f"{name}.{here} → {there}")
        return self.conducting(sum(fraction[state] for state in self.open))

    def _watch(self, model: Model, domain: Domain, ca: Any, name: str) -> None:
        """Where a gate whose rates hold only for some calcium, as learned ones do, declares its warning."""

    def rates(self, ca: Any) -> Rates:
        """The checked rate of each transition, at this calcium."""
        given = self.transitions(ca) if callable(self.transitions) else self.transitions
        self.states(given)
        return {
            pair: non_negative(rate, "1/s", f"The rate from {pair[0]} to {pair[1]}") for pair, rate in given.items()
        }

    def states(self, rates: Rates) -> list[str]:
        """The states, in the order in which the transitions name them."""
        return check_scheme(rates, self.open, self.initial or (), self.subunits, self.threshold)

    def start(self, rates: Rates) -> dict[str, Any]:
        """The fraction in each state at the start."""
        states = self.states(rates)
        if self.initial is None:
            return _equilibrium(states, rates)
        start = {s: non_negative(self.initial.get(s, 0), "1", f"The initial fraction in {s}") for s in states}
        if isinstance(whole := sum(start.values()), float) and abs(whole - 1) > 1e-6:
            raise ModelError(f"The initial fractions of a gate's states add up to {whole:.7g}. Make it 1.")
        return start

    @property
    def threshold(self) -> int:
        """How many subunits must be in an open state."""
        return self.subunits if self.needed is None else self.needed

    def conducting(self, p: Any) -> Any:
        """The chance that a channel conducts, if each subunit is open with chance `p`."""
        n = self.subunits
        return p**n + sum(math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(self.threshold, n))


def discrete(
    model: Model, domain: Domain, gate: Any, sensed: Any, clusters: Sequence[Cluster], radius: Any, name: str
) -> Channels:
    """Declare clusters of channels that each have this gate."""
    if not isinstance(gate, Markov):
        raise ModelError(f"Discrete channels need a gate with states, which {type(gate).__name__} is not.")
    gate._watch(model, domain, sensed, name)
    rates = gate.rates(sensed)
    scheme: dict[str, Any] = {"transitions": rates, "open": gate.open, "initial": gate.start(rates)}
    scheme |= {"subunits": gate.subunits, "needed": gate.threshold}
    return model.channels(f"{name}.channels", domain, clusters, radius=radius, level=sensed, **scheme)


def _equilibrium(states: list[str], rates: Rates) -> dict[str, Any]:
    """The stationary distribution as expressions, by folding one state at a time into the others.

    This elimination (Grassmann, Taksar and Heyman's) never subtracts, so rare states keep their digits.
    """
    rate = dict(rates)
    for k in reversed(range(1, len(states))):
        last, earlier = states[k], states[:k]
        exits = [there for there in earlier if (last, there) in rate]
        leaving = sum(rate[last, there] for there in exits)
        if isinstance(leaving, int | float) and leaving == 0:
            raise ModelError(
                f"No path leads from {last!r} back to {states[0]!r}, so the gate has no equilibrium to "
                "start from. Give `initial` fractions."
            )
        for here in (state for state in earlier if (state, last) in rate):
            rate[here, last] = rate[here, last] / leaving
            for there in (state for state in exits if state != here):
                rate[here, there] = rate.get((here, there), 0) + rate[here, last] * rate[last, there]
    weight = {states[0]: ufl.as_ufl(1.0)}
    for state in states[1:]:
        weight[state] = sum(weight[here] * rate.get((here, state), 0) for here in list(weight))
    return {state: weight[state] / sum(weight.values()) for state in states}


def keizer_levine(
    *,
    ka_plus: Any = 1500.0,
    ka_minus: Any = 28.8,
    kb_plus: Any = 1500.0,
    kb_minus: Any = 385.9,
    kc_plus: Any = 1.75,
    kc_minus: Any = 0.1,
    initial: Mapping[str, Any] | None = None,
) -> Markov:
    """The four-state ryanodine receptor of Keizer and Levine (1996): C1 ⇌ O1 ⇌ O2, and O1 ⇌ C2.

    Four calcium ions open it and three more hold it open. It adapts slowly into C2.
    The rates are as Guan and Queisser quote them in their (81), in µM and s.
    """
    ka_plus = non_negative(ka_plus, "1/(uM**4*s)", "ka_plus")
    kb_plus = non_negative(kb_plus, "1/(uM**3*s)", "kb_plus")

    def transitions(ca: Any) -> Rates:
        return {
            ("C1", "O1"): ka_plus * ca**4,
            ("O1", "C1"): ka_minus,
            ("O1", "O2"): kb_plus * ca**3,
            ("O2", "O1"): kb_minus,
            ("O1", "C2"): kc_plus,
            ("C2", "O1"): kc_minus,
        }

    return Markov(transitions, open=("O1", "O2"), initial=initial)
