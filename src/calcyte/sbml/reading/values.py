"""What each id of a file stands for, as an expression in the file's own units."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from ufl.classes import Expr, Zero

from calcyte.errors import ModelError
from calcyte.model.parts import Domain, Species
from calcyte.model.symbolic.expressions import (
    derivative,
    evaluate,
    is_constant,
    is_literal,
    substitute,
    symbols,
    unfolded,
)
from calcyte.model.symbolic.symbols import Parameter, T
from calcyte.sbml.reading.mathml import (
    TIME,
    Formula,
    as_number,
    divide,
    expression,
    literal,
    multiply,
    summed,
    unsupported,
)
from calcyte.sbml.reading.outline import Outline, math_of, sides
from calcyte.sbml.reading.places import Places
from calcyte.sbml.reading.units import dimensions

type Reading = Callable[[str], Expr]  # the value of each id


class Stored(NamedTuple):
    """The part of the model that keeps an id's value."""

    symbol: Species | Parameter
    factor: float
    """The symbol over the file's number. For a species that is the concentration, at the first size if `is_amount`."""
    is_amount: bool = False


class Values:
    """`start` and `now` give an id's value at the start and at any time. Making it declares all that is stored."""

    def __init__(self, outline: Outline, places: Places) -> None:
        self._outline, self._places, self._model = outline, places, places.model
        self._known: dict[tuple[str, str], Expr] = {}
        self._open: list[tuple[str, str]] = []
        self._locals: dict[str, dict[str, Expr]] = {}
        self._changing = outline.rates.keys() | outline.set_by_events
        # The geometry is made once, so what a size is worked out from must stay as it is.
        self._frozen = outline.uses(outline.compartments, outline.initials | outline.assigned) | places.numbers
        self.stored: dict[str, Stored] = {}
        places.size = self._first_size
        for name in outline.elements:
            if outline.reacts(name) or name in self._changing:
                self.stored[name] = self._store(name)
        for name, (symbol, _, _) in self.stored.items():
            if isinstance(symbol, Species):
                symbol.initial = self.to_stored(name, self.start(name), self.start)

    def start(self, name: str) -> Expr:
        with self._once("start", name) as is_new:
            if is_new:
                self._known["start", name] = self._start(name)
        return self._known["start", name]

    def now(self, name: str) -> Expr:
        with self._once("now", name) as is_new:
            if is_new:
                self._known["now", name] = self._now(name)
        return self._known["now", name]

    def expression(
        self, formula: Formula, what: str, read: Reading | None = None, own: Mapping[str, Expr] = {}
    ) -> Expr:
        """A number or a condition. By default ids are read `now`, unless they are among its `own`."""
        read = read or self.now

        def rate_of(operand: Formula, bound: Mapping[str, Expr]) -> Expr:
            slope = self._slope(self.expression(operand, what, own=bound))
            return slope if read == self.now else self._at_start(slope)

        def value(name: str) -> Expr:
            return read(name if name == TIME else self._declared(name, what))

        return expression(formula, what, self._outline.functions, value, own, rate_of)

    def moves(self, compartment: str) -> bool:
        """Whether its size changes in a run."""
        used = self._outline.uses([compartment], self._outline.assigned)
        return any(
            name == TIME or name in self._changing or name in self._outline.species or name in self._outline.reactions
            for name in used
        )

    def factor(self, species: str) -> float:
        """Its concentration in µM over that in the file's units; or 1, if those cannot be converted."""
        return self._places.micromolar(species) or 1.0

    def counts_amount(self, species: str) -> bool:
        """Whether its id stands for its amount, and not for its concentration."""
        one = self._outline.species[species]
        return one.getHasOnlySubstanceUnits() or dimensions(self._outline.compartments[one.getCompartment()]) == 0

    def concentration(self, species: str) -> Expr:
        if species in self.stored and not self.stored[species].is_amount:
            return self.stored[species].symbol / self.stored[species].factor
        size = self.now(self._outline.species[species].getCompartment())
        return divide(self.now(species), size) if self.counts_amount(species) else self.now(species)

    def to_stored(self, name: str, value: Expr, read: Reading) -> Expr:
        """What is to be stored, so that the id has this value."""
        _, factor, is_amount = self.stored[name]
        return multiply(literal(factor), divide(value, self._scale(name, is_amount, read)))

    def changes(self, reaction: str) -> dict[str, Expr]:
        """By how much a reaction changes the amount of each species."""
        found: dict[str, Expr] = {}
        for sign, reference in sides(self._outline.reactions[reaction]):
            if self._outline.reacts(name := reference.getSpecies()):
                found[name] = found.get(name, Zero()) + sign * self._coefficient(reference, reaction)
        for name in found:
            if factor := self._outline.species[name].getConversionFactor() or self._outline.sbml.getConversionFactor():
                found[name] *= self.now(self._declared(factor, f"The conversion factor of {name!r}"))
        return found

    def name(self, name: str) -> str:
        """What the model calls the value of an id. A region may have taken the name itself."""
        wanted = self._outline.name(self._outline.elements[name])
        if name in self._outline.compartments:
            return f"{wanted}.size"
        return f"{wanted}.value" if any(wanted == one.name for one in self._places.domains.values()) else wanted

    @contextmanager
    def _once(self, when: str, name: str) -> Iterator[bool]:
        key = when, name
        if key in self._open:
            circle = " → ".join(one for _, one in (*self._open[self._open.index(key) :], key))
            raise ModelError(f"The file's assignments go round in a circle: {circle}. Give one of them a value.")
        self._open.append(key)
        yield key not in self._known
        self._open.pop()

    def _declared(self, name: str, what: str) -> str:
        if name not in self._outline.elements:
            raise ModelError(f"{what} uses {name!r}, but the file declares nothing with that id. Declare it.")
        return name

    def _start(self, name: str) -> Expr:
        outline = self._outline
        if name == TIME:
            return Zero()
        if (meaning := self._places.meaning(name)) is not None:
            return meaning
        if name in outline.reactions:
            return self._law(name, self.start)
        if formula := outline.assigned.get(name) or outline.initials.get(name):
            value = as_number(self.expression(formula, f"The assignment to {name!r}", self.start))
        elif name in outline.species:
            value = self._first_value(name)
        else:
            value = self._given(name)
        if name in outline.compartments:
            return literal(float(evaluate(value))) if is_constant(value) else value
        is_plain = is_literal(value) and not (
            name in self._frozen or name in self._changing or name in outline.assigned
        )
        if not is_plain or outline.reacts(name) or name in outline.references:
            return value
        if name not in outline.species:
            return self._model.parameter(self.name(name), float(value))
        factor = self.factor(name) / float(self._scale(name, False, self.start))
        label = self.name(name) + ".amount" * self.moves(outline.species[name].getCompartment())
        return self._model.parameter(label, float(value) * factor) / factor

    def _now(self, name: str) -> Expr:
        outline = self._outline
        if name == TIME:
            return T / outline.units.time
        if name in self.stored:
            symbol, factor, is_amount = self.stored[name]
            return multiply(symbol / factor, self._scale(name, is_amount, self.now))
        if name in outline.assigned and (name not in outline.compartments or self.moves(name)):
            return as_number(self.expression(outline.assigned[name], f"The assignment rule for {name!r}"))
        if name in outline.reactions:
            return self._law(name, self.now)
        if name in outline.species and not self.counts_amount(name):
            return multiply(self.start(name), self._scale(name, True, self.now))  # it is the amount that stays
        return self.start(name)

    def _scale(self, name: str, is_amount: bool, read: Reading) -> Expr:
        """An id's value over the file's number that is stored for it."""
        if name not in self._outline.species:
            return literal(1)
        compartment = self._outline.species[name].getCompartment()
        if self.counts_amount(name):
            return self.start(compartment)
        return (
            divide(self.start(compartment), read(compartment)) if is_amount and self.moves(compartment) else literal(1)
        )

    def _given(self, name: str) -> Expr:
        one = self._outline.elements[name]
        if name in self._outline.references:
            return literal(one.getStoichiometry())
        if name in self._outline.parameters:
            if not one.isSetValue():
                raise ModelError(f"Parameter {name!r} has no value. Give it one in the file.")
            return literal(one.getValue())
        if dimensions(one) == 0 and not one.isSetSize():
            return literal(1)
        return literal(one.getSize() if one.isSetSize() else self._places.missing_size(name))

    def _first_value(self, name: str) -> Expr:
        one = self._outline.species[name]
        if not (one.isSetInitialAmount() or one.isSetInitialConcentration()):
            raise ModelError(f"Species {name!r} has no initial value. Give it one in the file.")
        value = literal(one.getInitialAmount() if one.isSetInitialAmount() else one.getInitialConcentration())
        if one.isSetInitialAmount() == self.counts_amount(name):
            return value
        return (divide if one.isSetInitialAmount() else multiply)(value, self.start(one.getCompartment()))

    def _first_size(self, name: str) -> float:
        if not 0 < (size := float(evaluate(self.start(name)))) < math.inf:
            raise ModelError(f"Compartment {name!r} has the size {size:g}. Give it one above zero.")
        return size

    def _law(self, reaction: str, read: Reading) -> Expr:
        if reaction not in self._outline.laws:
            return Zero()
        if reaction not in self._locals:
            law, own = self._outline.reactions[reaction].getKineticLaw(), self._locals.setdefault(reaction, {})
            for one in map(law.getParameter, range(law.getNumParameters())):
                if (name := one.getId()) in self._outline.laws[reaction].names:
                    if not one.isSetValue():
                        raise ModelError(f"Parameter {name!r} of reaction {reaction!r} has no value. Give it one.")
                    value = literal(one.getValue())
                    own[name] = (
                        self._model.parameter(f"{reaction}.{name}", float(value)) if is_literal(value) else value
                    )
        what = f"The rate of {reaction!r}"
        return as_number(self.expression(self._outline.laws[reaction], what, read, self._locals[reaction]))

    def _coefficient(self, reference: Any, reaction: str) -> Expr:
        what = f"The stoichiometry of {reference.getSpecies()!r} in {reaction!r}"
        if formula := math_of(reference.getStoichiometryMath()):
            return as_number(self.expression(formula, what))
        value = self.now(reference.getId()) if reference.isSetId() else literal(reference.getStoichiometry())
        if is_constant(value) and math.isnan(evaluate(value)):
            raise ModelError(f"{what} is not set. Give it one in the file.")
        return value

    def _slope(self, value: Expr) -> Expr:
        """The rate of change of an expression, in the file's time."""
        terms = [derivative(value, T) * self._outline.units.time]
        for name, (symbol, _, _) in self.stored.items():
            if isinstance(symbol, Species) and symbol in symbols(value):
                if self._places.has_space:
                    raise unsupported(
                        f"The file takes rateOf({name}) in space", "Write out the rates that it stands for."
                    )
                terms.append(derivative(value, symbol) * self.own_rate(name))
        return summed(*terms)

    def own_rate(self, name: str) -> Expr:
        """How fast the symbol that is stored for an id changes, in the file's time."""
        with self._once("rate", name):
            if name in self._outline.rates:
                rule = as_number(self.expression(self._outline.rates[name], f"The rate rule for {name!r}"))
                return self.to_stored(name, rule, self.now)
            if not self._outline.reacts(name):
                return Zero()
            counts = ((one, self.changes(one).get(name)) for one in self._outline.laws)
            gain = summed(*(count * self.now(one) for one, count in counts if count is not None))
            return self.stored[name].factor * gain / self.start(self._outline.species[name].getCompartment())

    def _at_start(self, value: Expr) -> Expr:
        used = set(symbols(value))
        firsts = {
            one.symbol: self.to_stored(name, self.start(name), self.start)
            for name, one in self.stored.items()
            if one.symbol in used
        }
        return substitute(value, {symbol: unfolded(first) for symbol, first in (firsts | {T: Zero()}).items()})

    def _store(self, name: str) -> Stored:
        outline, one = self._outline, self._outline.species.get(name)
        is_amount = bool(
            one and self.moves(one.getCompartment()) and (name not in outline.rates or self.counts_amount(name))
        )
        factor, label = self.factor(name) if one else 1.0, self.name(name) + ".amount" * is_amount
        sources = outline.uses([name], outline.initials | outline.assigned)
        only_jumps = not outline.evolves(name)
        if only_jumps and sources == {name} and is_literal(first := self.start(name)):
            value = factor * float(first) / float(self._scale(name, is_amount, self.start))
            return Stored(self._model.parameter(label, value), factor, is_amount)
        is_uniform = not (one or name in outline.rates) and all(self._places.meaning(used) is None for used in sources)
        is_uniform |= name in outline.compartments
        mixed = self._places.has_space and (is_uniform or self._places.is_mixed(name))
        unit = None if one and not outline.units.is_pure(one) else "1"
        return Stored(self._model.species(label, self._home(name), unit=unit, mixed=mixed), factor, is_amount)

    def _home(self, name: str) -> Domain:
        """A variable that is no species lives where the species are that drive it, as a gate does."""
        outline, domains = self._outline, self._places.domains
        if name in outline.species and (own := domains.get(outline.species[name].getCompartment())):
            return own
        used = outline.uses([name], outline.rates | outline.assigned | outline.laws)
        drivers = (one for key, one in outline.species.items() if key in used and outline.evolves(key))
        homes = [domains[one.getCompartment()] for one in drivers]
        return self._places.joint(homes) or next(iter(homes), None) or self._places.first()
