"""`read`, and what it returns."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import ModelError
from calcyte.geometry import Geometry
from calcyte.model.model import Model
from calcyte.model.parts import Event
from calcyte.model.symbolic import units
from calcyte.model.symbolic.expressions import kind
from calcyte.model.symbolic.symbols import positive
from calcyte.output.result import Result
from calcyte.parallel import shared_errors, warn
from calcyte.sbml import description
from calcyte.sbml.reading.events import declare_events
from calcyte.sbml.reading.files import load
from calcyte.sbml.reading.outline import Outline
from calcyte.sbml.reading.places import Mapped, Places, Published, Site
from calcyte.sbml.reading.processes import declare_processes
from calcyte.sbml.reading.readings import Readings
from calcyte.sbml.reading.values import Values
from calcyte.sbml.spatial.placing import Spatial
from calcyte.sbml.spatial.space import geometry_element
from calcyte.simulation import Simulation
from calcyte.stepping.methods.rosenbrock import Rosenbrock

_SAME = 1e-10  # the part of a run within which an event counts as being at a recorded time


def read(path: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> "Imported":
    """Read an SBML file of any level, with the packages `comp` and `spatial`. All ranks must call it."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"cc.sbml.read takes the path of an SBML file, not {path!r}.")
    with shared_errors(comm), _within_depth():
        outline = Outline(load(Path(path).expanduser()))
        if geometry_element(outline):
            return Imported(Spatial(outline, comm))  # its geometry is of use even if its model is not
    imported = Imported(Published(outline, comm))
    imported.model  # noqa: B018, so that what we cannot run is refused now
    return imported


class Imported:
    """An SBML model and the place in which it runs. Get one from `read` or `in_space`, and print it to see the file."""

    def __init__(self, _places: Places) -> None:
        self._places, self._outline = _places, _places.outline

    @property
    def model(self) -> Model:
        """An ordinary model, whose parts have the file's ids as names.

        Its species are in µM and its time is in s. Its parameters keep the file's numbers.
        """
        return self._declared[0]

    def geometry(self, h: Any = None) -> Geometry:
        """The file's own geometry with cells of size `h`, in µm; or one with the file's sizes and no space."""
        return self._places.geometry(h)

    def in_space(
        self, geometry: Geometry, regions: Mapping[str, Site] | None = None, diffusion: Any = None
    ) -> "Imported":
        """The file's model anew, for a geometry of yours. With very fast diffusion it has the published time course.

        Args:
            regions: For each compartment, a region such as "cytosol", or a membrane such as `("cytosol", "er")` or
                `("cytosol", None)`. Several may share one. By default, the region of the same name.
            diffusion: In µm²/s: a dict by id, or one value for all species. Those left out stay in place, and
                `math.inf` makes one well mixed.
        """
        if not isinstance(geometry, Geometry) or not isinstance(regions, Mapping | None):
            raise ModelError("in_space takes a geometry from cc.geometry, and a dict such as {'Cytosol': 'cytosol'}.")
        outline = self._outline
        if geometry_element(outline):
            raise ModelError("This file is in space already. Run its `model` on any geometry with the same regions.")
        movable = [name for name in outline.elements if outline.evolves(name)]
        if not isinstance(diffusion, Mapping):
            diffusion = {} if diffusion is None else {name: diffusion for name in movable if name in outline.species}
        for name in diffusion.keys() - set(movable):
            why = "A rule or a constant gives the value of" if name in outline.elements else "The file has no"
            raise ModelError(f"{why} {name!r}, so it cannot diffuse. These can: {', '.join(map(repr, movable))}.")
        imported = Imported(Mapped(outline, geometry, regions or {}, diffusion))
        imported.model  # noqa: B018
        return imported

    def simulate(self, t_end: Any, steps: int, rtol: float = 1e-6, h: Any = None) -> dict[str, np.ndarray]:
        """Run the model, and return arrays at `steps + 1` even times, all in the file's own units, as `t_end` is.

        The keys are "time"; "[S]" for the mean concentration of a species and "S" for its amount; and the id of each
        parameter and compartment. At the time of an event they have the values after it, as SBML has it.
        """
        return self._run(t_end, steps, rtol, h, fields=[])[0]

    def __str__(self) -> str:
        return description.as_text(self._facts())

    def _facts(self) -> dict[str, Any]:
        return description.facts(self._places)

    def _run(self, t_end: Any, steps: int, rtol: float, h: Any, **options: Any) -> tuple[dict[str, np.ndarray], Result]:
        """The options are those of `Simulation.run`."""
        if "time" in self._outline.elements:
            raise ModelError("The file has the id 'time', which is our key for the times. Rename it in the file.")
        times, model, events = self._times(t_end, steps), self.model, self.model.parts(Event)
        geometry, degree = self._places.setting(h, times[1])
        stepper = Rosenbrock(rtol, method="rodas4p2")  # at tight tolerances, it takes a quarter fewer steps
        simulation = Simulation(model, geometry, stepper, degree, check_mesh=geometry._has_space)
        rows, recorded, hair = np.arange(len(times)), times, _SAME * times[-1]
        if events:  # a result has the state before an event, so each time is recorded again just after it
            recorded = np.column_stack([times, times + hair]).ravel()
        result = simulation.run(recorded[-1], recorded, **options)
        if events:
            firings = [(t, _is_strict(one.condition)) for one in events for t in result.firings(one)]
            due = np.array([t for t, is_strict in firings if t < hair or not is_strict])
            nearest = np.rint(due / times[1]).astype(int)
            rows = 2 * rows + np.isin(rows, nearest[abs(due - times[nearest]) <= hair])
        return self._declared[1].table(result, rows, times, geometry), result

    def _times(self, t_end: Any, steps: int) -> np.ndarray:
        """In s."""
        if isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 1:
            raise ModelError(f"`steps` is the number of spans between recorded times, such as 100, not {steps!r}.")
        unit = 1 if units.is_quantity(t_end) else self._outline.units.time
        return np.linspace(0, positive(t_end, units.TIME, "t_end") * unit, steps + 1)

    @cached_property
    def _declared(self) -> tuple[Model, Readings]:
        places = self._places
        places.model = Model()  # an attempt that was refused may have left parts
        with _within_depth():
            places.begin()
            values = Values(self._outline, places)
            declare_processes(places, values)
            declare_events(places, values)
            readings = Readings(places, values)
            places.finish(values)
        for note in dict.fromkeys(places.notes):
            warn(places.comm, note)
        return places.model, readings


def _is_strict(condition: Any) -> bool:
    """Whether it is still false at the very moment at which it turns, as `time > 1` is."""
    if kind(condition) in ("and_condition", "or_condition"):
        return all(map(_is_strict, condition.ufl_operands))
    if kind(condition) == "not_condition":
        return not _is_strict(condition.ufl_operands[0])
    return kind(condition) in ("gt", "lt")


@contextmanager
def _within_depth() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise ModelError(
            "The file's formulas are nested too deeply, or a function calls itself. SBML forbids the second."
        ) from None
