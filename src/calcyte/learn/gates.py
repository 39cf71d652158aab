"""Trained networks as gates of a channel. They run on NumPy alone."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
import ufl

from calcyte.calcium.gating import Markov, Rates
from calcyte.errors import ModelError
from calcyte.learn import networks, storage
from calcyte.learn.senses import CALCIUM, VOLTAGE
from calcyte.model.functions import Function
from calcyte.model.model import Model
from calcyte.model.parts import Domain
from calcyte.model.symbolic.dimensions import dimension_of
from calcyte.model.symbolic.symbols import lift
from calcyte.model.symbolic.units import PURE

_MARGIN = 0.05  # a cell at rest drifts a little about the level at which its recordings began
_MARGIN_MV = 2.0  # a share of a signed level would be none at 0 mV
_LAG = 1e-3  # s


class LearnedGate(ABC):
    """A trained gate of calcium or of voltage, for any channel that senses the same. `train` and `load` make one."""

    def __init__(self, trained: storage.Trained) -> None:
        self._trained = trained
        self._name = f"network_{trained.digest()[:12]}"  # so that a checkpoint can tell one network from another

    @property
    def ca_range(self) -> tuple[float, float] | None:
        """The least and the greatest calcium that it was trained on, in µM. A gate of voltage has None."""
        return self._trained.span if self._trained.sense is CALCIUM else None

    @property
    def v_range(self) -> tuple[float, float] | None:
        """The least and the greatest voltage that it was trained on, in mV. A gate of calcium has None."""
        return self._trained.span if self._trained.sense is VOLTAGE else None

    @property
    def held_out_error(self) -> float:
        """The RMS error of P over whole signals that training never saw."""
        return self._trained.held_out_error

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a JSON file for `load`."""
        storage.write(self._trained, Path(path), overwrite)

    @abstractmethod
    def open_probability(self, model: Model, domain: Domain, ca: Any, name: str) -> Any:
        """Declare the gate's states, named `name.…`, and return the open probability as an expression."""

    def _check(self, sensed: Any) -> None:
        """A network takes any number, so it would answer the wrong quantity without complaint."""
        found = dimension_of(lift(sensed))
        if self._trained.sense is CALCIUM and found == VOLTAGE.dimension:
            raise ModelError(
                "This gate was trained on calcium, but is given a voltage. Use it in a channel that senses calcium, "
                "such as calcium.Channel, or train one on learn.Recording(t, v=..., p=...)."
            )
        if self._trained.sense is VOLTAGE and found not in (None, PURE, VOLTAGE.dimension):
            raise ModelError(
                f"This gate was trained on voltage, but is given something in {found}. Use it in a channel that "
                "senses voltage, such as neuro.Channel. If that is a voltage, declare it with unit='mV'."
            )

    def _watch(self, model: Model, domain: Domain, ca: Any, name: str) -> None:
        self._check(ca)
        sense, (low, high) = self._trained.sense, self._trained.span
        if sense is VOLTAGE:
            outside = ufl.Or(ufl.gt(ca, high + _MARGIN_MV), ufl.lt(ca, low - _MARGIN_MV))
        else:
            above = ufl.gt(ca, high * (1 + _MARGIN))
            outside = ufl.Or(above, ufl.lt(ca, low * (1 - _MARGIN))) if low else above
        model.warn_if(
            outside,
            domain,
            f"{sense.noun.capitalize()} at {name!r} has left the range that its gate was trained on, {self._span()}. "
            "Train it on signals that cover this run.",
        )

    def _span(self) -> str:
        low, high = self._trained.span
        return f"{low:.3g} to {high:.3g} {self._trained.sense.unit}"

    def __repr__(self) -> str:
        return f"<learned gate for {self._span()}, held-out RMS error {self.held_out_error:.2g}>"


class RateGate(LearnedGate, Markov):
    """Ours: a Markov gate whose rates are a network of calcium or of voltage. So P cannot leave [0, 1]."""

    def __init__(self, trained: storage.Trained) -> None:
        LearnedGate.__init__(self, trained)
        count = int(trained.settings["states"])
        states = ["C", "O", *(f"H{k}" for k in range(1, count - 1))]
        pairs = [(states[here], states[there]) for here, there in networks.pairs(count)]

        def rates(level: np.ndarray) -> np.ndarray:
            return networks.transition_rates(np, trained.layers, level, trained.sense, trained.span, trained.settings).T

        network = Function(rates, outputs=len(pairs), slopes=networks.exact_slopes(rates), name=self._name)
        Markov.__init__(self, lambda level: dict(zip(pairs, network(level), strict=True)), open=("O",))

    def rates(self, ca: Any) -> Rates:
        self._check(ca)
        return Markov.rates(self, ca)

    def open_probability(self, model: Model, domain: Domain, ca: Any, name: str) -> Any:
        return Markov.open_probability(self, model, domain, ca, name)


class OneStepGate(LearnedGate):
    """Gurung and Guan's: dP/dt = F(P, ca, dca/dt)."""

    def open_probability(self, model: Model, domain: Domain, ca: Any, name: str) -> Any:
        self._watch(model, domain, ca, name)
        p = model.species(f"{name}.O", domain, initial=self._trained.settings["start"], unit="1", scale=1)
        # A rate cannot ask for dca/dt. A copy of calcium that trails it by a moment gives that.
        trailing = model.species(
            f"{name}.trailing_ca", domain, initial=ca, unit="uM", scale=self._trained.span[1] / 100
        )
        rise = (ca - trailing) / _LAG
        model.reaction([], [trailing], rise)
        slope = Function(self._slope, slopes=networks.exact_slopes(self._slope), name=self._name)(p, ca, rise)
        # The paper cuts P off at 0 and 1 after each step. This is the same cut, for a step of _LAG.
        model.reaction([], [p], ufl.max_value(-p / _LAG, ufl.min_value(slope, (1 - p) / _LAG)))
        return ufl.max_value(0, ufl.min_value(p, 1))

    def march(self, t: np.ndarray, ca: np.ndarray) -> np.ndarray:
        """The paper's (10): one Euler step from each sample to the next, along the last axis.

        Its (12) takes the rise of the step before, which a clamp need not, and is far less accurate.
        """
        steps = np.diff(t)
        rise = np.diff(ca) / steps
        p = np.full(ca.shape, float(self._trained.settings["start"]))
        for k in range(steps.shape[-1]):
            p[..., k + 1] = np.clip(p[..., k] + steps[..., k] * self._slope(p[..., k], ca[..., k], rise[..., k]), 0, 1)
        return p

    def _slope(self, p: np.ndarray, ca: np.ndarray, rise: np.ndarray) -> np.ndarray:
        return networks.one_step_slope(np, self._trained.layers, p, ca, rise)


def gate_from(trained: storage.Trained) -> LearnedGate:
    return RateGate(trained) if trained.kind == "rates" else OneStepGate(trained)


def load(path: str | Path) -> LearnedGate:
    """A gate that was saved."""
    return gate_from(storage.read(Path(path)))


def ryr() -> LearnedGate:
    """The gate that ships with calcyte, learned from `keizer_levine()` by `python -m calcyte.learn ryr.json`."""
    return load(Path(__file__).with_name("ryr.json"))
