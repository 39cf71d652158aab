"""What a gate responds to: calcium or voltage."""

from dataclasses import dataclass

from calcyte.model.symbolic.units import CONCENTRATION, Dimension


@dataclass(frozen=True)
class Sense:
    """`key` is its name in arguments, columns and files."""

    key: str
    noun: str
    unit: str
    dimension: Dimension


CALCIUM = Sense("ca", "calcium", "µM", CONCENTRATION)
VOLTAGE = Sense("v", "voltage", "mV", Dimension(length=2, time=-3, current=-1, mass=1))
