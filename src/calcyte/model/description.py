"""A model in words and equations, for people to read.

The texts are free to change. The titles and names are those of `identity`, and loaded results look them up.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from ufl.classes import Expr, Zero

from calcyte.model.channels import Channels
from calcyte.model.parts import Compartment, Event, Fixed, Membrane, Observable, Process, Source, Species, Voltage
from calcyte.model.symbolic.printing import show
from calcyte.model.symbolic.symbols import Parameter

type Description = dict[str, dict[str, str]]  # by section, and then by name


def describe(parts: list[Any]) -> Description:
    def each(kind: Any) -> list[Any]:
        return [part for part in parts if isinstance(part, kind)]

    sections = {
        "Domains": {one.name: _domain(one) for one in each(Compartment | Membrane)},
        "Parameters": {one.name: f"{one.value!r} {one.dimension or ''}".strip() for one in each(Parameter)},
        "Species": {
            one.name: f"in {one.dimension}, {'mixed ' * one.mixed}on {one._seat.name}, from {show(one.initial)}"
            for one in each(Species)
        },
        "Equations": {one.name: _equation(one, each(Process)) for one in each(Species)},
        "Rates": {one.name: _rate(one) for one in each(Process)},
        "Fixed values": {one.name: show(one.value) for one in each(Fixed)},
        "Events": {one.name: _event(one) for one in each(Event)},
        "Channels": {one.name: _channels(one) for one in each(Channels)},
        "Observables": {one.name: f"{show(one.expression)}, on {one.domain.name}" for one in each(Observable)},
    }
    return {title: lines for title, lines in sections.items() if lines}


def as_text(description: Description) -> str:
    lines = []
    for title, entries in description.items():
        lines += [title, *(f"  {name}: {text}" for name, text in entries.items())]
    return "\n".join(lines)


def _domain(domain: Compartment | Membrane) -> str:
    if isinstance(domain, Compartment):
        return "compartment"
    inside, outside, tag = domain.place
    tagged = "" if tag is None else f", tag {tag}"
    return f"membrane between {inside} and {outside or 'the exterior'}{tagged}{_where(domain.where)}"


def _where(where: Expr | None) -> str:
    return "" if where is None else f", where {show(where)}"


def _array(entries: np.ndarray) -> str:
    return (
        f"[{', '.join(_array(np.asarray(row)) if entries.ndim > 1 else show(row) for row in entries)}]"
        if entries.ndim
        else show(entries.item())
    )


def _signed(terms: Iterable[tuple[float, str]]) -> list[str]:
    return [
        f"{'-' if count < 0 else '+'} {'' if abs(count) == 1 else f'{abs(count):.12g} '}{text}" for count, text in terms
    ]


def _sum(terms: list[str]) -> str:
    return " ".join(terms).removeprefix("+ ") or "0"


def _factor(text: str) -> str:
    return text if re.fullmatch(r"\([^()]*\)|[\w.]+", text) else f"({text})"


def _equation(species: Species, processes: list[Process]) -> str:
    """The rates stand in brackets, by name."""
    name, terms = species.name, []
    if not (species.mixed or all(isinstance(entry, Zero) for entry in species.diffusion.flat)):
        terms.append((1.0, f"∇·({_factor(_array(species.diffusion))} ∇{name})"))
    terms += [(1.0, f"∇·({_factor(show(factor))} ∇{other.name})") for other, factor in species.cross_diffusion.items()]
    if species.velocity is not None:
        terms.append((-1.0, f"∇·({_array(species.velocity)} {name})"))
    influxes: dict[str, list[tuple[float, str]]] = {}
    for process in (process for process in processes if species in process.changes):
        across = isinstance(process.domain, Membrane) and isinstance(species.domain, Compartment)
        (influxes.setdefault(process.domain.name, []) if across else terms).append(
            (process.changes[species], f"[{process.name}]")
        )
    if isinstance(species, Voltage):
        own = _signed(influxes.pop(species.membrane.name, []))
        charging = f"{_factor(show(species.capacitance))} ∂{name}/∂t = {_sum(['+ the current from inside', *own])}"
        return f"0 = {_sum(_signed(terms))}; on {species.membrane.name}, {charging}{_walls(influxes)}"
    return f"∂{name}/∂t = {_sum(_signed(terms))}{_walls(influxes)}"


def _walls(influxes: dict[str, list[tuple[float, str]]]) -> str:
    return "".join(f"; influx through {wall} = {_sum(_signed(fluxes))}" for wall, fluxes in influxes.items())


def _rate(process: Process) -> str:
    place = f"on {process.domain.name}{_where(process.where)}"
    if isinstance(process, Source):
        place = f"in all, {place}" + ("" if process.point is None else f" at {tuple(process.point.tolist())}")
    return f"{show(process.rate)}, {place}"


def _event(event: Event) -> str:
    times = ", ".join(f"{time:.12g}" for time in event.times)
    changes = [f"{jump.species.name} becomes {show(jump.value)}{_where(jump.where)}" for jump in event.jumps]
    changes += [f"{parameter.name} becomes {show(value)}" for parameter, value in event.settings.items()]
    return f"{f'at {times} s' if event.condition is None else f'when {show(event.condition)}'}: {'; '.join(changes)}"


def _channels(channels: Channels) -> str:
    hops = "; ".join(f"{a} → {b} at {show(rate)}" for (a, b), rate in channels.transitions.items())
    clusters = ", ".join(
        f"{one.channels} at {one.position}" + (f" on the schedule {dict(one.schedule)}" if one.schedule else "")
        for one in channels.clusters
    )
    return (
        f"on {channels.domain.name}, of radius {channels.radius!r}, open with {channels.needed} of {channels.subunits} "
        f"subunits in {', '.join(channels.open)}; {hops}; {clusters}"
    )
