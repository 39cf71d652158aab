"""Physical dimensions, and the one system of units in which calcyte keeps numbers.

The base units are µm, s, µM·µm³, pA, g and K. They are coherent with µM and mV, so that no
hidden factor stands in any equation. Pint is imported only once somebody uses it.
"""

from dataclasses import dataclass
from typing import Any

from calcyte.errors import ModelError

# Pint's name for each dimension, and the size of our base unit in Pint's root units.
_BASE = {
    "[length]": 1e-6,
    "[time]": 1.0,
    "[substance]": 1e-21,
    "[current]": 1e-12,
    "[mass]": 1.0,
    "[temperature]": 1.0,
}


@dataclass(frozen=True)
class Dimension:
    """The exponents of the base units."""

    length: float = 0
    time: float = 0
    substance: float = 0
    current: float = 0
    mass: float = 0
    temperature: float = 0

    def __mul__(self, other: "Dimension") -> "Dimension":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Dimension(*(round(a + b, 9) for a, b in pairs))

    def __pow__(self, exponent: float) -> "Dimension":
        return Dimension(*(round(a * exponent, 9) for a in vars(self).values()))

    def __truediv__(self, other: "Dimension") -> "Dimension":
        return self * other**-1

    def __str__(self) -> str:
        powers = {
            "µM": self.substance,
            "mV": self.mass,
            "pA": self.current + self.mass,
            "µm": self.length + 3 * self.substance - 2 * self.mass,
            "s": self.time + 3 * self.mass,
            "K": self.temperature,
        }
        above = [unit + _raised(n) for unit, n in powers.items() if n > 0]
        below = [unit + _raised(-n) for unit, n in powers.items() if n < 0]
        under = f"({'·'.join(below)})" if len(below) > 1 else "".join(below)
        return ("·".join(above) or "1") + (f"/{under}" if below else "")


def _raised(exponent: float) -> str:
    return {1: "", 2: "²", 3: "³", 4: "⁴"}.get(exponent, f"^{exponent:g}")  # type: ignore[call-overload]


PURE = Dimension()
LENGTH = Dimension(length=1)
TIME = Dimension(time=1)
CONCENTRATION = Dimension(length=-3, substance=1)
DENSITY = CONCENTRATION * LENGTH
CURRENT = Dimension(current=1)
VOLTAGE = Dimension(length=2, time=-3, current=-1, mass=1)

FARADAY = 96485.33212e-9  # pC in 1 µM·µm³ of unit charges


def is_quantity(value: object) -> bool:
    """Whether this is a Pint quantity, of any registry."""
    return hasattr(value, "magnitude") and hasattr(value, "dimensionality")


def split(quantity: Any) -> tuple[Any, Dimension]:
    """A Pint quantity's magnitude in our units, and its dimension."""
    exponents = dict(quantity.dimensionality)
    if not exponents.keys() <= _BASE.keys():
        raise ModelError(f"calcyte has no use for the unit {quantity.units}.")
    if exponents == {"[temperature]": 1}:
        quantity = quantity.to("K")  # degrees Celsius are not a multiple of anything
    factor = type(quantity)(1.0, quantity.units).to_root_units().magnitude
    for name, exponent in exponents.items():
        factor /= _BASE[name] ** exponent
    return rounded(factor) * quantity.magnitude, Dimension(*(exponents.get(n, 0) for n in _BASE))


def rounded(factor: float) -> float:
    """So that 1 ms is exactly 0.001 s, and units which cancel leave no trace in the printed equations."""
    return float(f"{factor:.14g}")
