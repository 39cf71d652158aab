"""The calls of `Model` that stand for what is done to a cell at the bench."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from ufl.classes import Condition, Expr

from calcyte.errors import ModelError
from calcyte.model import validation
from calcyte.model.parts import (
    Compartment,
    Domain,
    Event,
    Fixed,
    Jump,
    Mean,
    Membrane,
    Precedence,
    Process,
    Source,
    Species,
)
from calcyte.model.scope import Scope, reactants_in
from calcyte.model.symbolic.dimensions import admit
from calcyte.model.symbolic.expressions import kind, nodes, substitute, symbols, unfolded
from calcyte.model.symbolic.printing import show
from calcyte.model.symbolic.symbols import Parameter, T, X, number, points_of
from calcyte.model.symbolic.units import TIME


class Protocols(Scope):
    def event(self, when: Any, values: Mapping[Any, Any], where: Any = None, *, name: str | None = None) -> Event:
        """Set some species or parameters at once, as a flash of light or a change of the bath does.

        Args:
            when: A time, a list of times, or a condition. A condition fires each time that it turns from false to
                true. With a species in it, it is true if it holds anywhere.
            values: The new value of each. All are worked out from the state before the event, so `{dye: dye / 2}`
                halves the dye. That of a species may depend on position.
            where: A condition that narrows the change of the species to a region.
        """
        return self._event(self.unused_name("event") if name is None else name, when, values, where, Precedence())

    def source(self, species: Species, rate: Any, at: Any, where: Any = None, *, name: str | None = None) -> Process:
        """Add an amount per time, in µM·µm³/s, as a pipette does. A rate below zero takes it away.

        `at` is a point. Or it is a compartment or a membrane, over which the amount is shared evenly; `where` then
        narrows that to a region. The rate may depend on time and on the species there.
        """
        self._require(species, Species, "What a source adds")
        name = self.unused_name(f"source_{species.name}") if name is None else name
        return self._source(name, {species: 1}, rate, at, where)

    def fix(self, species: Species, membrane: Membrane, value: Any, where: Any = None) -> Fixed:
        """Hold a species at a value on a membrane. The value may vary in space and time.

        `where` is a condition on position. It narrows this to the facets of which it covers at least half.
        `result.rate` and `result.amount` of what it returns are what comes in there.
        """
        self._require(species, Species, "What is fixed")
        what = f"The fixed value of {species.name!r}"
        self._require(membrane, Membrane, f"The place of {what.lower()}")
        validation.check_visible([species], membrane, what)
        if species.mixed:
            raise ModelError(f"{species.name!r} is mixed, so fixing it would fix all of it. Use model.prescribed.")
        if where is None and any(old.species is species and old.domain is membrane for old in self.parts(Fixed)):
            raise ModelError(f"{species.name!r} is fixed on {membrane.name!r} twice. Keep one of the two.")
        value, patch = self._given(value, species, what), self._patch(where, what)
        if patch:
            name = self.unused_name(f"{membrane.name}_patch")
            membrane = self._keep(replace(membrane, name=name, conditions=(*membrane.conditions, *patch)))
        self._parts.append(fixed := Fixed(species, membrane, value))
        return fixed

    def _event(self, name: str, when: Any, values: Mapping[Any, Any], where: Any, precedence: Precedence) -> Event:
        what = f"Event {name!r}"
        if not (isinstance(values, Mapping) and values):
            raise ModelError(f"{what} needs a dict of what it sets, such as {{dye: 0}}, not {values!r}.")
        for target in values:
            self._require(target, Species | Parameter, f"What event {name!r} sets")
        jumps = tuple(self._jump(name, one, value, where) for one, value in values.items() if isinstance(one, Species))
        if where is not None and not jumps:
            raise ModelError(f"{what} sets only parameters, which are the same everywhere. Leave `where` out.")
        settings = {one: self._setting(name, one, value) for one, value in values.items() if isinstance(one, Parameter)}
        if precedence.priority is not None:
            precedence = precedence._replace(priority=self._pointwise(precedence.priority, None, what))
        if isinstance(when, Condition):
            trigger = self._trigger(when, f"The condition of {name!r}")
            return self._keep(Event(name, (), *trigger, jumps, settings, precedence))
        return self._keep(Event(name, _times(when, what), None, None, jumps, settings, precedence))

    def _source(self, name: str, changes: dict[Species, float], rate: Any, at: Any, where: Any) -> Process:
        """The rate is in the unit that suits the first of the species."""
        what = f"The rate of {name!r}"
        rate, point = admit(rate, next(iter(changes))._supply, what), None
        if isinstance(at, Compartment | Membrane):
            self._require(domain := at, Compartment | Membrane, f"The place of {name!r}")
            validation.check_visible(changes, at, f"Source {name!r}")
        elif where is not None:
            raise ModelError(f"Source {name!r} is at a point, so leave `where` out. Put a condition in its rate.")
        else:
            point = points_of([at], f"The point of source {name!r}")[0]
            domain = validation.common_domain([*changes, *reactants_in(rate)], f"Source {name!r}")
        fixed, changing = self._split(where, domain, f"{name!r}")
        rate = self._pointwise(rate if changing is None else ufl.conditional(changing, rate, 0), domain, what)
        if point is not None:
            rate = substitute(
                rate, {x: unfolded(ufl.as_ufl(value)) for x, value in zip(X, point.tolist(), strict=True)}
            )
        return self._keep(Source(name, domain, changes, rate, fixed, tuple(changes), point))

    def _jump(self, event: str, species: Species, value: Any, where: Any) -> Jump:
        what, name = f"The value that {event!r} gives {species.name!r}", f"{event}.{species.name}"
        self._check_unused(name)
        value = self._pointwise(admit(value, species.dimension, what), species.domain, what)
        fixed, changing = self._split(where, species.domain, f"Event {event!r}")
        return Jump(name, species, value if changing is None else ufl.conditional(changing, value, species), fixed)

    def _setting(self, event: str, parameter: Parameter, value: Any) -> Expr:
        what = f"The value that {event!r} gives {parameter.name!r}"
        value = self._pointwise(admit(value, parameter.dimension, what), None, what)
        for field in (one for one in symbols(value) if isinstance(one, Species) or one in X):
            raise ModelError(f"{what} uses {field.name!r}, but a parameter is one number. Take its cc.mean.")
        return value

    def _trigger(self, when: Condition, what: str) -> tuple[Expr, Domain | None]:
        condition = validation.joined(*validation.split_where(when, what))
        domain = validation.common_domain(used, what) if (used := symbols(condition, Species)) else None
        condition = self._pointwise(condition, domain, what)
        if domain is None and set(X) & set(symbols(condition)):
            raise ModelError(f"{what} is on position, with no species. A region goes into `where`.")
        for node in nodes(condition):
            if kind(node) in ("eq", "ne") and (T in symbols(node) or symbols(node, Species | Mean)):
                raise ModelError(f"{what} has {show(node, 80)}, which no step would hit. Compare with < or >.")
        return condition, domain


def _times(when: Any, what: str) -> tuple[float, ...]:
    is_list = not isinstance(when, str | Expr) and np.iterable(getattr(when, "magnitude", when))
    if isinstance(when, Expr | bool):
        raise ModelError(
            f"{what} needs times or a condition, not {when}. For a time that is a parameter, write model.t >= it."
        )
    times = sorted(
        number(time, TIME, f"A time of {what[0].lower()}{what[1:]}") for time in (when if is_list else [when])
    )
    if not times or times[0] < 0 or len(set(times)) < len(times):
        raise ModelError(f"{what} needs one or more different times, from 0 on, not {times}.")
    return tuple(times)
