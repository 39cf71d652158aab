"""Reactions, rate rules and constraints, as the processes and warnings of a model."""

from collections.abc import Mapping
from typing import Any

import ufl
from ufl.classes import Condition, Expr, Zero

from calcyte.model.means import mean
from calcyte.model.model import Model
from calcyte.model.parts import Domain, Species
from calcyte.model.symbolic.expressions import is_literal, kind, symbols, unfolded
from calcyte.model.symbolic.symbols import T, X
from calcyte.model.symbolic.units import rounded
from calcyte.sbml.reading.mathml import literal, multiply, negated
from calcyte.sbml.reading.outline import math_of
from calcyte.sbml.reading.places import Places
from calcyte.sbml.reading.values import Values


def declare_processes(places: Places, values: Values) -> None:
    outline, model = places.outline, places.model
    for name in outline.reactions:
        if name in outline.laws:
            _declare_reaction(name, places, values)
        else:
            places.notes.append(f"Reaction {name!r} has no kinetic law, so it does nothing.")
    for name in outline.rates:
        species: Any = values.stored[name].symbol
        rate = places.seen_from(species.domain, values.own_rate(name), f"The rate rule for {name!r}")
        _process(model, f"{species.name}.rule", species.domain, {species: 1}, rate, 1 / outline.units.time)
    if not model.parts(Species):  # a run needs something to follow
        clock = model.species(model.unused_name("clock"), places.first(), unit="1")
        _process(model, f"{clock.name}.rule", clock.domain, {clock: 1}, literal(1), 1)
    for one in outline.sbml.getListOfConstraints():
        if formula := math_of(one):
            fails = as_condition(negated(values.expression(formula, "A constraint")))
            domain = places.joint(used.domain for used in symbols(fails, Species)) or places.first()
            message = f"a constraint of the file fails. {_text_of(one.getMessage())}".strip()
            model.warn_if(places.seen_from(domain, fails), domain, message)


def as_condition(truth: Expr) -> Condition:
    return ufl.gt(unfolded(truth), 0) if is_literal(truth) else truth


def _declare_reaction(name: str, places: Places, values: Values) -> None:
    """Each species changes by what the file says, whatever the sizes of the domains are."""
    outline, label, law, counts = places.outline, values.name(name), values.now(name), values.changes(name)
    species: dict[str, Any] = {
        key: values.stored[key].symbol for key, count in counts.items() if not isinstance(count, Zero)
    }
    if not species:
        return
    homes = [one.domain for one in species.values()]
    if site := places.reaction_site(outline.reactions[name]):
        domain, density = places.domains[site], places.share(site)
    else:
        used = [one.domain for one in symbols(law, Species) if not one.mixed]
        domain = places.joint([*homes, *used]) or places.joint(homes) or homes[0]
        density = 1 / places.measure(domain)
    what = f"Reaction {name!r}"
    law = places.seen_from(domain, law, what)
    shares = {key: places.share(outline.species[key].getCompartment()) for key in species}
    weights = {key: density / shares[key] * values.stored[key].factor / outline.units.time for key in species}
    plain = [key for key, one in species.items() if is_literal(counts[key]) and domain.sees(one.domain)]
    if plain:
        changes = {species[key]: float(counts[key]) * weights[key] / weights[plain[0]] for key in plain}
        _process(places.model, label, domain, changes, law, weights[plain[0]])
    for key, one in species.items():  # a coefficient that is no number, or a species that the reaction does not touch
        if key not in plain:
            rate, own, weight = multiply(places.seen_from(domain, counts[key], what), law), domain, weights[key]
            if not domain.sees(one.domain):
                rate, own = mean(rate, domain), one.domain
                weight *= places.measure(domain) / places.measure(own)
                if places.has_space and not one.mixed:
                    places.notes.append(
                        f"{what} acts in {domain.name!r}, away from {one.name!r}, so it changes that evenly."
                    )
            _process(places.model, places.model.unused_name(f"{label}.{key}"), own, {one: 1}, rate, weight)


def _process(
    model: Model, name: str, domain: Domain, changes: Mapping[Species, float], rate: Expr, factor: float
) -> None:
    where = None
    if kind(rate) == "conditional" and isinstance(rate.ufl_operands[2], Zero):
        used = set(symbols(rate.ufl_operands[0]))
        if used & set(X) and T not in used:  # a cell that the region cuts then counts by the part covered
            where, rate, _ = rate.ufl_operands
    sides = [{one: rounded(sign * n) for one, n in changes.items() if sign * n > 0} for sign in (-1, 1)]
    model.reaction(sides[0], sides[1], multiply(literal(rounded(factor)), rate), where, domain=domain, name=name)


def _text_of(node: Any) -> str:
    if node is None:
        return ""
    parts = [node.getCharacters(), *(_text_of(node.getChild(k)) for k in range(node.getNumChildren()))]
    return " ".join(" ".join(parts).split())
