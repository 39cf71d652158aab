"""The nouns of a model. `Model` makes them; they only hold what was declared."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.classes import Expr, Zero

from calcyte.model.symbolic.symbols import Declared, Parameter, Symbol
from calcyte.model.symbolic.units import CONCENTRATION, CURRENT, DENSITY, LENGTH, TIME, Dimension


@dataclass(eq=False)
class Compartment(Declared):
    """The geometry's region of this name."""

    name: str

    def sees(self, domain: "Domain") -> bool:
        """Whether what lives on `domain` has a value everywhere here."""
        return domain is self or (isinstance(domain, Interior) and domain.membrane.inside is self)


@dataclass(eq=False)
class Membrane(Declared):
    """The facets between two compartments, or between one and the exterior."""

    name: str
    inside: Compartment
    outside: Compartment | None
    tag: str | int | None
    conditions: tuple[Expr, ...] = ()  # on position, which narrow it to a patch

    @property
    def where(self) -> Expr | None:
        """The condition on position that holds on it, if it is such a patch."""
        return reduce(ufl.And, self.conditions) if self.conditions else None

    @property
    def place(self) -> tuple[str, str | None, str | int | None]:
        """Its two regions and its tag, as a geometry knows them."""
        return self.inside.name, self.outside.name if self.outside else None, self.tag

    def sees(self, domain: "Domain") -> bool:
        """Whether what lives on `domain` has a value everywhere here."""
        sides = {self.inside, self.outside}
        if isinstance(domain, Compartment):
            return any(side.sees(domain) for side in sides if side)
        is_within = domain.tag in (None, self.tag) and set(domain.conditions) <= set(self.conditions)
        return {domain.inside, domain.outside} == sides and is_within


@dataclass(eq=False)
class Interior(Compartment):
    """All the regions that a membrane encloses, whether or not the model names them."""

    membrane: Membrane


type Domain = Compartment | Membrane


class Variable(Symbol):
    """What follows from the state."""

    domain: Domain


class Mean(Variable):
    """The mean or the total of an expression over a domain. UFL, and our own walks, take it for a leaf."""

    expression: Expr
    where: Expr | None  # in space alone, as that of a process
    is_total: bool


class Species(Variable):
    """An unknown field on a compartment or a membrane."""

    dimension: Dimension
    mixed: bool
    initial: Expr
    diffusion: np.ndarray  # of expressions: a scalar or a square matrix
    velocity: np.ndarray | None
    cross_diffusion: dict["Species", Expr]
    scale: float | None
    _check: Callable[[str, Any], Any]  # the model's, of a setting by its name
    _edits = 0

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("initial", "diffusion", "velocity", "cross_diffusion", "scale"):
            object.__setattr__(self, name, self._check(name, value))
            self._edits += 1
        else:
            super().__setattr__(name, value)

    @property
    def transport(self) -> list[Expr]:
        """Every coefficient of its diffusion and its velocity. None counts if it is mixed."""
        if self.mixed:
            return []
        velocity = () if self.velocity is None else self.velocity
        return [*self.diffusion.flat, *velocity, *self.cross_diffusion.values()]

    @property
    def _seat(self) -> Domain:
        """Where it is stored, and so what its mean and its total are taken over."""
        return self.domain

    @property
    def _supply(self) -> Dimension:
        """That of a change of its total in time."""
        return self.dimension * extent(self.domain) / TIME

    @property
    def is_amount(self) -> bool:
        """Whether it is a concentration or a density, unlike a gate or a voltage."""
        return self.dimension in (CONCENTRATION, DENSITY)

    @property
    def mobile(self) -> bool:
        return not all(isinstance(entry, Zero) for entry in self.transport)


class Voltage(Species):
    """The potential inside a membrane. Its `diffusion` is the conductivity, and its charge is on the membrane."""

    domain: Interior
    capacitance: Expr
    resistivity: Expr
    temperature: Any  # in K: a number or an expression
    _has_sign = True

    @property
    def membrane(self) -> Membrane:
        return self.domain.membrane

    @property
    def _seat(self) -> Domain:
        return self.membrane

    @property
    def _supply(self) -> Dimension:
        return CURRENT


def extent(domain: Domain) -> Dimension:
    """That of its size."""
    return LENGTH ** (2 if isinstance(domain, Membrane) else 3)


def edits(species: list[Species]) -> int:
    """A number that grows whenever one of them is assigned to."""
    return sum(one._edits for one in species)


class Prescribed(Symbol):
    """A species whose value is given, and which nothing depletes."""

    domain: Domain | None
    value: Expr


@dataclass(eq=False)
class Process(Declared):
    """A reaction or a flux: `rate` times each number in `changes`, per volume or area of `domain`."""

    name: str
    domain: Domain
    changes: Mapping[Species, float]
    rate: Expr
    where: Expr | None  # in space alone: whatever else the user asked for is in `rate`
    involved: tuple[Species | Prescribed, ...] = ()  # also those that it does not change


@dataclass(eq=False)
class Source(Process):
    """Its `rate` is an amount per time: at its `point`, or else shared evenly over where it runs."""

    point: np.ndarray | None = None


def is_at_a_point(process: Process) -> bool:
    return isinstance(process, Source) and process.point is not None


@dataclass(eq=False)
class Jump(Declared):
    """What an event does to one species. Like a process, it has an entry in the ledger."""

    name: str
    species: Species
    value: Expr
    where: Expr | None  # in space alone, as that of a process

    @property
    def domain(self) -> Domain:
        return self.species.domain

    @property
    def changes(self) -> dict[Species, float]:
        return {self.species: 1}

    @property
    def rate(self) -> Expr:
        return Zero()


class Precedence(NamedTuple):
    """How an event behaves at the start, and among others that are due with it. Only SBML departs from the defaults."""

    priority: Expr | None = None  # the highest goes first, and those that have none go last
    fires_at_start: bool = False  # if its condition holds then
    may_lapse: bool = False  # if one that goes before it makes its condition false
    looks_back: bool = False  # its values are worked out from the state in which it fell due


@dataclass(eq=False)
class Event(Declared):
    """A sudden change of some species or parameters, at `times` or when a `condition` turns true."""

    name: str
    times: tuple[float, ...]
    condition: Expr | None
    domain: Domain | None  # on which the condition is watched, if it has a species
    jumps: tuple[Jump, ...]
    settings: Mapping[Parameter, Expr]
    precedence: Precedence = field(default_factory=Precedence)

    @property
    def expressions(self) -> list[Expr]:
        """Its condition, its values and their regions, and its priority."""
        parts = [self.condition, *self.settings.values(), *(e for jump in self.jumps for e in (jump.value, jump.where))]
        return [part for part in (*parts, self.precedence.priority) if part is not None]


@dataclass(eq=False)
class Observable(Declared):
    """A named expression that is recorded as a species is."""

    name: str
    domain: Domain
    expression: Expr
    dimension: Dimension | None


@dataclass(eq=False)
class Fixed(Declared):
    """A species held at a value on a part of its domain's boundary, or on all of the domain."""

    species: Species
    domain: Domain
    value: Expr

    @property
    def name(self) -> str:
        """As in "ca on left". Under it, a result has the `rate` and the `amount` that come in there."""
        return f"{self.species.name} on {self.domain.name}"

    @property
    def changes(self) -> dict[Species, float]:
        """It is in the ledger, but a budget has all fixed values as one."""
        return {}

    @property
    def rate(self) -> Expr:
        return Zero()


@dataclass(eq=False)
class Caution(Declared):
    """A warning that a run gives once, when a condition first holds somewhere on a domain."""

    condition: Expr
    domain: Domain
    message: str


@dataclass(eq=False)
class Probe(Declared):
    """An expression that is recorded at some points."""

    name: str
    domain: Domain
    expression: Expr
    dimension: Dimension | None
    points: np.ndarray
    is_axial: bool = False  # then it is of the current that its voltage drives along a cable
