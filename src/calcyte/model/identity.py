"""What makes a model the one that it is, however it is printed.

Result folders keep these digests, and a run resumes only where they match. So what goes into one is part of the
result format: a new feature may add an entry, or add to an entry where it is used, and nothing else may change.
"""

import hashlib
import json
from typing import Any

import numpy as np
from ufl.classes import Expr

from calcyte.model.channels import Channels
from calcyte.model.parts import (
    Compartment,
    Event,
    Fixed,
    Mean,
    Membrane,
    Observable,
    Precedence,
    Process,
    Source,
    Species,
    Voltage,
)
from calcyte.model.symbolic.expressions import fold, gradient_of, is_literal, kind
from calcyte.model.symbolic.symbols import Call, Constant, Parameter, Symbol
from calcyte.model.symbolic.units import Dimension

type Identity = dict[str, dict[str, str]]  # a digest by section and name, as in a model's description
type _Form = tuple[str, list[Any]]  # an operation and its operands

_COMMUTATIVE = ("sum", "product", "and_condition", "or_condition", "min_value", "max_value")


def identity(parts: list[Any]) -> Identity:
    def each(kind: Any) -> list[Any]:
        return [part for part in parts if isinstance(part, kind)]

    sections: dict[str, dict[str, Any]] = {
        "Domains": {one.name: _place(one) for one in each(Compartment | Membrane)},
        "Parameters": {one.name: [one.value.hex(), one.dimension] for one in each(Parameter)},
        "Species": {
            one.name: [one.domain.name, one.dimension, one.initial, *["mixed"] * one.mixed] for one in each(Species)
        },
        "Equations": {one.name: _equation(one, each(Process)) for one in each(Species)},
        "Rates": {one.name: _rate(one) for one in each(Process)},
        "Fixed values": {one.name: one.value for one in each(Fixed)},
        "Events": {one.name: _event(one) for one in each(Event)},
        "Channels": {one.name: _channels(one) for one in each(Channels)},
        "Observables": {one.name: [one.domain.name, one.expression] for one in each(Observable)},
    }
    return {title: {name: digest(facts) for name, facts in one.items()} for title, one in sections.items() if one}


def digest(facts: Any) -> str:
    """Of nested lists of names, numbers, dimensions and expressions."""
    return hashlib.sha256(json.dumps(_plain(facts)).encode()).hexdigest()[:16]


def _equation(species: Species, processes: list[Process]) -> list[Any]:
    cross = {other.name: factor for other, factor in species.cross_diffusion.items()}
    changes = {process.name: process.changes[species] for process in processes if species in process.changes}
    stored = [species.capacitance] if isinstance(species, Voltage) else []
    return [species.diffusion, species.velocity, sorted(cross.items()), sorted(changes.items()), *stored]


def _place(domain: Compartment | Membrane) -> list[Any] | None:
    return [*domain.place, *domain.conditions] if isinstance(domain, Membrane) else None


def _rate(one: Process) -> list[Any]:
    return [one.domain.name, one.rate, one.where, *(["source", one.point] if isinstance(one, Source) else [])]


def _event(one: Event) -> list[Any]:
    jumps = [[jump.species.name, jump.value, jump.where] for jump in one.jumps]
    settings = [[parameter.name, value] for parameter, value in one.settings.items()]
    return [one.times, one.condition, jumps, settings, *[one.precedence] * (one.precedence != Precedence())]


def _channels(one: Channels) -> list[Any]:
    clusters = [[cluster.position, cluster.channels, cluster.schedule] for cluster in one.clusters]
    return [one.domain.name, one.radius, one.subunits, one.needed, one.open, list(one.transitions.items()), clusters]


def _plain(value: Any) -> Any:
    if isinstance(value, Expr):
        return digest(fold(value, _form))
    if isinstance(value, Dimension):
        return {base: _plain(exponent) for base, exponent in vars(value).items() if exponent}
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    # Twelve digits, so that another machine's round-off does not count.
    return value if value is None or isinstance(value, str) else f"{value + 0.0:.11e}"


def _form(node: Expr, operands: list[_Form]) -> _Form:
    """Neither the order nor the grouping of terms and factors counts, since UFL chooses them."""
    if is_literal(node):
        return "number", [float(node)]
    if isinstance(node, Constant) and not isinstance(node, Parameter):
        return "quantity", [node.value, node.dimension]
    if slope := gradient_of(node):
        return "gradient", list(slope)
    if isinstance(node, Call):
        return "call", [node.function.name, node.output, *map(digest, operands)]
    if isinstance(node, Mean):
        return "total" if node.is_total else "mean", [node.domain.name, digest([node.expression, node.where])]
    if isinstance(node, Symbol):
        return "symbol", [node.name]
    if (name := kind(node)) in _COMMUTATIVE:
        return name, sorted(part for one in operands for part in (one[1] if one[0] == name else [digest(one)]))
    return name, list(map(digest, operands))
