"""What a file says of each id, with the features that we do not support refused."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from calcyte.errors import ModelError
from calcyte.sbml.annotation import own_part
from calcyte.sbml.reading.mathml import Formula, formula, unsupported
from calcyte.sbml.reading.units import Units


def math_of(element: Any) -> Formula | None:
    return formula(element.getMath()) if element is not None and element.getMath() is not None else None


class Outline:
    """Each dict is by id, in the file's order. An element with no math has no effect, as SBML has it."""

    def __init__(self, document: Any) -> None:
        self.document, self.sbml = document, (sbml := document.getModel())
        self.units = Units(sbml)
        self.is_ours = own_part(sbml) is not None
        self.compartments, self.species = _by_id(sbml.getListOfCompartments()), _by_id(sbml.getListOfSpecies())
        self.parameters, self.reactions = _by_id(sbml.getListOfParameters()), _by_id(sbml.getListOfReactions())
        self.references = _by_id(
            one for reaction in self.reactions.values() for _, one in sides(reaction) if one.isSetId()
        )
        self.events = [one for one in sbml.getListOfEvents() if math_of(one.getTrigger())]
        self.functions = _formulas((one.getId(), one) for one in sbml.getListOfFunctionDefinitions())
        self.laws = _formulas((name, one.getKineticLaw()) for name, one in self.reactions.items())
        self.initials = _formulas((one.getSymbol(), one) for one in sbml.getListOfInitialAssignments())
        self.assigned = _formulas((one.getVariable(), one) for one in sbml.getListOfRules() if one.isAssignment())
        self.rates = _formulas((one.getVariable(), one) for one in sbml.getListOfRules() if one.isRate())
        self.set_by_events = {name for event in self.events for name in settings(event)}
        self._check_ids()
        self._check_features()

    def name(self, element: Any) -> str:
        """What the model calls an element. Our own names need not be ids, so our files have them as names."""
        return str(element.getName() if self.is_ours and element.getName() else element.getId())

    @cached_property
    def elements(self) -> dict[str, Any]:
        return self.compartments | self.species | self.parameters | self.reactions | self.references

    def reacts(self, name: str) -> bool:
        """Whether it is a species that reactions may change."""
        one = self.species.get(name)
        is_held = one is None or one.getConstant() or one.getBoundaryCondition()
        return not (is_held or name in self.assigned or name in self.rates)

    def evolves(self, name: str) -> bool:
        """Whether reactions or a rate rule may change it."""
        return self.reacts(name) or name in self.rates

    def uses(self, names: Iterable[str], through: dict[str, Formula]) -> set[str]:
        """These names, those in their formulas, and so on."""
        found, new = set[str](), set(names)
        while new:
            found |= new
            new = {used for name in new & through.keys() for used in through[name].names} - found
        return found

    def _check_ids(self) -> None:
        lists = self.sbml.getListOfCompartments(), self.sbml.getListOfSpecies(), self.sbml.getListOfParameters()
        ids = Counter(one.getId() for elements in (*lists, self.sbml.getListOfReactions()) for one in elements)
        for name in (name for name, count in ids.items() if count > 1 or not name):
            raise ModelError(f"The file has {ids[name]} elements with the id {name!r}. Give each its own.")
        rules = Counter(one.getVariable() for one in self.sbml.getListOfRules() if not one.isAlgebraic())
        for name in (name for name, count in rules.items() if count > 1):
            raise ModelError(f"The file has {rules[name]} rules for {name!r}. Keep one.")
        for name in (self.initials.keys() | rules.keys() | self.set_by_events) - self.elements.keys():
            raise ModelError(f"The file assigns to {name!r}, but declares nothing with that id. Declare it.")
        for name in self.set_by_events & self.assigned.keys():
            raise ModelError(f"Both an event and an assignment rule set {name!r}. Keep one of them.")
        for name, one in self.species.items():
            if one.getCompartment() not in self.compartments:
                raise ModelError(
                    f"Species {name!r} is in {one.getCompartment()!r}, which is no compartment of the file."
                )
        for name, reaction in self.reactions.items():
            for missing in {one.getSpecies() for _, one in sides(reaction)} - self.species.keys():
                raise ModelError(f"Reaction {name!r} changes {missing!r}, which is no species of the file. Declare it.")

    def _check_features(self) -> None:
        if any(one.isAlgebraic() and one.isSetMath() for one in self.sbml.getListOfRules()):
            raise unsupported("The file has an algebraic rule", "Solve it for one variable, in an assignment rule.")
        for name in (name for name, one in self.reactions.items() if one.isSetFast() and one.getFast()):
            raise unsupported(f"{name!r} is a fast reaction", 'Give it large rate constants, and fast="false".')
        for event in self.events:
            if math_of(event.getDelay()) not in (None, Formula("number", value=0)):
                raise unsupported(f"Event {event.getId()!r} has a delay", "Put the later time into its trigger.")
            if (priority := math_of(event.getPriority())) and not event.getTrigger().getPersistent():
                watched = self.uses(formula(event.getTrigger().getMath()).names, self.assigned)
                for rival in (one for one in self.events if one is not event and watched & settings(one).keys()):
                    if math_of(rival.getPriority()) == priority:
                        what = f"Events {event.getId()!r} and {rival.getId()!r} fire in a random order"
                        raise unsupported(what, "One of them can cancel the other, so give them different priorities.")


def sides(reaction: Any) -> Iterator[tuple[int, Any]]:
    """Each reference to a species that it changes, with the sign of that change."""
    yield from ((-1, one) for one in reaction.getListOfReactants())
    yield from ((1, one) for one in reaction.getListOfProducts())


def settings(event: Any) -> dict[str, Formula]:
    return _formulas((one.getVariable(), one) for one in event.getListOfEventAssignments())


def _by_id(elements: Iterable[Any]) -> dict[str, Any]:
    return {one.getId(): one for one in elements}


def _formulas(elements: Iterable[tuple[str, Any]]) -> dict[str, Formula]:
    return {name: found for name, element in elements if (found := math_of(element))}
