"""The sizes of a file's base units in µm, s and µM·µm³. Where it declares none, its numbers are taken as they are."""

import math
from typing import Any

from calcyte.model.symbolic.units import rounded
from calcyte.sbml.library import libsbml

_MOLE = 1e21
_AVOGADRO = 6.02214076e23
# Each as a size and the exponents of length, time and substance.
_KINDS = {
    **dict.fromkeys(("metre", "meter"), (1e6, (1, 0, 0))),
    **dict.fromkeys(("litre", "liter"), (1e15, (3, 0, 0))),
    "second": (1.0, (0, 1, 0)),
    "mole": (_MOLE, (0, 0, 1)),
    "item": (_MOLE / _AVOGADRO, (0, 0, 1)),
    "dimensionless": (1.0, (0, 0, 0)),
}
_BUILT_IN = {  # of level 2
    "substance": ("mole", 1, 1),
    "time": ("second", 1, 1),
    "volume": ("litre", 1, 1),
    "area": ("metre", 1, 2),
    "length": ("metre", 1, 1),
}
_SIZES = {1: "length", 2: "area", 3: "volume"}


class Units:
    def __init__(self, model: Any) -> None:
        self._model = model
        self.time = self.size(self.default("time"), (0, 1, 0)) or 1.0

    def default(self, quantity: str) -> str:
        """The name of the model's unit of "substance", "time", "volume", "area" or "length"."""
        return quantity if self._model.getLevel() < 3 else str(getattr(self._model, f"get{quantity.title()}Units")())

    def size(self, name: str, exponents: tuple[float, float, float]) -> float | None:
        """That of a unit, if it is declared and has these exponents of length, time and substance."""
        if definition := self._model.getUnitDefinition(name):
            factors = [
                (
                    libsbml().UnitKind_toString(one.getKind()),
                    one.getMultiplier() * 10.0 ** one.getScale(),
                    one.getExponentAsDouble(),
                )
                for one in definition.getListOfUnits()
            ]
        else:
            factors = [_BUILT_IN.get(name, (name, 1, 1)) if self._model.getLevel() < 3 else (name, 1, 1)]
        if not all(kind in _KINDS and 0 < scale < math.inf for kind, scale, _ in factors):
            return None
        found = tuple(sum(_KINDS[kind][1][k] * power for kind, _, power in factors) for k in range(3))
        size = math.prod((_KINDS[kind][0] * scale) ** power for kind, scale, power in factors)
        return rounded(size) if found == exponents else None

    def of_compartment(self, compartment: Any) -> float | None:
        """In µm³, µm² or µm."""
        count = dimensions(compartment)
        return (
            self.size(compartment.getUnits() or self.default(_SIZES[int(count)]), (count, 0, 0))
            if count in _SIZES
            else None
        )

    def of_amount(self, species: Any) -> float | None:
        return self.size(species.getSubstanceUnits() or self.default("substance"), (0, 0, 1))

    def is_pure(self, species: Any) -> bool:
        return self.size(species.getSubstanceUnits() or self.default("substance"), (0, 0, 0)) is not None


def dimensions(compartment: Any) -> float:
    count = compartment.getSpatialDimensionsAsDouble()
    return 3 if math.isnan(count) else count
