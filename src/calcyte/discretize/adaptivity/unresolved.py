"""What the mesh check finds."""

import math
from dataclasses import dataclass

OPENING = "The mesh does not resolve"  # of the warning, by which it can be filtered


@dataclass(frozen=True)
class Unresolved:
    """A species that the mesh did not resolve. Print it for the text of the warning.

    Attributes:
        species: Its name.
        place: Where its error was greatest, in µm.
        t: When, in s. It is None for a steady state.
        present_h: The size of the cells there.
        h: A size that would do.
        error: An estimate, as a part of the species' range. It is too low for a feature that is narrower than a cell.
    """

    species: str
    place: list[float]
    t: float | None
    present_h: float
    h: float
    error: float

    def __str__(self) -> str:
        digits = 2 - math.floor(math.log10(self.present_h))
        place = ", ".join(f"{round(x, digits) + 0.0:g}" for x in self.place)
        when = "in the steady state" if self.t is None else f"at t = {self.t:.4g} s"
        return (
            f"{OPENING} {self.species!r} near ({place}) µm {when}: its error there is roughly "
            f"{100 * self.error:.0f} %, and may be far larger. The cells there are {self.present_h:.2g} µm wide, "
            f"and about {self.h:.2g} µm would do. simulation.converge() finds the error of what you measure, and "
            "Simulation(..., check_mesh=False) turns this check off."
        )
