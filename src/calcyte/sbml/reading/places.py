"""Where the compartments of a file lie: in a well-mixed geometry of their own sizes, or in one that the user gives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mpi4py import MPI
from ufl.classes import Expr

from calcyte.errors import GeometryError, ModelError
from calcyte.geometry import Geometry, well_mixed
from calcyte.model.means import mean
from calcyte.model.model import Model
from calcyte.model.parts import Compartment, Domain, Membrane, Species
from calcyte.model.symbolic.expressions import substitute, symbols
from calcyte.model.symbolic.units import rounded
from calcyte.sbml.reading.outline import Outline, sides

type Site = str | tuple[str, str | None]  # a region, or the two sides of a membrane


def size_of(domain: Domain, geometry: Geometry) -> float:
    return geometry.area(*domain.place) if isinstance(domain, Membrane) else geometry.volume(domain.name)


class Places(ABC):
    """It declares the model's compartments and membranes as they are needed.

    A compartment's *share* is its size in the file's unit for each µm³ or µm² of the domain that it lies in.
    """

    has_space = True

    def __init__(self, outline: Outline, comm: MPI.Comm) -> None:
        self.outline, self.comm, self.model = outline, comm, Model()
        self.notes: list[str] = []  # warnings
        self.domains: dict[str, Domain] = {}  # by the compartment's id
        self.numbers: set[str] = set()  # the parameters that are to stay plain numbers
        self.size: Callable[[str], float]  # of a compartment at the start. `Values` works them out.

    @abstractmethod
    def geometry(self, h: Any = None) -> Geometry: ...

    @abstractmethod
    def begin(self) -> None:
        """Fill in `domains`."""

    @abstractmethod
    def finish(self, values: Any) -> None:
        """Add to the model what is left, such as transport, once `values` has the rest."""

    @abstractmethod
    def measure(self, domain: Domain) -> float:
        """In µm³ or µm²."""

    @abstractmethod
    def touch(self, one: str, other: str) -> bool:
        """Whether two regions do."""

    def setting(self, h: Any, span: float) -> tuple[Geometry, int]:
        """The geometry and the degree of the elements, for a run that is recorded every `span` seconds."""
        return self.geometry(h), 1

    def share(self, compartment: str) -> float:
        return self.size(compartment) / self.measure(self.domains[compartment])

    def unit(self, compartment: str) -> float | None:
        """That of its size, in µm³ or µm²."""
        return self.outline.units.of_compartment(self.outline.compartments[compartment])

    def micromolar(self, species: str) -> float | None:
        """The unit of its concentration in µM, or on a surface in µM·µm."""
        one = self.outline.species[species]
        amount, size = self.outline.units.of_amount(one), self.unit(one.getCompartment())
        return rounded(amount / size) if amount and size else None

    def missing_size(self, compartment: str) -> float:
        """For a compartment that the file gives none."""
        self.notes.append(f"Compartment {compartment!r} has no size, and is given 1. Set its `size` in the file.")
        return 1.0

    def meaning(self, name: str) -> Expr | None:
        """What a parameter stands for, if that is something in space."""
        return None

    def reaction_site(self, reaction: Any) -> str | None:
        """The compartment for each unit of whose size a reaction's rate is given, if it is not an amount per time."""
        if not (package := reaction.getPlugin("spatial")) or not package.getIsLocal():
            return None
        name, changed = reaction.getId(), [self.outline.species[one.getSpecies()] for _, one in sides(reaction)]
        for used in self.outline.laws[name].names & self.outline.species.keys():
            if self.outline.species[used].getHasOnlySubstanceUnits():
                raise ModelError(
                    f"The local reaction {name!r} uses the amount of {used!r}, which has no value at a point. "
                    'Give that species hasOnlySubstanceUnits="false", and an initial concentration.'
                )
        if reaction.getCompartment() in self.domains:
            return str(reaction.getCompartment())
        domain = self.joint(self.domains[one.getCompartment()] for one in changed)
        for site in (key for key, own in self.domains.items() if own is domain and not reaction.isSetCompartment()):
            return site
        raise ModelError(f"The local reaction {name!r} has no compartment with a place in the geometry. Give it one.")

    def is_mixed(self, name: str) -> bool:
        return False

    def sized_by_file(self) -> list[str]:
        return list(self.outline.compartments)

    def sized_by_mesh(self, geometry: Geometry) -> dict[str, float]:
        """The sizes of the other compartments."""
        return {}

    def first(self) -> Domain:
        return next(iter(self.domains.values()), None) or self.region("the cell")

    def region(self, name: str) -> Compartment:
        found = (one for one in self.model.parts(Compartment) if one.name == name)
        return next(found, None) or self.model.compartment(name)

    def membrane(self, inside: str, outside: str | None, name: str | None = None, tag: str | None = None) -> Membrane:
        """A new one if it is named, and else any that is there."""
        found = (one for one in self.model.parts(Membrane) if {*one.place[:2]} == {inside, outside} and one.tag == tag)
        if (known := next(found, None)) and not name:
            return known
        regions = self.region(inside), None if outside is None else self.region(outside)
        return self.model.membrane(
            name or self.model.unused_name(f"{inside}|{outside or tag or 'outside'}"), *regions, tag
        )

    def joint(self, domains: Iterable[Domain]) -> Domain | None:
        """A domain on which what lives on each of these has a value."""
        homes = list(dict.fromkeys(domains))
        if own := [home for home in homes if all(map(home.sees, homes))]:
            return own[0]
        if len(homes) == 2 and all(isinstance(home, Compartment) for home in homes):
            return self.membrane(homes[0].name, homes[1].name) if self.touch(homes[0].name, homes[1].name) else None
        return None

    def seen_from(self, domain: Domain | None, expression: Expr, what: str | None = None) -> Expr:
        """With its mean in place of each species that has no value on the domain. Say `what` it is for a warning."""
        far = [one for one in symbols(expression, Species) if domain is None or not domain.sees(one.domain)]
        if what and domain and self.has_space and (spread := [one.name for one in far if not one.mixed]):
            self.notes.append(
                f"{what} acts in {domain.name!r}, where {spread[0]!r} has no value, so it uses the mean of that. "
                "For local values, give both compartments the same region."
            )
        return substitute(expression, {one: mean(one) for one in far})


class Published(Places):
    """Each compartment is a well-mixed region. A surface counts as 1 µm thick, so its densities keep their numbers."""

    has_space = False

    def begin(self) -> None:
        self.domains = {name: self.region(self.outline.name(one)) for name, one in self.outline.compartments.items()}

    def measure(self, domain: Domain) -> float:
        if isinstance(domain, Membrane):  # the file has none, so it is that of a ball
            assert domain.outside
            return math.cbrt(36 * math.pi * min(self.measure(domain.inside), self.measure(domain.outside)) ** 2)
        found = (self.size(name) * (self.unit(name) or 1) for name, own in self.domains.items() if own is domain)
        return next(found, 1.0)

    def touch(self, one: str, other: str) -> bool:
        return True

    def geometry(self, h: Any = None) -> Geometry:
        return self.model._scaled_for

    def finish(self, values: Any) -> None:
        volumes = {one.name: self.measure(one) for one in self.model.parts(Compartment)}
        areas = {one.place[:2]: self.measure(one) for one in self.model.parts(Membrane)}
        self.model._scaled_for = well_mixed(volumes, areas, comm=self.comm)


class Mapped(Places):
    """Each compartment lies in a region or on a membrane of a geometry, whatever size the file gives it."""

    def __init__(
        self, outline: Outline, geometry: Geometry, regions: Mapping[str, Site], diffusion: Mapping[str, Any]
    ) -> None:
        super().__init__(outline, geometry.comm)
        self._geometry, self._diffusion, self.has_space = geometry, diffusion, geometry._has_space
        self._regions, self._measures = regions, dict[Domain, float]()

    def begin(self) -> None:
        outline, regions = self.outline, self._regions
        for name in regions.keys() - outline.compartments.keys():
            raise ModelError(
                f"The file has no compartment {name!r}. It has {', '.join(map(repr, outline.compartments))}."
            )
        moving = (one for name, one in outline.species.items() if outline.evolves(name))
        inhabited = {one.getCompartment() for one in moving}
        for name in outline.compartments:
            if name in regions or name in inhabited:
                self.domains[name] = self._domain(name, regions.get(name, name))

    def first(self) -> Domain:
        return next(iter(self.domains.values()), None) or self.region(self._geometry.regions[0])

    def measure(self, domain: Domain) -> float:
        if domain not in self._measures:
            self._measures[domain] = size_of(domain, self._geometry)
        return self._measures[domain]

    def touch(self, one: str, other: str) -> bool:
        try:
            return self._geometry.area(one, other) > 0
        except GeometryError:
            return False

    def is_mixed(self, name: str) -> bool:
        return isinstance(value := self._diffusion.get(name), float) and value == math.inf

    def geometry(self, h: Any = None) -> Geometry:
        if h is not None:
            raise GeometryError("This model has the geometry that in_space was given. Leave `h` out, or pass it there.")
        return self._geometry

    def finish(self, values: Any) -> None:
        if self.outline.sbml.getPlugin("spatial"):
            self.notes.append("The file has the spatial package but no geometry, so any transport in it is left out.")
        for name, value in self._diffusion.items():
            if not self.is_mixed(name):
                values.stored[name].symbol.diffusion = value

    def _domain(self, compartment: str, site: Site) -> Domain:
        known = self._geometry.regions
        if isinstance(site, str) and site in known:
            return self.region(site)
        if isinstance(site, tuple | list) and len(site) == 2 and site[0] in known and site[1] in (None, *known):
            self._geometry.facets(*site)
            return self.membrane(*site)
        raise ModelError(
            f"Compartment {compartment!r} has no place among the regions {', '.join(map(repr, known))}. "
            f"Write regions={{{compartment!r}: {known[0]!r}}}, or give it a membrane, such as ({known[0]!r}, None)."
        )
