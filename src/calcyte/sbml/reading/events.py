"""The events of a file, as those of a model."""

from typing import Any

import ufl
from ufl.classes import Expr

from calcyte.model.parts import Precedence, Species
from calcyte.model.symbolic.expressions import is_constant, kind, substitute, symbols, unfolded
from calcyte.model.symbolic.symbols import T
from calcyte.sbml.reading.mathml import TIME, as_number, as_truth, divide, formula
from calcyte.sbml.reading.outline import math_of, settings
from calcyte.sbml.reading.places import Places
from calcyte.sbml.reading.processes import as_condition
from calcyte.sbml.reading.values import Values


def declare_events(places: Places, values: Values) -> None:
    """An event of SBML is for the whole cell, so its trigger reads the means of species."""
    outline, model = places.outline, places.model
    for event in filter(settings, outline.events):
        name = model.unused_name(outline.name(event) or "event")
        trigger, priority, what = event.getTrigger(), math_of(event.getPriority()), f"Event {name!r}"
        condition = as_condition(as_truth(values.expression(formula(trigger.getMath()), f"The trigger of {name!r}")))
        precedence = Precedence(
            priority and places.seen_from(None, as_number(values.expression(priority, f"The priority of {name!r}"))),
            fires_at_start=trigger.isSetInitialValue() and not trigger.getInitialValue(),
            may_lapse=trigger.isSetPersistent() and not trigger.getPersistent(),
            looks_back=_looks_back(event, places),
        )
        jumps = {
            symbol: places.seen_from(symbol.domain if isinstance(symbol, Species) else None, value, what)
            for symbol, value in _new_values(event, what, places, values).items()
        }
        model._event(name, places.seen_from(None, _reachable(condition, values)), jumps, None, precedence)


def _new_values(event: Any, what: str, places: Places, values: Values) -> dict[Any, Expr]:
    given = {key: as_number(values.expression(one, what)) for key, one in settings(event).items()}
    found = {values.stored[key].symbol: values.to_stored(key, value, values.now) for key, value in given.items()}
    for key, one in places.outline.species.items():  # where a concentration is stored, a new size dilutes it
        if key in values.stored and not values.stored[key].is_amount and values.moves(one.getCompartment()):
            symbol, size = values.stored[key].symbol, values.now(one.getCompartment())
            if (after := substitute(size, {part: unfolded(new) for part, new in found.items()})) is not size:
                found[symbol] = found.get(symbol, symbol) * divide(size, after)
    return found


def _looks_back(event: Any, places: Places) -> bool:
    """Only if it matters: what it reads must be able to change while it waits."""
    outline = places.outline
    names = {name for one in settings(event).values() for name in one.names}
    read = outline.uses(names | outline.compartments.keys(), outline.assigned | outline.laws)
    is_shared = len(outline.events) > 1 and bool(read & outline.set_by_events)
    return is_shared and (event.getUseValuesFromTriggerTime() or not event.isSetUseValuesFromTriggerTime())


def _reachable(condition: Expr, values: Values) -> Expr:
    """No step would hit `time == 5`. Beside terms that never change, it turns true when `time >= 5` does."""
    changing = {one.symbol for one in values.stored.values()}

    def is_fixed(part: Expr) -> bool:
        return is_constant(part) and not changing & set(symbols(part))

    def reached(part: Expr) -> Expr:
        first, second = sorted(part.ufl_operands, key=is_fixed) if len(part.ufl_operands) == 2 else (part, part)
        if kind(part) == "and_condition" and is_fixed(second):
            return ufl.And(reached(first), second)
        is_instant = kind(part) == "eq" and first == values.now(TIME) and is_fixed(second)
        return ufl.ge(first, second) if is_instant else part

    return reached(condition) if T in symbols(condition) else condition
