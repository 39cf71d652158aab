"""Reading each id off a result, in the file's units."""

import numpy as np
from ufl.classes import Expr

from calcyte.geometry import Geometry
from calcyte.model.parts import Domain, Species
from calcyte.model.symbolic.expressions import evaluate_all, symbols
from calcyte.model.symbolic.symbols import T, X
from calcyte.output.result import Result
from calcyte.sbml.reading.mathml import literal, multiply
from calcyte.sbml.reading.places import Places
from calcyte.sbml.reading.values import Values


class Readings:
    """Making it declares an observable for all that a rule or an event sets."""

    def __init__(self, places: Places, values: Values) -> None:
        self._places, self._values, outline = places, values, places.outline
        self._formulas: dict[str, Expr] = {}  # those that follow from the time and the means of what is stored
        self._means: dict[str, tuple[str, float]] = {}  # for the others, an observable and its factor
        self._columns = {one.symbol: one.symbol.name for one in values.stored.values()}  # under which each is recorded
        for symbol in (one for one in self._columns if not isinstance(one, Species)):
            self._columns[symbol] = places.model.observable(f"{symbol.name}.value", symbol, places.first()).name
        for key, one in outline.species.items():
            self._add(key, values.concentration(key), values.factor(key), places.domains.get(one.getCompartment()))
        unset = {key for key, one in outline.parameters.items() if not one.isSetValue()}
        unset -= {*outline.assigned, *outline.initials}  # what is left is not used, or it would have been refused
        for key in (*outline.parameters, *outline.references, *places.sized_by_file()):
            if key not in unset:
                self._add(key, values.now(key))
        if not places.has_space:
            self._formulas |= {key: values.now(key) for key in outline.reactions}

    def table(self, result: Result, rows: np.ndarray, times: np.ndarray, geometry: Geometry) -> dict[str, np.ndarray]:
        """As `Imported.simulate` returns it. A formula that jumps at one of the `times` has its value just then."""
        known = {symbol: result.mean(name)[rows] for symbol, name in self._columns.items()} | {T: times}
        found = dict(zip(self._formulas, evaluate_all(self._formulas.values(), known), strict=True))
        found |= {key: result.mean(name)[rows] / factor for key, (name, factor) in self._means.items()}
        found |= self._places.sized_by_mesh(geometry)
        table = {"time": times / self._places.outline.units.time}
        for key, one in self._places.outline.species.items():
            table[f"[{key}]"] = found[key]
            found[key] = found[key] * found[one.getCompartment()]
        return {key: np.zeros(len(times)) + values for key, values in (table | found).items()}

    def _add(self, key: str, value: Expr, factor: float = 1, domain: Domain | None = None) -> None:
        places, stored, name = self._places, self._values.stored.get(key), self._values.name(key)
        used, is_shaped = symbols(value, Species), bool(set(X) & set(symbols(value)))
        if is_shaped and not (domain or used):
            return  # a function of position has no one value
        if (not stored or stored.is_amount) and (is_shaped or {T, *self._columns} & set(symbols(value))):
            domain = domain or places.joint(one.domain for one in used) or places.first()
            places.model.observable(name, places.seen_from(domain, multiply(literal(factor), value)), domain)
            if places.has_space and (used or is_shaped):
                self._means[key] = name, factor
                return
        self._formulas[key] = value
