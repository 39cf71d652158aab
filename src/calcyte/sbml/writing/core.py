"""A model as core SBML, in µm, s and µM, for a geometry with no space."""

from typing import Any

import ufl
from ufl.classes import Expr

from calcyte.discretize.initial import written_out
from calcyte.geometry import Geometry
from calcyte.model.channels import Channels
from calcyte.model.means import opened
from calcyte.model.model import Model
from calcyte.model.parts import (
    Caution,
    Compartment,
    Domain,
    Event,
    Fixed,
    Mean,
    Membrane,
    Observable,
    Probe,
    Process,
    Source,
    Species,
    Voltage,
)
from calcyte.model.symbolic.expressions import evaluate, is_constant, is_literal, symbols
from calcyte.model.symbolic.symbols import Call, Parameter, Symbol, T
from calcyte.sbml import annotation
from calcyte.sbml.library import libsbml
from calcyte.sbml.reading.places import size_of
from calcyte.sbml.writing.elements import Ids, made
from calcyte.sbml.writing.mathml import cannot_say, named, node, number, tree

_UNITS = {  # each as a kind, its power of ten and its exponent
    "Length": ("metre", -6, 1),
    "Area": ("metre", -6, 2),
    "Volume": ("metre", -6, 3),
    "Substance": ("mole", -21, 1),
    "Extent": ("mole", -21, 1),
    "Time": ("second", 0, 1),
}


class Writer:
    """All ranks must call `text`."""

    def __init__(self, model: Model, geometry: Geometry) -> None:
        self.model, self.geometry, self.ids = model, geometry, Ids()
        self.notes: list[str] = []  # warnings
        self.document = self._new_document()
        self.sbml = made(self.document.createModel(), Id="calcyte_model")
        self.compartments: dict[Domain, Any] = {}

    def text(self) -> str:
        model = self.model
        for one in model.parts(Channels):
            raise cannot_say(f"{one.name!r} are discrete channels", "Give the channel a density instead.")
        for one in model.parts(Species | Parameter):
            self.ids[one]  # these have the first claim to their names
        for quantity, (kind, scale, exponent) in _UNITS.items():
            unit = made(self.sbml.createUnitDefinition(), Id=f"unit_of_{quantity.lower()}")
            made(unit.createUnit(), Kind=libsbml().UnitKind_forName(kind), Scale=scale, Exponent=exponent, Multiplier=1)
            made(self.sbml, **{f"{quantity}Units": unit.getId()})
        self._write_places()
        set_by_events = {target for event in model.parts(Event) for target in event.settings}
        for one in model.parts(Parameter):
            made(
                self.sbml.createParameter(),
                Id=self.ids[one],
                Name=one.name,
                Value=one.value,
                Constant=one not in set_by_events,
            )
        for one in model.parts(Species):
            self._write_voltage(one) if isinstance(one, Voltage) else self._write_species(one)
        self._write_processes()
        for one in model.parts(Fixed):
            self._write_fixed(one)
        for one in model.parts(Observable | Probe):
            self._write_recorded(one)
        for one in model.parts(Caution):
            constraint = made(self.sbml.createConstraint(), Math=self.math(ufl.Not(one.condition), "A warning"))
            constraint.setMessage(one.message, True)
        for place, one in enumerate(model.parts(Event)):
            self._write_event(one, place)
        return str(libsbml().writeSBMLToString(self.document))

    def math(self, expression: Expr, what: str) -> Any:
        return tree(expression, what, self._leaf)

    def parameter(self, name: str, value: Expr, what: str) -> Any:
        """One that stands for an expression."""
        found = made(self.sbml.createParameter(), Id=self.ids.new(name), Name=name, Constant=is_literal(value))
        if is_literal(value):
            return made(found, Value=float(value))
        made(self.sbml.createAssignmentRule(), Variable=found.getId(), Math=self.math(value, what))
        return found

    def _new_document(self) -> Any:
        return libsbml().SBMLDocument(3, 2)

    def _write_places(self) -> None:
        self.sbml.appendAnnotation(annotation.written())
        for one in self.model.parts(Compartment | Membrane):
            self.compartments[one] = self._compartment(
                one.name, 2 if isinstance(one, Membrane) else 3, size_of(one, self.geometry)
            )

    def _compartment(self, name: str, dimensions: int, size: float) -> Any:
        about = {"Id": self.ids.new(name), "Name": name, "SpatialDimensions": dimensions, "Size": size}
        return made(self.sbml.createCompartment(), Constant=True, **about)

    def _leaf(self, symbol: Symbol, what: str) -> Any:
        if isinstance(symbol, Call):
            raise cannot_say(f"{what} uses the function {symbol.name!r}", "Write it as a formula or as a cc.Table.")
        if not isinstance(symbol, Mean):
            return named(self.ids[symbol])
        value = self.math(symbol.expression, what)
        return node("TIMES", named(self.compartments[symbol.domain].getId()), value) if symbol.is_total else value

    def _write_species(self, one: Species) -> Any:
        flags = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        found = made(
            self.sbml.createSpecies(),
            Id=self.ids[one],
            Name=one.name,
            Compartment=self.compartments[one.domain].getId(),
            **flags,
        )
        if not one.is_amount:
            made(found, SubstanceUnits="dimensionless")
        self._write_initial(one, found.setInitialConcentration)
        return found

    def _write_initial(self, one: Species, set_value: Any) -> None:
        initial = written_out(one)  # Spatial Model Editor cannot take one initial value from another
        if not symbols(initial, Parameter) and is_constant(initial):
            set_value(float(evaluate(initial)))
        else:
            formula = self.math(initial, f"The initial value of {one.name!r}")
            made(self.sbml.createInitialAssignment(), Symbol=self.ids[one], Math=formula)

    def _write_voltage(self, v: Voltage) -> None:
        """It is a parameter in mV. The rate of each reaction that changes it is a current in pA."""
        self._write_initial(v, made(self.sbml.createParameter(), Id=self.ids[v], Name=v.name, Constant=False).setValue)
        currents = [
            node("TIMES", number(one.changes[v]), named(self.ids[one]))
            for one in self.model.parts(Process)
            if v in one.changes
        ]
        capacity = node(
            "TIMES",
            self.math(v.capacitance, f"The capacitance of {v.name!r}"),
            named(self.compartments[v.membrane].getId()),
        )
        made(self.sbml.createRateRule(), Variable=self.ids[v], Math=node("DIVIDE", node("PLUS", *currents), capacity))

    def _write_processes(self) -> None:
        for one in self.model.parts(Process):
            rate = self.math(one.rate, f"The rate of {one.name!r}")
            if not isinstance(one, Source):
                rate = node("TIMES", named(self.compartments[one.domain].getId()), rate)
            self._reaction(one, rate)

    def _reaction(self, one: Process, rate: Any) -> Any:
        reaction = made(self.sbml.createReaction(), Id=self.ids[one], Name=one.name, Reversible=True)
        for species in dict.fromkeys([*one.changes, *symbols(opened(one.rate), Species)]):
            if isinstance(species, Voltage):
                continue
            if count := one.changes.get(species):
                reference = reaction.createProduct() if count > 0 else reaction.createReactant()
                made(reference, Species=self.ids[species], Stoichiometry=abs(count), Constant=True)
            else:
                made(reaction.createModifier(), Species=self.ids[species])
        made(reaction.createKineticLaw(), Math=rate)
        return reaction

    def _write_fixed(self, one: Fixed) -> None:
        """With no space, it is fixed everywhere."""
        key = self.ids[one.species]
        self.sbml.removeRuleByVariable(key)
        self.sbml.removeInitialAssignment(key)
        if species := self.sbml.getSpecies(key):
            made(species, BoundaryCondition=True)
        made(self.sbml.createAssignmentRule(), Variable=key, Math=self.math(one.value, f"The fixed value of {key!r}"))

    def _write_recorded(self, one: Observable | Probe) -> None:
        was_added_by_read = isinstance(one.expression, Parameter) and one.name == f"{one.expression.name}.value"
        if not was_added_by_read:
            self.parameter(one.name, one.expression, f"{one.name!r}")

    def _write_event(self, one: Event, place: int) -> None:
        """SBML fires events that are due together by priority, and ours in their order."""
        what, order = f"Event {one.name!r}", one.precedence
        has_priorities = any(other.precedence.priority is not None for other in self.model.parts(Event))
        priority = order.priority if has_priorities else ufl.as_ufl(-place)
        values = {
            jump.species: jump.value if jump.where is None else ufl.conditional(jump.where, jump.value, jump.species)
            for jump in one.jumps
        }
        fixed = {held.species for held in self.model.parts(Fixed) if not self.geometry._has_space}
        for condition in [ufl.ge(T, time) for time in one.times] or [one.condition]:
            event = made(
                self.sbml.createEvent(),
                Id=self.ids.new(one.name),
                Name=one.name,
                UseValuesFromTriggerTime=order.looks_back,
            )
            flags = {"InitialValue": not (one.times or order.fires_at_start), "Persistent": not order.may_lapse}
            made(event.createTrigger(), Math=self.math(condition, what), **flags)
            if priority is not None:
                made(event.createPriority(), Math=self.math(priority, what))
            for target, value in {**values, **one.settings}.items():
                if target not in fixed:
                    made(event.createEventAssignment(), Variable=self.ids[target], Math=self.math(value, what))
