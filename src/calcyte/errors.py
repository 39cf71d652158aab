"""What calcyte raises and warns about."""

import math
from collections.abc import Sequence


class CalcyteError(Exception):
    """Base of every error that a user can cause. It is raised on every rank."""


class ModelError(CalcyteError):
    """A declaration that does not describe a solvable model."""


class GeometryError(CalcyteError):
    """A shape or mesh file that cannot be used, or that lacks what the model names."""


class SolverError(CalcyteError):
    """A run that blew up or did not converge."""


class OutputError(CalcyteError):
    """A result folder that cannot be written or read."""


class CalcyteWarning(UserWarning):
    """Something that may make an answer wrong, but does not stop the run."""


class MeshWarning(CalcyteWarning):
    """The mesh did not resolve a species. A run gives the worst of these, and keeps all in `result.mesh_warnings`.

    Attributes:
        species: Its name.
        place: Where the error was greatest, in µm.
        t: When, in s. It is None for a steady state.
        present_h: The size of the cells there.
        h: A size that would do.
        error: An estimate, as a part of the species' range. It is too low for a feature that is narrower than a cell.
    """

    def __init__(self, species: str, place: Sequence[float], t: float | None, present_h: float, h: float, error: float):
        super().__init__(species, tuple(place), t, present_h, h, error)
        self.species, self.place, self.t = species, tuple(place), t
        self.present_h, self.h, self.error = present_h, h, error

    def __str__(self) -> str:
        digits = 2 - math.floor(math.log10(self.present_h))
        place = ", ".join(f"{round(x, digits) + 0.0:g}" for x in self.place)
        when = "in the steady state" if self.t is None else f"at t = {self.t:.4g} s"
        return (
            f"The mesh does not resolve {self.species!r} near ({place}) µm {when}: its error there is roughly "
            f"{100 * self.error:.0f} %, and may be far larger. The cells there are {self.present_h:.2g} µm wide, "
            f"and about {self.h:.2g} µm would do. simulation.converge() finds the error of what you measure, and "
            "Simulation(..., check_mesh=False) turns this check off."
        )
